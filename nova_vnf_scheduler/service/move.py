"""Choosing the host for a member that is migrated, resized, evacuated or unshelved."""

from __future__ import annotations

import dataclasses
import time
from collections.abc import Mapping
from dataclasses import dataclass

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.ledger.entry import MAX_EARLIER_PLANS, Entry, Slot, SlotState
from nova_vnf_scheduler.ledger.transaction import Reader
from nova_vnf_scheduler.model.chain import STANDBY
from nova_vnf_scheduler.model.room import Resources
from nova_vnf_scheduler.service import settle
from nova_vnf_scheduler.service.candidates import Request, with_room
from nova_vnf_scheduler.service.cloud import Server, ServerState
from nova_vnf_scheduler.service.context import Service
from nova_vnf_scheduler.service.market import Market, rehosted, solve
from nova_vnf_scheduler.service.relocate import relocate, usable_standby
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


def _move(service: Service, request: Request, entry: Entry, server: Server) -> str:
    topology, holds = settle.settled_holds(service)
    names = request.candidates(topology, entry)
    free = request.free_room(service, names)

    def record(market: Market | None) -> str:
        moved = decide_and_record(
            service,
            lambda reader: Snapshot.read(reader, entry.id).also_holding(holds),
            _Moving(service, request, server, names, free, market).decide,
            free,
        )
        return names[moved.slot_of[request.server].position[-1]]

    try:
        return record(None)
    except errors.DoesNotFit:
        if not server.is_evacuating:
            raise
    # Only now, since a survey asks Placement about the whole cloud for each flavor.
    return record(Market.survey(service, entry))


@dataclass(frozen=True)
class _Moving:
    service: Service
    request: Request
    server: Server
    names: Mapping[str, str]
    free: Mapping[str, Resources]
    market: Market | None  # only for an evacuation that has to move the whole host

    def decide(self, snapshot: Snapshot) -> Entry:
        entry = snapshot.entry
        if entry is None or self.request.server not in entry.slot_of:
            raise errors.Conflict("The server left its chain while it was being scheduled.")
        # Nova runs one operation on a server at a time, so any earlier move of it is over.
        slot = dataclasses.replace(entry.slot_of[self.request.server], moving_to=())
        if self.server.host:
            slot = dataclasses.replace(slot, host=snapshot.topology.host_name(self.server.host))
        if slot.goal and slot.goal in self.names:
            return self._moved(entry, slot, slot.goal)
        if slot.is_stranded:
            slot = slot.without_goal()
        try:
            return self._alone(snapshot, entry, slot)
        except errors.DoesNotFit as refusal:
            if not self.market:
                raise
            return self._together(self.market, snapshot, entry, slot, refusal)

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
        hosts = with_room(self.request.resources, self.names, self.free, holds, subject)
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

    def _together(
        self, market: Market, snapshot: Snapshot, entry: Entry, slot: Slot, refusal: errors.Error
    ) -> Entry:
        """Re-plan all slots of the dead host at once.

        Members that share a host may exchange more than any link can carry, so none can leave
        alone. They send nothing while their host is down, so all are charged where they will go.
        """
        lost = [standby for standby in entry.free_slots(STANDBY) if standby.host == slot.host]
        entry = entry.with_slots([slot], lost)
        stranded = [other for other in entry.planned_slots if other.destination == slot.host]
        if slot not in stranded or len(stranded) == 1 or len(entry.earlier) > MAX_EARLIER_PLANS:
            raise refusal
        rest = entry.with_slots((), stranded)
        problem = market.allowing({slot.role: self.names}).problem(snapshot, rest, entry.sized)
        # The old position stays charged too, in case the host comes back before any has left.
        before = (plan.fixing(stranded) for plan in (*entry.earlier, entry.as_earlier_plan()))
        entry = dataclasses.replace(entry, earlier=(*entry.earlier, *before)).with_slots(
            dataclasses.replace(other, goal=host)
            if other.state is not SlotState.SHELVED and other.server
            else dataclasses.replace(other, host=host)
            for other, host in rehosted(stranded, solve(self.service.options, problem))
        )
        slot = entry.slot_of[self.request.server]
        return self._moved(entry, slot, slot.destination)
