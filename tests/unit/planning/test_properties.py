"""Every strategy on random problems, against independent rules and brute force."""

import dataclasses
import random
import re

import pytest

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.planning import planner
from nova_vnf_scheduler.planning.dynamic import solver, tables
from nova_vnf_scheduler.planning.problem import Impossible, Proposal
from nova_vnf_scheduler.planning.searching import search
from tests.unit.planning.cases import (
    STRATEGIES,
    among_twins,
    problem,
    random_problem,
    random_topology,
)
from tests.unit.planning.oracle import Oracle, listed

NODE_NAME = re.compile(r"\b(core|[prh]\d+)\b")


def larger_problem(seed):
    rng = random.Random(seed)
    case = random_problem(rng, hosts=10, most=3)
    return dataclasses.replace(case, min_utilisation=rng.choice([None, 0.5]))


def check_plan_or_refusal(problem, strategy):
    try:
        plan = planner.plan(problem, strategy)
    except errors.DoesNotFit as refusal:
        assert "validation" not in str(refusal)
        assert not NODE_NAME.search(refusal.for_tenant.replace("a core", ""))
        assert len(refusal.for_tenant) < 255
        return False
    problem = problem.resized(plan.sized)
    assert Oracle(problem).cost(listed(problem, plan.new)) == pytest.approx(plan.cost)
    return True


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_no_plan_breaks_a_rule(strategy):
    if strategy == "milp":
        pytest.importorskip("highspy")
    seeds = range(12 if strategy == "milp" else 30)
    assert {check_plan_or_refusal(larger_problem(n), strategy) for n in seeds} == {True, False}


def test_no_plan_breaks_a_rule_past_the_budget(monkeypatch):
    monkeypatch.setattr(tables, "MAX_VECTORS", 0)
    assert {check_plan_or_refusal(larger_problem(n), "auto") for n in range(30)} == {True, False}


def check_against_brute_force(problem, strategies):
    oracle, level = Oracle(problem), problem.topology.level
    optima = oracle.optima()
    for strategy in strategies:
        answer = planner.check(problem, strategy).propose(problem)
        if not optima:
            assert isinstance(answer, Impossible)
            continue
        assert isinstance(answer, Proposal)
        assert answer.optimal
        new = listed(problem, answer.new)
        subtree = oracle.subtree(new)
        assert oracle.with_migrations(new) == pytest.approx(optima[subtree], abs=1e-3)
        if not problem.migration_cost:
            assert level[subtree] == min(map(level.get, optima))


@pytest.mark.parametrize("seed", range(30))
def test_exact_milp_and_brute_force_agree(seed, monkeypatch):
    pytest.importorskip("highspy")
    # Cases that brute force can solve are too small to be priced otherwise.
    monkeypatch.setattr(solver, "FEW_VECTORS", seed % 2 * solver.FEW_VECTORS)
    check_against_brute_force(random_problem(random.Random(seed)), ["auto", "exact", "milp"])


def check_skipping_twins(seed, monkeypatch):
    case = among_twins(random.Random(seed))
    costs = []
    with monkeypatch.context() as patch:
        patch.setattr(solver, "FEW_VECTORS", seed % 2 * solver.FEW_VECTORS)
        for _ in range(2):
            answer = planner.check(case, "exact").propose(case)
            costs.append(case.demand.cost(answer.new) if isinstance(answer, Proposal) else -1)
            patch.setattr(tables.Table, "improves_on", lambda *_: True)
    assert costs[0] == pytest.approx(costs[1])


@pytest.mark.parametrize("seed", range(40))
def test_skipping_twin_hosts_costs_nothing(seed, monkeypatch):
    check_skipping_twins(seed, monkeypatch)


def check_giving_up_growing(seed):
    """Whether the refusal was the search's own, rather than for want of a count to try."""
    case = dataclasses.replace(random_problem(random.Random(seed)), min_utilisation=0.4)
    strategy = planner.check(case, "exact")
    if isinstance(strategy.propose(case), Proposal):
        return False
    larger = [dataclasses.replace(each, min_utilisation=None) for each in search.grown(case)]
    assert not any(isinstance(strategy.propose(each), Proposal) for each in larger)
    return bool(larger)


def test_growing_is_given_up_only_when_no_count_fits():
    assert sum(map(check_giving_up_growing, range(60))) >= 5


def check_spread_pool(seed, strategies):
    rng = random.Random(seed)
    functions = [
        {
            "name": name,
            "capacity": rng.choice([200, 400]),
            "extra": {"count": 1, "probability": 0.5},
            "max_per": {rng.choice(["host", "rack"]): rng.randint(1, 3)},
        }
        for name in ["fw", "ids"][: rng.randint(1, 2)]
    ]
    topology = random_topology(rng, 5)
    pinned = {rng.choice(topology.hosts): (1, *[0] * len(functions))} if seed % 3 == 0 else {}
    chain = {"ingress": 300, "functions": functions}
    case = problem(topology, chain, min_utilisation=None, pinned=pinned)
    check_against_brute_force(case, strategies)
    for strategy in ("emb", "preplanned", "stratos"):
        check_plan_or_refusal(case, strategy)


@pytest.mark.parametrize("seed", range(12))
def test_the_standby_pool_counts_toward_max_per(seed):
    pytest.importorskip("highspy")
    check_spread_pool(seed, ["exact", "milp"])
