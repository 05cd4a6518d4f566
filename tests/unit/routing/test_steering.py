import math
import random
from collections import Counter, defaultdict
from fractions import Fraction

import pytest

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.formats.chain import parse_chain
from nova_vnf_scheduler.ledger.entry import Entry, GroupPolicy, Slot
from nova_vnf_scheduler.model.sizing import size
from nova_vnf_scheduler.routing import steering
from nova_vnf_scheduler.routing.steering import OUTSIDE
from nova_vnf_scheduler.service.reservations import recounted
from tests.unit.planning.cases import random_case, tree


def routed(topology, chain, hosts, rows):
    """Send each row up from its sender and down to its receiver."""

    def links(role, member, terminal):
        node = hosts[role][member] if role else terminal or topology.outside
        return set(topology.path(node)) if node in topology.nodes else set()

    loads = defaultdict(lambda: [0, 0])
    for row in rows:
        up = links(row.edge.sender, row.sender, chain.source)
        down = links(row.edge.receiver, row.receiver, chain.destination)
        for way, crossed in enumerate([up - down, down - up]):
            for link in crossed:
                loads[link][way] += row.rate
    return {link: tuple(map(math.ceil, load)) for link, load in loads.items()}


def test_routing_the_table_gives_the_loads_that_the_ledger_holds():
    for seed in range(200):
        rng = random.Random(seed)
        topology, definition = random_case(rng, hosts=8, most=5)
        # The hose has no rows: it is whatever the app's servers send one another.
        definition.get("app", {}).pop("internal", None)
        sized = size(parse_chain(definition))
        hosts = {r: rng.choices([*topology.hosts, "gone"], k=n) for r, n in sized.members.items()}
        members = [(role, host) for role, own in hosts.items() for host in own]
        slots = tuple(Slot(number, *member) for number, member in enumerate(members))
        entry = Entry("id", "project", "name", sized.chain, {}, GroupPolicy(), slots)

        rows = steering.table(topology, entry.sized, hosts)

        held = {link: load.peak for link, load in recounted([entry], topology)[0].charges.items()}
        loads = routed(topology, sized.chain, hosts, rows)
        if definition["steering"] == "any":
            assert all(loads[link][way] <= held[link][way] for link in loads for way in (0, 1))
        else:
            assert loads == held
        received, shares = Counter(), Counter()
        for row in rows:
            received[row.edge, row.receiver] += row.rate
            shares[row.edge, row.sender] += row.share
        assert all(n == e.rate / sized.members.get(e.receiver, 1) for (e, _), n in received.items())
        assert set(shares.values()) == {1}
        if "replies" in definition:
            pairs = {(r.edge.sender, r.sender, r.edge.receiver, r.receiver) for r in rows}
            assert pairs == {(*pair[2:], *pair[:2]) for pair in pairs}


def chain_of(*functions, **keys):
    named = [{"name": name, "capacity": 100, **more} for name, more in functions]
    return parse_chain({"ingress": 200, "functions": named, **keys})


def test_a_table_past_the_limit_is_refused():
    sized = size(chain_of(("a", {"count": 150}), ("b", {"count": 150}), steering="hashed"))
    with pytest.raises(errors.Conflict, match="limit of 20000 rows"):
        steering.table(tree(), sized, dict.fromkeys("ab", ("p0r0h0",) * 150))


def test_pairs_take_the_nearest_members_that_have_capacity():
    chain = chain_of(("fw", {"ratio": 0.5}), ("ids", {}))
    hosts = {"fw": ["p0r0h0", "p0r1h0"], "ids": ["p0r1h1", "p0r0h1"]}
    pairs = [("p0r0h0", "p0r0h1")] * 3 + [(OUTSIDE, "p0r1h1")]

    def ways(rate):
        found = steering.assign_pairs(tree(), chain, hosts, pairs, rate and Fraction(rate))
        return Counter(map(tuple, found.instances.T.tolist()))

    assert ways(30_000) == {(0, 1): 3, (1, 0): 1}
    assert ways(50_000) == {(0, 1): 2, (1, 1): 1, (1, 0): 1}
    assert ways(None) == {(0, 1): 2, (1, 0): 2}
    with pytest.raises(errors.DoesNotFit, match='"fw" can take 2 of the 4 flows: 2 short'):
        ways(50_001)


def test_pairs_need_a_chain_that_does_not_branch():
    chain = chain_of(("a", {"next": {"b": 1, "c": 1}}), ("b", {}), ("c", {}))
    with pytest.raises(errors.InvalidInput, match="follow one another"):
        steering.assign_pairs(tree(), chain, dict.fromkeys("abc", ("p0r0h0",)), [], None)
