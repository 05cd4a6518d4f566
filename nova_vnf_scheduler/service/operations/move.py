"""Choosing the host for a member that is migrated, resized, evacuated or unshelved."""

from __future__ import annotations

import contextlib
import dataclasses
import itertools
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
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
from nova_vnf_scheduler.service.snapshot import Snapshot, decide_and_record
from nova_vnf_scheduler.service.transitions import movers
from nova_vnf_scheduler.service.transitions.decide import Decider
from nova_vnf_scheduler.service.transitions.movers import Closed, Mover, Question

ROOM_ATTEMPTS = 4
ROOM_PAUSE_SECONDS = 0.3
# How many other chains on closed hosts are left a way out, the nearest first.
MAX_ONLOOKERS = 24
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
        try:
            return _move(service, request, entry, server)
        except errors.DoesNotFit:
            _, held = service.ledger.read(Reader.topology_and_holds)
            if not any(hold.is_leased for hold in held):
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
    survey.include_request(request.server, request.resources, names)
    moving = _Moving(service, survey, request, entry.id, server, names, closed)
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
        # A resize or an unshelve stays on its host if it can.
        stays = not slot.goal and self._has_room_at_home(snapshot, entry, slot)
        entry, *others = [entry] if stays else self._elsewhere(snapshot, entry, slot)
        leased = dataclasses.replace(
            entry.slot_of[self.request.server],
            state=SlotState.LEASED,
            changed_at=self.service.clock(),
            size=self.request.resources,
        )
        return [entry.with_slots([leased]), *others]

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
        is_down, decider = (
            self.server.is_evacuating,
            Decider(self.service.options, self.survey, snapshot),
        )
        own = Mover(entry.id, slot, Ask(slot.server), self.request.resources, hosts, False, is_down)
        pool = holds.usable_standby(entry, slot.role) if is_down else {}
        starts = [
            (entry.with_slots((), [pool[host]]), dataclasses.replace(own, hosts={host}))
            for host in sorted(pool.keys() & hosts)[:MAX_STANDBY_HOSTS]
        ]
        refusal = None
        for questions in zip(
            *(self._questions(snapshot, *s) for s in (*starts, (entry, own))), strict=False
        ):
            for question in questions:
                try:
                    return decider.decide(question).entries
                except errors.DoesNotFit as error:
                    refusal = error
            if own.is_running and (slot.goal or slot.host in self.closed):
                self._refuse_out_of_turn(decider, questions[-1], subject)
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
            said = (
                f"{subject} cannot move yet without overdrawing a link. Try again after migrating"
            )
            tenant = f"{said} the others."
            raise errors.Conflict(f"{said} server {ahead.slot.server}.", for_tenant=tenant)

    def _questions(self, snapshot: Snapshot, entry: Entry, own: Mover) -> Iterator[Question]:
        """From all who must leave closed hosts, down to this member alone."""
        linked, home = movers.group_of(entry, snapshot.entries), own.slot.host
        is_emptied = home in self.closed and not own.slot.is_idle
        is_bound = any(each.transition.is_binding for each in linked)

        def is_leaving(slot: Slot) -> bool:
            return bool(slot.goal) or (is_emptied and slot.host in self.closed)

        def is_beside(slot: Slot) -> bool:
            return is_emptied and slot.host == home

        onlookers = self._onlookers(snapshot, linked, home) if is_emptied else []
        scopes: list[tuple[Sequence[Entry], Callable[[Slot], bool]]] = [
            (onlookers, is_leaving),
            ([], is_leaving),
            ([], lambda slot: is_beside(slot) or slot.is_stranded),
            ([], is_beside),
            ([], lambda slot: False),
        ]
        asked = []
        for (others, is_mover), with_idle in itertools.product(scopes, (False, True)):
            slots = [
                (each, slot)
                for each in (*linked, *others)
                for slot in each.slots
                if (each.id, slot.number) != own.key
                if is_mover(slot)
                or (is_bound and slot.goal)
                or (with_idle and slot.is_idle and each in linked)
            ]
            if (keys := [(each.id, slot.number) for each, slot in slots]) not in asked:
                asked.append(keys)
                found = [own, *movers.movers_of(self.survey, slots, self.closed)]
                quiet = {
                    each.id
                    for g in movers.linked_groups(others)
                    for each in g
                    if not any(e.has_goals for e in g)
                }
                yield Question([*linked, *others], found, own.key, self.closed, quiet)

    def _onlookers(self, snapshot: Snapshot, linked: Sequence[Entry], home: str) -> list[Entry]:
        topology, ids = snapshot.topology, {entry.id for entry in linked}
        around = set(topology.path(home)) if home in topology.nodes else set()

        def nearness(group: Sequence[Entry]) -> int:
            hosts = {s.host for e in group for s in e.slots if not s.is_idle} & self.closed.keys()
            paths = (topology.path(host) for host in hosts & topology.nodes.keys())
            return max((1 + len(around.intersection(path)) for path in paths), default=0)

        groups = movers.linked_groups(e for e in snapshot.entries.values() if e.id not in ids)
        nearest = sorted(filter(nearness, groups), key=nearness, reverse=True)[:MAX_ONLOOKERS]
        return [entry for group in nearest for entry in group]
