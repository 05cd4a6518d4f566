"""Every strategy on random problems, against independent rules and brute force."""

import dataclasses
import random
import re

import pytest

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.planning import exact, planner, search, tables
from nova_vnf_scheduler.planning.problem import Impossible, Proposal
from tests.unit.planning.cases import STRATEGIES, among_twins, random_problem
from tests.unit.planning.oracle import Oracle, listed

NODE_NAME = re.compile(r"\b(core|[prh]\d+)\b")


def check_plan_or_refusal(seed, strategy):
    rng = random.Random(seed)
    problem = random_problem(rng, hosts=10, most=3)
    problem = dataclasses.replace(problem, min_utilisation=rng.choice([None, 0.5]))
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
    assert {check_plan_or_refusal(seed, strategy) for seed in seeds} == {True, False}


def test_no_plan_breaks_a_rule_past_the_budget(monkeypatch):
    monkeypatch.setattr(tables, "MAX_VECTORS", 0)
    assert {check_plan_or_refusal(seed, "auto") for seed in range(30)} == {True, False}


def check_against_brute_force(seed, strategies):
    problem = random_problem(random.Random(seed))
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
    monkeypatch.setattr(exact, "FEW_VECTORS", seed % 2 * exact.FEW_VECTORS)
    check_against_brute_force(seed, ["auto", "exact", "milp"])


def check_skipping_twins(seed, monkeypatch):
    case = among_twins(random.Random(seed))
    costs = []
    with monkeypatch.context() as patch:
        patch.setattr(exact, "FEW_VECTORS", seed % 2 * exact.FEW_VECTORS)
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
