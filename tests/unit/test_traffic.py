"""The traffic model against the papers' figures, a second implementation and brute force."""

import itertools
import math
import random
from fractions import Fraction

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nova_vnf_scheduler.formats.chain import parse_chain
from nova_vnf_scheduler.model import sizing, traffic
from nova_vnf_scheduler.model.chain import Extra, Steering
from nova_vnf_scheduler.model.demand import Demand
from nova_vnf_scheduler.model.fabric import Fabric
from nova_vnf_scheduler.model.load import IDLE, covering
from nova_vnf_scheduler.model.topology import Topology
from tests import recount
from tests.unit.service.world import HOSTS, PARENTS, topology_of

TOPOLOGY = topology_of()
EXTRAS = [Extra(count, Fraction(p)) for count, p in [(1, "0.3"), (2, "0.2"), (1, "0.3")]]


@st.composite
def placed_chains(draw, hosts_each=1):
    ratios = st.sampled_from([0.3, 1, 1.7])
    functions = [{"name": name, "capacity": 700, "ratio": draw(ratios)} for name in "abc"]
    functions[0]["next"] = {"b": draw(st.integers(1, 5)), "c": 2}
    functions[1] |= draw(st.sampled_from([{}, {"next": {}}, {"ingress": 33.3}]))
    spec = {
        "ingress": draw(st.integers(1, 800)),
        "steering": draw(st.sampled_from(["local", "hashed", "any"])),
        "functions": functions,
        **draw(st.sampled_from([{}, {"app": {"count": 3, "internal": 170, "external": 41}}])),
        **draw(st.sampled_from([{}, {"source": "rack0", "destination": "h5"}])),
    }
    if "app" in spec and "source" not in spec:
        spec["replies"] = draw(st.sampled_from(["through", "direct"]))
    sized = sizing.size(parse_chain(spec))
    position = st.lists(st.sampled_from(HOSTS), min_size=1, max_size=hosts_each, unique=True)
    members = [(role, draw(position)) for role, n in sized.members.items() for _ in range(n)]
    outside = draw(st.sampled_from([None, None, "rack0", "h3"]))
    return spec, Demand(Topology(TOPOLOGY.nodes.values(), outside=outside), sized), members


def charges(demand, members):
    roles = demand.sized.roles
    return demand.charges({r: [hosts for role, hosts in members if role == r] for r in roles})


@settings(derandomize=True, max_examples=80, deadline=None)
@given(placed_chains())
def test_charges_are_the_exact_loads_rounded_up(case):
    spec, demand, members = case

    placed = [(role, host) for role, [host] in members]
    expected = recount.chain_loads(PARENTS, spec, placed, outside=demand.topology.outside)

    found = charges(demand, members)
    for link, load in expected.items():
        assert list(found.get(link, IDLE).peak) == [math.ceil(rate * 1000) for rate in load]


@settings(derandomize=True, max_examples=25, deadline=None)
@given(placed_chains(hosts_each=2).filter(lambda case: sum(len(h) > 1 for _, h in case[2]) <= 6))
def test_moving_members_are_covered_in_every_order(case):
    _, demand, members = case
    outcomes = itertools.product(*([(role, [host]) for host in hosts] for role, hosts in members))
    worst = covering(charges(demand, outcome) for outcome in outcomes)

    assert charges(demand, members) == worst
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(traffic, "MAX_COVERED_CASES", 1)
        bound = charges(demand, members)
    assert covering([bound, worst]) == bound


@pytest.mark.parametrize("steering", Steering)
def test_a_range_of_counts_is_covered_at_its_highest_load(steering, monkeypatch):
    for rng in map(random.Random, range(150)):
        sizes = [rng.randint(1, 5) for _ in range(3)]
        ends = [(None, 0), (0, 1), (0, 2), (1, 2), (2, None)]
        flows = [traffic.Flow(*pair, Fraction(rng.randrange(900), 7)) for pair in ends]
        hose = rng.choice([None, traffic.Hose(2, Fraction(40))])
        model = traffic.Traffic(sizes, flows, steering, hose)
        ranges = [sorted(rng.choices(range(size + 1), k=2)) for size in sizes]
        cases = itertools.product(*(range(low, high + 1) for low, high in ranges))
        worst = tuple(map(max, zip(*map(model.load, cases), strict=True)))

        assert model.cover(*zip(*ranges, strict=True)) == worst
        with monkeypatch.context() as patch:
            patch.setattr(traffic, "MAX_COVERED_CASES", 0)
            bound = model.cover(*zip(*ranges, strict=True))
        assert bound.up >= worst[0]
        assert bound.down >= worst[1]


@pytest.mark.parametrize("sizes", list(itertools.product([1, 2, 3], repeat=2)), ids=str)
def test_any_reserves_for_the_worst_choice_of_receivers_and_no_more(sizes):
    model = traffic.Traffic(sizes, [traffic.Flow(0, 1, Fraction(600))], Steering.ANY)
    for below in itertools.product(*(range(size + 1) for size in sizes)):
        loads = []
        for receivers in itertools.product(range(sizes[1]), repeat=sizes[0]):
            sides = [(u < below[0], v < below[1]) for u, v in enumerate(receivers)]
            loads.append([600 // sizes[0] * sides.count(way) for way in [(1, 0), (0, 1)]])
        assert model.load(below) == tuple(map(max, zip(*loads, strict=True)))


def test_replies_retrace_each_branch_and_take_capacity():
    sized = sizing.size(
        parse_chain("""
            ingress: 400
            replies: through
            functions:
              - {name: fw, capacity: 500, next: {ids: 1, app: 1}}
              - {name: ids, capacity: 250, ratio: 0.5}
            app: {count: 2, external: 450}
        """)
    )

    # The app gets 200 from fw and 100 from ids, and answers them with 900.
    replies = {("app", "ids", 300), ("app", "fw", 600), ("ids", "fw", 300), ("fw", None, 900)}
    assert {(u, v, rate / 1000) for u, v, rate in sized.edges[4:]} == replies
    assert sized.members == {"fw": 3, "ids": 2, "app": 2}


@settings(derandomize=True, max_examples=40, deadline=None)
@given(placed_chains())
def test_the_least_load_of_a_member_is_a_lower_bound(case):
    _, demand, _ = case
    model, counts = demand.parts[0].by_period[0], demand.sized.counts
    least = model.least_load_per_member(len(counts))

    for below in itertools.product(*({0, 1, count} for count in counts)):
        load = model.load((*below, *demand.parts[0].nobody))
        for way in (0, 1):
            assert max(n * each for n, each in zip(below, least[way], strict=True)) <= load[way] + 1


def test_a_chain_that_fills_a_link_exactly_fits():
    thirds = {"ingress": 2000, "functions": [{"name": "fw", "capacity": 700, "ratio": 0.1}]}
    demand = Demand(TOPOLOGY, sizing.size(parse_chain(thirds)))
    fabric = Fabric(TOPOLOGY)

    full = demand.charges_at({"h0": (1,), "h1": (2,)})

    assert fabric.shortfalls(full) == []
    fabric.reserve(full)
    assert fabric.free("rack0").down == 0


@pytest.mark.parametrize(("risk", "size"), [("0.15", 2), ("0.05", 3), ("0.01", 4), ("1", 0)])
def test_the_standby_pool_of_the_emb_appendix(risk, size):
    assert sizing.standby_size(EXTRAS, Fraction(risk)) == size


@pytest.mark.parametrize("risk", ["0.15", "0.05", "0.01"])
def test_monte_carlo_confirms_that_the_pool_is_the_least_within_the_risk(risk):
    draw, trials = random.Random(1), 40_000
    chances = [(extra.count, float(extra.probability)) for extra in EXTRAS]
    needs = [sum(n for n, chance in chances if draw.random() < chance) for _ in range(trials)]

    size = sizing.standby_size(EXTRAS, Fraction(risk))

    outgrown = [sum(need > pool for need in needs) / trials for pool in (size, size - 1)]
    assert outgrown[0] <= float(risk) < outgrown[1]
