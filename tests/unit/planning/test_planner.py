"""Where plans land, what the validator stops, and what refusals say."""

import dataclasses
import json
import math
import pathlib
from fractions import Fraction

import numpy as np
import pytest

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.formats.topology import parse_topology, topology_document
from nova_vnf_scheduler.model.chain import Steering
from nova_vnf_scheduler.model.demand import Conversation
from nova_vnf_scheduler.model.load import DailyLoad, Load
from nova_vnf_scheduler.model.room import Room
from nova_vnf_scheduler.planning import planner
from nova_vnf_scheduler.planning.problem import Proposal
from nova_vnf_scheduler.planning.searching import search
from nova_vnf_scheduler.planning.searching.budget import Budget
from nova_vnf_scheduler.planning.strategies import auto
from nova_vnf_scheduler.planning.strategies.milp import Milp
from nova_vnf_scheduler.planning.validator import InvalidProposal, validate
from tests.unit.planning.cases import problem, tree
from tests.unit.planning.oracle import Oracle, listed

CASES = pathlib.Path(__file__).parents[4] / "shared/cases"
WEB = {
    "name": "web",
    "functions": [{"name": "fw", "capacity": 300}],
    "app": {"count": 4, "external": 150, "internal": 50},
}
LARGE = {
    "ingress": 2400,
    "functions": [{"name": f"f{n}", "capacity": 150 + 40 * n} for n in range(4)],
}


def refusal(given, strategy=None):
    with pytest.raises(errors.DoesNotFit) as raised:
        planner.plan(given, strategy)
    return raised.value


@pytest.mark.skipif(not CASES.exists(), reason="the shared cases are absent")
@pytest.mark.parametrize("name", ["tight.json", "any.json"])
def test_auto_solves_the_tight_cases(name):
    for case in json.loads((CASES / name).read_text()):
        plan = planner.plan(problem(parse_topology(case["topology"]), case["chain"]))
        assert (plan.level, plan.optimal) == (case["level"], True)
        assert plan.cost == pytest.approx(case["least_cost"][plan.subtree], abs=0.01)


@pytest.mark.parametrize(("share", "fits"), [("60%", True), ("59.9%", False)])
def test_only_the_reservable_share_of_a_link_is_planned_on(share, fits):
    document = topology_document(tree(racks=1, rack=1000)) | {"reservable": share}
    given = problem(parse_topology(document), WEB)
    if fits:
        assert planner.plan(given).subtree == "p0r0"
    else:
        assert "its uplink is 1 Mbit/s short" in str(refusal(given))


@pytest.mark.parametrize("strategy", ["auto", "emb", "preplanned", "stratos"])
def test_outside_traffic_is_charged_to_a_border_leaf_and_not_above(strategy):
    document = topology_document(tree(pods=2, racks=1, core=1, pod=1)) | {"outside": "border"}
    document["switches"]["border"] = {"parent": "p1", "uplink": 600}

    plan = planner.plan(problem(parse_topology(document), WEB), strategy)

    switches = {link: load.peak for link, load in plan.charges.items() if "h" not in link}
    assert switches == dict.fromkeys(["border", "p1r0"], (600_000, 600_000))
    document["switches"]["border"]["uplink"] = 500
    refused = refusal(problem(parse_topology(document), WEB), strategy)
    assert "the uplink of border is 100 Mbit/s short" in str(refused)
    assert "border" not in refused.for_tenant


def test_a_rack_with_room_but_no_bandwidth_is_passed_over():
    assert planner.plan(problem(tree(p0r0=599, p0r1=600), WEB)).subtree == "p0r1"


@pytest.mark.parametrize(
    "free", [[5, 5, 4, 4, 3, 2], [5, 5, 4, 4, 3, 3], [3, 3, 4, 4, 3, 2]], ids=str
)
def test_the_tightest_subtree_that_keeps_some_room_comes_first(free):
    given = problem(tree(racks=3), WEB)
    given.room.free[:, 0] = free
    assert planner.plan(given).subtree == "p0r1"


@pytest.mark.parametrize("strategy", ["auto", "emb", "preplanned", "stratos"])
def test_a_client_lands_near_its_target(strategy):
    talk = Conversation("app", [["p1r1h1"]], Fraction(600_000), Steering.LOCAL, outbound=True)
    given = problem(tree(pods=2, racks=8), WEB, conversations=[talk])
    assert planner.plan(given, strategy).subtree == "p1r1"


@pytest.mark.parametrize("strategy", ["auto", "emb", "preplanned", "stratos"])
def test_members_prefer_where_they_were(strategy):
    previous = {"p0r1h1": (1, 3), "p0r1h2": (1, 1)}
    assert (
        planner.plan(
            problem(tree(hosts=3), WEB, previous=previous, migration_cost=1e4), strategy
        ).new
        == previous
    )


@pytest.mark.parametrize(("beta", "level"), [(0, 1), (10, 1), (10_000, 2)])
def test_beta_decides_whether_a_scattered_chain_is_gathered(beta, level):
    previous = {"p0r0h0": (2, 1), "p0r1h0": (0, 3)}
    given = problem(tree(), WEB, previous=previous, migration_cost=beta)
    assert planner.plan(given).level == level


def test_past_the_budget_local_search_beats_both_heuristics_and_nears_the_optimum():
    given = problem(tree(racks=1, hosts=12, slots=5), LARGE)
    site = search.Site(given)
    cost = given.demand.cost(auto.approximate(site, "p0r0", Budget()).new)
    assert cost < min(planner.plan(given, strategy).cost for strategy in ("emb", "preplanned"))
    assert cost <= 1.03 * planner.plan(given, "exact").cost


def test_a_chain_of_64_functions_is_planned_but_not_proven():
    functions = [{"name": f"f{n}", "capacity": 100 + n} for n in range(64)]
    given = problem(tree(racks=4, hosts=8, slots=8), {"ingress": 300, "functions": functions})
    plan = planner.plan(given, auto.Auto(steps=200_000))
    assert not plan.optimal
    assert Oracle(given).cost(listed(given, plan.new)) == pytest.approx(plan.cost)


def test_milp_with_no_time_still_plans_and_claims_nothing():
    pytest.importorskip("highspy")
    plan = planner.plan(problem(tree(), WEB), Milp(seconds=0))
    assert (plan.level, plan.optimal, plan.gap) == (1, False, None)


def test_milp_reports_its_gap():
    pytest.importorskip("highspy")
    given = problem(tree(racks=1, hosts=12, slots=5), LARGE)
    plan = planner.plan(given, Milp(gap=0.2))
    assert not plan.optimal
    assert plan.cost * (1 - plan.gap) <= planner.plan(given, "exact").cost <= plan.cost + 1e-6
    assert 0 < plan.gap <= 0.2


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"strategy": "best"}, 'strategy: there is no strategy "best"; there are auto, emb'),
        ({"within": "row"}, 'within: there is no level "row"'),
        ({"app": {"count": 1, "max_per": {"row": 1}}}, 'max_per: there is no level "row"'),
        ({"source": "mars", "destination": "p0"}, 'source: the topology has no node "mars"'),
    ],
)
def test_names_are_checked_before_room(change, message):
    with pytest.raises(errors.InvalidInput, match=message):
        planner.plan(problem(tree(slots=0), WEB | change))


GOOD = {"p0r0h0": (1, 2), "p0r0h1": (1, 2)}


@pytest.mark.parametrize(
    ("uplinks", "chain", "new", "cause"),
    [
        ({}, {}, {"p0r0h0": (1, 2)}, "each member once"),
        ({}, {}, {"p0r0h0": (2, 4)}, "lacks the room"),
        ({}, {}, {"p0r0": (2, 4)}, "not a host"),
        ({}, {}, {"p0r0h0": (3, 1), "p0r0h1": (-1, 3)}, "one for each role"),
        ({}, {"within": "host"}, GOOD, "above the level"),
        ({}, {"app": WEB["app"] | {"max_per": {"rack": 3}}}, GOOD, "max_per"),
        ({"core": 599}, {}, GOOD, "core is 1 Mbit/s short"),
        ({"p0r1": 500}, {"source": "p0r1h0", "destination": "core"}, GOOD, "p0r1 is 100 Mbit/s"),
    ],
)
def test_the_validator_stops(uplinks, chain, new, cause):
    given = problem(tree(**uplinks), WEB | chain)
    with pytest.raises(InvalidProposal, match=cause) as raised:
        validate(given, Proposal(given.sized, new))
    assert "p0" not in raised.value.for_tenant


def test_the_validator_stops_a_host_that_is_not_allowed_and_added_servers():
    given = problem(tree(), WEB)
    assert math.isfinite(validate(given, Proposal(given.sized, GOOD)).cost)
    with pytest.raises(InvalidProposal, match='number of "app"'):
        validate(given, Proposal(given.sized.resized({"app": 5}), GOOD))
    given.room.allowed[0, 1] = False
    with pytest.raises(InvalidProposal, match="not allowed"):
        validate(given, Proposal(given.sized, GOOD))


def test_a_refusal_names_the_link_to_admins_only():
    refused = refusal(problem(tree(rack=500, p0r1=550), WEB | {"within": "rack"}))
    assert str(refused) == (
        'Chain "web" (6 servers) does not fit within a rack. The closest is p0r1: it has room for '
        "all 6, but its uplink is 50 Mbit/s short upward. It would fit within p0. "
        "This refusal is proven."
    )
    assert refused.for_tenant == (
        'Chain "web" (6 servers) does not fit within a rack. The closest rack has room for '
        "all 6, but its uplink is 50 Mbit/s short upward. It would fit within a pod. "
        "This refusal is proven."
    )


def test_a_refusal_names_the_hour():
    given = problem(tree(pod=1000), WEB)
    hours = [Load(0, 700_000 if hour == 19 else 0) for hour in range(24)]
    given.fabric.reserve({"p0": DailyLoad.of(hours)})
    assert "a pod is 300 Mbit/s short downward at 19:00 UTC" in refusal(given).for_tenant


@pytest.mark.parametrize(
    ("free", "allowed", "message"),
    [
        ([64, 2], True, "The fabric is 2 VCPU short"),
        ([3, 8], True, 'The fabric has room for 0 of the 2 "fw" members'),
        ([0, 8], True, 'The closest host is 4 DISK_GB short of one "fw" member'),
        ([64, 64], False, 'No host can take a member of role "fw"'),
    ],
)
def test_a_refusal_names_the_resource(free, allowed, message):
    needs, where = np.array([[4, 1], [1, 2]]), np.array([[allowed] * 4, [True] * 4])
    room = Room(("DISK_GB", "VCPU"), np.array([free] * 4), needs, where)
    assert message in refusal(problem(tree(), WEB, room=room)).for_tenant


def test_a_refusal_names_the_limit():
    refused = refusal(problem(tree(), WEB | {"app": WEB["app"] | {"max_per": {"rack": 1}}}))
    assert "app.max_per (rack: 1) leaves room for 2 of the 4" in refused.for_tenant


def test_a_refusal_names_the_affinity_policy():
    text = refusal(problem(tree(), WEB, one_host=True)).for_tenant
    assert (
        "affinity policy asks. The closest host is 2 slots short. It would fit within a r" in text
    )


def test_a_heuristic_refusal_points_to_auto():
    given = problem(tree(racks=1, hosts=3, p0r0h0=10), WEB)
    assert 'p0r0 with strategy "auto". This refusal is not proven' in str(refusal(given, "emb"))


def test_pinned_members_are_checked_with_nothing_left_to_place():
    given = problem(tree(host=400), WEB, pinned=GOOD, min_utilisation=None)
    assert planner.plan(given).placement == GOOD
    given.fabric.reserve({"p0r0h1": DailyLoad((Load(1, 0),))})
    assert "p0r0h1 is 0.001 Mbit/s short upward" in str(refusal(dataclasses.replace(given)))
