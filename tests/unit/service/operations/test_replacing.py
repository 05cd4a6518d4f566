"""Orchestrators boot a replacement first, and delete whichever server they like."""

import contextlib
import random

import pytest

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.service.cloud import ServerState
from tests import recount
from tests.unit.service.world import HOSTS, PARENTS, Machine, World, function, topology_of


@pytest.fixture
def world():
    return World()


def firewalls(count, **keys):
    return {"ingress": 900, "functions": [function(count=count, **keys)]}


def assert_recount(world, **specs):
    assert not world.reconcile().overdrafts
    machines = [machine for machine in world.cloud.machines.values() if machine.host]
    chains = {
        n: (s, [(m.role, m.host) for m in machines if m.group == n]) for n, s in specs.items()
    }
    loads = {link: x for link, x in recount.recount(PARENTS, chains).items() if any(x)}
    assert world.links() == {link: pytest.approx(x, abs=0.01) for link, x in loads.items()}
    assert {world.entry(chain).status for chain in specs} == {"ACTIVE"}


def test_without_surge_the_refusal_names_the_key(world):
    chain = world.admit(firewalls(1))
    world.fill(chain)

    with pytest.raises(errors.Conflict, match='"surge"'):
        world.boot(chain, "fw")


def test_surge_is_a_limit_and_takes_a_standby_slot(world):
    spec = firewalls(2, surge=1, extra={"count": 1, "probability": 0.5}, max_per={"host": 1})
    chain = world.admit(spec)
    world.fill(chain)
    [standby] = world.entry(chain).free_slots("standby")

    [extra] = world.boot(chain, "fw")

    assert world.cloud.machines[extra].host == standby.host
    assert not world.entry(chain).free_slots("standby")
    with pytest.raises(errors.Conflict, match="1 too few"):
        world.boot(chain, "fw")


def test_a_surge_that_the_links_cannot_carry_is_refused(world):
    chain = world.admit(firewalls(1, surge=1, flavor="huge"))
    [server] = world.fill(chain)
    home = world.cloud.machines[server].host
    world.load(topology_of(**dict.fromkeys(set(HOSTS) - {home}, 800)))

    with pytest.raises(errors.DoesNotFit, match="100 Mbit/s short"):
        world.boot(chain, "fw")


@pytest.mark.parametrize("seed", range(20))
def test_whichever_server_is_deleted_after_a_surge_the_links_carry_the_rest(seed):
    draw, world = random.Random(seed), World()
    world.load(topology_of(**{name: draw.choice([1200, 2000, 3000]) for name in PARENTS}))
    app = {"count": 2, "internal": 400, "external": 200, "flavor": "large", "surge": 2}
    spec = firewalls(2, surge=2, ratio=draw.choice([0.5, 2]), flavor="large") | {"app": app}
    spec |= {"steering": draw.choice(["local", "hashed"]), "accepts": "*"}
    chain = world.admit(spec)
    world.fill(chain)
    client = {"app": {"count": 1, "external": 100, "flavor": "small"}, "talks_to": [chain]}
    specs = {chain: spec}
    with contextlib.suppress(errors.DoesNotFit):
        world.fill(name := world.admit(client))
        specs[name] = client

    for role in draw.choices(["fw", "app"], k=3):
        with contextlib.suppress(errors.DoesNotFit):
            extras = world.boot(chain, role, draw.randint(1, 2))
            during = world.links()
            peers = [
                n
                for n, m in world.cloud.machines.items()
                if m.host and (m.group, m.role) == (chain, role)
            ]
            for server in draw.sample(peers, len(extras)):
                del world.cloud.machines[server]
            assert_recount(world, **specs)
            after = world.links().items()
            assert all(a <= b for n, x in after for a, b in zip(x, during[n], strict=True))


def test_a_retiring_server_takes_the_slot_of_an_older_one_that_is_deleted(world):
    chain = world.admit(firewalls(4, flavor="large"))
    oldest, older, *_ = world.fill(chain)
    world.put(chain, firewalls(2, flavor="large"))

    for server in (oldest, older):
        del world.cloud.machines[server]
        world.reconcile()

    assert_recount(world, **{chain: firewalls(2)})


def test_a_takeover_that_would_overdraw_a_link_is_reported(world):
    world.load(topology_of(h0=900, **dict.fromkeys(HOSTS[1:], 450)))
    world.cloud.disabled = set(HOSTS[2:])
    chain = world.admit(firewalls(2, flavor="huge"))
    servers = {world.cloud.machines[server].host: server for server in world.fill(chain)}
    world.put(chain, firewalls(1, flavor="huge"), retire=[servers["h1"]])

    del world.cloud.machines[servers["h0"]]
    report = world.reconcile()

    assert not report.overdrafts
    assert "cannot take over" in report.problems[0] and "450 Mbit/s short" in report.problems[0]
    assert [slot.status for slot in world.entry(chain).slots].count("retiring") == 1


def test_the_server_to_retire_can_be_named(world):
    chain = world.admit(firewalls(3))
    oldest, second, _ = world.fill(chain)
    with pytest.raises(errors.Conflict, match="fewer servers than its count"):
        world.put(chain, firewalls(2), retire=[oldest, second])
    with pytest.raises(errors.InvalidInput, match="no server of the chain"):
        world.put(chain, firewalls(2), retire=["stranger"])

    entry = world.put(chain, firewalls(2), retire=[oldest])

    assert [slot.server for slot in entry.slots if slot.retiring] == [oldest]


def test_running_servers_are_given_their_roles(world):
    chain, spec = world.create_group(), {"ingress": 100, "functions": [function(), function("ids")]}
    for name in "ab":
        world.cloud.machines[name] = Machine(chain, None, 1, ServerState.PLACED, "h0")
    with pytest.raises(errors.Conflict, match='Name its role under "roles"'):
        world.put(chain, spec, roles={"a": "fw"})
    assert world.cloud.role_of("a") is None

    world.put(chain, spec, roles={"a": "fw", "b": "ids"})

    assert (world.cloud.role_of("a"), world.cloud.role_of("b")) == ("fw", "ids")
    assert_recount(world, **{chain: spec})


@pytest.mark.parametrize("trouble", ["outside its rack", "on a dead host"])
def test_a_retiring_server_that_would_not_do_takes_no_slot(world, trouble):
    rest = {"within": "rack", "app": {"count": 1, "flavor": "small"}}
    chain = world.admit(firewalls(2, flavor="huge") | rest)
    kept, retiring, _ = world.fill(chain)
    world.put(chain, firewalls(1, flavor="huge") | rest)
    if trouble == "on a dead host":
        world.cloud.down.add(world.cloud.machines[retiring].host)
    else:
        world.land(retiring, HOSTS[-1])

    del world.cloud.machines[kept]
    world.reconcile()

    assert world.entry(chain).slot_of[retiring].retiring
    assert world.entry(chain).free_slots("fw")
