"""Planning on a snapshot of the ledger, and committing only what still holds."""

from __future__ import annotations

import time
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.ledger.entry import Entry, Hold
from nova_vnf_scheduler.ledger.transaction import Reader, Writer
from nova_vnf_scheduler.model.chain import APP
from nova_vnf_scheduler.model.demand import Conversation
from nova_vnf_scheduler.model.fabric import Fabric, Shortfall
from nova_vnf_scheduler.model.topology import Topology
from nova_vnf_scheduler.service import reservations
from nova_vnf_scheduler.service.context import Service
from nova_vnf_scheduler.service.hosts.survey import Survey
from nova_vnf_scheduler.service.rules import charges

OPTIMISTIC_ATTEMPTS = 2


@dataclass(frozen=True)
class Snapshot:
    """Some chains, and all of the ledger that bears on where they may go."""

    entries: Mapping[str, Entry]  # with those that are linked to them, and those that hold room
    fabric: Fabric
    holds: Sequence[Hold]

    @classmethod
    def read(cls, reader: Reader, ids: Collection[str], survey: Survey) -> Snapshot:
        """A slot that is filled after Placement was asked has left the holds, but is missing from
        Placement's answer. So the holds from before the survey count too.
        """
        topology, holds = reader.topology_and_holds(survey.among)
        slots = {(hold.chain_id, hold.slot) for hold in holds}
        holds += [hold for hold in survey.holds_before if (hold.chain_id, hold.slot) not in slots]
        entries = reader.linked(ids)
        entries |= {e.id: e for e in reader.entries({h.chain_id for h in holds} - entries.keys())}
        return cls(entries, Fabric(topology, reader.reserved(survey.links)), holds)

    @property
    def topology(self) -> Topology:
        return self.fabric.topology

    def posting(self, new: Sequence[Entry], gone: Collection[str] = ()) -> reservations.Posting:
        return reservations.Posting.of(self.topology, self.entries, new, gone)

    def shortfalls(self, new: Sequence[Entry]) -> list[Shortfall]:
        return self.fabric.shortfalls(self.posting(new).change)

    def holds_with(self, new: Sequence[Entry]) -> list[Hold]:
        ids = {entry.id for entry in new}
        own = [hold for entry in new for hold in entry.holds()]
        return [hold for hold in self.holds if hold.chain_id not in ids] + own

    def after(self, new: Sequence[Entry]) -> Snapshot:
        posting, fabric = self.posting(new), Fabric(self.topology, self.fabric.reserved)
        fabric.reserve(posting.change)
        return Snapshot({**self.entries, **posting.entries}, fabric, self.holds_with(new))

    def fabric_without(self, chain_id: str, *, may_stay_overdrawn: bool = True) -> Fabric:
        """With `may_stay_overdrawn`, the chain can have again all that it has on any link."""
        fabric = Fabric(self.topology, self.fabric.reserved)
        own = self.posting([], [chain_id]).change
        if may_stay_overdrawn:
            fabric.release({link: fabric.excess(link) for link in own})
        fabric.reserve(own)
        return fabric

    def conversations(self, entry: Entry, without: Collection[str] = ()) -> list[Conversation]:
        """What the chain would send to its targets and receive from its clients."""
        others = [e for e in self.entries.values() if e.id != entry.id and e.id not in without]
        inbound = [
            Conversation(
                entry.chain.entry,
                charges.positions_of(client, APP, charges.anywhere),
                client.chain.app.outflow,
                client.chain.steering,
                outbound=False,
            )
            for client in others
            if entry.id in client.targets and entry.chain.accepts_project(client.project_id)
            if client.slots and client.chain.app
        ]
        outbound = charges.conversations(entry.chain, entry.project_id, others, charges.anywhere)
        return outbound + inbound


class _Stale(Exception):
    pass


def decide_and_record(
    service: Service,
    survey: Survey,
    ids: Collection[str],
    decide: Callable[[Snapshot], Sequence[Entry]],
    also: Callable[[Writer], None] = lambda writer: None,
    *,
    dry_run: bool = False,
) -> Sequence[Entry]:
    """Record what `decide` makes of some chains, with `also` in the same transaction.

    Deciding can be slow, so it first runs outside the transaction. The last attempt runs inside,
    so that a chain that is quick to plan is never refused for losing races.
    """

    def take(reader: Reader) -> Snapshot:
        return Snapshot.read(reader, ids, survey)

    def commit(writer: Writer, snapshot: Snapshot, new: Sequence[Entry]) -> Sequence[Entry]:
        topology, holds = writer.topology_and_holds(survey.among)
        found = {entry.id: entry for entry in writer.entries([entry.id for entry in new])}
        versions = (
            [each[e.id].version if e.id in each else 0 for e in new]
            for each in (found, snapshot.entries)
        )
        if (
            topology is not snapshot.topology
            or next(versions) != next(versions)
            or _is_contested(writer, survey, snapshot, holds, new)
        ):
            raise _Stale
        also(writer)
        return reservations.record_all(writer, [found[e.id] for e in new if e.id in found], new)

    def decide_alone(writer: Writer) -> Sequence[Entry]:
        survey.note_ledger(writer)
        survey.renew_rooms()
        snapshot = take(writer)
        return commit(writer, snapshot, decide(snapshot))

    for attempt in range(OPTIMISTIC_ATTEMPTS):
        if attempt:
            service.ledger.read(survey.note_ledger)
            survey.renew_rooms()
        snapshot = service.ledger.read(take)
        started = time.monotonic()
        new = decide(snapshot)
        seconds = time.monotonic() - started
        if dry_run or not new:
            posting = snapshot.posting(new)
            return [posting.entries[entry.id] for entry in new]
        try:
            return service.ledger.write(lambda writer: commit(writer, snapshot, new))  # noqa: B023
        except (_Stale, errors.DoesNotFit):
            continue
    # Every other writer would wait for so long, and some would give up.
    if seconds > service.options.ledger_timeout / 3:
        raise errors.Conflict("The cloud changed twice while the chain was planned. Try again.")
    return service.ledger.write(decide_alone)


def _is_contested(
    reader: Reader, survey: Survey, snapshot: Snapshot, holds: Sequence[Hold], new: Sequence[Entry]
) -> bool:
    """Whether room may have been taken, unseen, on a host on which `new` takes more."""
    known = {hold[:3] for hold in snapshot.holds}
    recent = {hold.host for hold in holds if hold[:3] not in known}
    # Since the survey, a hold may also have come, been filled and gone.
    changed = reader.versions().items() - survey.versions_before.items()
    recent.update(
        host
        for entry in reader.entries([chain_id for chain_id, _ in changed])
        for slot in entry.slots
        for host in slot.position
        if (entry.id, slot.number, host) not in known
    )
    return any(h.host in recent for entry in new for h in entry.holds() if h[:3] not in known)
