"""Members that exchange more than a link carries, and so can leave only together."""

import contextlib
import random

import pytest

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.model.fabric import Fabric
from nova_vnf_scheduler.service.cloud import ServerState
from tests.seeds import seeds
from tests.unit.service.world import HOSTS, PARENTS, World, function, tight, topology_of


@pytest.fixture
def world():
    return World()


def in_a_thin_rack(world, parents=PARENTS, **keys):
    """Two members on two hosts, that exchange more than the rack's uplink carries."""
    world.load(
        topology_of(parents, **{name: 10_000 if name in HOSTS else 1000 for name in parents})
    )
    return world.admit(tight(internal=1500, max_per={"host": 1}, **keys))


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
    chain = in_a_thin_rack(world)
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


def test_a_host_that_only_missed_its_heartbeats_is_left_out_of_it(world):
    chain = world.admit({"ingress": 100, "functions": [function()], **tight(4)})
    bystander, apps = hosts(world, world.boot(chain, "fw")), world.boot(chain, "app", 4)
    world.cloud.down |= bystander
    world.evacuate(apps[0])
    world.reconcile()

    world.cloud.down -= bystander

    assert not world.reconcile().overdrafts
    assert {slot.server for slot in world.entry(chain).slots if slot.is_stranded} == set(apps[1:])


def test_a_host_whose_cell_does_not_list_it_is_not_back(world, monkeypatch):
    chain = world.admit(tight())
    first, second = world.fill(chain)
    world.evacuate(first)
    monkeypatch.setattr(world.cloud, "hosts", lambda names=None: {})

    assert not world.reconcile().overdrafts
    assert world.entry(chain).slot_of[second].is_stranded


def test_a_migration_does_not_follow_the_goal_of_a_failed_evacuation(world):
    chain = world.admit(tight())
    server, _ = world.fill(chain)
    fail_to_evacuate(world, server)
    world.cloud.down.clear()

    with pytest.raises(errors.DoesNotFit, match="short"):
        world.migrate(server)

    assert_settled(world, chain)


def test_a_member_that_is_shelved_after_its_host_returns_stays_there(world):
    chain = world.admit(tight())
    (server, _), before = world.fill(chain), world.links()
    fail_to_evacuate(world, server)
    world.cloud.down.clear()

    world.shelve(server)

    assert_settled(world, chain)
    assert world.links() == before


@pytest.mark.parametrize("has_shrunk", [False, True])
def test_the_first_to_leave_can_be_evacuated_again(world, has_shrunk):
    chain = world.admit(tight(3))
    first, second, third = world.fill(chain)
    world.evacuate(first)
    if has_shrunk:
        world.put(chain, tight(2))
    del world.cloud.machines[third]

    for server in (first, second):
        world.evacuate(server)

    assert len(hosts(world, [first, second])) == 1
    assert_settled(world, chain)


def test_the_last_stranded_member_is_planned_again(world):
    parents = {name: parent for name, parent in PARENTS.items() if name != "rack2"}
    world.cloud.disabled |= set(HOSTS[2:])
    chain = in_a_thin_rack(world, parents | dict.fromkeys(HOSTS[2:], "rack1"))
    first, last = world.fill(chain)
    world.cloud.disabled.clear()
    world.cloud.down |= set(HOSTS[:2])
    world.evacuate(first)
    world.cloud.disabled.add(world.entry(chain).slot_of[last].goal)

    world.evacuate(last)

    assert_settled(world, chain)


def test_an_evacuation_may_name_the_host_of_a_spread_member(world):
    servers = world.fill(in_a_thin_rack(world))
    world.cloud.down |= hosts(world, servers)
    named = max(set(HOSTS) - world.cloud.down)

    assert world.start_move(servers[0], [named], evacuate=True) == named
    assert PARENTS[world.start_move(servers[1], evacuate=True)] == PARENTS[named]


def test_an_idle_slot_holds_its_room_at_both_places(world):
    chain = in_a_thin_rack(world)
    [server] = world.boot(chain, "app")

    fail_to_evacuate(world, server)

    [free] = world.entry(chain).free_slots("app")
    held = {hold.host for hold in world.entry(chain).holds() if hold.slot == free.number}
    assert held == {free.host, free.goal}


def test_small_servers_need_no_host_for_their_roles_larger_flavor(world):
    def burst(flavor):
        functions = [function(ratio=50, flavor=flavor), function("ids", 9000, ratio=0.01)]
        return {"ingress": 100, "functions": functions}

    chain = world.admit(burst("small"))
    _, ids = world.fill(chain)
    world.put(chain, burst("huge"))
    world.leave_room(h4=2)

    assert world.start_move(ids, evacuate=True) == "h4"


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

    def migrate(self):
        if name := self.server(ServerState.PLACED):
            self.world.start_move(name)

    def bring_a_host_back(self):
        """But not halfway through an evacuation, which is the operator's forced move."""
        entry = self.world.entry(self.chain)
        for slot in filter(lambda slot: slot.is_stranded, entry.slots):
            machine = self.cloud.machines.get(slot.server)
            if not entry.awaits_evacuation or (machine and machine.hosts not in ([], [slot.host])):
                return
        self.cloud.disabled.clear()
        self.cloud.down.discard(self.draw.choice(sorted(self.cloud.down) or [None]))

    def step(self):
        steps = [self.evacuate, self.end_move, self.bring_a_host_back] * 2
        steps += [self.migrate, self.world.reconcile]
        steps += [self.boot, self.change, self.shelve, self.unshelve, self.delete, self.lose_a_host]
        with contextlib.suppress(errors.DoesNotFit, errors.Conflict):
            self.draw.choice(steps)()


@pytest.mark.parametrize("seed", seeds(14))
def test_no_outage_overdraws_a_link(seed):
    outage = Outage(seed)
    for _ in range(20):
        outage.step()
        ledger = outage.world.ledger
        assert not ledger.read(lambda r: Fabric(r.topology(), r.reserved()).overdrafts())
    report = outage.world.reconcile()
    assert (report.overdrafts, report.is_complete) == ([], True)


def test_a_standby_slot_that_is_of_no_use_does_not_stop_a_member_from_leaving_alone(world):
    world.leave_room(h0=3, h1=1)
    functions = [function(extra={"count": 1, "probability": 0.5}), function("ids", flavor="large")]
    first, _ = world.fill(world.admit({"ingress": 100, "functions": functions}))
    world.load(topology_of(h1=50))
    world.cloud.machines["other-h2"].vcpus -= 1

    assert world.start_move(first, evacuate=True) == "h2"
