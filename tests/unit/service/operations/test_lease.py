import pytest

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.service.cloud import ServerState
from nova_vnf_scheduler.service.operations import intents
from tests.unit.service.world import HOSTS, World, function, topology_of

SIX = {"ingress": 600, "functions": [function(count=6)]}


@pytest.fixture
def world():
    return World()


def states(world, chain):
    return sorted(slot.state.value for slot in world.entry(chain).slots)


@pytest.mark.parametrize("count", [1, 5])
def test_a_repeated_call_gets_the_same_slots(world, count):
    chain = world.admit(SIX)
    server = world.create(chain, "fw")

    first = world.lease(server, count)

    assert world.lease(server, count) == first
    assert states(world, chain).count("leased") == count


def test_a_batch_is_leased_whole_or_not_at_all(world):
    chain = world.admit(SIX)
    world.boot(chain, "fw", count=2)

    with pytest.raises(errors.Conflict, match="4 of its 6 slots free, 1 too few"):
        world.boot(chain, "fw", count=5)

    assert states(world, chain).count("free") == 4


@pytest.mark.parametrize("count", [1, 3])
def test_a_lease_that_nova_never_uses_expires(world, count):
    chain = world.admit(SIX)
    world.lease(world.create(chain, "fw"), count)

    world.now += world.service.options.lease_timeout - 1
    world.reconcile()
    assert states(world, chain).count("leased") == count

    world.now += 2
    assert "never used its lease" in world.reconcile().changes[0]
    assert set(states(world, chain)) == {"free"}


def test_a_failed_batch_frees_the_slots_that_no_server_had_yet(world):
    chain = world.admit(SIX)
    first = world.create(chain, "fw")
    world.lease(first, count=6)
    world.cloud.machines[first].state = ServerState.REFUSED

    assert len(world.boot(chain, "fw", count=6)) == 6


def test_a_batch_is_planned_again_when_a_host_has_room_for_only_part_of_it(world):
    chain = world.admit({"ingress": 100, "functions": [function(count=4)]})
    [home] = {slot.host for slot in world.entry(chain).slots}
    intruder = world.create(chain, "fw")
    world.cloud.machines[intruder].group = None
    world.land(intruder, home)

    servers = world.boot(chain, "fw", count=4)

    [host] = {world.cloud.machines[server].host for server in servers}
    assert host != home


def test_a_repair_takes_a_standby_slot_first(world):
    spare = function(flavor="large", count=2, extra={"count": 1, "probability": 0.5})
    chain = world.admit({"ingress": 100, "functions": [spare]})
    [standby] = world.entry(chain).free_slots("standby")
    lost = next(s.host for s in world.entry(chain).free_slots("fw") if s.host != standby.host)
    world.cloud.disabled.add(lost)

    servers = world.boot(chain, "fw", count=2)

    assert standby.host in [world.cloud.machines[server].host for server in servers]
    assert not world.entry(chain).free_slots("standby")


def test_servers_that_fit_still_boot_when_the_whole_chain_no_longer_does(world):
    chain = world.admit(SIX)
    kept = world.entry(chain).slots[0].host
    world.cloud.disabled = set(HOSTS) - {kept}

    [server] = world.boot(chain, "fw")

    assert world.cloud.machines[server].host == kept
    with pytest.raises(errors.DoesNotFit, match="2 VCPU short"):
        world.boot(chain, "fw", count=5)


def test_a_host_that_failed_a_build_is_the_last_resort(world):
    chain = world.admit({"ingress": 100, "functions": [function()]})
    [failed] = world.boot(chain, "fw")
    home = world.cloud.machines[failed].host
    world.cloud.machines[failed].state, world.cloud.machines[failed].host = ServerState.FAILED, None
    world.cloud.disabled = set(HOSTS) - {home}

    [server] = world.boot(chain, "fw")

    assert world.cloud.machines[server].host == home


def test_groups_that_cannot_be_read_do_not_stop_the_audit(monkeypatch):
    world = World(empty_chain_lifetime=-1)
    world.admit(SIX)
    world.load(topology_of(**dict.fromkeys(HOSTS, 1)), force=True)
    intents.announce(world.service, "project", "user", "half")
    world.now += 4000
    monkeypatch.setattr(world.cloud, "groups_of_project", lambda project_id: int("2.0"))

    report = world.reconcile()

    assert report.overdrafts
    assert "groups were left as they are" in report.problems[0]
    assert not report.is_complete


def test_a_member_that_went_past_the_filter_is_adopted_with_one_warning(world, caplog):
    chain = world.admit({"ingress": 100, "functions": [function()]})
    server = world.create(chain, "fw")
    world.land(server, HOSTS[-1])

    for _ in range(2):
        world.reconcile()

    assert world.entry(chain).slot_of[server].host == HOSTS[-1]
    assert caplog.text.count("VnfChainFilter is not enabled") == 1
