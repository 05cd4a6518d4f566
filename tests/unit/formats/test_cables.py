import itertools
import random
import re

import pytest

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.formats.importers.cables import import_cables
from tests.unit.formats.imports import Imported


def mesh(lower, upper, speed):
    return "".join(f"{a},{b},{speed}\n" for a in lower.split() for b in upper.split())


PAIR = mesh("node1 node2", "leaf1 leaf2", "25G") + "leaf1,leaf2,100G\n"
SINGLE = mesh("node3", "leaf3 leaf3", "10G")
SPINES = mesh("leaf1 leaf2 leaf3", "spine1 spine2", "100G")
CLOS = PAIR + SINGLE + SPINES
FOLDED = "spine1+spine2(leaf1+leaf2:400(node1:50 node2:50) leaf3:200(node3:20))"


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (CLOS, "Folded 2 switches into leaf1+leaf2"),
        ("Cables\n\nFrom,To,Speed\n" + CLOS, "Skipped lines above the table: 1"),
        ("von,nach,Tempo\n" + CLOS, "Took line 1 as the header"),
        (CLOS + "spine2,SPINE1,100G", "Dropped peer links: leaf1 to leaf2, spine2 to spine1"),
        (CLOS + mesh("node1 node3 leaf1 spine1", "sw-oob", "1G"), "management devices"),
        (CLOS + mesh("node1 node2 node3 leaf1 spine1", "blue", "1G"), "management network"),
        (CLOS + mesh("leaf4", "spine1 spine2", "100G"), "no host below: leaf4"),
        (CLOS + "node1,node2,10G", "cables between hosts"),
        (CLOS + "leaf3,spine1,", "cables without a speed add nothing"),
    ],
    ids=range(9),
)
def test_a_clos_is_folded(text, said):
    imported = Imported(import_cables, text)
    assert imported.tree == FOLDED
    assert said in imported.report


def test_a_device_that_is_not_a_host_adds_no_capacity():
    text = CLOS + mesh("backup", "leaf1 leaf2", "25G") + mesh("node1 node3", "blue", "1G")
    assert Imported(import_cables, text, hosts=["node*"], exclude=["bl*"]).tree == FOLDED


def test_what_may_miscount_a_link_is_reported():
    text = "a,port a,b,port b,speed,qty\n" + (
        "leaf1,e1,node1,eth0,25G,2\nnode1,ETH0,leaf1,E1,25G,2\n"
        "leaf1,Ethernet9,spine1,Et1,100G,1\nspine1,Ethernet1,leaf1,Et9,100G,1\n"
        "leaf1,Et10,spine1,Et2,100G,1\nnode2,,leaf1,,25G,1\nleaf1,,node2,,25G,1"
    )
    imported = Imported(import_cables, text)
    assert imported.tree == "spine1(leaf1:200(node1:25 node2:25))"
    assert "counted once the cables listed both ways: leaf1 to node2" in imported.report
    assert "Ignored columns: qty" in imported.report


def test_excluding_a_management_switch_is_no_mistake():
    imported = Imported(import_cables, CLOS + "node1,sw-oob,1G", exclude=["*-oob"])
    assert imported.tree == FOLDED
    assert "Warning" not in imported.report


def test_a_host_on_a_spine():
    imported = Imported(import_cables, CLOS + "node9,spine1,10G")
    assert imported.tree == FOLDED[:-1] + " node9:10)"


def test_two_leaves_back_to_back():
    text = "node1,sw1,10G\nnode2,sw2,10G\nsw1,sw2,40G"
    assert Imported(import_cables, text).tree == "core(sw1:40(node1:10) sw2:40(node2:10))"


@pytest.mark.parametrize("seed", range(20))
def test_any_clos_is_told_without_a_telling_name(seed):
    rng = random.Random(seed)
    numbers = iter(rng.sample(range(1000), 1000))

    def some(count):
        return " ".join(f"d{next(numbers)}" for _ in range(count))

    pods, racks, leaves, spines, cores = (
        rng.randint(least, 2 + least) for least in (2, 2, 0, 1, 0)
    )
    leaves, cores = max(leaves, 1), max(cores, 1)
    top, text = some(cores), ""
    for _ in range(pods):
        pod = some(spines)
        text += mesh(pod, top, "400G")
        for _ in range(racks):
            rack = some(leaves)
            text += mesh(rack, pod, "100G") + mesh(some(5), rack, "25G")
    rows = [rng.sample(row.split(",")[:2], 2) + row.split(",")[2:] for row in text.split()]
    rng.shuffle(rows)
    topology = Imported(import_cables, "\n".join(map(",".join, rows))).topology
    assert [len(nodes) for nodes in topology.by_level] == [pods * racks * 5, pods * racks, pods, 1]
    assert [{topology.nodes[n].capacity for n in nodes} for nodes in topology.by_level[:3]] == [
        {gigabits * 10**6}
        for gigabits in (25 * leaves, 100 * leaves * spines, 400 * spines * cores)
    ]


TWO = mesh("node1 node2", "leaf1", "25G") + mesh("node3 node4", "leaf2", "25G")
RACKS = TWO + mesh("leaf1 leaf2", "spine1", "40G")


@pytest.mark.parametrize("hosts", [(), ["node*"]], ids=["guessed", "given"])
@pytest.mark.parametrize(
    ("extra", "named"),
    [
        ("leaf2,router1,100G", r'"outside": router1 on leaf2'),
        ("leaf2,fw1,100G\nfw1,spine1,100G", "fw1 on leaf2"),
        (mesh("leaf1 leaf2", "border1", "100G"), "border1 on leaf1, border1 on leaf2"),
        (mesh("node1 node3", "storage-sw", "100G"), "second network of some hosts: storage-sw"),
        (mesh("node1 node2", "storage-sw", "25G"), "storage-sw"),
        (mesh("node1 node2 node3", "blue", "25G"), "second network of some hosts: blue"),
        (mesh("node1 node3 spine1", "blue", "100G"), "second network of some hosts: blue"),
        (mesh("node1 node3", "WAN", "1G"), "WAN"),
        ("node1,leaf2,25G", "from a host to a second rack: node1 to leaf2"),
    ],
    ids=range(9),
)
def test_what_is_beside_the_fabric_adds_nothing_and_is_warned_of(extra, named, hosts):
    imported = Imported(import_cables, RACKS + extra, hosts=hosts)
    assert imported.tree == "spine1(leaf1:40(node1:25 node2:25) leaf2:40(node3:25 node4:25))"
    assert re.search(f"Warning: .*{named}", imported.report)


def test_a_router_is_no_uplink_where_the_spines_are_not_listed():
    imported = Imported(import_cables, TWO + "leaf2,router1,100G", uplinks={"rack": 10**7})
    assert imported.tree == "core(leaf1:10(node1:25 node2:25) leaf2:10(node3:25 node4:25))"


def test_a_router_counts_where_nothing_else_joins_the_racks():
    imported = Imported(import_cables, TWO + mesh("leaf1 leaf2", "router1", "10G"))
    assert imported.tree == "router1(leaf1:10(node1:25 node2:25) leaf2:10(node3:25 node4:25))"


def test_a_leaf_that_hangs_on_another_goes_below_it():
    imported = Imported(import_cables, RACKS + "node5,leaf3,25G\nleaf3,leaf2,10G")
    assert "leaf2:40(leaf3:10(node5:25) node3:25" in imported.tree


@pytest.mark.parametrize(
    ("rows", "uplinks"),
    [
        (["100 100", "100 100", "100 100", "100 -"], [200, 200, 200, 100]),
        (["100 100", "100 100", "100 100", "400 -"], [100, 100, 100, 400]),
        (["100 100", "100 100", "100 100", "100 -", "100 -"], [100] * 5),
        (["100 10", "10 100"], [20, 20]),
        (["100 100", "40 40"], [200, 80]),
    ],
    ids=range(5),
)
def test_uneven_spines_count_for_what_reaches_the_other_racks(rows, uplinks):
    text = ""
    for n, row in enumerate(rows):
        text += f"node{n},leaf{n},25G\n"
        text += "".join(f"leaf{n},spine{s},{g}G\n" for s, g in enumerate(row.split()) if g != "-")
    nodes = Imported(import_cables, text).topology.nodes
    assert [nodes[f"leaf{n}"].uplink / 10**6 for n in range(len(rows))] == uplinks


@pytest.mark.parametrize(
    ("header", "columns"),
    [
        ("Node,Node Interface,Peer Node,Peer Interface,Speed", {}),
        ("StartDevice,StartPort,EndDevice,EndPort,BandWidth", {}),
        ("Server,NIC,Switch,Switch Port,Speed", {}),
        ("Device,Port,Neighbor,Neighbor Port,Speed", {}),
        (
            "Von,P1,Nach,P2,Tempo",
            {"a": "von", "b": "Nach", "a-port": "P1", "b-port": "P2", "speed": "Tempo"},
        ),
    ],
)
def test_the_headers_of_a_cables_ends(header, columns):
    rows = "\nnode1,eth0,leaf1,swp1,25000" * 2 + "\nnode1,eth1,leaf1,swp2,25000"
    imported = Imported(import_cables, header + rows, columns=columns)
    assert imported.tree == "leaf1(node1:50)"
    assert f'Speeds are from the column "{header.split(",")[-1]}", in Mbit/s' in imported.report


def test_speeds_in_kbit_are_refused_until_their_unit_is_given():
    text = "a,b,speed\nnode1,leaf1,25000000\nnode2,leaf1,10G"
    with pytest.raises(errors.InvalidInput, match=r"line 2: .* give --unit kbit/s"):
        Imported(import_cables, text)
    assert Imported(import_cables, text, unit="kbit/s").tree == "leaf1(node1:25 node2:10)"


NETBOX_IMPORT = """\
side_a_device,side_a_type,side_a_name,side_b_device,side_b_type,side_b_name,status,speed
a1,dcim.interface,eth0,sw1,dcim.interface,Et1,connected,25G
sw1,dcim.interface,Et1,a1,dcim.interface,eth0,connected,25G
a1,dcim.interface,eth1,sw1,dcim.interface,Et9,planned,25G
a1,dcim.interface,iDRAC,sw9,dcim.interface,Et1,connected,1G
a1,dcim.powerport,1,strip,dcim.poweroutlet,1,connected,
sw1,dcim.consoleport,0,ts,dcim.consoleserverport,1,connected,
a2,dcim.interface,eth0,x,dcim.frontport,7,connected,25G
x,dcim.rearport,7,y,dcim.rearport,3,connected,
x,dcim.rearport,8,y,dcim.rearport,7,connected,
y,dcim.frontport,3,sw1,dcim.interface,Et2,connected,25G
"""

NETBOX_EXPORT = """\
ID,Label,Termination A,Termination B,Status,Type,Device A,Device B,Site A,Site B,cf_speed
1,,eth0,Et1 (to a1),Connected,CAT6,a1 (TAG-7),sw1,Ams,Ams,25G
2,,PSU1,Outlet 1,Connected,,a1 (TAG-7),strip,Ams,Ams,
3,,A,1,Connected,Power,sw1,strip,Ams,Ams,
4,,Console,Port 1,Connected,,sw1,ts,Ams,Ams,
5,,Et48,Circuit 1: Termination A,Connected,,sw1,,Ams,Ams,
6,,eth0,Port 2,Connected,,a2,Acme 48-Port Patch Panel (5),Ams,Ams,25G
7,,Rear 1,Rear 1,Connected,,Acme 48-Port Patch Panel (5),PP:B,Ams,Ams,
8,,Port 2,Et2,Connected,,PP:B,sw1,Ams,Ams,25G
9,,Port 3,Et3,Connected,,PP:B,sw1,Ams,Ams,25G
"""


@pytest.mark.parametrize("text", [NETBOX_IMPORT, NETBOX_EXPORT], ids=["import", "export"])
def test_netbox_layouts_with_power_console_and_patch_panels(text):
    assert Imported(import_cables, text).tree == "sw1(a1:25 a2:25)"


def test_breakout_cables_and_one_switch_name_at_two_sites():
    text = 'Device A,Site A,Device B,Site B,Speed\n"a1,a2",X,sw,X,50G\na3,Y,sw,Y,10G'
    assert Imported(import_cables, text).tree == "core(X/sw(a1:25 a2:25) Y/sw(a3:10))"


RING = "".join(f"node{n},sw{n},1G\n" for n in range(3)) + "".join(
    f"sw{a},sw{b},1G\n" for a, b in itertools.combinations(range(3), 2)
)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (RING, ", line 4: no tree can be told: sw0, sw1, sw2"),
        ("ID,Termination A,Termination B\n1,eth0,Et1", ', line 1: .*export "All Data"'),
        ("node1,sw1,1G\nnode2,sw1,fast", ', line 2: speed: "fast" is not a bandwidth'),
        ("node1,eth0,sw1,Et1", ", line 1: expected a,b,speed"),
        ("node[1-2],sw1,1G", ", line 1: .*not a range"),
        ("leaf1,spine1,1G", ": no hosts can be told"),
        (
            TWO + "node5,leaf3,1G\nleaf1,s1,1G\nleaf2,s1,1G\nleaf2,s2,1G\nleaf3,s2,1G",
            ": no tree can be told: .* joined only by links that were left out",
        ),
    ],
    ids=range(7),
)
def test_refusal(text, message):
    with pytest.raises(errors.InvalidInput, match="^f" + message):
        Imported(import_cables, text)
