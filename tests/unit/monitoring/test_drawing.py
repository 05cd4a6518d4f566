import importlib.util
import random
from collections import Counter
from pathlib import Path
from xml.etree import ElementTree

import pytest

from nova_vnf_scheduler.cli import drawing, main
from nova_vnf_scheduler.cli.outline import MAX_ROWS, outline, utilisation
from nova_vnf_scheduler.formats.topology import parse_topology, read_topology
from nova_vnf_scheduler.model.fabric import Fabric
from nova_vnf_scheduler.model.load import DailyLoad, Load

EXAMPLES = Path(__file__).parents[3] / "etc/examples"
FLAT = "{switches: {top: {}}, hosts: {'h[1-1000]': {parent: top, uplink: 1G}}}"
UNEVEN = """
switches: {top: {}, empty: {parent: top}, a: {parent: top, uplink: 0}, b: {parent: a}}
hosts: {near: {parent: top}, "far[1-60]": {parent: b, uplink: 1G}}
"""
TOPOLOGIES = [
    read_topology(EXAMPLES / "two-racks.yaml"),
    read_topology(EXAMPLES / "thousand-hosts.yaml"),
    parse_topology(FLAT),
    parse_topology(UNEVEN),
]


def load(up, down=0):
    return DailyLoad((Load(up, down),))


def plan(path, chain=EXAMPLES / "web.yaml"):
    files = ["--topology", str(EXAMPLES / "two-racks.yaml"), "--chain", str(chain)]
    return main.main(["plan", *files, "--plot", str(path)])


@pytest.fixture
def svg_text():
    matplotlib = pytest.importorskip("matplotlib")
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        yield lambda path: {text.strip() for text in ElementTree.parse(path).getroot().itertext()}


@pytest.mark.parametrize("topology", TOPOLOGIES)
@pytest.mark.parametrize("share", [0, 0.02, 1])
def test_folding_loses_no_host_and_no_member(topology, share):
    chance = random.Random(1)
    used = [host for host in topology.hosts if chance.random() < share]
    fabric = Fabric(topology)
    for host in used:
        fabric.reserve(dict.fromkeys(topology.path(host), load(chance.randint(1, 900))))
    rows = list(outline(fabric, {host: Counter(fw=2) for host in used}).rows())
    assert len(rows) <= MAX_ROWS
    hosts = [[host for node in row.nodes for host in topology.hosts_below(node)] for row in rows]
    assert sorted(host for some in hosts for host in some) == sorted(topology.hosts)
    for row, some in zip(rows, hosts, strict=True):
        assert (row.hosts, row.members["fw"]) == (len(some), 2 * len(set(some) & set(used)))
        assert all(utilisation(fabric, host) <= row.fullest for host in some)


@pytest.mark.parametrize("topology", TOPOLOGIES[:3])
def test_the_fullest_link_gets_a_row_of_its_own(topology):
    fabric = Fabric(topology, dict.fromkeys(topology.nodes, load(1)))
    fabric.reserve({topology.hosts[-2]: load(0, 10**8)})
    assert [topology.hosts[-2]] in [row.nodes for row in outline(fabric, {}).rows()]


def test_a_plans_picture_names_its_links_and_roles(tmp_path, svg_text):
    assert plan(tmp_path / "plan.svg") == 0
    expected = {"rack2", "host8", "↑1.2G ↓1.2G of 4G", "fw", "ids", "app"}
    assert expected <= svg_text(tmp_path / "plan.svg")


def test_names_stay_text(tmp_path, svg_text):
    names = ["_hidden", r"$\nonsense{$", "<b>&防火墙"]
    fabric = Fabric(TOPOLOGIES[-1], {"a": load(5), "far1": load(5)})
    chains = [drawing.DrawnChain(name, [("fw", "far1")]) for name in names]
    drawing.draw(str(tmp_path / "tree.svg"), fabric, chains)
    assert set(names) <= svg_text(tmp_path / "tree.svg")


def test_a_refused_chain_leaves_an_empty_tree(tmp_path):
    pytest.importorskip("matplotlib")
    (tmp_path / "big.yaml").write_text("app: {count: 99}")
    assert plan(tmp_path / "plan.PNG", tmp_path / "big.yaml") == 1
    assert (tmp_path / "plan.PNG").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("plan.gif", "must end in one of .png, .svg, .pdf"),
        ("absent/plan.pdf", "cannot write: No such file or directory"),
        ("folder.svg", "not a regular file"),
    ],
)
def test_a_bad_path_gets_a_message(tmp_path, capsys, name, cause):
    pytest.importorskip("matplotlib")
    (tmp_path / "folder.svg").mkdir()
    assert plan(tmp_path / name) == 2
    assert cause in capsys.readouterr().err
    assert [path.name for path in tmp_path.rglob("*")] == ["folder.svg"]


def test_a_missing_matplotlib_gets_a_message(tmp_path, capsys, monkeypatch):
    find = importlib.util.find_spec
    monkeypatch.setattr(importlib.util, "find_spec", lambda n: n != "matplotlib" and find(n))
    assert plan(tmp_path / "plan.png") == 2
    assert "plot extra" in capsys.readouterr().err
