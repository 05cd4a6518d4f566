"""Loading a topology into a ledger that may be in use."""

from __future__ import annotations

import dataclasses
from collections import Counter
from dataclasses import dataclass

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.ledger.database import Ledger
from nova_vnf_scheduler.ledger.entry import Entry
from nova_vnf_scheduler.ledger.transaction import Reader, Writer
from nova_vnf_scheduler.model.fabric import Fabric
from nova_vnf_scheduler.model.load import IDLE, Charges, difference, total
from nova_vnf_scheduler.model.topology import Topology
from nova_vnf_scheduler.service import reservations


@dataclass(frozen=True)
class Reload:
    old: Topology | None
    recounted: Charges  # how each link's reservation changes
    harms: list[str]  # what only force allows
    is_loaded: bool = False


def load_topology(ledger: Ledger, topology: Topology, *, force: bool, dry_run: bool) -> Reload:
    if dry_run:
        return ledger.read(lambda reader: _compare(reader, reader.entries(), topology)[0])

    def write(writer: Writer) -> Reload:
        entries = writer.entries()
        reload, recounted = _compare(writer, entries, topology)
        if reload.harms and not force:
            return reload
        writer.set_topology(topology)
        reservations.rewrite(writer, entries, recounted)
        return dataclasses.replace(reload, is_loaded=True)

    return ledger.write(write)


def _compare(reader: Reader, entries: list[Entry], new: Topology) -> tuple[Reload, list[Entry]]:
    if not reader.has_topology():
        return Reload(None, {}, []), []
    old = Fabric(reader.topology(), reader.reserved())
    for entry in entries:
        _check_names(entry, new)
    recounted = reservations.recounted([_renamed(entry, new) for entry in entries], new)
    reserved = total(entry.charges for entry in recounted)
    # What was wrong before must not block the load that mends part of it.
    before = {overdraft.link: old.excess(overdraft.link) for overdraft in old.overdrafts()}
    after = Fabric(new, reserved)
    harms = [
        overdraft.describe(names=True)
        for overdraft in after.overdrafts()
        if (after.excess(overdraft.link) - before.get(overdraft.link, IDLE)) | IDLE
    ]
    occupied = Counter(
        host for entry in entries for s in entry.slots for host in {*s.position, s.destination}
    )
    harms += [
        f"{host} is dropped, but has {slots} slot(s)"
        for host, slots in sorted(occupied.items())
        if host in old.topology.nodes and not new.find_host(host)
    ]
    return Reload(old.topology, difference(reserved, old.reserved), harms), recounted


def _check_names(entry: Entry, topology: Topology) -> None:
    """A chain cannot be charged or moved without the nodes and levels that it names."""
    chains = [entry.chain, *(plan.chain for plan in entry.earlier)] if entry.slots else []
    for chain in chains:
        levels = [chain.within, *(level for role in chain.roles for level in role.max_per)]
        missing = [n for n in (chain.source, chain.destination) if n and n not in topology.nodes]
        missing += [n for n in levels if isinstance(n, str) and topology.find_level(n) is None]
        if missing:
            raise errors.Conflict(
                f'Chain {entry.id} names "{missing[0]}", which the new topology lacks. '
                "Change or delete the chain first."
            )


def _renamed(entry: Entry, topology: Topology) -> Entry:
    """Follow hosts whose names changed only in case or domain."""
    name = topology.host_name
    slots = [
        dataclasses.replace(
            slot,
            host=name(slot.host),
            moving_to=tuple(map(name, slot.moving_to)),
            goal=slot.goal and name(slot.goal),
        )
        for slot in entry.slots
    ]
    earlier = tuple(
        dataclasses.replace(plan, slots=tuple(s._replace(host=name(s.host)) for s in plan.slots))
        for plan in entry.earlier
    )
    entry = entry.in_transition(leaving=tuple(map(name, entry.transition.leaving)))
    return dataclasses.replace(entry.with_slots(slots), earlier=earlier)
