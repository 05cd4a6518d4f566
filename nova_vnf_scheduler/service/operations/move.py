"""Choosing the host for a member that is migrated, resized, evacuated or unshelved."""

from __future__ import annotations

import contextlib
import dataclasses
import itertools
import time
from collections.abc import Mapping
from dataclasses import dataclass

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.ledger.entry import Entry, Slot, SlotState
from nova_vnf_scheduler.ledger.transaction import Reader
from nova_vnf_scheduler.model.chain import STANDBY
from nova_vnf_scheduler.model.room import lacking
from nova_vnf_scheduler.service.cloud import Ask, HostState, Server, ServerState
from nova_vnf_scheduler.service.context import Service
from nova_vnf_scheduler.service.hosts import holds
from nova_vnf_scheduler.service.hosts.candidates import Request, no_room
from nova_vnf_scheduler.service.hosts.survey import Survey
from nova_vnf_scheduler.service.operations import settle
from nova_vnf_scheduler.service.rules.linked import group_of
from nova_vnf_scheduler.service.snapshot import Snapshot, decide_and_record
from nova_vnf_scheduler.service.transitions import movers, scopes
from nova_vnf_scheduler.service.transitions.decide import Decider
from nova_vnf_scheduler.service.transitions.movers import Closed, Mover, Question

ROOM_ATTEMPTS = 4
ROOM_PAUSE_SECONDS = 0.3
MAX_STANDBY_HOSTS = 3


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
        before = service.ledger.read(lambda reader: reader.entry(entry.id))
        try:
            return _move(service, request, entry, server)
        except errors.DoesNotFit:
            (_, held), now = service.ledger.read(
                lambda r: (r.topology_and_holds(), r.entry(entry.id))
            )
            if now == before and not any(hold.is_leased for hold in held):
                raise
            time.sleep(ROOM_PAUSE_SECONDS)
    return _move(service, request, entry, server)


def _move(service: Service, request: Request, entry: Entry, server: Server) -> str:
    topology = service.ledger.read(Reader.topology)
    names, closed = (
        request.candidates(topology, entry),
        movers.closed_hosts(service.cloud, topology),
    )
    if server.is_evacuating and server.host:
        closed[topology.host_name(server.host)] = HostState.DOWN
    others: set[str] = set()
    if entry.slot_of[request.server].host in closed:
        others = service.ledger.read(lambda reader: reader.chains_on(closed))
        # One of them may have moved since it was last settled.
        settle.settle(service, others - {entry.id})
    survey = settle.new_survey(service)
    moving = _Moving(service, survey, request, entry.id, server, names, closed)
    # A stranded member is mostly awaited at its goal, and then Placement need not be asked.
    if not entry.slot_of[request.server].is_stranded:
        moving.look()
    moved, *_ = decide_and_record(service, survey, {entry.id, *others}, moving.decide)
    return names[moved.slot_of[request.server].position[-1]]


@dataclass(frozen=True)
class _Moving:
    service: Service
    survey: Survey
    request: Request
    chain_id: str
    server: Server
    names: Mapping[str, str]
    closed: Closed

    def look(self) -> None:
        if Ask(self.request.server) not in self.survey.offered:
            self.survey.include_request(self.request.server, self.request.resources, self.names)

    def decide(self, snapshot: Snapshot) -> list[Entry]:
        entry = snapshot.entries.get(self.chain_id)
        if entry is None or self.request.server not in entry.slot_of:
            raise errors.Conflict("The server left its chain while it was being scheduled.")
        # Nova runs one operation on a server at a time, so any earlier move of it is over.
        slot = entry.slot_of[self.request.server]
        host = snapshot.topology.host_name(self.server.host) if self.server.host else slot.host
        state = SlotState.PLACED if self.server.host else SlotState.SHELVED
        slot = dataclasses.replace(slot, host=host, moving_to=(), state=state)
        lost = [s for s in entry.free_slots(STANDBY) if self.closed.get(s.host) is HostState.DOWN]
        entry = entry.with_slots([slot], lost if self.server.is_evacuating else ())
        others: list[Entry] = []
        if self._is_awaited(snapshot, entry, slot):
            entry = entry.with_slots([dataclasses.replace(slot, moving_to=(slot.destination,))])
        else:
            self.look()
            # A resize or an unshelve stays on its host if it can.
            if slot.goal or not self._has_room_at_home(snapshot, entry, slot):
                entry, *others = self._elsewhere(snapshot, entry, slot)
        leased = dataclasses.replace(
            entry.slot_of[self.request.server],
            state=SlotState.LEASED,
            changed_at=self.service.clock(),
            size=self.request.resources,
        )
        return [entry.with_slots([leased]), *others]

    def _is_awaited(self, snapshot: Snapshot, entry: Entry, slot: Slot) -> bool:
        """A stranded member has its room and links already, so parallel evacuations cannot race."""
        goals = {slot.goal for each in group_of(entry, snapshot.entries) for slot in each.slots}
        is_intact = slot.goal in self.names and goals.isdisjoint(self.closed)
        return is_intact and slot.is_stranded and self.server.is_evacuating

    def _has_room_at_home(self, snapshot: Snapshot, entry: Entry, slot: Slot) -> bool:
        held = snapshot.holds_with([entry.with_slots((), [slot])])
        free = holds.beside(self.survey.rooms, held).free.get(slot.host, {})
        asks = holds.asks_by_host(held, snapshot.entries.values())
        is_roomy = slot.host in self.names and not lacking(self.request.resources, free)
        return is_roomy and self.survey.vetting.accepts({slot.host: (Ask(slot.server),)}, asks)

    def _elsewhere(self, snapshot: Snapshot, entry: Entry, slot: Slot) -> list[Entry]:
        """As part of the widest question that has an answer."""
        subject = f'This {slot.role} server of chain "{entry.name}"'
        if not (hosts := self.names.keys() - {slot.host}):
            raise no_room(subject, [])
        is_down = self.server.is_evacuating
        decider = Decider(self.service.options, self.survey, snapshot)
        own = Mover(entry.id, slot, Ask(slot.server), self.request.resources, hosts, False, is_down)
        pool = holds.usable_standby(entry, slot.role) if is_down else {}
        starts = [
            (entry.with_slots((), [pool[host]]), dataclasses.replace(own, hosts={host}))
            for host in sorted(pool.keys() & hosts)[:MAX_STANDBY_HOSTS]
        ]
        refusal = None
        scoped = (
            scopes.questions(self.survey, snapshot, *s, self.closed)
            for s in (*starts, (entry, own))
        )
        # In each scope, a standby slot's host comes before the others.
        for *on_standby, plain in itertools.zip_longest(*scoped):
            for question in filter(None, (*on_standby, plain)):
                try:
                    return decider.decide(question).entries
                except errors.DoesNotFit as error:
                    refusal = error
            if plain and own.is_running and (slot.goal or slot.host in self.closed):
                self._refuse_out_of_turn(decider, plain, subject)
        admin, tenant = (str(refusal), refusal.for_tenant) if refusal else ("", "")
        subject += " fits on no other host."
        raise errors.DoesNotFit(f"{subject} {admin}", for_tenant=f"{subject} {tenant}")

    def _refuse_out_of_turn(self, decider: Decider, question: Question, subject: str) -> None:
        """If there is a way that starts with another, going first would block it."""
        ahead = None
        if sum(mover.is_running for mover in question.movers) > 1:
            with contextlib.suppress(errors.DoesNotFit):
                moves = decider.decide(dataclasses.replace(question, first=None)).moves
                ahead = next(mover for mover, _ in moves if mover.is_running)
        if ahead:
            said = f"{subject} cannot move yet. Try again after migrating"
            tenant = f"{said} the others."
            raise errors.Conflict(f"{said} server {ahead.slot.server}.", for_tenant=tenant)
