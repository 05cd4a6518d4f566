"""Which members get traffic, and what the ledger holds while routes lag behind them."""

import dataclasses
import random

import pytest

from nova_vnf_scheduler.formats.chain import parse_chain
from nova_vnf_scheduler.ledger.entry import Entry, GroupPolicy, Slot, SlotState
from nova_vnf_scheduler.ledger.routes import Hop, Routes, Routing
from nova_vnf_scheduler.model.load import IDLE
from nova_vnf_scheduler.model.sizing import size
from nova_vnf_scheduler.policing.limits import shares
from nova_vnf_scheduler.routing import steering
from nova_vnf_scheduler.service.operations.reroute import conclude, reroute
from nova_vnf_scheduler.service.reservations import recounted
from nova_vnf_scheduler.service.rules.routes import first_addresses
from tests.unit.planning.cases import random_case
from tests.unit.routing.test_steering import routed
from tests.unit.service.world import World, function, topology_of

DELAY = 30
SPREAD = {"count": 2, "max_per": {"rack": 1}}
CHAIN = {
    "address": "203.0.113.10",
    "network": "private",
    "ingress": 800,
    "functions": [function("fw", **SPREAD), function("ids", **SPREAD)],
}


def hops_of(entry, but=()):
    slots = (slot for slot in entry.slots if slot.server and slot.server not in but)
    return {
        s.server: Hop(
            s.server, s.role, s.host, f"10.0.0.{s.number}", f"02:00:00:00:00:{s.number:02x}"
        )
        for s in slots
    }


def peaks(entry, topology):
    return {link: load.peak for link, load in recounted([entry], topology)[0].charges.items()}


def test_the_ledger_holds_the_plan_and_each_table_in_force_and_no_more():
    for rng in map(random.Random, range(80)):
        topology, definition = random_case(rng, hosts=8, most=4)
        sized = size(parse_chain(definition))
        roles = [role for role, count in sized.members.items() for _ in range(count)]
        slots = [
            Slot(n, role, rng.choice(topology.hosts), SlotState.PLACED, f"s{n}")
            for n, role in enumerate(roles)
        ]
        entry = Entry("id", "project", "name", sized.chain, {}, GroupPolicy(), tuple(slots))
        hops = [hop for hop in hops_of(entry).values() if hop.role != "standby"]

        def with_routes(entry, routes):
            return dataclasses.replace(entry, routing=Routing((routes,)))

        # Routes that fit the plan add nothing, not even by rounding.
        whole = Routes(sized.chain, tuple(hops))
        assert peaks(with_routes(entry, whole), topology) == peaks(entry, topology)

        if definition.get("app", {}).get("internal"):
            continue
        firsts = {hop.role: hop for hop in hops}.values()
        old = Routes(sized.chain, tuple(h for h in hops if h in firsts or rng.random() < 0.6))
        moved = entry.with_slots(
            dataclasses.replace(slot, host=rng.choice(topology.hosts)) for slot in slots[::2]
        )
        then = {role: [hop.host for hop in own] for role, own in old.by_role.items()}
        now = {r: [moved.slot_of[hop.server].host for hop in own] for r, own in old.by_role.items()}
        carried = routed(topology, sized.chain, now, steering.table(topology, old.sized, then))
        planned = peaks(moved, topology)
        assert peaks(with_routes(moved, old), topology) == {
            link: tuple(map(max, carried.get(link, (0, 0)), planned.get(link, IDLE.peak)))
            for link in {*carried, *planned}
        }


class Steered:
    """A booted chain, whose members are all ready but those named."""

    def __init__(self, chain=CHAIN, **uplinks):
        self.world = World(route_delay=DELAY)
        self.world.load(topology_of(**uplinks))
        self.id = self.world.admit(chain)
        self.servers = self.world.fill(self.id)
        self.steer()
        self.wait()

    @property
    def entry(self):
        return self.world.entry(self.id)

    @property
    def routed(self):
        return set(self.entry.routing.newest.servers) if self.entry.routing.newest else set()

    def steer(self, but=(), is_published=True):
        self.world.reconcile()
        entry, problems = reroute(self.world.service, self.entry, hops_of(self.entry, but))
        conclude(self.world.service, entry, problems, is_published=is_published)

    def wait(self, seconds=DELAY, **options):
        self.world.now += seconds
        self.steer(**options)


def test_old_routes_stay_reserved_until_the_members_can_have_the_new():
    one_each = {"count": 2, "max_per": {"host": 1}}
    functions = [function("fw", **one_each), function("ids", **one_each)]
    chain = Steered(CHAIN | {"functions": functions, "app": {"count": 1, "flavor": "small"}})
    first, second = (s for s in chain.entry.slots if s.role == "fw")
    # The two change places, so the plan is the same again, but each sends to the other's host.
    before = chain.world.links()
    for slot, host in [(first, "h5"), (second, first.host), (first, second.host)]:
        chain.world.migrate(slot.server, [host])
        chain.world.reconcile()
    crossed = chain.world.links()
    assert crossed[first.host][0] == before[first.host][0] + 400

    chain.steer(is_published=False)
    chain.wait(10 * DELAY, is_published=False)
    chain.steer()
    chain.wait(DELAY - 1)
    assert (chain.entry.routing.status, chain.world.links()) == ("changing", crossed)

    chain.wait(1)
    assert (chain.entry.routing.status, chain.world.links()) == ("open", before)


def test_the_others_take_a_failed_members_share_and_their_limits_allow_it():
    chain = Steered()
    failed, other = chain.servers[:2]

    chain.steer(but=[failed])

    assert chain.routed == set(chain.servers) - {failed}
    assert chain.world.links()[chain.entry.slot_of[other].host][1] == 800
    assert shares(chain.entry, [], 0)[other].sends == 800_000


def test_routes_that_a_link_cannot_carry_are_not_given_out():
    chain = Steered(rack0=400, rack1=400, rack2=400)
    before = chain.world.links()

    chain.steer(but=chain.servers[:1])

    assert (chain.routed, chain.world.links()) == (set(chain.servers), before)
    [problem] = chain.entry.routing.problems
    assert "400 Mbit/s short" in problem
    assert not any(name in problem for name in before)


def test_a_chain_closes_rather_than_go_round_a_function():
    chain = Steered(rack0=400, rack1=400, rack2=400)

    chain.steer(but=chain.servers[2:])
    assert not chain.routed
    chain.wait(but=chain.servers[2:])

    assert chain.entry.routing == Routing()


def test_a_retiring_member_is_emptied_unless_the_role_needs_it():
    chain = Steered()
    chain.world.put(chain.id, CHAIN | {"functions": [function("fw"), function("ids", **SPREAD)]})
    [retiring] = (slot.server for slot in chain.entry.slots if slot.retiring)
    [staying] = (slot.server for slot in chain.entry.planned_slots if slot.role == "fw")

    chain.steer()
    assert retiring not in chain.routed
    assert chain.entry.routing.has(retiring)
    chain.wait()
    assert not chain.entry.routing.has(retiring)

    chain.steer(but=[staying])
    assert retiring in chain.routed


def test_a_new_order_opens_only_once_no_member_can_be_given_the_old():
    chain = Steered()
    chain.world.put(chain.id, CHAIN | {"functions": CHAIN["functions"][::-1]})

    chain.steer()
    chain.wait(DELAY - 1)
    assert not chain.routed
    chain.wait(1)
    chain.steer()

    assert chain.routed == set(chain.servers)


def test_a_replacement_gets_traffic_before_the_old_server_goes():
    chain = Steered(CHAIN | {"functions": [function("fw", surge=1)]})

    [new] = chain.world.boot(chain.id, "fw")
    chain.steer()

    assert chain.routed == {*chain.servers, new}


def test_the_router_never_leads_to_a_member_that_inherits_an_address():
    chain = Steered()
    one, other, ids, _ = hops_of(chain.entry).values()

    assert first_addresses(chain.entry.routing, [other, ids]) == [one.address, other.address]
    heir = ids._replace(address=one.address)
    assert first_addresses(chain.entry.routing, [other, heir]) == [other.address]


@pytest.mark.parametrize("down", [1, 2])
def test_a_host_that_seems_down_is_avoided_but_never_closes_a_chain(down):
    chain = Steered()
    hosts = [chain.entry.slot_of[server].host for server in chain.servers[:2]]
    chain.world.cloud.down.update(hosts[:down])

    chain.steer()

    firewalls = chain.routed & set(chain.servers[:2])
    assert firewalls == set(chain.servers[1:2] if down == 1 else chain.servers[:2])
