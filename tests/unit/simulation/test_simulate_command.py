import csv
import json
import sys

import pytest

from nova_vnf_scheduler.cli.main import main
from nova_vnf_scheduler.simulation.evaluation import (
    Contest,
    Estimate,
    Evaluation,
    Metric,
    grid,
    run,
)
from nova_vnf_scheduler.simulation.papers import migration, optimum

TOPOLOGY = """
switches: {core: {}, rack: {parent: core, uplink: 1G}}
hosts: {"h[1-4]": {parent: rack, uplink: 10G, slots: 4}}
"""
FIREWALL = "functions: [{name: fw, capacity: 1G%s}]\n"
EMB = ["emb", "--small", "--only", "external=1400", "--only", "outside=root", "--seeds", "2"]


@pytest.fixture
def simulate(capsys):
    def run(*args):
        status = main(["simulate", *args, *([] if "--jobs" in args else ["--jobs", "1"])])
        out, err = capsys.readouterr()
        return out if status == 0 else (status, err.splitlines()[-1])

    return run


@pytest.fixture
def fill(simulate, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "t.yaml").write_text(TOPOLOGY)

    def run(*chains, options=()):
        names = [f"={number}.yaml" for number in range(len(chains))]
        for name, chain in zip(names, chains, strict=True):
            (tmp_path / name).write_text(chain)
        out = simulate("fill", "--topology", "t.yaml", "--chain", *names, "-f", "csv", *options)
        return list(csv.DictReader(out.splitlines())) if isinstance(out, str) else out

    return run


def means(out):
    return [
        {name: metric["mean"] for name, metric in result["metrics"].items()}
        for result in json.loads(out)["results"]
    ]


@pytest.mark.parametrize(("count", "t"), [(2, 12.706), (11, 2.228), (12, 2.201), (31, 2.042)])
def test_the_interval_is_students(count, t):
    values = [0] * (count - 1) + [count]  # whose mean has a standard error of 1
    assert Estimate(values).margin == pytest.approx(t, abs=0.002)


@pytest.mark.parametrize(("is_more_better", "rival", "lead"), [(True, "b", -2), (False, "a", -1)])
def test_the_lead_is_over_the_best_rival_at_the_same_point(is_more_better, rival, lead):
    def measure(seed, load, strategy):
        return {"score": 100 * seed + load * {"ours": 0, "a": -1, "b": 2, "other": 9}[strategy]}

    contest = Contest("ours", ("a", "b"), "score", is_more_better)
    points = grid(load=[1, 10], strategy=["ours", "a", "b", "other"])
    metrics = {"score": Metric(""), **contest.metrics}

    results = run(Evaluation(measure, points, metrics, [], "", contest=contest), [1, 2, 3])

    leads = [(r.words, r.estimates["lead"].values) for r in results if "lead" in r.estimates]
    assert leads == [({"rival": rival}, [lead * load] * 3) for load in (1, 10)]


def test_results_depend_on_the_seed_and_not_on_the_jobs(simulate):
    args = [*EMB, "--only", "strategy=emb,nova-pack", "-f", "json"]
    out = simulate(*args)
    assert simulate(*args, "--jobs", "2") == out
    first, second = json.loads(out)["results"][0]["metrics"]["slots"]["values"]
    assert first != second


def test_the_table_and_the_plot(simulate, tmp_path):
    pytest.importorskip("matplotlib")
    out = simulate(*EMB, "--only", "strategy=emb", "--plot", str(tmp_path / "p.svg"))
    assert "Means of 2 seeds" in out
    assert "requests accepted" in (tmp_path / "p.svg").read_text()


def test_a_plot_without_its_extra_fails_before_the_runs(simulate, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    status, message = simulate("emb", "--plot", "p.png")
    assert status == 2
    assert "install nova-vnf-scheduler[plot]" in message


@pytest.mark.parametrize(
    ("only", "cause"),
    [("colour=red", '"colour" is not one of outside'), ("strategy=x", '"x" is not one of auto')],
)
def test_an_unknown_row_is_refused(simulate, only, cause):
    assert cause in simulate("emb", "--only", only)[1]


def test_more_load_is_refused_more(simulate):
    only = ["--only", "bmax=800", "--only", "outside=root", "--only", "strategy=elastic"]
    out = simulate(
        "preplanned", "--small", "--seeds", "1", "-f", "json", *only, "--only", "load=50,100"
    )
    light, heavy = means(out)
    assert light["refused"] < heavy["refused"]


def test_periods_help_only_where_peaks_differ(simulate):
    out = simulate("periods", "--small", "--seeds", "1", "--only", "night=0,50", "-f", "json")
    same, opposite = means(out)
    assert same["gain"] == 0 < opposite["gain"]


def test_migrations_by_method(monkeypatch):
    pytest.importorskip("highspy")
    monkeypatch.setattr(migration, "BMAX", 300)
    monkeypatch.setattr(migration, "MILP_SAMPLE", 4)
    moves = {
        method: migration.measure(1, 50, method, small=True)["migrations"]
        for method in ("incremental", "milp-beta", "milp")
    }
    assert moves["incremental"] == 0 <= moves["milp-beta"] < moves["milp"]


def test_no_heuristic_is_cheaper_than_the_programme(monkeypatch):
    pytest.importorskip("highspy")
    monkeypatch.setattr(optimum, "BMAX", 200)
    monkeypatch.setattr(optimum, "SAMPLE", 2)
    sample = optimum.measure(1, 50, small=True)
    assert sample["auto_cost"] == pytest.approx(0, abs=1e-6)
    assert sample["preplanned_cost"] >= 0


def test_fill_names_the_link_that_fills(fill):
    (row,) = fill("ingress: 250\n" + FIREWALL % "")
    assert (row["chain"], row["more"]) == ("'=0.yaml", "3.0")
    assert (row["link"], row["link_use"]) == ("rack", "100.0")
    assert "250 Mbit/s short" in row["limit"]


def test_fill_counts_periods(fill):
    day, night = (
        f"ingress: 0\nperiods: [{{hours: {hours}, ingress: {rate}}}]\n" + FIREWALL % ""
        for hours, rate in (("08-20", 500), ("20-08", 250))
    )
    assert [row["more"] for row in fill(day, night)] == ["1.0", "3.0"]


def test_fill_counts_standby_and_scales_into_it(fill):
    chain = "ingress: 10\nfunctions: [{name: fw, capacity: 10%s}]"
    (row,) = fill(chain % ", extra: {count: 1, probability: 0.5}", options=["--scale", "2"])
    assert (row["more"], row["scaled"]) == ("7.0", "7.0")
    (row,) = fill(chain % "", options=["--scale", "2"])
    assert (row["more"], row["scaled"]) == ("15.0", "0.0")


def test_fill_counts_max_per(fill):
    status, message = fill("ingress: 1\n" + FIREWALL % ", count: 5, max_per: {host: 1}")
    assert status == 1
    assert "max_per" in message


def test_fill_counts_talks_to(fill, tmp_path):
    (tmp_path / "t.yaml").write_text(TOPOLOGY.replace("1G", "99G").replace("slots: 4", "slots: 2"))
    target = 'name: db\naccepts: ["*"]\ningress: 1\n' + FIREWALL % "" + "app: {count: 1}"
    client = "ingress: 1\n" + FIREWALL % "" + "app: {count: 1, external: 4G}\n"
    assert fill(target, client)[1]["more"] == "2.0"
    row = fill(target, client + "talks_to: [db]")[1]
    assert (row["more"], row["link"]) == ("1.0", "h1")
    assert "no earlier chain" in fill(client + "talks_to: [db]")[1]
