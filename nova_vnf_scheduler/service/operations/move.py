"""Choosing the host for a member that is migrated, resized, evacuated or unshelved."""

from __future__ import annotations

import dataclasses
import time
from collections.abc import Mapping
from dataclasses import dataclass

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.ledger.entry import Entry, Slot, SlotState
from nova_vnf_scheduler.ledger.transaction import Reader
from nova_vnf_scheduler.service.cloud import Rooms, Server, ServerState
from nova_vnf_scheduler.service.context import Service
from nova_vnf_scheduler.service.hosts.candidates import Request
from nova_vnf_scheduler.service.hosts.holds import in_topology
from nova_vnf_scheduler.service.operations import settle
from nova_vnf_scheduler.service.rules.moving_together import Company
from nova_vnf_scheduler.service.rules.relocate import relocate, usable_standby
from nova_vnf_scheduler.service.snapshot import Snapshot, decide_and_record

ROOM_ATTEMPTS = 4
ROOM_PAUSE_SECONDS = 0.3


def move(service: Service, request: Request) -> str | None:
    """Charge for the server on a new host and return Nova's name for it. None if no member."""
    # By server first: a request spec forgets its group once that is deleted.
    chain_id = service.ledger.read(lambda r: r.chain_of_server(request.server)) or request.group_id
    settlement = next(iter(settle.settle(service, [chain_id] if chain_id else [])), None)
    entry = settlement and settlement.entry
    if not settlement or not entry or request.server not in entry.slot_of:
        return None
    server = settlement.sighting.servers.get(request.server)
    if server is None or server.state is ServerState.UNKNOWN:
        raise errors.Unavailable("The server's cell does not answer; try again later.")

    # Room that a parallel request has just claimed counts twice until its lease is settled.
    for _ in range(ROOM_ATTEMPTS - 1):
        try:
            return _move(service, request, entry, server)
        except errors.DoesNotFit:
            _, holds = service.ledger.read(Reader.topology_and_holds)
            if not any(hold.is_leased for hold in holds):
                raise
            time.sleep(ROOM_PAUSE_SECONDS)
    return _move(service, request, entry, server)


def _is_running(server: Server) -> bool:
    """Then its traffic has to be carried at both ends of its move, and it moves alone."""
    return bool(server.host) and not server.is_evacuating


def _move(service: Service, request: Request, entry: Entry, server: Server) -> str:
    topology, holds = settle.settled_holds(service)
    names = request.candidates(topology, entry)
    rooms = in_topology(topology, service.cloud.rooms(names.values()))

    def record(company: Company | None) -> str:
        moved = decide_and_record(
            service,
            lambda reader: Snapshot.read(reader, entry.id).also_holding(holds),
            _Moving(service, request, server, names, rooms, company).decide,
        )
        return names[moved.slot_of[request.server].position[-1]]

    try:
        return record(None)
    except errors.DoesNotFit:
        if _is_running(server):
            raise
    # Only now, since a survey asks Placement about the whole cloud for each flavor.
    return record(Company.around(service, topology, entry, server, rooms))


@dataclass(frozen=True)
class _Moving:
    service: Service
    request: Request
    server: Server
    names: Mapping[str, str]
    rooms: Rooms
    company: Company | None  # only once it has failed to leave alone

    def decide(self, snapshot: Snapshot) -> Entry:
        entry = snapshot.entry
        if entry is None or self.request.server not in entry.slot_of:
            raise errors.Conflict("The server left its chain while it was being scheduled.")
        # Nova runs one operation on a server at a time, so any earlier move of it is over.
        slot = entry.slot_of[self.request.server]
        slot = dataclasses.replace(slot, moving_to=(), size=self.request.resources)
        host = snapshot.topology.host_name(self.server.host) if self.server.host else slot.host
        if slot.is_stranded and host != slot.host:
            entry, slot = entry.without_return(), slot.without_goal()
        slot = dataclasses.replace(slot, host=host)
        # A stranded slot is charged at its goal alone, which is too little for one that runs.
        if slot.goal in self.names and not (slot.is_stranded and _is_running(self.server)):
            return self._moved(entry, slot, slot.destination)
        try:
            return self._alone(snapshot, entry, slot.without_goal() if slot.is_stranded else slot)
        except errors.DoesNotFit:
            together = self.company and self.company.replan(snapshot, entry, slot)
            if not together:
                raise
        slot = together.slot_of[self.request.server]
        return self._moved(together, slot, slot.destination)

    def _moved(self, entry: Entry, slot: Slot, host: str, standby: Slot | None = None) -> Entry:
        if host != slot.host:
            entry = dataclasses.replace(entry, optimal=False)
            # A shelved server is on no host, so there is no old position to cover.
            position = (slot.host, host) if self.server.host else (host,)
            slot = dataclasses.replace(slot, host=position[0], moving_to=position[1:])
        slot = dataclasses.replace(slot, state=SlotState.LEASED, changed_at=self.service.clock())
        return entry.with_slots([slot], [standby] if standby else [])

    def _alone(self, snapshot: Snapshot, entry: Entry, slot: Slot) -> Entry:
        pool = usable_standby(entry, slot.role) if self.server.is_evacuating else {}
        own = {slot.number, *(standby.number for standby in pool.values())}
        holds = [h for h in snapshot.holds if not (h.chain_id == entry.id and h.slot in own)]
        subject = f'This {slot.role} server of chain "{entry.name}"'
        holders = [*snapshot.holders, entry]
        hosts = self.request.with_room(
            self.service, self.names, self.rooms, holds, holders, subject
        )
        if slot.host in hosts:
            return self._moved(entry, slot, slot.host)
        return relocate(
            snapshot,
            entry,
            slot,
            hosts,
            lambda host: self._moved(entry, slot, host, pool.get(host)),
            pool,
        )
