"""Everything under etc/ is loaded by what will load it."""

import configparser
import json
import shlex
import subprocess
import sysconfig
from pathlib import Path

import pytest
import yaml

from nova_vnf_scheduler import conf
from nova_vnf_scheduler.api import policy
from nova_vnf_scheduler.cli import main, manage
from nova_vnf_scheduler.cli.management import reconcile
from nova_vnf_scheduler.formats import chain as chain_format
from nova_vnf_scheduler.formats.topology import read_topology

ROOT = Path(__file__).parents[2]
EXAMPLES = ROOT / "etc/examples"
HOSTS = {"topology": 16, "two-racks": 8, "thousand-hosts": 1000, "wired": 4}
CHAINS = {
    path.stem: yaml.safe_load(path.read_text())
    for path in sorted(EXAMPLES.glob("*.yaml"))
    if path.stem not in HOSTS
}


def plan(capsys, topology, *chains):
    files = [str(EXAMPLES / f"{name}.yaml") for name in (topology, *chains)]
    assert main.main(["plan", "-f", "json", "--topology", files[0], "--chain", *files[1:]]) == 0
    return json.loads(capsys.readouterr().out)["chains"][-1]


@pytest.mark.parametrize("name", CHAINS)
def test_each_chain_fits(capsys, name):
    planned = plan(capsys, "topology", *CHAINS[name].get("talks_to", []), name)
    assert (planned["name"], planned["accepted"]) == (name, True)


@pytest.mark.parametrize("name", HOSTS)
def test_each_topology_takes_a_chain(capsys, name):
    assert len(read_topology(EXAMPLES / f"{name}.yaml").hosts) == HOSTS[name]
    chain, level = ("steered", 0) if name == "wired" else ("web", 1)
    assert plan(capsys, name, chain)["level"] == level


def test_every_key_has_an_example():
    chains = CHAINS.values()
    functions = [function for chain in chains for function in chain.get("functions", [])]
    assert set().union(*chains) == set(chain_format._CHAIN_KEYS)
    assert set().union(*functions) == set(chain_format._FUNCTION_KEYS)


@pytest.mark.parametrize(
    ("program", "kind", "names"),
    [
        ("oslo-config-generator", "config", [f"#{option.name} =" for option in conf.OPTIONS]),
        ("oslopolicy-sample-generator", "policy", [f'#"{r.name}":' for r in policy.list_rules()]),
    ],
)
def test_the_generators(tmp_path, program, kind, names):
    (tmp_path / "etc").mkdir()
    program = Path(sysconfig.get_path("scripts"), program)
    command = [program, "--config-file", ROOT / f"etc/{kind}-generator.conf"]
    subprocess.run(command, cwd=tmp_path, check=True, timeout=100)
    [sample] = (tmp_path / "etc").iterdir()
    assert [name for name in names if name not in sample.read_text()] == []


def test_the_units_command_is_valid(monkeypatch):
    unit = configparser.ConfigParser()
    unit.read(ROOT / "etc/nova-vnf-reconciler.service")
    program, *arguments = shlex.split(unit["Service"]["ExecStart"])
    monkeypatch.setattr(reconcile, "run", lambda args: int(args.interval))
    assert (program, manage.main(arguments)) == (manage.PROGRAM, 60)
