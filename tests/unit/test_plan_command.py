"""nova-vnf plan, from files to output and exit status."""

import json

import pytest

from nova_vnf_scheduler.cli.main import main

TOPOLOGY = """
switches:
  core: {}
  pod1: {parent: core, uplink: 40G}
  "rack[1-2]": {parent: pod1, uplink: 20G}
hosts:
  "host[0000-0003]": {parent: rack1, uplink: 10G}
  "host[0004-0007]": {parent: rack2, uplink: 10G}
"""
WEB = """
name: web
ingress: 1200M
functions:
  - {name: fw, capacity: 600M}
  - {name: ids, capacity: 400M, ratio: 0.8}
app: {count: 6, internal: 300M, external: 200M}
"""
CLIENT = "{name: client, talks_to: [web], app: {count: 2, external: 100M}}"


@pytest.fixture
def plan(tmp_path, capsys):
    def run(*chains, options=("-f", "json")):
        arguments = ["plan", *options]
        for number, text in enumerate([TOPOLOGY, *chains]):
            (path := tmp_path / f"{number}.yaml").write_text(text)
            arguments += ["--chain" if number else "--topology", str(path)]
        status, (out, err) = main(arguments), capsys.readouterr()
        return status, json.loads(out)["chains"] if out and "json" in options else out + err

    return run


def test_json(plan):
    status, [web] = plan(WEB)
    assert status == 0
    expected = {"name": "web", "accepted": True, "reason": None, "subtree": "rack1", "level": 1}
    assert web.items() >= (expected | {"cost": 37680.0, "order": ["fw", "ids"]}).items()
    assert [member["role"] for member in web["members"]] == ["fw"] * 2 + ["ids"] * 3 + ["app"] * 6
    assert web["members"][0] == {"role": "fw", "host": "host0000"}
    assert web["links"]["rack1"] == {"up": 1200.0, "down": 1200.0}


def test_the_tree_shows_periods_and_the_standby_pool(plan):
    chain = WEB.replace("600M}", "600M, extra: {count: 1, probability: 0.5}}")
    status, text = plan(chain + 'periods: [{hours: "20-08", ingress: 300M}]', options=())
    assert status == 0
    assert "web: fits within rack1 (rack)" in text
    assert "standby pool: 1, at a risk of at most 0.05" in text
    assert "08-20 UTC at 1.2 Gbit/s needs: 2 fw, 3 ids, 6 app" in text
    assert "20-08 UTC at 300 Mbit/s needs: 1 fw, 1 ids, 6 app" in text
    assert "|- host0000" in text


def test_chains_are_admitted_in_turn_and_a_refusal_holds_nothing(plan):
    status, chains = plan(*(f"app: {{count: {count}}}" for count in (40, 30, 24)))
    assert status == 1
    assert [chain["accepted"] for chain in chains] == [True, False, True]
    assert "6 slots short" in chains[1]["reason"]
    assert (chains[1]["members"], chains[1]["links"], chains[1]["cost"]) == ([], {}, None)


@pytest.mark.parametrize("strategy", ["auto", "emb", "preplanned", "exact", "stratos", "milp"])
@pytest.mark.parametrize("steering", ["local", "hashed"])
def test_rates_too_small_for_a_float_are_planned(plan, strategy, steering):
    if strategy == "milp":
        pytest.importorskip("highspy")
    functions = [{"name": f"f{n}", "capacity": "600M", "ratio": "1e-29"} for n in range(13)]
    chain = {"ingress": "1G", "functions": functions, "steering": steering, "strategy": strategy}

    status, [planned] = plan(json.dumps(chain))

    assert (status, planned["level"]) == (0, 1)


def test_a_client_is_charged_up_to_its_target(plan):
    status, (web, client) = plan(WEB + "accepts: [someone]", CLIENT)
    assert status == 0
    entries = [member["host"] for member in web["members"] if member["role"] == "fw"]
    remote = [host for host in entries if host != client["subtree"]]
    assert sum(link["down"] for name, link in client["links"].items() if name in remote) == (
        100 * len(remote)
    )
    assert remote
    assert client["links"]["rack1"] == {"up": 200.0, "down": 200.0}


def test_a_client_of_a_refused_chain_is_refused(plan):
    status, (_, client) = plan(WEB + "accepts: ['*']\nwithin: host", CLIENT)
    assert (status, client["reason"]) == (1, 'It talks to "web", which was refused.')


@pytest.mark.parametrize(
    ("second", "message"),
    [
        (CLIENT, '2.yaml, line 1: talks_to: no earlier chain is named "web" and has "accepts"'),
        (WEB + "within: row", '2.yaml, line 8: within: there is no level "row"'),
        (WEB + "strategy: best", '2.yaml, line 8: strategy: there is no strategy "best"'),
        ("functions: [", "not valid YAML"),
    ],
)
def test_bad_input_in_any_file_stops_all_planning(plan, second, message):
    status, text = plan(WEB, second)
    assert status == 2
    assert message in text
    assert "rack1" not in text


@pytest.mark.parametrize(
    ("ingress", "options", "status", "verbs"),
    [
        (300, [], 0, ["add"]),
        (100, [], 0, ["remove"]),
        (100_000, [], 1, None),
        (400, ["--unified"], 0, ["add", "move"]),
    ],
)
def test_a_change_scales_the_chain_of_its_name(tmp_path, capsys, ingress, options, status, verbs):
    hosts = {"near": {"parent": "core", "slots": 3}, "big": {"parent": "core", "slots": 4}}
    files = {
        "topology": {"switches": {"core": {}}, "hosts": hosts},
        **{
            option: {
                "name": "web",
                "ingress": rate,
                "within": "host",
                "functions": [{"name": "fw", "capacity": 100}],
            }
            for option, rate in (("chain", 200), ("change", ingress))
        },
    }
    for option, document in files.items():
        (tmp_path / option).write_text(json.dumps(document))
        options = [*options, f"--{option}", str(tmp_path / option)]

    assert main(["plan", "-f", "json", *options]) == status

    first, changed = json.loads(capsys.readouterr().out)["chains"]
    assert (first["subtree"], first["change"]) == ("near", None)
    assert (
        changed["change"] and [verb for verb, some in changed["change"].items() if some]
    ) == verbs


def test_a_change_that_needs_moves_is_a_refusal_like_any_other(plan, tmp_path):
    chain = "name: web\ningress: 1\nfunctions: [{name: fw, capacity: 1, count: 2%s}]"
    (tmp_path / "spread").write_text(chain % ", max_per: {host: 1}")

    status, text = plan(chain % "", options=["--change", str(tmp_path / "spread")])

    assert status == 1
    assert "web: refused\n  1 running server(s) are past fw.max_per (host: 1)" in text
