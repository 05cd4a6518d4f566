"""Members that exchange more than a link carries, and so can leave only together."""

import pytest

from nova_vnf_scheduler import errors
from tests.unit.service.world import HOSTS, PARENTS, World, function, topology_of


@pytest.fixture
def world():
    return World()


def tight(count=2, flavor="small", internal=5000, **keys):
    app = {"count": count, "internal": internal, "external": 10, "flavor": flavor}
    return {"app": app | keys}


def hosts(world, servers):
    return {world.cloud.machines[server].host for server in servers}


def fail_to_evacuate(world, server):
    """Returns the host that it was bound for."""
    [home] = hosts(world, [server])
    goal = world.start_move(server, evacuate=True)
    world.land(server, home)
    return goal


def assert_settled(world, chain):
    assert not world.reconcile().overdrafts
    assert world.entry(chain).status != "CHANGING"


def test_a_failed_evacuation_keeps_both_places_until_the_host_is_back(world):
    chain = world.admit(tight(3))
    server, *_ = world.fill(chain)
    [home], before = hosts(world, [server]), world.links()

    refuge = fail_to_evacuate(world, server)
    world.now += 4000

    assert "stranded" in world.reconcile().problems[0]
    assert world.links()[home] == world.links()[refuge] == before[home]
    world.cloud.down.clear()
    assert_settled(world, chain)
    assert world.links() == before


@pytest.mark.parametrize("idle", ["free", "shelved", "deleted"])
def test_idle_slots_go_back_with_their_host(world, idle):
    chain = world.admit(tight())
    [server], before = world.boot(chain, "app"), world.links()
    other = None if idle == "free" else world.boot(chain, "app")[0]
    if idle == "shelved":
        world.shelve(other)
    fail_to_evacuate(world, server)
    if idle == "deleted":
        del world.cloud.machines[other]
    world.reconcile()

    world.cloud.down.clear()

    assert_settled(world, chain)
    assert world.links() == before


def test_idle_slots_follow_the_first_to_leave_and_nothing_changes_until_then(world):
    chain = world.admit(tight(3))
    first, second = world.boot(chain, "app", 2)
    fail_to_evacuate(world, first)
    for refused in (lambda: world.boot(chain, "app"), lambda: world.put(chain, tight(4))):
        with pytest.raises(errors.Conflict, match="once one is evacuated"):
            refused()

    world.evacuate(first)
    world.reconcile()
    [third] = world.boot(chain, "app")
    world.evacuate(second)

    assert len(hosts(world, [first, second, third])) == 1
    assert_settled(world, chain)


def test_deleting_the_stranded_servers_frees_the_chain(world):
    chain = world.admit(tight())
    refuge = fail_to_evacuate(world, world.fill(chain)[0])

    world.cloud.machines.clear()

    assert_settled(world, chain)
    assert hosts(world, world.fill(chain)) == {refuge}


def test_they_are_planned_again_when_their_goal_is_lost(world):
    chain = world.admit(tight())
    servers = world.fill(chain)
    for _ in range(3):
        world.cloud.disabled.add(fail_to_evacuate(world, servers[0]))

    for server in servers:
        world.evacuate(server)

    [refuge] = hosts(world, servers)
    assert refuge not in world.cloud.disabled
    assert_settled(world, chain)


def test_they_are_planned_at_their_own_size(world):
    chain = world.admit(tight(flavor="large"))
    servers = world.fill(chain)
    world.put(chain, tight(flavor="small"))
    [home] = hosts(world, servers)
    roomy = max(set(HOSTS) - {home})
    world.leave_room(**{host: 3 for host in HOSTS if host != home} | {roomy: 4})

    for server in servers:
        world.evacuate(server)

    assert hosts(world, servers) == {roomy}


def test_a_member_that_is_shelved_right_after_its_evacuation_stays_with_the_others(world):
    chain = world.admit(tight())
    first, second = world.fill(chain)
    world.evacuate(first)
    world.evacuate(second)

    world.shelve(second)

    assert_settled(world, chain)
    assert {slot.host for slot in world.entry(chain).slots} == hosts(world, [first])


@pytest.mark.parametrize("comes_back", [False, True])
def test_the_members_of_a_dead_rack_leave_or_return_together(world, comes_back):
    thin_racks = {name: 10_000 if name in HOSTS else 1000 for name in PARENTS}
    world.load(topology_of(**thin_racks))
    chain = world.admit(tight(internal=1500, max_per={"host": 1}))
    servers = world.fill(chain)
    homes = hosts(world, servers)
    world.cloud.down |= homes

    if comes_back:
        fail_to_evacuate(world, servers[0])
        world.cloud.down.pop()
    else:
        for server in servers:
            world.evacuate(server)

    assert len({PARENTS[host] for host in hosts(world, servers)}) == 1
    assert (hosts(world, servers) == homes) == comes_back
    assert_settled(world, chain)


def test_a_shelved_chain_whose_host_is_lost_is_unshelved_elsewhere(world):
    chain = world.admit(tight(3))
    servers = world.boot(chain, "app", 2)
    world.cloud.down |= hosts(world, servers)
    for server in servers:
        world.shelve(server)

    for server in servers:
        world.migrate(server)

    assert len(hosts(world, servers + world.fill(chain))) == 1
    assert_settled(world, chain)


def test_a_dead_hosts_standby_slots_do_not_hold_up_its_evacuation(world):
    extra = {"count": 1, "probability": 0.5}
    functions = [function(ratio=50, extra=extra), function("ids", capacity=9000, ratio=0.01)]
    chain = world.admit({"ingress": 100, "functions": functions})
    first, _ = world.fill(chain)
    world.leave_room(h4=2)

    assert world.start_move(first, evacuate=True) == "h4"
