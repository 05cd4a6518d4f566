"""Drains and rebalancing, with the moves made as the client makes them."""

from fractions import Fraction

import pytest

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.service.operations.drain import drain
from nova_vnf_scheduler.service.operations.rebalance import rebalance
from tests.unit.service.transitions.emptying import Emptying
from tests.unit.service.world import HOSTS, PARENTS, World, function, tight, topology_of


@pytest.fixture
def world():
    return World()


def hosts(world, servers):
    return {world.cloud.machines[server].host for server in servers}


def carry_out(world, plan):
    """Returns how many servers moved."""
    for made in range(20):
        if not (moves := plan().moves):
            return made
        [(mover, host), *_] = moves
        world.migrate(mover.slot.server, [host])
    raise AssertionError("the plans do not end")


@pytest.mark.parametrize("seed", range(1006, 1013))
def test_a_drain_takes_any_safe_way(seed):
    case = Emptying(seed)
    case.cloud.disabled, case.cloud.down, case.is_dead = case.closed, set(), False
    node = min(case.closed) if len(case.closed) == 1 else PARENTS[min(case.closed)]
    has_a_way = case.has_a_safe_way()

    carry_out(case.world, lambda: drain(case.world.service, node))

    assert case.closed.isdisjoint(case.state()) or not has_a_way
    assert case.fits(case.state())
    assert not case.world.reconcile().overdrafts


def test_a_drain_takes_the_rest_of_a_chain_out_of_its_full_rack(world):
    spread = {"within": "rack"} | tight(2, internal=100, max_per={"host": 1})
    chain = world.admit(spread)
    first, second = servers = world.fill(chain)
    [home] = hosts(world, [first])
    world.cloud.disabled.add(home)
    with pytest.raises(errors.DoesNotFit, match="within a rack"):
        world.migrate(first)

    assert carry_out(world, lambda: drain(world.service, home)) == 2

    assert {PARENTS[host] for host in hosts(world, servers)} == {
        PARENTS[min(hosts(world, [second]))]
    }
    assert world.reconcile() and world.entry(chain).status == "ACTIVE"


def test_a_degraded_chain_leaves_the_others_their_whole_guarantee(world):
    world.cloud.disabled = set(HOSTS[1:])
    chain = world.admit({"ingress": 1, "app": {"count": 2, "internal": 5000, "flavor": "large"}})
    servers = world.fill(chain)
    world.cloud.disabled = set(HOSTS) - {"h1"}
    world.fill(other := world.admit({"ingress": 1000, "functions": [function()]}))
    world.cloud.disabled, before = {"h0"}, world.entry(other).charges

    # The other chain has half of the rack's uplink, and leaves no room for both on h1.
    [stuck] = drain(world.service, "h0").stuck
    assert (stuck.entries[0].id, stuck.share) == (chain, Fraction(19, 100))
    (mover, host), _ = drain(world.service, "h0", degrade=True).moves
    world.migrate(mover.slot.server, [host])
    world.cloud.disabled.clear()

    report = world.reconcile()
    assert (report.overdrafts, "guarantee is 19%" in report.problems[0]) == ([], True)
    assert world.entry(other).charges == before
    carry_out(world, lambda: drain(world.service, "h0"))
    assert world.reconcile() and world.entry(chain).share == 1
    assert len(hosts(world, servers) - {"h0"}) == 1


def test_the_moves_are_called_off_when_the_host_is_enabled_again(world):
    chain = world.admit(tight(3, internal=100))
    first, *_ = servers = world.fill(chain)
    world.cloud.disabled |= hosts(world, servers)
    world.migrate(first)
    assert world.reconcile() and world.entry(chain).status == "CHANGING"

    world.cloud.disabled.clear()

    assert world.reconcile() and world.entry(chain).status == "ACTIVE"


def test_a_running_member_takes_the_idle_slots_that_it_is_bound_to(world):
    chain = world.admit(tight(3))
    [server] = world.boot(chain, "app")
    world.cloud.disabled |= hosts(world, [server])

    world.migrate(server)

    assert not world.reconcile().overdrafts
    assert len(hosts(world, [server, *world.fill(chain)])) == 1


def test_chains_that_talk_to_each_other_are_evacuated_together(world):
    target = world.admit({"ingress": 10, "functions": [function()], "accepts": "*"})
    servers = world.fill(target)
    app = {"count": 1, "external": 1500, "flavor": "small"}
    servers += world.fill(world.admit({"ingress": 10, "app": app, "talks_to": target}))
    [home] = hosts(world, servers)

    for server in servers:
        world.evacuate(server)

    assert len(hosts(world, servers) - {home}) == 1
    assert not world.reconcile().overdrafts


def test_rebalancing_needs_one_move_to_gather_a_chain(world):
    chain = world.admit(tight(3, internal=100))
    first, *_ = servers = world.fill(chain)
    [home] = hosts(world, servers)
    world.land(first, max(host for host in HOSTS if PARENTS[host] != PARENTS[home]))

    [(now, then)] = rebalance(world.service, dry_run=True).gains
    assert (now.level(topology_of()), then.level(topology_of())) == (2, 0)
    assert not world.entry(chain).has_goals

    assert carry_out(world, lambda: rebalance(world.service)) == 1
    assert hosts(world, servers) == {home}


def test_rebalancing_moves_no_more_chains_than_an_overdraft_needs(world):
    world.cloud.disabled = set(HOSTS[1:])
    for _ in range(3):
        world.fill(world.admit({"ingress": 600, "functions": [function()]}))
    world.cloud.disabled.clear()
    world.load(topology_of(h0=1300), force=True)

    assert carry_out(world, lambda: rebalance(world.service)) == 1
    assert not world.reconcile().overdrafts


def test_rebalancing_leaves_a_chain_with_a_dead_member_alone(world):
    first, _ = servers = world.fill(world.admit(tight(2, internal=100)))
    world.land(first, HOSTS[-1])
    world.cloud.down |= hosts(world, servers[:1])

    assert not rebalance(world.service).moves


def test_a_drain_tries_another_host_after_a_failed_move(world):
    [server] = world.fill(world.admit(tight(1)))
    [home] = world.cloud.disabled = hosts(world, [server])
    tried = []

    for _ in range(3):
        [(_, host)] = drain(world.service, home).moves
        tried.append(world.start_move(server, [host]))
        world.land(server, home)

    assert len(set(tried)) == 3


def test_an_abandoned_drain_does_not_keep_a_deleted_member_from_being_replaced(world):
    chain = world.admit(tight(3, internal=100))
    [home] = world.cloud.disabled = hosts(world, world.fill(chain))
    *_, (last, _) = drain(world.service, home).moves

    del world.cloud.machines[last.slot.server]
    world.reconcile()

    assert hosts(world, world.boot(chain, "app")) != {home}


def test_the_moves_are_called_off_if_the_host_is_enabled_during_one(world):
    chain = world.admit(tight(4, internal=100))
    first, second, *_ = servers = world.fill(chain)
    world.cloud.disabled |= hosts(world, servers)
    target = world.start_move(first)
    world.cloud.disabled.clear()

    world.migrate(second)
    world.land(first, target)

    assert world.reconcile() and world.entry(chain).status == "ACTIVE"
