"""A stale summary of the cloud's room may cost time, and for a while a level, but nothing else."""

import dataclasses
import random

import pytest

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.ledger.transaction import Reader
from nova_vnf_scheduler.service.cloud import Pool, Rooms
from nova_vnf_scheduler.service.hosts.holds import held_by_host
from nova_vnf_scheduler.service.operations import admit, shortcut
from tests.unit.service.world import HOSTS, PARENTS, VCPUS, World, function, topology_of

ONE = {"ingress": 10, "functions": [function()]}
PAIR = {"ingress": 10, "functions": [function(count=2)]}


@pytest.fixture
def world(monkeypatch):
    """It notes what each survey reads: a subtree, or None for the whole cloud."""
    monkeypatch.setattr(shortcut, "FEWEST_HOSTS", 0)
    world = World(summary_age=60)
    world.read, subtrees, offers = [], [], world.cloud.offers

    def noting(asks):
        world.read.append(subtrees.pop() if subtrees else None)
        return offers(asks)

    world.cloud.offers = noting
    world.cloud.within = lambda topology, node: subtrees.append(node) or world.cloud
    return world


def hosts_of(world, chain):
    return {slot.host for slot in world.entry(chain).slots}


def test_the_cloud_is_read_once_and_then_only_each_chains_subtree(world):
    chains = [world.admit(PAIR) for _ in range(12)]

    assert world.read == [None, *(hosts_of(world, chain).pop() for chain in chains[1:])]
    with pytest.raises(errors.DoesNotFit):
        world.admit(PAIR)


@pytest.mark.parametrize("loss", ["filled", "disabled", "vetoed"])
def test_room_that_has_gone_is_not_given(world, loss):
    world.admit(ONE)
    if loss == "filled":
        world.leave_room(h5=1)
    elif loss == "disabled":
        world.cloud.disabled = set(HOSTS[:5])
    else:
        world.cloud.refuses = lambda host, vcpus: host != "h5"

    assert hosts_of(world, world.admit(ONE)) == {"h5"}
    assert world.read[1] is not None


def test_room_that_has_come_is_found_before_a_refusal(world):
    world.leave_room(h0=1)
    world.admit(ONE)
    del world.cloud.machines["other-h4"]

    assert hosts_of(world, world.admit(ONE)) == {"h4"}


@pytest.mark.parametrize(("age", "hosts"), [(59, {"h2", "h3"}), (60, {"h4"})])
def test_a_lower_subtree_is_missed_for_no_longer_than_the_age(world, age, hosts):
    world.leave_room(h0=4, h2=1, h3=1)
    world.admit(PAIR)
    world.now += 30
    world.admit(PAIR)  # reading one subtree does not make the rest any younger
    del world.cloud.machines["other-h4"]
    world.now += age - 30

    assert hosts_of(world, world.admit(PAIR)) == hosts


def test_a_wrong_guess_does_not_raise_the_level(world):
    world.leave_room(h0=4, h2=1, h3=1)
    world.admit(PAIR)
    world.cloud.disabled = {"h0"}
    del world.cloud.machines["other-h4"]

    assert hosts_of(world, world.admit(PAIR)) == {"h4"}


def test_what_the_filters_refused_is_not_guessed_again(world):
    world.cloud.refuses = lambda host, vcpus: host != "h5"
    world.admit(ONE)
    world.admit(ONE)

    assert world.read == [None, "h5"]


def test_a_level_that_only_the_summary_vouches_for_is_not_called_optimal(world):
    world.leave_room(h0=2, h2=1, h3=1)
    world.cloud.delete_group(world.admit(PAIR))
    world.reconcile()

    second = world.admit(PAIR)

    assert (hosts_of(world, second), world.entry(second).optimal) == ({"h2", "h3"}, False)


def test_room_that_this_process_frees_is_seen_at_once(world):
    world.leave_room(h0=2, h2=1, h3=1)
    admit.release(world.service, world.admit(PAIR))

    assert hosts_of(world, world.admit(PAIR)) == {"h0"}


def test_a_chain_that_has_clients_is_not_guessed_at(world):
    target = ONE | {"accepts": ["*"]}
    chain = world.admit(target)
    world.admit({"app": {"count": 1, "external": 500, "flavor": "small"}, "talks_to": [chain]})
    admit.release(world.service, chain)
    world.admit(ONE)

    world.put(chain, target)

    assert world.read[-1] is None


@pytest.mark.parametrize("mishap", ["a query that Placement refuses", "a new topology"])
def test_a_guess_that_goes_wrong_refuses_nothing(world, monkeypatch, mishap):
    world.admit(ONE)
    guesses = shortcut.guesses

    def unlucky(*args):
        for guess in guesses(*args):
            if mishap == "a new topology":
                world.load(
                    topology_of({n: up for n, up in PARENTS.items() if n != guess.subtree}), True
                )
            yield guess

    def refusing(topology, node):
        raise errors.InvalidInput("no")

    monkeypatch.setattr(shortcut, "guesses", unlucky)
    if mishap != "a new topology":
        world.cloud.within = refusing

    assert hosts_of(world, world.admit(ONE))
    assert world.read == [None, None]


def test_a_cloud_with_a_pool_is_always_read_whole(world):
    rooms = world.cloud.rooms
    world.cloud.rooms = lambda hosts: Rooms(rooms(hosts).free, [Pool(HOSTS, {"VCPU": 24})])
    world.admit(ONE)
    world.admit(ONE)

    assert world.read == [None, None]


@pytest.mark.parametrize("seed", range(6))
def test_it_admits_just_what_a_fresh_reading_would(world, seed):
    """Two processes, each blind to the other's chains and to all that is deleted or disabled."""
    draw, chains = random.Random(seed), []
    world.load(topology_of(rack0=900, rack1=1500, h4=700))
    services = [world.service, dataclasses.replace(world.service)]
    for _ in range(20):
        world.cloud.disabled = set(draw.sample(HOSTS, draw.randint(0, 2)))
        if chains and draw.random() < 0.3:
            world.cloud.delete_group(chains.pop(draw.randrange(len(chains))))
            world.reconcile()
        roles = [function(count=draw.randint(1, 3), flavor=draw.choice([*VCPUS]))]
        spec, chain = {"ingress": draw.choice([100, 600]), "functions": roles}, world.create_group()
        try:
            world.service = dataclasses.replace(world.service)
            fresh = world.put(chain, spec, dry_run=True)
        except errors.DoesNotFit:
            fresh = None
        world.service = draw.choice(services)
        if fresh is None:
            with pytest.raises(errors.DoesNotFit):
                world.put(chain, spec)
            continue
        assert world.put(chain, spec).sized == fresh.sized
        assert hosts_of(world, chain).isdisjoint(world.cloud.disabled)
        chains.append(chain)
        held = held_by_host(world.ledger.read(Reader.topology_and_holds)[1])
        assert all(held[host]["VCPU"] <= free["VCPU"] for host, free in world.cloud.free().items())
    assert any(world.read)
    assert not world.reconcile().overdrafts
