"""The agent on a real kernel, in a network namespace of this thread's own."""

import ctypes
import json
import os
import socket
import subprocess
from collections import Counter
from pathlib import Path

import pytest

from nova_vnf_scheduler.guest import agent

CLONE_NEWNET = 0x40000000
ADDRESS = "203.0.113.10"
PORT = "02:00:00:00:00:01"


def sh(script):
    return subprocess.run(script, shell=True, check=True, capture_output=True, text=True).stdout


@pytest.fixture(autouse=True)
def namespace():
    libc = ctypes.CDLL(None, use_errno=True)
    home = os.open("/proc/thread-self/ns/net", os.O_RDONLY)
    assert libc.unshare(CLONE_NEWNET) == 0
    try:
        sh(f"""ip link add name eth0 address {PORT} up type veth peer name far
            ip link set far up && ip link set lo up && ip address add 10.0.0.1/24 dev eth0
            ip route add default via 10.0.0.254""")
        yield
    finally:
        assert libc.setns(home, CLONE_NEWNET) == 0
        os.close(home)


def hop(number, *weight):
    return [f"10.0.0.{number}", f"02:00:00:00:00:{number:02x}", *weight]


def orders(**given):
    usual = {"address": ADDRESS, "port": PORT, "action": "forward", "report": None}
    return {"nova-vnf:0": json.dumps(usual | {"onward": [], "back": []} | given)}


def obey(server="one", **given):
    agent.Agent().obey(agent.read_orders(orders(**given)), server)


def next_hops(flows=2000):
    ask = f"route get {ADDRESS} from 198.51.100.7 iif eth0 ipproto tcp dport 80 sport"
    script = "".join(f"{ask} {10000 + flow}\n" for flow in range(flows))
    run = subprocess.run(["ip", "-j", "-b", "-"], input=script, capture_output=True, text=True)
    return [json.loads(line)[0]["gateway"] for line in run.stdout.splitlines() if line != "[]"]


def everything():
    return sh("ip nexthop; ip rule; ip -4 route list table all; ip -4 neigh; nft list ruleset")


def test_flows_follow_the_weights_and_only_the_fewest_move():
    obey(onward=[hop(2, 255), hop(3, 85)])
    before = next_hops()
    assert Counter(before)["10.0.0.2"] / len(before) == pytest.approx(0.75, abs=0.04)

    obey(onward=[hop(2, 255), hop(3, 85), hop(4, 85)])

    moved = [new for old, new in zip(before, next_hops(), strict=True) if old != new]
    assert set(moved) == {"10.0.0.4"}
    assert len(moved) / len(before) == pytest.approx(0.2, abs=0.04)


@pytest.mark.skipif(
    not Path("/proc/sys/net/ipv4/fib_multipath_hash_seed").exists(), reason="needs Linux 6.11"
)
def test_two_members_split_independently():
    splits = []
    for server in ("one", "other"):
        obey(server, onward=[hop(2, 1), hop(3, 1)])
        splits.append(next_hops())

    assert sum(map(str.__eq__, *splits)) / len(splits[0]) == pytest.approx(0.5, abs=0.05)


def test_with_nobody_to_send_to_nothing_takes_the_default_route():
    obey(onward=[hop(2, 1)])
    assert next_hops(1) == ["10.0.0.2"]

    obey()

    assert next_hops(1) == []


@pytest.mark.parametrize("address", [ADDRESS, "203.0.113.0/28"])
def test_what_new_orders_lack_is_removed_and_a_lost_route_is_restored(address):
    last = {"address": address, "action": "deliver", "back": [hop(5), ["10.0.0.254", None]]}
    obey(**last)
    fresh = everything()
    obey(**last)
    assert everything() == fresh

    member = agent.Agent()
    for given in [{"address": "203.0.113.64/26", "onward": [hop(2, 1)], "back": [hop(6)]}, last]:
        member.obey(agent.read_orders(orders(**given)), "one")
    assert sorted(everything().splitlines()) == sorted(fresh.splitlines())

    sh("nft flush ruleset; ip nexthop flush")
    member.obey(agent.read_orders(orders(**last)), "one")
    assert sorted(everything().splitlines()) == sorted(fresh.splitlines())


def test_an_app_server_takes_the_address():
    obey(action="deliver", back=[hop(5)])

    assert sh(f"ip route get {ADDRESS}").startswith("local")
    assert "via 10.0.0.5 " in sh(f"ip route get 198.51.100.7 from {ADDRESS}")


def test_it_keeps_its_routes_when_the_service_is_away():
    obey(onward=[hop(2, 1)])
    before = everything()
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        state = agent.poll(agent.Agent(), f"127.0.0.1:{deaf.getsockname()[1]}")

    assert state.startswith("The routes stay as they are")
    assert everything() == before
