import tracemalloc

import pytest

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.formats.importers.slurm import import_slurm
from tests.unit.formats.imports import Imported

LEAVES = "SwitchName=a Nodes=h[1-2]\nSwitchName=b Nodes=h3\n"
TREE = "top(a(h1 h2) b(h3))"

CASES = {
    "syntax": (
        'switchname=a\tNODES="h1,\\\n  h2" # two\n\nSwitchName = b Nodes=h3, LinkSpeed=9\n'
        "SwitchName=top \\\n Switches=A,b",
        TREE,
    ),
    "scontrol": (
        "$ scontrol show topology\n"
        "SwitchName=top Level=1 LinkSpeed=1 Nodes=h[1-3] Switches=a,b\n"
        "SwitchName=a Level=0 Nodes=h[1-2] Switches=(null)\nSwitchName=b Level=0 Nodes=h3",
        TREE,
    ),
    "yaml": (
        "---\n- topology: none\n  flat: true\n"
        "- topology: other\n  block: {blocks: [{block: x, nodes: h9}]}\n"
        "- topology: main\n  cluster_default: true\n  tree:\n    switches:\n"
        "      - switch: top\n        children: a,b\n"
        "      - switch: a\n        nodes: h[1-2]\n      - {switch: b, nodes: [h3]}",
        TREE,
    ),
    "yaml blocks": (
        '[{"topology": "t", "block": {"block_sizes": [2], "blocks": [\n'
        '{"block": "a", "nodes": "h[1-2]"}, {"block": "b", "nodes": "h3"}]}}]',
        "core(a(h1 h2) b(h3))",
    ),
    "ranges": (
        "SwitchName=a Nodes=r[1-2]-l1-[1,3],n1[0]",
        "a(n10 r1-l1-1 r1-l1-3 r2-l1-1 r2-l1-3)",
    ),
    "several roots": (LEAVES, "core(a(h1 h2) b(h3))"),
    "parallel spines": (
        LEAVES + "SwitchName=s1 Switches=a,b\nSwitchName=s2 Switches=a,b",
        "s1+s2(a(h1 h2) b(h3))",
    ),
    "a host under two leaves": (
        LEAVES + "SwitchName=c Nodes=H3,h4\nSwitchName=top Switches=a,b,c",
        "top(a(h1 h2) b+c(h3 h4))",
    ),
    "different depths": (
        LEAVES + "SwitchName=m Switches=a\nSwitchName=top Switches=m,b Nodes=h9",
        "top(b(h3) m(a(h1 h2)) h9)",
    ),
    "a link that skips a tier": (
        LEAVES + "SwitchName=m Switches=a,b\nSwitchName=top Switches=m,a",
        "top(m(a(h1 h2) b(h3)))",
    ),
    "a parent listed as a child": (
        LEAVES + "SwitchName=m Switches=a,b,top\nSwitchName=top Switches=m,top",
        "top(m(a(h1 h2) b(h3)))",
    ),
    "an empty switch": (LEAVES + "SwitchName=c\nSwitchName=top Switches=a,b,c", TREE),
    "blocks": ("BlockName=a Nodes=h1\nBlockName=b Nodes=h2\nBlockSizes=1,2", "core(a(h1) b(h2))"),
    "a switch with a host's name": ("SwitchName=h1 Nodes=h1", "h1-2(h1)"),
}


@pytest.mark.parametrize("case", CASES)
def test_tree(case):
    text, tree = CASES[case]
    assert Imported(import_slurm, text).tree == tree


def test_capacities_come_only_from_the_operator():
    text = LEAVES.replace("\n", " LinkSpeed=100\n")
    imported = Imported(import_slurm, text, uplinks={"host": 25_000_000, "core": 1}, exclude=["H2"])
    assert imported.tree == "core(a(h1:25) b(h3:25))"
    assert "unlimited without --uplink rack=BANDWIDTH: a, b" in imported.report
    assert "--uplink core has no effect" in imported.report


def test_the_hosts_of_an_excluded_leaf_do_not_move_up_to_its_spine():
    text = LEAVES + "SwitchName=top Nodes=h[1-3] Switches=a,b"
    assert Imported(import_slurm, text, exclude=["a"]).tree == "top(b(h3))"


@pytest.mark.parametrize("piece", ["h", "[1]", "1,"])
def test_a_huge_name_is_refused_in_little_memory(piece):
    name = piece * 1_000_000
    text = "SwitchName=a Nodes=" + (f"h[{name}1]" if "," in piece else name)
    tracemalloc.start()
    try:
        with pytest.raises(errors.InvalidInput, match="more than"):
            Imported(import_slurm, text)
        assert tracemalloc.get_traced_memory()[1] < 20 * len(text)
    finally:
        tracemalloc.stop()


RING = "".join(f"SwitchName=s{n} Nodes=h{n} Switches=s{(n + 1) % 3}\n" for n in range(3))
DEEP = "".join(f"SwitchName=s{n + 1} Switches=s{n}\n" for n in range(99)) + "SwitchName=s0 Nodes=h"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (LEAVES + "SwitchName=t Switches=a,c", ', line 3: the switch "c" is not defined'),
        (LEAVES + "SwitchName=a Nodes=h4", ', line 3: "a" is already defined on line 1'),
        (LEAVES + "h4,h5", ", line 3: expected KEY=VALUE"),
        ("SwitchName=a Node=h", ', line 1: unknown key "Node"; did you mean "nodes"'),
        ("SwitchName=a Nodes=h[1-", ", line 1: the brackets"),
        ("SwitchName=a Nodes=h[1-999999999999]", ", line 1: .*limit of 250000"),
        ("Include more.conf", ", line 1: Include is not followed"),
        (RING, ", line 1: no tree can be told: s0, s1, s2 are joined in a cycle"),
        (DEEP, ": the tree is deeper than the limit"),
        ("SwitchName=a Switches=b\nSwitchName=b Switches=a", ": no hosts were found"),
        ("host,rack", ": no line starts with SwitchName="),
    ],
    ids=range(11),
)
def test_refusal(text, message):
    with pytest.raises(errors.InvalidInput, match="^f" + message):
        Imported(import_slurm, text)
