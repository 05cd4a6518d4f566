"""Writing a chain to the ledger. Every change to a link's reservation passes through here."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Mapping, Sequence

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.ledger.entry import Entry
from nova_vnf_scheduler.ledger.transaction import Reader, Writer
from nova_vnf_scheduler.model.fabric import Fabric, Shortfall
from nova_vnf_scheduler.model.load import IDLE, Charges, difference, total
from nova_vnf_scheduler.model.topology import Topology
from nova_vnf_scheduler.service.rules.charges import charges_of, positions_of_role


@dataclasses.dataclass(frozen=True)
class Neighbours:
    """The other chains whose charges depend on one chain, or that its own depend on."""

    clients: Sequence[Entry]
    targets: Mapping[str, Entry]  # its own, and its clients'

    @classmethod
    def read(cls, reader: Reader, chain_id: str, targets: Iterable[str]) -> Neighbours:
        clients = reader.clients_of(chain_id)
        wanted = set(targets).union(*(client.targets for client in clients)) - {chain_id}
        return cls(clients, {entry.id: entry for entry in reader.entries(wanted)})


@dataclasses.dataclass(frozen=True)
class Posting:
    """A change to one chain, with what follows for its clients and the links."""

    new: Entry | None
    clients: Sequence[tuple[Entry, Entry]]
    change: Charges

    @classmethod
    def of(
        cls, topology: Topology, old: Entry | None, new: Entry | None, neighbours: Neighbours
    ) -> Posting:
        targets = list(neighbours.targets.values())
        if new:
            new = dataclasses.replace(new, charges=charges_of(new, topology, targets))
            targets.append(new)
        clients = [
            (client, dataclasses.replace(client, charges=charges_of(client, topology, targets)))
            for client in neighbours.clients
            if _as_target(old) != _as_target(new)
        ]
        before, after = (
            total(entry.charges for entry in entries if entry)
            for entries in zip((old, new), *clients, strict=True)
        )
        return cls(new, clients, difference(after, before))


def _as_target(entry: Entry | None) -> object:
    return entry and (entry.state, entry.chain, positions_of_role(entry, entry.chain.entry))


def _footprint(entry: Entry) -> object:
    """All of an entry that its charges depend on."""
    slots = [(s.number, s.role, s.position, s.goal, s.turn, s.retiring) for s in entry.slots]
    return entry.state, entry.chain, entry.earlier, entry.may_return, slots


def refusal(subject: str, shortfall: Shortfall) -> errors.DoesNotFit:
    admin, tenant = (f"{subject}: {shortfall.describe(names=names)}." for names in (True, False))
    return errors.DoesNotFit(admin, for_tenant=tenant)


def record(writer: Writer, old: Entry | None, new: Entry, *, force: bool = False) -> Entry:
    """Replace `old`, as `writer` read it. Unless forced, refuse what would overdraw a link."""
    new = dataclasses.replace(new, version=old.version + 1 if old else 1)
    if old and _footprint(old) == _footprint(new):
        new = dataclasses.replace(new, charges=old.charges)
    else:
        neighbours = Neighbours.read(writer, new.id, new.targets)
        posting = Posting.of(writer.topology(), old, new, neighbours)
        _post(writer, posting, f'Chain "{new.name}" does not fit', force=force)
        new = posting.new or new
    writer.save(old, new)
    return new


def erase(writer: Writer, old: Entry) -> None:
    posting = Posting.of(writer.topology(), old, None, Neighbours.read(writer, old.id, ()))
    _post(writer, posting, "", force=True)
    writer.remove(old.id)


def _post(writer: Writer, posting: Posting, subject: str, *, force: bool) -> None:
    fabric = Fabric(writer.topology(), writer.reserved(posting.change))
    if not force and (shortfalls := fabric.shortfalls(posting.change)):
        raise refusal(subject, shortfalls[0])
    fabric.reserve(posting.change)
    writer.set_reserved(fabric.reserved)
    # A client's version stays: its charges are derived, and so conflict with no plan of its own.
    for before, after in posting.clients:
        writer.save(before, after)


def recounted(entries: Sequence[Entry], topology: Topology) -> list[Entry]:
    """All entries, with their charges worked out afresh."""
    by_id = {entry.id: entry for entry in entries}

    def targets(entry: Entry) -> list[Entry]:
        return [by_id[target] for target in entry.targets if target in by_id]

    return [dataclasses.replace(e, charges=charges_of(e, topology, targets(e))) for e in entries]


def rewrite(writer: Writer, old: Sequence[Entry], new: Sequence[Entry]) -> None:
    """Store a recount of the whole ledger."""
    for before, after in zip(old, new, strict=True):
        if before != after:
            writer.save(before, dataclasses.replace(after, version=before.version + 1))
    reserved = total(entry.charges for entry in new)
    wrong = difference(reserved, writer.reserved())
    writer.set_reserved({link: reserved.get(link, IDLE) for link in wrong})
