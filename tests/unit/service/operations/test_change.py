import itertools

import pytest

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.ledger.entry import GroupPolicy
from nova_vnf_scheduler.service.cloud import ServerState
from tests import recount
from tests.unit.service.world import HOSTS, PARENTS, Machine, World, function, tight, topology_of


@pytest.fixture
def world():
    return World()


def firewalls(ingress, **keys):
    return {"ingress": ingress, "functions": [function(capacity=500, **keys)]}


def retiring(world, chain):
    return [slot.server for slot in world.entry(chain).slots if slot.retiring]


def test_scaling_in_gives_up_free_slots_and_then_the_newest_servers(world):
    chain = world.admit(firewalls(2000))
    _, _, newest = (world.boot(chain, "fw")[0] for _ in range(3))
    before = world.links()

    world.put(chain, firewalls(1000))

    assert retiring(world, chain) == [newest]
    assert world.links() == before
    del world.cloud.machines[newest]
    world.reconcile()
    assert world.links()["core"] == (1000, 1000)


def test_scaling_back_out_takes_back_a_retiring_server(world):
    chain = world.admit(firewalls(1500))
    servers = world.fill(chain)
    world.put(chain, firewalls(500))

    entry = world.put(chain, firewalls(1500))

    assert (sorted(entry.slot_of), entry.status, entry.earlier) == (sorted(servers), "ACTIVE", ())


def test_an_older_server_goes_when_giving_up_the_newest_would_overdraw_a_link(world):
    def chain_of(count):
        return {"ingress": 900, "functions": [function(count=count, flavor="large")]}

    world.load(topology_of(**dict.fromkeys(HOSTS, 600)))
    chain = world.admit(chain_of(3))
    by_host = sorted(world.entry(chain).slots, key=lambda slot: slot.host)
    crowded = next(a.host for a, b in itertools.pairwise(by_host) if a.host == b.host)
    world.fill(chain)
    lone = next(n for n, m in world.cloud.machines.items() if m.host != crowded)
    del world.cloud.machines[lone]
    [newest] = world.boot(chain, "fw")

    world.put(chain, chain_of(2))

    [retired] = retiring(world, chain)
    assert retired != newest
    assert world.cloud.machines[retired].host == crowded


def test_a_change_based_on_an_old_generation_is_refused(world):
    chain = world.admit(firewalls(500))
    world.put(chain, firewalls(1000), generation=1)

    with pytest.raises(errors.Conflict, match="changed by another request"):
        world.put(chain, firewalls(1500), generation=1)


def test_of_two_changes_in_flight_the_slower_loses(world):
    chain = world.admit(firewalls(500))
    offers = world.cloud.offers

    def overtaken(*arguments):
        world.cloud.offers = offers
        world.put(chain, firewalls(1000))
        return offers(*arguments)

    world.cloud.offers = overtaken
    with pytest.raises(errors.Conflict, match="changed by another request"):
        world.put(chain, firewalls(1500))
    assert world.links()["core"] == (1000, 1000)


def test_periods_hold_through_scaling(world):
    def shift(hours, peak):
        return firewalls(100) | {"periods": [{"hours": hours, "ingress": peak}]}

    world.cloud.disabled = set(HOSTS[2:])
    day, night = world.admit(shift("08-20", 1000)), world.admit(shift("20-08", 1900))
    world.fill(day)

    assert world.put(day, shift("08-20", 1900)).sized.members == {"fw": 4}
    assert world.links()["rack0"] == (2000, 2000)
    with pytest.raises(errors.DoesNotFit, match="at 08:00 UTC"):
        world.put(night, shift("20-09", 1900))


def test_the_pool_shrinks_by_what_is_drawn_and_any_other_change_refills_it(world):
    extra = {"count": 2, "probability": 0.5}
    chain = world.admit(firewalls(500, extra=extra))

    sizes = [world.put(chain, firewalls(n, extra=extra)).sized.members for n in (1000, 2000, 2000)]

    assert [(each["fw"], each.get("standby", 0)) for each in sizes] == [(2, 1), (4, 0), (4, 2)]


def test_a_unified_plan_is_reached_in_an_order_that_has_room(world):
    spec = {"ingress": 900, "functions": [function(name, flavor="large") for name in "abcd"]}
    chain = world.admit(spec)
    world.fill(chain)
    for role, host in zip("abcd", ["h2", "h4", "h2", "h4"], strict=True):
        [server] = [slot.server for slot in world.entry(chain).slots if slot.role == role]
        world.land(server, host)
    world.load(topology_of(**dict.fromkeys(PARENTS, 4000)))

    moves = world.put(chain, spec, is_unified=True, migration_cost=0).pending_moves

    assert moves
    for move in moves:
        assert move.goal in world.cloud.fitting(2)
        world.migrate(move.server, [move.goal])
    assert not world.reconcile().overdrafts
    members = [(machine.role, machine.host) for machine in world.cloud.machines.values()]
    loads = recount.recount(PARENTS, {chain: (spec, members)})
    assert world.links() == {link: load for link, load in loads.items() if any(load)}
    assert world.entry(chain).level(topology_of()) == 1


def test_a_high_migration_cost_spares_moves_within_the_level(world):
    spec = {"ingress": 900, "functions": [function(name, flavor="large") for name in "abcd"]}
    chain = world.admit(spec)
    world.fill(chain)
    slots = world.entry(chain).slots
    world.land(slots[1].server, slots[2].host)
    world.land(slots[2].server, slots[1].host)
    world.load(topology_of(**dict.fromkeys(PARENTS, 4000)))

    assert not world.put(chain, spec, is_unified=True, migration_cost=10**6).pending_moves


def test_a_move_goes_to_the_lowest_level_and_then_the_least_cost(world):
    app = {"count": 3, "internal": 200, "external": 50, "flavor": "large"}
    spec = {"ingress": 300, "functions": [function(flavor="large")], "app": app}
    for role in ("fw", "app"):
        chain = world.admit(spec)
        world.fill(chain)
        world.reconcile()
        slots = world.entry(chain).slots
        slot = next(each for each in slots if each.role == role)
        others = [(each.role, each.host) for each in slots if each is not slot]

        def rank(host, others=others, role=role):
            members = [*others, (role, host)]
            loads = recount.chain_loads(PARENTS, spec, members)
            weight = {"c": 4, "r": 2, "h": 1}
            racks = {PARENTS[host] for _, host in members}
            return len(racks) > 1, sum(weight[link[0]] * sum(load) for link, load in loads.items())

        best = min(rank(host) for host in world.cloud.fitting(2) if host != slot.host)
        assert rank(world.start_move(slot.server)) == best
        world.cloud.machines.clear()
        world.cloud.delete_group(chain)
        world.reconcile()


def test_a_move_refused_for_within_says_how_far_it_would_go(world):
    chain = world.admit(firewalls(1000) | {"within": "rack"})
    server, _ = world.fill(chain)
    rack = PARENTS[world.cloud.machines[server].host]

    with pytest.raises(errors.DoesNotFit, match=r"not fit within a rack.* would fit within core"):
        world.start_move(server, [host for host in HOSTS if PARENTS[host] != rack])


def test_deleting_a_retiring_server_that_has_moved_reserves_nothing_new(world):
    chain = world.admit(firewalls(1500))
    world.fill(chain)
    world.put(chain, firewalls(500))
    moved, _ = retiring(world, chain)
    world.migrate(moved, HOSTS[4:] if world.cloud.machines[moved].host in HOSTS[:4] else HOSTS[:2])
    world.reconcile()
    before = world.links()

    del world.cloud.machines[moved]
    world.reconcile()

    assert world.links() == before


def test_the_same_change_can_be_repeated_while_servers_retire(world):
    chain = world.admit(firewalls(1000))
    world.fill(chain)

    assert [len(world.put(chain, firewalls(500)).earlier) for _ in range(10)] == [1] * 10


def test_a_target_stays_bound_to_a_client_whose_old_plan_talks_to_it(world):
    target = world.admit(firewalls(100) | {"accepts": "*"})
    [server] = world.fill(target)
    app = {"count": 2, "external": 300, "flavor": "small"}
    client = world.admit({"app": app, "talks_to": target})
    world.fill(client)
    world.put(client, {"app": app | {"count": 1}})

    world.migrate(server)

    assert not [change for change in world.reconcile().changes if "recounted" in change]


def test_nothing_boots_into_a_plan_that_is_not_yet_in_effect(world):
    chain = world.admit(firewalls(1000))
    _, second = world.fill(chain)
    world.migrate(
        second, HOSTS[4:] if world.cloud.machines[second].host in HOSTS[:4] else HOSTS[:2]
    )
    assert world.put(chain, firewalls(2000), is_unified=True, migration_cost=0).pending_moves

    with pytest.raises(errors.Conflict, match="being re-planned"):
        world.boot(chain, "fw")


def test_an_apps_traffic_counts_toward_the_projects_limit():
    world = World(project_ingress_limit="1G")

    with pytest.raises(errors.OverQuota, match="500 Mbit/s more"):
        world.admit({"ingress": 1, "app": {"count": 1, "external": 1500, "flavor": "small"}})


def test_an_overdrawn_chain_may_shrink_but_not_grow_and_a_unified_plan_cures_it(world):
    def one(ingress):
        return {"ingress": ingress, "functions": [function(capacity=10_000)]}

    chain = world.admit(one(1500))
    [server] = world.fill(chain)
    home = world.cloud.machines[server].host
    world.load(topology_of(**{home: 500}), force=True)

    with pytest.raises(errors.DoesNotFit):
        world.put(chain, one(1600))
    world.put(chain, one(1200))
    [move] = world.put(chain, one(1200), is_unified=True).pending_moves
    world.migrate(server, [move.goal])

    assert not world.reconcile().overdrafts


SPREAD = {"max_per": {"host": 1}}
POOL = {"extra": {"count": 1, "probability": 0.5}}


def hosts_of(entry, role):
    return sorted(slot.destination for slot in entry.planned_slots if slot.role == role)


def test_the_pool_of_a_spread_function_is_where_it_can_be_drawn(world):
    chain = world.admit(firewalls(500, **SPREAD, **POOL))
    world.fill(chain)
    before = world.entry(chain)

    entry = world.put(chain, firewalls(1000, **SPREAD, **POOL))

    assert hosts_of(entry, "fw") == sorted({slot.host for slot in before.slots})
    assert not hosts_of(entry, "standby")


def test_a_standby_slot_is_not_drawn_past_max_per(world):
    chain = world.admit(firewalls(500, **SPREAD, **POOL))
    [server] = world.fill(chain)
    world.migrate(server, hosts_of(world.entry(chain), "standby"))

    entry = world.put(chain, firewalls(1000, **SPREAD, **POOL))

    assert len(set(hosts_of(entry, "fw"))) == 2


def test_a_new_max_per_moves_free_slots_and_is_refused_for_servers(world):
    chain = world.admit(firewalls(1000))
    world.boot(chain, "fw")
    assert len(set(hosts_of(world.put(chain, firewalls(1000, **SPREAD)), "fw"))) == 2

    other = world.admit(firewalls(1000))
    world.fill(other)
    with pytest.raises(errors.Conflict, match=r"1 running server.* past fw.max_per \(host: 1\)"):
        world.put(other, firewalls(1000, **SPREAD))
    entry = world.put(other, firewalls(1000, **SPREAD), is_unified=True)
    assert len(set(hosts_of(entry, "fw"))) == 2


def test_a_forced_move_past_max_per_does_not_stop_scaling(world):
    chain = world.admit(firewalls(1000, **SPREAD))
    first, second = world.fill(chain)
    world.land(second, world.cloud.machines[first].host)

    entry = world.put(chain, firewalls(1500, **SPREAD))

    assert len(set(hosts_of(entry, "fw"))) == 2


def test_a_change_that_changes_nothing_stays_optimal(world):
    chain = world.admit(firewalls(1000) | {"name": "of the file"})

    assert world.put(chain, firewalls(1000) | {"name": "of the file"}).optimal
    assert not world.put(chain, firewalls(1500)).optimal
    with pytest.raises(errors.DoesNotFit, match=f'Chain "{chain}"'):
        world.put(chain, firewalls(90_000) | {"name": "of the file"})


def test_a_new_max_per_moves_the_pool_too(world):
    chain = world.admit(firewalls(500, **POOL))
    world.fill(chain)

    entry = world.put(chain, firewalls(500, **POOL, **SPREAD))

    assert len({slot.host for slot in entry.slots}) == 2


def test_dropping_the_moves_for_a_new_max_per_is_refused(world):
    chain = world.admit(firewalls(1000))
    world.fill(chain)
    world.put(chain, firewalls(1000, **SPREAD), is_unified=True)

    with pytest.raises(errors.Conflict, match=r"past fw\.max_per"):
        world.put(chain, firewalls(1000, **SPREAD))
    assert world.put(chain, firewalls(1000)).status == "ACTIVE"


@pytest.mark.parametrize("is_evacuation", [True, False])
def test_the_pool_serves_a_group_with_anti_affinity(world, is_evacuation):
    spec = {"ingress": 100, "functions": [function(count=len(HOSTS) - 1, **POOL)]}
    chain = world.admit(spec, GroupPolicy(max_per_host=1))
    [standby] = hosts_of(world.entry(chain), "standby")

    if is_evacuation:
        world.start_move(world.fill(chain)[0], evacuate=True)
    else:
        world.cloud.disabled.add(hosts_of(world.entry(chain), "fw")[0])
        world.fill(chain)

    assert standby in hosts_of(world.entry(chain), "fw")
    with pytest.raises(errors.DoesNotFit, match=r"\d anti-affinity place\(s\) short"):
        world.put(chain, spec | {"functions": [function(count=len(HOSTS) + 1)]})


def test_a_unified_change_plans_servers_at_their_own_size(world):
    def pair(flavor, **keys):
        return {"ingress": 100, "functions": [function(count=2, flavor=flavor, **keys)]}

    chain = world.admit(pair("large"))
    world.fill(chain)
    world.leave_room(h1=1, h5=2)

    entry = world.put(chain, pair("small", **SPREAD), is_unified=True)

    assert [slot.goal for slot in entry.pending_moves] == ["h5"]


def test_small_servers_may_stay_on_a_full_host_when_their_flavor_grows(world):
    chain = world.admit(firewalls(1000))
    world.fill(chain)
    world.leave_room()

    assert world.put(chain, firewalls(1000, flavor="large"), is_unified=True).status == "ACTIVE"


def test_a_refused_change_does_not_count_refilling_the_pool(world):
    pool = {"extra": {"count": 2, "probability": 0.5}}
    chain = world.admit(firewalls(100, **pool))
    world.put(chain, firewalls(100, count=3, **pool))
    world.fill(chain)
    world.leave_room(h5=1)

    with pytest.raises(errors.DoesNotFit, match="is 1 VCPU short"):
        world.put(chain, firewalls(100, count=5, **pool))


def test_a_unified_plan_adds_nothing_to_a_host_that_is_out_of_service(world):
    def guarded(count):
        return {"ingress": 100, "functions": [function()], **tight(count)}

    chain = world.admit(guarded(3))
    world.fill(chain)
    [home] = set(hosts_of(world.entry(chain), "app"))
    world.leave_room(**{host: 3 for host in HOSTS if host != home})
    assert world.put(chain, guarded(4), is_unified=True).pending_moves
    world.put(chain, guarded(3))

    world.cloud.disabled.add(home)

    assert not world.put(chain, guarded(3), is_unified=True).pending_moves
    with pytest.raises(errors.DoesNotFit):
        world.put(chain, guarded(4), is_unified=True)


@pytest.mark.parametrize(
    ("before", "after", "held"), [("large", "small", 2), ("small", "large", 1)]
)
def test_a_shelved_server_is_held_at_its_own_size(world, before, after, held):
    chain = world.admit(firewalls(500, flavor=before))
    [server] = world.fill(chain)
    world.reconcile()
    world.shelve(server)

    entry = world.put(chain, firewalls(500, flavor=after))

    assert [hold.resources for hold in entry.holds()] == [{"VCPU": held}]


def test_a_resize_that_was_reverted_does_not_count_for_a_shelved_server(world):
    chain = world.admit(firewalls(500, flavor="large"))
    [server] = world.fill(chain)
    machine = world.cloud.machines[server]
    home, machine.vcpus = machine.host, 1
    world.start_move(server)
    machine.vcpus = 2
    world.land(server, home)

    world.shelve(server)
    world.reconcile()

    assert [hold.resources for hold in world.entry(chain).holds()] == [{"VCPU": 2}]


def test_a_standby_slot_on_a_dropped_host_is_planned_anew(world):
    pool = {"extra": {"count": 2, "probability": 0.9}, **SPREAD}
    chain = world.admit(firewalls(500, **pool))
    world.fill(chain)
    dropped = hosts_of(world.entry(chain), "standby")[-1]
    world.load(topology_of({n: p for n, p in PARENTS.items() if n != dropped}), force=True)

    entry = world.put(chain, firewalls(1000, **pool))

    assert dropped not in [slot.host for slot in entry.slots]


def test_a_first_chain_cannot_move_its_groups_servers(world):
    chain = world.create_group()
    for name in "ab":
        world.cloud.machines[name] = Machine(chain, "fw", 1, ServerState.PLACED, "h0")

    with pytest.raises(errors.Conflict, match="Attach one that fits where they are"):
        world.put(chain, firewalls(1000, **SPREAD), is_unified=True)

    world.put(chain, firewalls(1000))
    assert len(world.put(chain, firewalls(1000, **SPREAD), is_unified=True).pending_moves) == 1


def test_a_topology_may_not_overdraw_the_other_direction_of_an_overdrawn_link(world):
    def on(host, **keys):
        world.cloud.disabled = set(HOSTS) - {host}
        world.admit({"ingress": keys.pop("ingress"), "functions": [function(**keys)]})

    on("h0", ingress=1000, ratio=0.5)
    on("h2", ingress=1, ratio=400)
    assert world.load(topology_of(rack0=600), force=True).is_loaded

    # Downward it is short by as much as before, and now by less than that upward too.
    assert world.load(topology_of(PARENTS | {"h2": "rack0"}, rack0=601)).harms
