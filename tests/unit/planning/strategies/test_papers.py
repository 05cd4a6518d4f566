"""The papers' worked examples, and what sets each paper's strategy apart."""

from fractions import Fraction

import numpy as np
import pytest

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.model.chain import App
from nova_vnf_scheduler.model.load import DailyLoad, Load
from nova_vnf_scheduler.planning import planner
from nova_vnf_scheduler.planning.searching import search
from nova_vnf_scheduler.planning.searching.budget import Budget
from nova_vnf_scheduler.planning.strategies import emb, preplanned
from tests.unit.planning.cases import problem, tree

FIGURE_3 = {
    "ingress": 800,
    "functions": [
        {"name": "u", "capacity": 200, "next": {"v": 5, "s": 3}},
        {"name": "v", "capacity": 250, "ratio": 0.8, "next": {}},
        {"name": "s", "capacity": 100},
    ],
}
TOO_FAST_FOR_A_HOST = {"ingress": 1500, "functions": [{"name": "fw", "capacity": 2000}]}


def test_table_ii():
    given = problem(tree(hosts=1, slots=6, rack=500), FIGURE_3)
    site = search.Site(given)
    steps = list(preplanned.selections(site, "p0r0", site.space.wanted, Budget()))
    sets = np.array([(0, 0, 0), *(chosen for chosen, _ in steps)])
    loads = [given.demand.load("p0r0", chosen.tolist()) for chosen in sets[1:]]

    assert given.sized.counts == (4, 2, 3)
    assert [given.sized.roles[role] for role in np.diff(sets, axis=0).argmax(1)] == list("vususs")
    assert [(load.down / 1000, load.up / 1000) for load in loads] == [
        *[(250, 200), (325, 275), (350, 300)],
        *[(400, 350), (450, 400), (550, 500)],
    ]
    assert [fits for _, fits in steps] == [True] * 5 + [False]
    assert planner.plan(given, "preplanned").new == {"p0r0h0": (2, 1, 2), "p0r1h0": (2, 1, 1)}


def test_the_exchange_that_eq_5_allows_and_eq_7_does_not():
    functions = [{"name": "mb1", "capacity": 600}, {"name": "mb2", "capacity": 200}]
    app = {"count": 6, "internal": 502, "external": 600}
    given = problem(tree(), {"functions": functions, "app": app})

    def down(*counts):
        return given.demand.load("p0r0", counts).down / 1000

    assert given.sized.counts == (6, 18, 6)
    assert down(4, 11, 5) - down(4, 12, 4) == 298
    assert down(2, 7, 1) - down(2, 6, 2) == -302
    assert emb.exchangeable(given.sized) == []


@pytest.mark.parametrize(
    ("internal", "first", "later"), [(600, False, False), (601, True, False), (801, True, True)]
)
def test_eq_7(internal, first, later):
    app = App(internal=Fraction(internal), external=Fraction(600))
    assert emb.worth_exchanging(Fraction(200), app, is_first=True) == first
    assert emb.worth_exchanging(Fraction(200), app, is_first=False) == later


@pytest.mark.parametrize(
    ("internal", "hosts"), [(100, [(2, 4), (1, 2)]), (900, [(0, 6), (3, 0)])], ids=["split", "swap"]
)
def test_emb_splits_in_proportion_then_exchanges(internal, hosts):
    app = {"count": 6, "internal": internal, "external": 100}
    chain = {"functions": [{"name": "fw", "capacity": 200}], "app": app}
    assert list(planner.plan(problem(tree(slots=6), chain), "emb").new.values()) == hosts


@pytest.mark.parametrize("strategy", ["preplanned", "auto", "exact"])
def test_instances_are_added_when_nothing_fits(strategy):
    plan = planner.plan(problem(tree(host=1000), TOO_FAST_FOR_A_HOST), strategy)
    assert (plan.sized.counts, plan.level, plan.optimal) == ((2,), 1, False)


@pytest.mark.parametrize(
    "limit", [{"min_utilisation": None}, {"min_utilisation": 0.8}, {"max_members": 1}]
)
def test_adding_instances_has_limits(limit):
    with pytest.raises(errors.DoesNotFit, match="500 Mbit/s short"):
        planner.plan(problem(tree(host=1000), TOO_FAST_FOR_A_HOST, **limit), "preplanned")


def test_growth_feeds_the_busiest_function_and_ends_below_epsilon():
    sizes = [larger.sized.counts for larger in search.grown(problem(tree(), FIGURE_3))]
    assert sizes[:2] == [(4, 3, 3), (5, 3, 3)]
    busiest = [max(800 / 200 / u, 500 / 250 / v, 300 / 100 / s) for u, v, s in sizes]
    assert busiest[-1] < 0.3 <= busiest[-2]


def test_stratos_takes_the_roomiest_racks_wherever_they_are():
    given = problem(tree(pods=2, hosts=1), {"app": {"count": 6, "internal": 10}})
    given.room.free[:, 0] = [4, 3, 4, 1]
    assert planner.plan(given, "stratos").new == {"p0r0h0": (4,), "p1r0h0": (2,)}
    assert planner.plan(given, "emb").subtree == "p0"


def test_the_uneven_split_fits_where_the_even_one_cannot():
    uneven = pytest.importorskip("nova_vnf_scheduler.planning.strategies.uneven")
    chain = {"ingress": 900, "functions": [{"name": "fw", "capacity": 500}]}
    given = problem(tree(racks=1, slots=1, p0r0h0=500, p0r0h1=400), chain)
    with pytest.raises(errors.DoesNotFit):
        planner.plan(given, "milp")
    plan = uneven.plan_uneven(given)
    assert plan.charges["p0r0h0"] == DailyLoad((Load(500_000, 500_000),))
    assert not given.fabric.shortfalls(plan.charges)
    assert plan.cost == 1800 * (1 + 2 + 4 + 8)


@pytest.mark.parametrize(("alpha", "members"), [(1, 4), (10_000, 3)])
def test_the_uneven_split_adds_an_instance_only_if_it_saves_more_than_alpha(alpha, members):
    uneven = pytest.importorskip("nova_vnf_scheduler.planning.strategies.uneven")
    functions = [{"name": "a", "capacity": 500}, {"name": "b", "capacity": 1000}]
    given = problem(tree(racks=1, slots=2), {"ingress": 900, "functions": functions})
    plan = uneven.plan_uneven(given, {"a": alpha, "b": alpha})
    assert sum(map(sum, plan.placement.values())) == members
