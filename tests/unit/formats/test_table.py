"""Hosts that name their tiers, in a table or by their aggregates."""

import pytest

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.formats.importers.aggregates import Aggregate, import_aggregates
from nova_vnf_scheduler.formats.importers.table import import_table
from tests.unit.formats.imports import Imported

NETBOX = """\
Name,Status,Tenant,Site,Location,Rack,Role,Manufacturer,Type,IP Address
cmp1,Active,,Ams,Room A,R1,Compute Server,Acme,"X1, 2U",
cmp2,Offline,,Ams,Room B,R1,Storage Node,Acme,X1,
cmp3,Active,,Ams,,R2 (F-17),Management Server,Acme,X1,
cmp4,Planned,,Ams,Room A,R1,Server,Acme,X1,
cmp5,Active,,Ams,Room A,,Server,Acme,X1,
tor1,Active,,Ams,Room A,R1,ToR Switch,Acme,S1,
cs1,Active,,Ams,Room A,R1,Console Server,Acme,C1,
pdu1,Active,,Ams,Room A,R1,PDU,Acme,P1,
Unnamed device,Active,,Ams,Room A,R1,Patch Panel,Acme,P2,
"""


@pytest.mark.parametrize(
    "text",
    [
        "host,rack,uplink\nh1,r1,25G\nh2,r2,2.5G\n",
        "RACK\tHost Name\tSpeed\nr1\th1\t25000\nr2\th2\t2500",
        'sep=;\nHosts, by rack;;\n;;\n"host" ; rack ; Uplink (Gbit/s)\nh1;r1;25\n\nh2;r2;2,5;;\n',
        "# host,rack,uplink_gbps\nh2,r2,2.5\n# h3,r3,1\nh1,r1,25\nH1,R1,25\n",
        "| host | rack | uplink |\n|---|---|---|\n| h1 | r1 | 25GBASE-SR |\n| h2 | r2 | 2.5G |",
        "host  rack  uplink\nh1    r1    25G\nh2    r2    2.5G\n",
        "host,rack,uplink (Gbps)\nh1,r1,25.000\nh2,r2,2.5\n#TODO!\n#N/A,r3,1\nh4,#NV,1",
        "host,rack,uplink (Gbps),note\nh1,r1,25GBASE-LR4,#REF!\nh2,r2,2500BASE-T,",
        "host,rack,uplink\uff08Gbit/s\uff09\nh1,r1,25\nh2,r2,2.5",
    ],
    ids=range(9),
)
def test_a_table_as_people_save_it(text):
    assert Imported(import_table, text).tree == "core(r1(h1:25) r2(h2:2.5))"


def test_netbox_device_export():
    imported = Imported(import_table, NETBOX, uplinks={"rack": 200_000_000})
    assert imported.tree == (
        "Ams(R2 (F-17):200(cmp3) Room A(Room A/R1:200(cmp1)) Room B(Room B/R1:200(cmp2)))"
    )
    assert imported.topology.level_names == ("host", "rack", "location", "site")
    assert (
        "out devices with the role: ToR Switch (1), Console Server (1), PDU (1)" in imported.report
    )
    assert "not installed: cmp4" in imported.report
    assert "Warning: left out hosts with no rack: cmp5" in imported.report


def test_where_roles_name_servers_only_those_are_hosts():
    servers = ["Hypervisors", "GPU Server", "Network Node", "Controller"]
    others = ["Fiber Plant", "Switches", "Storage", "Wireless Controller", "Door Controller"]
    others += ["Server Chassis", "Terminal Server", "Compute Leaf", "KVM"]
    rows = [f"d{n},r1,{role}" for n, role in enumerate(servers + others * 2)]
    imported = Imported(import_table, "\n".join(["name,rack,role", *rows]))
    assert imported.tree == "r1(d0 d1 d2 d3)"
    assert ", ".join(f"{role} (2)" for role in others) in imported.report
    assert Imported(import_table, "name,rack,role\nd0,r1,Storage\nd1,r1,PDU").tree == "r1(d0)"


def test_nautobot_device_export():
    text = "name,role__name,status__name,location__name,rack__name\n" + (
        "a,Server,Active,East,R1\nb,Server,Active,West,R1\nc,Server,Planned,West,R1\n"
        "d,Server,Active,West,NoObject\ne,Spine,Active,West,R1"
    )
    assert Imported(import_table, text).tree == "core(East(East/R1(a)) West(West/R1(b)))"


@pytest.mark.parametrize(("mhz", "doubt"), [(2400, "has speeds that no link"), (3000, "is taken")])
def test_a_processors_speed_is_questioned_and_can_be_ignored(mhz, doubt):
    text, uplinks = f"host_id,rack_id,Speed\nh1,r1,{mhz}", {"host": 25_000_000}
    report = Imported(import_table, text, uplinks=uplinks).report
    assert f'Warning: the column "Speed" {doubt}' in report
    assert "--column speed= ignores it" in report
    assert Imported(import_table, text, uplinks=uplinks, columns={"speed": ""}).tree == "r1(h1:25)"


@pytest.mark.parametrize("place", ["U{}", "RU {}-40", "{}"])
def test_a_place_in_the_rack_is_no_tier(place):
    text = "host,rack,location\n" + "".join(f"h{n},r1,{place.format(n)}\n" for n in (1, 2))
    assert Imported(import_table, text).tree == "r1(h1 h2)"


def test_any_column_can_be_named():
    columns = {"host": "Rechner", "speed": "NIC", "rack-speed": "Oben", "role": "Art"}
    text = "Rechner,Rack,NIC,Oben,Art\nh1,r1,25,100,Server\nh2,r1,1,100,PDU"
    assert Imported(import_table, text, columns=columns, unit="Gbit/s").tree == "r1:100(h1:25)"


def test_the_operator_names_hosts_and_columns():
    assert Imported(import_table, NETBOX, hosts=["CMP[14]"]).topology.hosts == ["cmp1", "cmp4"]
    tiers = {"host": "Rechner", "rack": "Schrank", "hall": "Saal"}
    imported = Imported(import_table, "Saal;Schrank;Rechner\n1;1;h[1-2]\n2;[7];h3", tiers=tiers)
    assert imported.tree == "core(1(1/1(h1 h2)) 2((7)(h3)))"


def test_the_files_capacities_come_first():
    text = "host,rack,uplink,rack uplink,slots\nh1,r1,10G,,4\nh2,r1,,80G,\nh3,r2,n/a,,0.0"
    imported = Imported(import_table, text, uplinks={"host": 25_000_000, "1": 200_000_000})
    assert imported.tree == "core(r1:80(h1:10 h2:25) r2:200(h3:25))"
    assert [imported.topology.nodes[host].slots for host in ("h1", "h2", "h3")] == [4, 8, 0]
    assert "Warning" not in imported.report


def test_a_tiers_capacity_may_follow_its_column():
    assert Imported(import_table, "host,ToR,ToR uplink\nh1,r1,40G").tree == "r1:40(h1)"


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("host,rack,room\nh1,r1,east\nh2,r1,", "put in no room: h2"),
        ('host,rack\n"h1,h2",r1', "a space or a sign in their name, as Nova's seldom do: h1,h2"),
    ],
)
def test_a_likely_mistake_is_warned_of(text, warning):
    assert warning in Imported(import_table, text).report


@pytest.mark.parametrize(
    ("pattern", "left"), [("H[1-12]", "h13"), ("h[1-9,11]*", ""), ("h[2-9]", "h1 h10 h11 h12 h13")]
)
def test_a_pattern_may_hold_a_range(pattern, left):
    imported = Imported(import_table, "host,rack\nh[1-13],r\nx,r", exclude=[pattern, "gpu*"])
    assert imported.topology.hosts == [*left.split(), "x"]
    assert "these patterns of --exclude have no effect: gpu*" in imported.report


def test_a_table_without_a_header():
    imported = Imported(import_table, "h1,no,p1\nh2,010,p1")
    assert imported.tree == "p1(010(h2) no(h1))"
    assert "no header, so the columns are taken as: host, rack, pod" in imported.report


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("host,rack\nh1,r1\nH1,r2", 'line 3: "H1" is already in another place on line 2'),
        ("host,rack,rack bw\nh1,r1,1G\nh2,r1,2G", 'line 3: the uplink of "r1" differs'),
        ("host,rack,uplink (MB/s)\nh1,r1,100", "line 2: uplink .*is in bytes"),
        ('host,rack,uplink\nh1,r1,"10,000"', "line 2: uplink: the comma .* is ambiguous"),
        ("host,rack,uplink\nh1,r1,2,5G", "line 2: more cells than the 3 columns"),
        ('host,rack\nh1,"r1\nh2,r2\n', "line 2: not valid CSV"),
        ("host,rack,Rack\nh1,r1,r2", 'line 1: two columns are headed "rack"'),
        ("host,shelf\nh1,r1", "line 1: no column gives the hosts' racks"),
        ("Rechner,Schrank\nh1,r1", 'line 1: no column is headed "host"'),
        ("h1,r1,25G", "line 1: add a header"),
        ("host,rack", "line 1: the table has no rows"),
        ("host;rack;uplink\nh1;r1;1.250", "line 2: uplink: the point .* is ambiguous"),
        ("host,rack,uplink\nh1,r1,10.000 Mbit/s", "line 2: uplink: the point .* is ambiguous"),
        ("host,rack\nh1,#BEZUG!", "line 2: .* the error of a spreadsheet's formula"),
        ("host,rack\nh1,r1\n#REF!,r1", "line 3: .* the error of a spreadsheet's formula"),
        ("host,rack,slots\nh1,r1,4\nh1,r1,6", 'line 3: the slots of "h1" differ'),
        ("Rechner;Schrank;Rolle\nh1;r1;Server", 'line 1: no column is headed "host"'),
        ("SwitchName=s0 Nodes=h1", "line 1: this is Slurm's format"),
        ("host,rack" + "," * 20_000, "line 1: past the limit of 16384 columns"),
    ],
    ids=range(19),
)
def test_refusal(text, message):
    with pytest.raises(errors.InvalidInput, match="^f, " + message):
        Imported(import_table, text)


AGGREGATES = [
    Aggregate("rack-a", ["h1", "h2"], {"Rack": "r1"}),
    Aggregate("rack-b", ["h3"], {"rack": "r2", "pod": "p2"}),
    Aggregate("west", ["h1", "h2"], {"pod": "p1"}),
    Aggregate("ssd", ["h1", "h3"], {"availability_zone": "fast"}),
]


def test_aggregates_by_key_or_by_name():
    imported = Imported(import_aggregates, AGGREGATES, ["h1", "h9"])
    assert imported.tree == "core(p1(r1(h1 h2)) p2(r2(h3)))"
    assert "left out hosts with no rack: h9" in imported.report
    imported = Imported(import_aggregates, AGGREGATES, [], tiers={"rack": "RACK-*"})
    assert imported.tree == "core(rack-a(h1 h2) rack-b(h3))"


@pytest.mark.parametrize(
    ("source", "cause"), [("*", '"h1" is in more than one rack'), ("shelf", "none with hosts")]
)
def test_aggregates_that_make_no_tree(source, cause):
    with pytest.raises(errors.InvalidInput, match=cause):
        Imported(import_aggregates, AGGREGATES, [], tiers={"rack": source})
