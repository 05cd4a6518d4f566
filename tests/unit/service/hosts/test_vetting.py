"""Plans against filters that refuse more than the totals say."""

import itertools
import random

import pytest

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.service.cloud import Pool, Rooms, ServerState
from tests.unit.service.world import HOSTS, VCPUS, World, function, topology_of


@pytest.fixture
def world():
    return World()


def hosts_of(world, chain):
    return sorted(slot.host for slot in world.entry(chain).slots)


def test_a_whole_excluded_aggregate_costs_one_round(world):
    world.cloud.refuses = lambda host, vcpus: host != HOSTS[-1]

    chain = world.admit({"ingress": 100, "functions": [function(count=3)]})

    assert set(hosts_of(world, chain)) == {HOSTS[-1]}
    assert [len(trials) for trials in world.cloud.trials] == [1, len(HOSTS) - 1, 1]


def test_other_chains_slots_count_and_a_refusal_names_the_filter(world):
    world.cloud.refuses = lambda host, vcpus: len(vcpus) > 1
    first = world.admit({"ingress": 100, "functions": [function(count=4)]})
    second = world.admit({"ingress": 100, "functions": [function(count=2)]})

    assert sorted(hosts_of(world, first) + hosts_of(world, second)) == HOSTS
    with pytest.raises(errors.DoesNotFit, match="TestFilter lets fewer members onto 6 host"):
        world.admit({"ingress": 100, "functions": [function()]})


def test_a_pool_counts_once_for_all_its_hosts(world, monkeypatch):
    def rooms(hosts):
        return Rooms({host: {"VCPU": 6} for host in hosts}, [Pool(HOSTS[:4], {"VCPU": 6})])

    monkeypatch.setattr(world.cloud, "rooms", rooms)
    spread = {"ingress": 100, "functions": [function(count=3, flavor="large", max_per={"host": 1})]}

    chains = [world.admit(spread) for _ in range(2)]

    assert sum(host in HOSTS[:4] for chain in chains for host in hosts_of(world, chain)) <= 3
    world.cloud.disabled = set(HOSTS[4:])
    with pytest.raises(errors.DoesNotFit, match="short"):
        world.admit(spread)


def test_a_batch_that_was_refused_after_its_lease_goes_elsewhere_next_time(world):
    chain = world.admit({"ingress": 100, "functions": [function(count=3)]})
    first = world.create(chain, "fw")
    tried = set(world.lease(first, count=3))
    world.cloud.machines[first].state = ServerState.REFUSED

    servers = world.boot(chain, "fw", count=3)

    assert tried.isdisjoint(world.cloud.machines[server].host for server in servers)


@pytest.mark.parametrize("strategy", ["auto", "milp"])
@pytest.mark.parametrize("seed", range(25))
def test_a_chain_is_refused_only_if_brute_force_finds_no_place(seed, strategy):
    draw, world = random.Random(seed), World(strategy=strategy)
    world.load(topology_of(**dict.fromkeys(HOSTS, 10**6)))
    world.cloud.disabled = set(HOSTS[3:])
    sets = [s for n in (1, 2, 3) for s in itertools.combinations_with_replacement((1, 2, 3), n)]
    banned = {host: draw.sample(sets[:9], 2) for host in HOSTS}

    def refuses(host, vcpus):
        parts = (s for n in (1, 2, 3) for s in itertools.combinations(sorted(vcpus), n))
        return sum(vcpus) > 4 or any(part in banned[host] for part in parts)

    world.cloud.refuses = refuses
    functions = [function(n, count=draw.randint(1, 2), flavor=draw.choice([*VCPUS])) for n in "abc"]
    sizes = [VCPUS[each["flavor"]] for each in functions for _ in range(each["count"])]

    def is_accepted(members):
        return not any(refuses(h, [n for n, on in members if on == h]) for h in HOSTS)

    placements = itertools.product(HOSTS[:3], repeat=len(sizes))
    if any(is_accepted(list(zip(sizes, hosts, strict=True))) for hosts in placements):
        entry = world.entry(world.admit({"ingress": 100, "functions": functions}))
        assert is_accepted([(entry.flavors[s.role].resources["VCPU"], s.host) for s in entry.slots])
    else:
        with pytest.raises(errors.DoesNotFit):
            world.admit({"ingress": 100, "functions": functions})
