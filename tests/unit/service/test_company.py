"""Members that exchange more than a link carries, and so can leave only together."""

import contextlib
import random

import pytest

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.model.fabric import Fabric
from nova_vnf_scheduler.service.cloud import ServerState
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


class Outage:
    """Random steps for one chain whose hosts fail. None of them is forced."""

    def __init__(self, seed):
        self.draw, self.world = random.Random(seed), World()
        self.cloud = self.world.cloud
        self.world.load(topology_of(**dict.fromkeys(HOSTS, self.draw.choice([2000, 20_000]))))
        self.chain = self.world.admit(self.spec(3))
        for _ in range(self.draw.randint(1, 4)):
            self.boot()
        self.evacuate()
        self.end_move()

    def spec(self, count):
        extra = self.draw.choice([{}, {"extra": {"count": 1, "probability": 0.5}}])
        app = tight(count, self.draw.choice(["small", "large"]) if count < 3 else "small")
        return {"ingress": 100, "functions": [function(**extra)], **app}

    def server(self, state, *, is_down=False):
        machines = self.cloud.machines.items()
        found = [n for n, m in machines if (m.state, m.host in self.cloud.down) == (state, is_down)]
        return self.draw.choice(found) if found else None

    def boot(self):
        entry = self.world.entry(self.chain)
        if free := entry.free_slots("fw") + entry.free_slots("app"):
            self.world.boot(self.chain, self.draw.choice(free).role)

    def change(self):
        spec, is_unified = self.spec(self.draw.randint(2, 4)), self.draw.random() < 0.3
        self.world.put(self.chain, spec, is_unified=is_unified, migration_cost=0)

    def evacuate(self):
        state = ServerState.PLACED
        if name := self.server(state, is_down=True) or self.server(state):
            self.world.start_move(name, evacuate=True)

    def end_move(self):
        state = ServerState.MOVING
        if name := self.server(state, is_down=True) or self.server(state):
            machine = self.cloud.machines[name]
            self.world.land(name, self.draw.choice([machine.target, machine.hosts[0]]))

    def shelve(self):
        if name := self.server(ServerState.PLACED):
            self.world.shelve(name)

    def unshelve(self):
        if name := self.server(ServerState.SHELVED):
            self.world.start_move(name)

    def delete(self):
        name = self.server(ServerState.PLACED, is_down=self.draw.random() < 0.5)
        self.cloud.machines.pop(name, None)

    def lose_a_host(self):
        self.draw.choice([self.cloud.down, self.cloud.disabled]).add(self.draw.choice(HOSTS))

    def bring_hosts_back(self):
        """But not halfway through an evacuation, which is the operator's forced move."""
        self.world.reconcile()
        entry = self.world.entry(self.chain)
        stranded = [slot for slot in entry.slots if slot.is_stranded]
        if not stranded or (entry.may_return and not any(slot.moving_to for slot in stranded)):
            self.cloud.down.clear()
            self.cloud.disabled.clear()

    def step(self):
        steps = [self.evacuate, self.end_move, self.bring_hosts_back] * 2 + [self.world.reconcile]
        steps += [self.boot, self.change, self.shelve, self.unshelve, self.delete, self.lose_a_host]
        with contextlib.suppress(errors.DoesNotFit, errors.Conflict):
            self.draw.choice(steps)()


@pytest.mark.parametrize("seed", range(30))
def test_no_outage_overdraws_a_link(seed):
    outage = Outage(seed)
    for _ in range(20):
        outage.step()
        ledger = outage.world.ledger
        assert not ledger.read(lambda r: Fabric(r.topology(), r.reserved()).overdrafts())
    report = outage.world.reconcile()
    assert (report.overdrafts, report.is_complete) == ([], True)
