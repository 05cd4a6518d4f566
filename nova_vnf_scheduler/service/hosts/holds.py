"""Room that the ledger holds on hosts, which Nova does not know of."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping

from nova_vnf_scheduler.ledger.entry import Entry, Flavor, Hold, Slot
from nova_vnf_scheduler.model.chain import APP, STANDBY, Chain
from nova_vnf_scheduler.model.room import lacking, largest, less
from nova_vnf_scheduler.model.topology import Topology
from nova_vnf_scheduler.service.cloud import Ask, Pool, Rooms


def held_by_host(holds: Iterable[Hold]) -> dict[str, Counter[str]]:
    held: dict[str, Counter[str]] = defaultdict(Counter)
    for hold in holds:
        held[hold.host].update(hold.resources)
    return held


def in_topology(topology: Topology, rooms: Rooms) -> Rooms:
    """From Nova's names for hosts to ours."""
    free = {host: rooms.free[name] for host, name in topology.match_hosts(rooms.free).items()}
    return Rooms(free, [Pool(topology.match_hosts(p.hosts).keys(), p.free) for p in rooms.pools])


def beside(rooms: Rooms, holds: Iterable[Hold]) -> Rooms:
    """What is left. A hold on a pool takes from every host that shares it."""
    held = held_by_host(holds)
    free = dict(rooms.free)
    free |= {host: less(free[host], held[host]) for host in held if host in free}
    pools = []
    for pool in rooms.pools:
        taken = sum((held[host] for host in held.keys() & pool.hosts), Counter[str]())
        pools.append(Pool(pool.hosts, less(pool.free, taken)))
        for host in free.keys() & pool.hosts:
            elsewhere = taken - held.get(host, Counter())
            free[host] = less(free[host], {name: elsewhere[name] for name in pool.free})
    return Rooms(free, pools)


def with_standby(chain: Chain, flavors: Mapping[str, Flavor]) -> dict[str, Flavor]:
    """Add the pool's size of slot: enough for any function that has an `extra`."""
    needs = [flavors[function.name].resources for function in chain.functions if function.extra]
    return {**flavors, STANDBY: Flavor(None, largest(needs))} if needs else dict(flavors)


def usable_standby(entry: Entry, role: str) -> dict[str, Slot]:
    """By host, a standby slot that a member of this role can take over."""
    pool = [slot for slot in entry.free_slots(STANDBY) if not slot.goal]
    if not pool or role == APP:
        return {}
    is_too_small = lacking(entry.flavors[role].resources, entry.flavors[STANDBY].resources)
    return {} if is_too_small else {slot.host: slot for slot in pool}


def ask_of_role(entry: Entry, role: str) -> Ask:
    if role == STANDBY:
        # The pool is judged as the largest function that draws on it.
        users = [f.name for f in entry.chain.functions if f.extra] or entry.chain.order
        role = max(users, key=lambda name: sum(entry.flavors[name].resources.values()))
    flavor = entry.flavors[role]
    if flavor.request:
        return Ask(request=flavor.request)
    return Ask(None, None, flavor.id, entry.project_id, entry.chain.availability_zone)


def asks_of_roles(entry: Entry) -> set[Ask]:
    return {ask_of_role(entry, role.name) for role in entry.chain.roles}


def ask_of(entry: Entry, slot: Slot) -> Ask:
    return Ask(slot.server) if slot.server else ask_of_role(entry, slot.role)


def asks_by_host(holds: Iterable[Hold], entries: Iterable[Entry]) -> Mapping[str, tuple[Ask, ...]]:
    """A hold whose slot has gone since is left out."""
    slots = {(entry.id, slot.number): (entry, slot) for entry in entries for slot in entry.slots}
    asks = defaultdict(list)
    for hold in holds:
        if found := slots.get((hold.chain_id, hold.slot)):
            asks[hold.host].append(ask_of(*found))
    return {host: tuple(each) for host, each in asks.items()}
