"""Folders of lldpctl's output, in the shapes that tests/lldp shows a real one to print."""

import json

import pytest

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.formats.importers.lldp import import_lldp
from tests.unit.formats.imports import Imported

MEDIA = {1: "1000BaseTFD - Four-pair", 10: "10GigBaseSR - R fiber", 100: "100GbaseLR4 - WDM"}
BRIDGE = [{"type": "Bridge", "enabled": True}, {"type": "Station", "enabled": False}]


def sees(interface, name, port, gbit=10, chassis=None, via="LLDP"):
    return interface, name, chassis or f"id-{name}", port, MEDIA.get(gbit, "unknown"), via


def as_json(*neighbours):
    items = []
    for interface, name, identity, port, medium, via in neighbours:
        chassis = {"id": {"type": "mac", "value": identity}, "capability": BRIDGE}
        port = {"id": {"type": "ifname", "value": port}, "auto-negotiation": {"current": medium}}
        chassis = {name: chassis} if name else chassis
        items.append({interface: {"via": via, "chassis": chassis, "port": port}})
    found = {"interface": items if len(items) > 1 else items[0]} if items else {}
    return json.dumps({"lldp": found})


def as_json0(*neighbours):
    items = []
    for interface, name, identity, port, medium, via in neighbours:
        chassis = {"id": [{"type": "mac", "value": identity}], "capability": BRIDGE}
        chassis |= {"name": [{"value": name}]} if name else {}
        speed = [{"current": [{"value": medium}]}]
        port = {"id": [{"type": "ifname", "value": port}], "auto-negotiation": speed}
        items.append({"name": interface, "via": via, "chassis": [chassis], "port": [port]})
    return json.dumps({"lldp": [{"interface": items}]})


def by_ansible(*neighbours):
    return json.dumps({"changed": True, "rc": 0, "stdout": as_json(*neighbours)})


@pytest.fixture(params=[as_json, as_json0, by_ansible])
def imported(request, tmp_path):
    def imported(files, **options):
        (tmp_path / "switches").mkdir(exist_ok=True)
        for name, content in files.items():
            text = content if isinstance(content, str) else request.param(*content)
            (tmp_path / name).write_text(text)
        return Imported(import_lldp, tmp_path, **options)

    return imported


HOSTS = {
    "a.json": [sees("eth0", "leaf1", "p1"), sees("eth1", "leaf2", "p1")],
    "b.dc.org": [sees("eth0", "leaf3", "p1")],
}
RACKS = "core(leaf1+leaf2(a:20) leaf3(b.dc.org:10))"


@pytest.mark.parametrize(
    ("more", "said"),
    [
        (sees("bond0", "leaf3", "p1"), ""),
        (sees("eth0", "LEAF3(SN1)", "p1", via="CDPv2"), ""),
        (sees("eth0", "a", "eth0"), "several neighbours, took one: leaf3 for b.dc.org eth0"),
        (sees("tap12", "guest", "ens3"), ""),
        (sees("eno1", "sw-mgmt", "p1", 1), "management devices, by their names: sw-mgmt"),
        (sees("mgmt0", "blue", "p1"), "management ports: b.dc.org mgmt0"),
        (sees("eno1", "blue", "p1", 1), "second network of some hosts: blue"),
    ],
    ids=range(7),
)
def test_hosts_files_give_racks_and_count_each_cable_once(imported, more, said):
    result = imported(HOSTS | {"b.dc.org": [*HOSTS["b.dc.org"], more], ".DS_Store": "\0"})
    assert result.tree == RACKS
    assert said in result.report


def test_switches_files_give_the_uplinks(imported):
    switches = {
        f"leaf{n}.json": [sees("up", "spine.dc.org", f"p{n}", 100), sees("p1", host, port)]
        for n, host, port in [(1, "a", "eth0"), (2, "a", "eth1"), (3, "b", "eth0")]
    }
    switches["leaf3.json"].append(sees("p2", "node9", "eth0"))
    switches["spine.json"] = [sees(f"p{n}", f"leaf{n}", "up", 100) for n in (1, 2, 3)]
    result = imported(HOSTS | switches)
    assert result.tree == "spine(leaf1+leaf2:200(a:20) leaf3:100(b.dc.org:10))"
    assert "servers that have no file: node9" in result.report


def test_a_chassis_with_no_name_goes_by_its_file_or_its_id(imported):
    files = {
        "a": [sees("eth0", "", "p1", chassis="02:00:00:00:00:01")],
        "b": [sees("eth0", "", "p1", chassis="02:00:00:00:00:02")],
        "switches/blue": [sees("p1", "b", "eth0")],
    }
    assert imported(files).tree == "core(02:00:00:00:00:01(a:10) blue(b:10))"


def test_switches_of_one_name_stay_apart(imported):
    files = {host: [sees("eth0", "sonic", "p1", chassis=n)] for host, n in ["a1", "b2"]}
    assert imported(files).tree == "core(sonic-1(a:10) sonic-2(b:10))"


def test_hosts_behind_one_port_share_its_speed(imported):
    assert imported({h: [sees("eth0", "sw", "p1")] for h in "ab"}).tree == "sw(a:5 b:5)"


def test_the_operators_speed_stands_in_for_those_unknown_or_ignored(imported):
    files = {"a": [sees("eth0", "sw", "p1")], "b": [sees("eth0", "sw", "p2", None)]}
    uplinks = {"host": 25_000_000}
    assert imported(files, uplinks=uplinks).tree == "sw(a:10 b:25)"
    assert imported(files, uplinks=uplinks, columns={"speed": ""}).tree == "sw(a:25 b:25)"


def test_hosts_that_gave_no_neighbours_are_warned_of(imported):
    result = imported(HOSTS | {"c": [], "d": '{"unreachable": true}', "e": ""})
    assert result.tree == RACKS
    assert "see no switch of the fabric: c" in result.report
    assert "lldpctl did not run: d, e" in result.report


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({}, "no file in it lists a neighbour"),
        ({"a": '{"lldp":\n'}, "a, line 2: not valid JSON"),
        ({"a": "[" * 100_000}, "a: not valid JSON"),
        ({"a": "[]"}, "a: not the output of lldpctl"),
        ({"a": '{"lldp": {"interface": {"eth0": {}}}}'}, "a: a neighbour lacks"),
        ({"a": [], "a.json": []}, '"a" already has the file'),
    ],
    ids=range(6),
)
def test_refusal(imported, files, message):
    with pytest.raises(errors.InvalidInput, match=message):
        imported(files)
