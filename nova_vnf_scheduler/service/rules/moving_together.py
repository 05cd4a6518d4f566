"""Re-planning a member that cannot leave alone, together with the slots that send nothing now.

Members that are close may exchange more than the links further out can carry. But free and
shelved slots send nothing, and nor do members whose host is down. So an unshelve or an evacuation
can take them along, and charge all where they will go.
"""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.ledger.entry import Entry, Slot
from nova_vnf_scheduler.model.chain import STANDBY
from nova_vnf_scheduler.model.room import Resources, lacking
from nova_vnf_scheduler.model.topology import Topology
from nova_vnf_scheduler.service.cloud import Rooms, Server
from nova_vnf_scheduler.service.context import Service
from nova_vnf_scheduler.service.hosts.holds import ask_of
from nova_vnf_scheduler.service.hosts.survey import Survey, largest_needs, needs_of, rehosted
from nova_vnf_scheduler.service.snapshot import Snapshot


@dataclass(frozen=True)
class Company:
    """The *leader* is the slot that Nova is scheduling."""

    options: Any
    survey: Survey
    candidates: Collection[str]  # Nova's, for the leader
    down_hosts: Collection[str]  # none for an unshelve, which moves no other server
    sizes: Mapping[str, Resources]  # of the servers on them

    @classmethod
    def around(
        cls,
        service: Service,
        topology: Topology,
        entry: Entry,
        leader: Server,
        candidates: Rooms,
    ) -> Company:
        is_up = {**service.cloud.liveness(), leader.host: False} if leader.host else {}
        down = {topology.host_name(host) for host in is_up if not is_up[host]}
        sizes = {
            name: service.cloud.resources_of(name)
            for name, slot in entry.slot_of.items()
            if not down.isdisjoint(slot.position)
        }
        survey = Survey.take(service, entry)
        rooms = survey.rooms._replace(free={**candidates.free, **survey.rooms.free})
        survey = dataclasses.replace(survey, rooms=rooms)
        return cls(service.options, survey, candidates.free.keys(), down, sizes)

    def replan(self, snapshot: Snapshot, entry: Entry, leader: Slot) -> Entry | None:
        """With the leader bound for a candidate. None if there is nothing new to try."""
        if entry.pending_moves or leader.retiring or (entry.may_return and not self.down_hosts):
            return None
        lost = [slot for slot in entry.free_slots(STANDBY) if slot.destination in self.down_hosts]
        entry = entry.with_slots([leader], lost)
        everyone = [
            dataclasses.replace(slot, size=self.sizes.get(slot.server or "") or slot.size)
            for slot in entry.planned_slots
            if slot == leader or slot.is_idle or self._is_down(slot)
        ]
        # A host counts as down once it misses its heartbeats, though its servers may run on. So
        # those of other hosts are taken along only if they must be.
        few = [s for s in everyone if s.host == leader.host or s.is_idle or s.is_stranded]
        if 1 < len(few) < len(everyone):
            with contextlib.suppress(errors.DoesNotFit):
                return self._bound(snapshot, entry, leader, few)
        if len(everyone) == 1 and not leader.is_stranded:
            return None
        return self._bound(snapshot, entry, leader, everyone)

    def _is_down(self, slot: Slot) -> bool:
        return slot.host in self.down_hosts and not slot.moving_to

    def _bound(
        self, snapshot: Snapshot, entry: Entry, leader: Slot, company: Sequence[Slot]
    ) -> Entry:
        is_first = not any(slot.is_stranded for slot in entry.slots)
        bound = entry.with_slots(
            dataclasses.replace(slot, goal=None if host == slot.host else host)
            for slot, host in self._hosts(snapshot, entry, leader, company)
        )
        bound = dataclasses.replace(bound, optimal=False)
        if self.down_hosts and (is_first or entry.may_return):
            return dataclasses.replace(bound, may_return=True)
        return bound.without_return()

    def _hosts(
        self, snapshot: Snapshot, entry: Entry, leader: Slot, company: Sequence[Slot]
    ) -> list[tuple[Slot, str]]:
        rest, pinned = entry.with_slots((), company), []
        allowed = {leader.role: self.candidates}
        # A request that names its host says nothing of where the leader's peers may go.
        if len(self.candidates) == 1 and self._has_room(snapshot, rest, leader):
            pinned, allowed = [(leader, min(self.candidates))], {}
            company = [slot for slot in company if slot.number != leader.number]
            rest = rest.with_slots([dataclasses.replace(leader, goal=min(self.candidates))])
        needs = {role: largest_needs(entry, role, company) for role in entry.sized.roles}
        for role in needs.keys() - allowed.keys():
            # The survey's hosts are those that can take the role's flavor, which may have grown.
            if lacking(needs_of(entry, role), needs[role]):
                allowed[role] = {*self.survey.allowed[role], *self.candidates}
        problem = self.survey.allowing(allowed).problem(snapshot, rest, entry.sized, needs=needs)
        asks = {slot.role: ask_of(entry, slot) for slot in company}
        plan = self.survey.solve(self.options, snapshot, rest, problem, asks)
        return [*pinned, *rehosted(company, plan)]

    def _has_room(self, snapshot: Snapshot, rest: Entry, leader: Slot) -> bool:
        room = self.survey.room_around(snapshot, rest)[min(self.candidates)]
        return not lacking(needs_of(rest, leader.role, leader.size), room)
