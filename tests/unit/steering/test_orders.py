"""What the agents are told, as the agent reads it. What it does with that is in tests/wired."""

import dataclasses
import json

import pytest

from nova_vnf_scheduler.formats.chain import parse_chain
from nova_vnf_scheduler.guest import agent
from nova_vnf_scheduler.ledger.routes import Hop, Routes, Routing
from nova_vnf_scheduler.model.sizing import MAX_STEERED_MEMBERS
from nova_vnf_scheduler.service.cloud import Guest
from nova_vnf_scheduler.steering import orders
from tests.unit.service.world import topology_of

ROUTER = "10.0.0.1"
CHAIN = {
    "address": "203.0.113.10",
    "network": "private",
    "replies": "through",
    "functions": [
        {"name": "fw", "capacity": 1000, "next": {"ids": 3, "app": 1}},
        {"name": "ids", "capacity": 1000},
    ],
    "app": {"count": 1, "external": 100},
}
RUNNING = Guest("host", is_running=True, launched_at="noon")


def hop(number, role, host="h0"):
    return Hop(f"{role}{number}", role, host, f"10.0.1.{number}", f"02:00:00:00:00:{number:02x}")


HOPS = [hop(1, "fw"), hop(2, "fw", "h2"), hop(3, "ids"), hop(4, "ids", "h2"), hop(5, "app")]


def told(definition, hops, routed, guest=RUNNING):
    chain = parse_chain(definition)
    guests = {each.server: guest for each in hops}
    routing = Routing((Routes(chain, tuple(routed)),))
    return orders.for_members(topology_of(), chain, routing, hops, guests, ROUTER)


def numbers(hops):
    return [(str(each.address).rpartition(".")[2], each.weight) for each in hops]


def test_each_member_learns_only_its_own_rows():
    found = {server: agent.read_orders(items) for server, items in told(CHAIN, HOPS, HOPS).items()}

    assert sorted(numbers(found["fw1"].onward)) == [("3", 255), ("5", 85)]
    assert sorted(numbers(found["fw2"].onward)) == [("4", 255), ("5", 85)]
    assert [str(each.address) for each in found["fw1"].back] == [ROUTER]
    assert numbers(found["ids3"].back) == [("1", 1), ("2", 1)]
    assert (found["app5"].action, found["app5"].onward) == (agent.DELIVER, [])


def test_a_member_that_is_not_ready_has_routes_but_is_in_nobodys():
    found = {s: agent.read_orders(items) for s, items in told(CHAIN, HOPS, HOPS[::2]).items()}

    assert found["fw2"].onward
    assert {number for each in found.values() for number, _ in numbers(each.onward)} == {"3", "5"}


def test_in_a_closed_chain_nobody_forwards():
    found = [agent.read_orders(items) for items in told(CHAIN, HOPS, []).values()]

    assert [each.onward for each in found] == [[]] * len(HOPS)


def test_the_last_function_of_a_chain_with_no_app_uses_its_own_routes():
    definition = {"address": "203.0.113.0/28", "network": "n", "ingress": 1}
    definition["functions"] = [{"name": name, "capacity": 1} for name in ("fw", "ids")]

    found = told(definition, HOPS[:4], HOPS[:4])

    assert [agent.read_orders(found[s]).action for s in ("fw1", "ids3")] == ["forward", "leave"]


def test_a_report_lapses_with_the_build_and_with_the_way_through_the_chain():
    report = agent.read_orders(told(CHAIN, HOPS, [])["fw1"]).report
    guest = dataclasses.replace(RUNNING, posted=report)
    swapped = [{"name": name, "capacity": 1000} for name in ("ids", "fw")]

    assert orders.is_ready(parse_chain(CHAIN | {"ingress": 900}), guest)
    assert agent.read_orders(told(CHAIN, HOPS, [], guest)["fw1"]).report is None
    assert not orders.is_ready(parse_chain(CHAIN | {"functions": swapped}), guest)
    for change in ({"launched_at": "later"}, {"is_running": False}):
        assert not orders.is_ready(parse_chain(CHAIN), dataclasses.replace(guest, **change))


def test_the_largest_orders_fit_in_a_quarter_of_novas_quota():
    apps = [hop(n, "app") for n in range(2, MAX_STEERED_MEMBERS + 1)]
    definition = CHAIN | {
        "functions": CHAIN["functions"][1:],
        "app": {"count": len(apps), "external": 1},
    }

    items = told(definition, [hop(1, "ids"), *apps], [hop(1, "ids"), *apps])["ids1"]

    assert len(items) <= 128 / 4
    assert max(map(len, items.values())) == 255
    assert len(agent.read_orders(items).onward) == len(apps)


@pytest.mark.parametrize(
    "change",
    [
        {"address": "203.0.113.10\nlink delete eth0"},
        {"port": "02:00:00:00:00:01 }"},
        {"onward": [["10.0.0.2 onlink", None, 1]]},
        {"onward": [["10.0.0.2", "02:00:00:00:00:02", "1 x"]]},
        {"action": "reboot"},
    ],
)
def test_the_agent_takes_no_text_that_could_be_a_command(change):
    given = json.loads("".join(told(CHAIN, HOPS, HOPS)["fw1"].values()))

    with pytest.raises(ValueError):
        agent.read_orders({agent.item_key(0): json.dumps(given | change)})
