import dataclasses
import random
from collections import Counter

import pytest

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.model.demand import members_of
from nova_vnf_scheduler.planning import planner
from nova_vnf_scheduler.planning.searching import search
from nova_vnf_scheduler.planning.strategies.auto import Auto
from nova_vnf_scheduler.planning.strategies.path import Path
from nova_vnf_scheduler.planning.validator import validate
from tests.unit.planning.cases import plain_case, problem, random_problem, tree
from tests.unit.planning.oracle import Oracle, listed


def transit(*ratios, source="p0r0h0", destination="p1r1h1", capacity=1000, **keys):
    functions = [
        {"name": f"f{n}", "capacity": capacity, "ratio": ratio} for n, ratio in enumerate(ratios)
    ]
    ends = {"source": source, "destination": destination}
    return {"ingress": 100, "functions": functions, **ends, **keys}


def hosts_of(plan):
    return dict(members_of(plan.sized.roles, plan.placement))


def loads_of(plan):
    return {
        link: (load.peak.up / 1000, load.peak.down / 1000) for link, load in plan.charges.items()
    }


def test_traffic_shrinks_at_the_source_and_grows_at_the_destination():
    plan = planner.plan(problem(tree(2), transit(2, 0.5, reorder=True)), "path")
    assert hosts_of(plan) == {"f1": "p0r0h0", "f0": "p1r1h1"}
    assert loads_of(plan) == {
        **dict.fromkeys(["p0r0h0", "p0r0", "p0"], (50, 0)),
        **dict.fromkeys(["p1", "p1r1", "p1r1h1"], (0, 50)),
    }


def test_a_fixed_order_is_kept_and_detours_are_charged():
    chain = transit(2, 0.25, 3, source="p0r0", destination="p1r1")
    plan = planner.plan(problem(tree(2), chain), "path")
    assert hosts_of(plan) == {"f0": "p0r0h0", "f1": "p0r0h0", "f2": "p1r1h0"}
    assert loads_of(plan) == {
        "p0r0h0": (50, 100),
        **dict.fromkeys(["p0r0", "p0"], (50, 0)),
        **dict.fromkeys(["p1", "p1r1"], (0, 50)),
        "p1r1h0": (150, 50),
    }


def test_a_link_too_thin_for_the_detour_is_avoided():
    topology = tree(2, p0r0h0=99, p0r0h1=99)
    plan = planner.plan(problem(topology, transit(0.1, source="p0r0")), "path")
    assert hosts_of(plan) == {"f0": "p0r1h0"}


def test_a_route_without_room_borrows_the_nearest_hosts_beyond_it():
    chain = transit(1, 1, 1, destination="p0r0h1")
    plan = planner.plan(problem(tree(2, slots=1), chain), "path")
    assert hosts_of(plan) == {"f0": "p0r0h0", "f1": "p0r1h0", "f2": "p0r0h1"}
    assert loads_of(plan)["p0r0"] == (100, 100)


def test_a_chain_of_hundreds_is_placed_though_the_budget_runs_out(monkeypatch):
    monkeypatch.setattr(search, "STEPS", search.STEPS / 10)
    chain = transit(0.5, 1, 2, ingress=100_000, capacity=500, source="p0r0", destination="p3")
    plan = planner.plan(problem(tree(4, 5, 20, slots=8, host="10G"), chain), "path")
    assert sum(plan.sized.counts) == 400
    assert loads_of(plan)["p0"] == (50_000, 0)


def test_a_chain_without_ends_is_refused():
    chain = {"ingress": 1, "functions": [{"name": "fw", "capacity": 1}], "strategy": "path"}
    with pytest.raises(errors.InvalidInput, match=r'strategy: "path" needs .*"source"'):
        planner.plan(problem(tree(), chain))


@pytest.mark.parametrize("strategy", ["auto", "emb", "exact", "preplanned", "stratos", "path"])
def test_every_strategy_charges_the_way_between_the_ends(strategy):
    loads = loads_of(planner.plan(problem(tree(2), transit(1, 1)), strategy))
    assert (loads["p0"], loads["p1"], loads.get("core")) == ((100, 0), (0, 100), None)


def random_transit(seed, **options):
    rng = random.Random(seed)
    given = random_problem(rng, hosts=10, most=3, **options)
    source, destination = rng.choices(list(given.topology.nodes), k=2)
    chain = dataclasses.replace(given.sized.chain, source=source, destination=destination)
    sized = dataclasses.replace(given.sized, chain=chain)
    return dataclasses.replace(given, sized=sized, one_host=rng.random() < 0.05)


def test_no_proposal_breaks_a_rule():
    answers = Counter()
    for seed in range(60):
        given = random_transit(seed)
        proposal = Path().propose(given)
        answers[proposal is not None] += 1
        if proposal:
            plan = validate(given, proposal)
            assert Oracle(given).cost(listed(given, plan.new)) == pytest.approx(plan.cost)
    assert min(answers[True], answers[False]) >= 10


def test_auto_places_a_lone_standby_member_beside_a_transit_chain():
    given = random_transit(166, draw=plain_case)

    assert validate(given, Auto().propose(given)).cost == pytest.approx(1845)
