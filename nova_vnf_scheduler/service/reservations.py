"""Writing chains to the ledger. Every change to a link's reservation passes through here."""

from __future__ import annotations

import dataclasses
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.ledger.entry import Entry
from nova_vnf_scheduler.ledger.transaction import Writer
from nova_vnf_scheduler.model.fabric import Fabric, Shortfall
from nova_vnf_scheduler.model.load import IDLE, Charges, difference, total
from nova_vnf_scheduler.model.topology import Topology
from nova_vnf_scheduler.service.rules.charges import charged, is_in_motion
from nova_vnf_scheduler.service.rules.linked import linked_groups


class Posting(NamedTuple):
    """A change to some chains, with what follows for their clients and for the links."""

    entries: Mapping[str, Entry]  # all whose charges were worked out anew
    change: Charges

    @classmethod
    def of(
        cls,
        topology: Topology,
        known: Mapping[str, Entry],
        new: Sequence[Entry],
        gone: Collection[str] = (),
    ) -> Posting:
        """`known` has the chains as they were, with all that are linked to them."""
        changed = {entry.id for entry in new}.union(gone)
        after = {e.id: e for e in (*known.values(), *new) if e.id not in gone}
        due = changed | {entry.id for entry in after.values() if entry.targets & changed}
        near = due.union(*(known[each].targets for each in changed & known.keys()))
        groups = (g for g in linked_groups(after.values()) if any(e.id in near for e in g))
        entries = {entry.id: entry for entry in _recharged(groups, topology, after, due)}
        before = (known[each].charges for each in known.keys() & {*entries, *gone})
        return cls(entries, difference(total(e.charges for e in entries.values()), total(before)))


def _recharged(
    groups: Iterable[Sequence[Entry]],
    topology: Topology,
    entries: Mapping[str, Entry],
    due: Collection[str],
) -> Iterator[Entry]:
    for group in groups:
        if any(map(is_in_motion, group)):
            yield from charged(group, topology, entries)
        else:
            yield from (charged([e], topology, entries)[0] for e in group if e.id in due)


def _footprint(entry: Entry) -> object:
    """All of an entry that charges depend on."""
    slots = [
        (s.number, s.role, s.position, s.goal, s.turn, s.retiring, s.is_surge) for s in entry.slots
    ]
    idle = [slot.is_idle for slot in entry.pending_moves]
    routed = entry.routing.in_force, [s.number for s in entry.slots if entry.routing.has(s.server)]
    return entry.state, entry.chain, entry.earlier, entry.transition, slots, idle, routed


def refusal(subject: str, shortfall: Shortfall) -> errors.DoesNotFit:
    admin, tenant = (f"{subject}: {shortfall.describe(names=names)}." for names in (True, False))
    return errors.DoesNotFit(admin, for_tenant=tenant)


def record(writer: Writer, old: Entry | None, new: Entry, *, force: bool = False) -> Entry:
    """Replace `old`, as `writer` read it."""
    return record_all(writer, [old] if old else [], [new], force=force)[0]


def record_all(
    writer: Writer, old: Sequence[Entry], new: Sequence[Entry], *, force: bool = False
) -> list[Entry]:
    """Those of `old` that `new` lacks are removed. Unless forced, an overdraft is refused."""
    known = {entry.id: entry for entry in old}
    gone = known.keys() - {entry.id for entry in new}
    new = [
        dataclasses.replace(e, version=known[e.id].version + 1 if e.id in known else 1) for e in new
    ]
    if list(map(_footprint, old)) == list(map(_footprint, new)):
        saved = {e.id: dataclasses.replace(e, charges=known[e.id].charges) for e in new}
    else:
        known = writer.linked({*known, *(each for e in new for each in (e.id, *e.targets))})
        posting = Posting.of(writer.topology(), known, new, gone)
        fabric = Fabric(writer.topology(), writer.reserved(posting.change))
        if not force and (shortfalls := fabric.shortfalls(posting.change)):
            raise refusal(f'Chain "{new[0].name}" does not fit', shortfalls[0])
        fabric.reserve(posting.change)
        writer.set_reserved(fabric.reserved)
        saved = dict(posting.entries)
    # A client's version stays: its charges are derived, and so conflict with no plan of its own.
    for entry in saved.values():
        writer.save(known.get(entry.id), entry)
    for chain_id in gone:
        writer.remove(chain_id)
    return [saved[entry.id] for entry in new]


def erase(writer: Writer, old: Entry) -> None:
    record_all(writer, [old], [], force=True)


def recounted(entries: Sequence[Entry], topology: Topology) -> list[Entry]:
    """All entries, with their charges worked out afresh."""
    by_id = {entry.id: entry for entry in entries}
    groups = linked_groups(entries)
    found = {entry.id: entry for entry in _recharged(groups, topology, by_id, by_id)}
    return [found[entry.id] for entry in entries]


def rewrite(writer: Writer, old: Sequence[Entry], new: Sequence[Entry]) -> None:
    """Store a recount of the whole ledger."""
    for before, after in zip(old, new, strict=True):
        if before != after:
            writer.save(before, dataclasses.replace(after, version=before.version + 1))
    reserved = total(entry.charges for entry in new)
    wrong = difference(reserved, writer.reserved())
    writer.set_reserved({link: reserved.get(link, IDLE) for link in wrong})
