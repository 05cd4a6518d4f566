"""Planning on a snapshot of the ledger, and committing only what still holds."""

from __future__ import annotations

import dataclasses
import time
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.ledger.entry import Entry, Hold
from nova_vnf_scheduler.ledger.transaction import Reader, Writer
from nova_vnf_scheduler.model.chain import APP, Chain
from nova_vnf_scheduler.model.demand import Conversation
from nova_vnf_scheduler.model.fabric import Fabric, Shortfall
from nova_vnf_scheduler.model.topology import Topology
from nova_vnf_scheduler.service import reservations
from nova_vnf_scheduler.service.context import Service
from nova_vnf_scheduler.service.rules import charges

OPTIMISTIC_ATTEMPTS = 2


@dataclass(frozen=True)
class Snapshot:
    """One chain, and all of the ledger that bears on where it may go."""

    chain_id: str
    entry: Entry | None
    fabric: Fabric
    holds: Sequence[Hold]
    neighbours: reservations.Neighbours
    holders: Sequence[Entry] = ()  # the chains that have those holds

    @classmethod
    def read(cls, reader: Reader, chain_id: str, targets: Collection[str] = ()) -> Snapshot:
        topology, holds = reader.topology_and_holds()
        entry = reader.entry(chain_id)
        targets = {*targets, *(entry.targets if entry else ())}
        neighbours = reservations.Neighbours.read(reader, chain_id, targets)
        holders = reader.entries({hold.chain_id for hold in holds} - {chain_id})
        fabric = Fabric(topology, reader.reserved())
        return cls(chain_id, entry, fabric, holds, neighbours, holders)

    @property
    def topology(self) -> Topology:
        return self.fabric.topology

    def posting(self, new: Entry | None) -> reservations.Posting:
        return reservations.Posting.of(self.topology, self.entry, new, self.neighbours)

    def shortfalls(self, new: Entry) -> list[Shortfall]:
        return self.fabric.shortfalls(self.posting(new).change)

    def check_links(self, new: Entry) -> None:
        if shortfalls := self.shortfalls(new):
            raise reservations.refusal(f'Chain "{new.name}" does not fit', shortfalls[0])

    def fabric_without_chain(self, *, may_stay_overdrawn: bool) -> Fabric:
        """With `may_stay_overdrawn`, the chain can have again all that it has on any link."""
        fabric = Fabric(self.topology, self.fabric.reserved)
        own = self.posting(None).change
        if may_stay_overdrawn:
            fabric.release({link: fabric.excess(link) for link in own})
        fabric.reserve(own)
        return fabric

    def conversations(self, chain: Chain, project_id: str) -> list[Conversation]:
        """What the chain would send to its targets and receive from its clients."""
        inbound = [
            Conversation(
                chain.entry,
                charges.positions_of_role(client, APP),
                client.chain.app.outflow,
                client.chain.steering,
                outbound=False,
            )
            for client in self.neighbours.clients
            if client.slots and client.chain.app and chain.accepts_project(client.project_id)
        ]
        return charges.conversations(chain, project_id, self.neighbours.targets.values()) + inbound

    def also_holding(self, earlier: Iterable[Hold]) -> Snapshot:
        """Count other chains' `earlier` holds too.

        A slot that is filled after Placement was asked has left the holds but is missing from
        Placement's answer. So holds are read both before and after it.
        """
        holds = {(h.chain_id, h.slot): h for h in earlier if h.chain_id != self.chain_id}
        for hold in self.holds:
            holds.pop((hold.chain_id, hold.slot), None)
        return dataclasses.replace(self, holds=[*self.holds, *holds.values()])


class _Stale(Exception):
    pass


def decide_and_record(
    service: Service,
    take: Callable[[Reader], Snapshot],
    decide: Callable[[Snapshot], Entry],
    also: Callable[[Writer, Entry | None, Entry], None] = lambda writer, old, new: None,
) -> Entry:
    """Record what `decide` makes of the chain, with `also` in the same transaction.

    Deciding can be slow, so it first runs outside the transaction. The last attempt runs inside,
    so that a chain that is quick to plan is never refused for losing races.
    """

    def commit(writer: Writer, snapshot: Snapshot, new: Entry) -> Entry:
        topology, holds = writer.topology_and_holds()
        old = writer.entry(snapshot.chain_id)
        if (
            topology is not snapshot.topology
            or (old and old.version) != (snapshot.entry and snapshot.entry.version)
            or _is_contested(snapshot, holds, new)
        ):
            raise _Stale
        also(writer, old, new)
        return reservations.record(writer, old, new)

    def decide_alone(writer: Writer) -> Entry:
        snapshot = take(writer)
        new = decide(snapshot)
        also(writer, snapshot.entry, new)
        return reservations.record(writer, snapshot.entry, new)

    for _ in range(OPTIMISTIC_ATTEMPTS):
        snapshot = service.ledger.read(take)
        started = time.monotonic()
        new = decide(snapshot)
        seconds = time.monotonic() - started
        try:
            return service.ledger.write(lambda writer: commit(writer, snapshot, new))  # noqa: B023
        except (_Stale, errors.DoesNotFit):
            continue
    # Every other writer would wait for so long, and some would give up.
    if seconds > service.options.ledger_timeout / 3:
        raise errors.Conflict("The cloud changed twice while the chain was planned. Try again.")
    return service.ledger.write(decide_alone)


def _is_contested(snapshot: Snapshot, holds: Sequence[Hold], new: Entry) -> bool:
    """Whether another chain has come to hold room on a host on which `new` takes more."""
    known = {hold[:3] for hold in snapshot.holds}
    recent = {hold.host for hold in holds if hold[:3] not in known}
    return any(hold.host in recent for hold in new.holds() if hold[:3] not in known)
