import json
from fractions import Fraction

import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.formats.topology import parse_topology, topology_document, topology_yaml
from nova_vnf_scheduler.model.topology import Node

EXAMPLE = """\
switches:
  core:  {}
  pod1:  {parent: core, uplink: 40G}
  rack1: {parent: pod1, uplink: 20G, cost: 2}
hosts:
  "host[0000-0003]": {parent: rack1, uplink: 10G, slots: 8}
"""


def with_hosts(*names):
    return parse_topology({"switches": {"r": {}}, "hosts": {n: {"parent": "r"} for n in names}})


def test_the_example():
    topology = parse_topology(EXAMPLE)
    assert topology.hosts == ["host0000", "host0001", "host0002", "host0003"]
    assert topology.nodes["rack1"] == Node("rack1", "pod1", False, 20_000_000, Fraction(2))
    assert topology.nodes["core"].capacity is None
    assert topology.level_names == ("host", "rack", "pod", "core")
    assert [topology.cost(link) for link in topology.path("host0000")] == [1, 2, 4, 8]
    assert parse_topology(json.dumps(yaml.safe_load(EXAMPLE))).nodes == topology.nodes


def test_an_unbalanced_tree_with_named_levels():
    topology = parse_topology("""
        levels: [server, chassis]
        switches: {top: {uplink: 1000}, "c[1-2]": {parent: TOP}, no: {parent: c1}}
        hosts: {010: {parent: no, slots: 0}, b: {parent: top, cost: 0.5}}
    """)
    assert topology.level == {"010": 0, "b": 0, "no": 1, "c2": 1, "c1": 2, "top": 3}
    assert topology.find_level("Chassis") == 1
    assert topology.nodes["top"].capacity == 1_000_000
    assert [topology.nodes[host].slots for host in topology.hosts] == [0, 8]
    assert topology.cost("b") == 0.5


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("uplink: 40G", "uplnk: 40G", 'line 3: switches.pod1.uplnk: unknown key; .*"uplink"'),
        ("40G", "5GB/s", "line 3: switches.pod1.uplink: .* is in bytes"),
        ("cost: 2", "cost: -1", "line 4: switches.rack1.cost: -1 is not between"),
        ("cost: 2", "slots: 2", "line 4: switches.rack1.slots: unknown key"),
        ("slots: 8", "slots: 1.5", "line 6: hosts.*slots: 1.5 is not a whole number"),
        ("parent: rack1, ", "", 'line 6: hosts.*: "parent" is missing'),
        ("parent: rack1", "parent: rak1", 'line 6: .*not a switch; did you mean "rack1"'),
        ("parent: core, ", "", "line 3: switches.pod1: .*a tree has one root"),
        ("parent: core", "parent: rack1", "line 3: switches.pod1: .*cycle"),
        ("core:  {}", "core: {parent: pod1}", "line 2: switches.core: there is no root"),
        ("host[0000-0003]", "RACK[0-3]", 'line 6: .*"RACK1" is already defined at t.yaml, line 4'),
        ("0003", "99999999999", "line 6: .*limit of 250000 names"),
        ("switches:", "levels: [a, A]\nswitches:", "line 1: levels: level names must differ"),
        ("hosts:", "host:", 'line 5: host: unknown key; did you mean "hosts"'),
    ],
)
def test_an_error_names_file_line_and_key(old, new, message):
    with pytest.raises(errors.InvalidInput, match="^t.yaml, " + message):
        parse_topology(EXAMPLE.replace(old, new), "t.yaml")


BORDER = """
reservable: 90%
outside: Border
switches:
  core: {}
  border: {parent: core, uplink: 10G, reservable: 100%}
hosts:
  h1: {parent: core, uplink: 1G}
  h2: {parent: core, uplink: 1G, reservable: 0.3333339}
  h3: {parent: core, uplink: 1G, reservable: 12.5 %}
"""


def test_reservable_and_outside_are_read_stored_and_shown():
    first = parse_topology(BORDER)
    for given_as in (BORDER, json.dumps(topology_document(first)), topology_yaml(first)):
        topology = parse_topology(given_as)
        assert (topology.outside, topology.nodes) == ("border", first.nodes)
        capacities = [node.capacity for node in topology.nodes.values()]
        assert capacities == [None, 10_000_000, 900_000, 333_333, 125_000]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("90%", "90", 'line 2: reservable: "90" is not a share from 0% to 100%, such as 90%'),
        ("100%", "-1%", "line 6: switches.border.reservable: .* is not a share"),
        ("Border", "boarder", 'line 3: outside: there is no node "boarder"; did you mean "border"'),
    ],
)
def test_a_bad_share_or_outside_is_refused(old, new, message):
    with pytest.raises(errors.InvalidInput, match=message):
        parse_topology(BORDER.replace(old, new))


def test_a_tree_too_deep_is_refused():
    switches = {f"s{n}": {"parent": f"s{n - 1}" if n else None} for n in range(2000)}
    with pytest.raises(errors.InvalidInput, match="deeper than the limit"):
        parse_topology({"switches": switches, "hosts": {"h": {"parent": "s0"}}})


def test_100_000_hosts():
    topology = with_hosts("compute.r[000-999]-[00-99].example")
    assert len(topology.hosts) == 100_000
    assert topology.hosts[-1] == "compute.r999-99.example"


def test_the_written_file_is_short_and_quoted():
    assert topology_yaml(parse_topology(EXAMPLE)) == (
        "switches:\n"
        '  "core": {}\n'
        '  "pod1": {parent: "core", uplink: 40G}\n'
        '  "rack1": {parent: "pod1", uplink: 20G, cost: 2.0}\n'
        "hosts:\n"
        '  "host[0000-0003]": {parent: "rack1", uplink: 10G}\n'
    )


NAMES = st.sampled_from(["no", "null", "~", "010", "1e3", "<<", "*a", "a: b", "h1", "h2"]) | (
    st.text("\"'\\#,{}&!% 19.\u00fc\u201c\u6771\U0001f525", min_size=1).map(str.strip).filter(bool)
)
COSTS = st.sampled_from(
    [None, 0, "1e-29", "0.00001", "0.12345678901234567891", "999999999.9999994"]
)


@settings(derandomize=True, deadline=None, database=None, max_examples=60)
@given(st.lists(NAMES, min_size=3, max_size=8, unique=True), COSTS, st.integers(0, 10**12))
def test_what_is_stored_or_written_reads_back_the_same(names, cost, kbit):
    root, level, *hosts = names
    entry = {"parent": root, "cost": cost, "uplink": f"{kbit}k", "slots": kbit % 9}
    levels = [level + "x"]
    first = parse_topology(
        {"levels": levels, "switches": {root: {}}, "hosts": dict.fromkeys(hosts, entry)}
    )
    for stored in (json.loads(json.dumps(topology_document(first))), topology_yaml(first)):
        again = parse_topology(stored)
        assert (again.nodes, again.hosts) == (first.nodes, first.hosts)
        assert again.level_names == first.level_names


@pytest.mark.parametrize(
    ("ours", "novas", "matches"),
    [
        ("cmp1", "CMP1", {"cmp1": "CMP1"}),
        ("cmp1", "cmp1.a.org", {"cmp1": "cmp1.a.org"}),
        ("Cmp1.a.org.", "cmp1", {"Cmp1.a.org.": "cmp1"}),
        ("cmp1.a.org", "cmp1.b.org", {}),
        ("cmp1.a.org cmp1.b.org", "cmp1", {}),
        ("cmp1.a.org cmp1.b.org", "CMP1.B.org", {"cmp1.b.org": "CMP1.B.org"}),
        ("cmp1", "cmp1.a.org cmp1.b.org", {}),
        ("cmp1", "CMP1 cmp1.b.org", {"cmp1": "CMP1"}),
        ("cmp1", "CMP1 cmp1", {"cmp1": "cmp1"}),
        ("10", "10.0.0.1", {}),
        ("cmp1", "r cmp10", {}),
    ],
)
def test_host_names_match_where_that_is_unambiguous(ours, novas, matches):
    assert with_hosts(*ours.split()).match_hosts(novas.split()) == matches
