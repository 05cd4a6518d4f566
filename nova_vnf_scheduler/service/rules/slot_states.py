"""What one entry becomes, given what Nova said of its servers. It reads and writes nothing."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from nova_vnf_scheduler.ledger.entry import ChainState, Entry, Slot, SlotState
from nova_vnf_scheduler.model.chain import STANDBY
from nova_vnf_scheduler.model.room import Resources
from nova_vnf_scheduler.model.topology import Topology
from nova_vnf_scheduler.service.cloud import Group, Server, ServerState
from nova_vnf_scheduler.service.context import Service

REMEMBERED_FAILURES = 8
_UNKNOWN = Server(ServerState.UNKNOWN)


@dataclass(frozen=True)
class Sighting:
    """What Nova said of a chain's group and servers, after its entry was read."""

    group: Group | None
    servers: Mapping[str, Server]
    roles: Mapping[str, str | None]  # of the group's servers that have no slot
    sizes: Mapping[str, Resources]  # of newly shelved servers
    is_up: Mapping[str, bool]  # by host; asked only while a member is stranded


@dataclass
class Settlement:
    chain_id: str
    entry: Entry | None  # None once released
    sighting: Sighting
    changes: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    adopted: list[str] = field(default_factory=list)  # servers that went past the filter


def expires_at(entry: Entry, options: Any) -> float | None:
    if entry.empty_since is None or options.empty_chain_lifetime < 0:
        return None
    return entry.empty_since + float(options.empty_chain_lifetime)


def _take_turns(entry: Entry) -> Entry:
    """A slot with no running server moves as soon as its turn comes."""
    for slot in entry.pending_moves:
        if not slot.is_idle:
            break
        entry = entry.with_slots([slot.at_goal()])
    return entry


class Settler:
    def __init__(self, service: Service, topology: Topology, sighting: Sighting) -> None:
        self._options = service.options
        self._now = service.clock()
        self._topology = topology
        self._sighting = sighting
        self._changes: list[str] = []
        self._problems: list[str] = []
        self._adopted: list[str] = []

    def settle(self, entry: Entry) -> Settlement:
        slots = (self._settle_slot(slot) for slot in entry.slots)
        kept = tuple(slot for slot in slots if slot)
        numbers = {slot.number for slot in kept}
        dropped = [slot for slot in entry.slots if slot.number not in numbers]
        earlier = tuple(plan.fixing(dropped) for plan in entry.earlier)
        settled = self._adopt(dataclasses.replace(entry, slots=kept, earlier=earlier))
        settled = self._settle_stranded(entry, _take_turns(settled))
        if not settled.is_between_plans:
            settled = dataclasses.replace(settled, earlier=())
        if [slot.position for slot in settled.slots] != [slot.position for slot in entry.slots]:
            settled = dataclasses.replace(settled, optimal=False)
        self._report(settled)
        aged = self._age(settled)
        return Settlement(
            entry.id, aged, self._sighting, self._changes, self._problems, self._adopted
        )

    def _server(self, name: str | None) -> Server:
        return self._sighting.servers.get(name or "", _UNKNOWN)

    def _is_overdue(self, slot: Slot) -> bool:
        return bool(self._now - (slot.changed_at or 0) > self._options.lease_timeout)

    def _settle_slot(self, slot: Slot) -> Slot | None:
        # A slot that awaits its server in a multi-create shares the fate of the whole request.
        server = self._server(slot.server or slot.lease)
        if slot.is_free or server.state is ServerState.UNKNOWN:
            return slot
        is_scheduling = server.state is ServerState.SCHEDULING
        if is_scheduling and self._is_overdue(slot):
            return self._free(slot, "Nova never used its lease")
        # A refusal after the lease means that the host could not be claimed.
        if server.state in (ServerState.FAILED, ServerState.REFUSED):
            failed_on = (*slot.failed_on, slot.host)[-REMEMBERED_FAILURES:]
            return self._free(dataclasses.replace(slot, failed_on=failed_on), "its build failed")
        if not slot.server:
            return slot if is_scheduling else self._free(slot, "its boot request ended without it")
        if server.state is ServerState.GONE:
            return self._free(
                dataclasses.replace(slot, failed_on=()), f"server {slot.server} is gone"
            )
        if is_scheduling or server.state is ServerState.MOVING:
            return self._in_flight(slot, server)
        return self._at_rest(slot, server)

    def _free(self, slot: Slot, why: str) -> Slot | None:
        self._changes.append(f"freed a slot of {slot.role} on {slot.host}: {why}")
        return None if slot.retiring else slot.freed()

    def _in_flight(self, slot: Slot, server: Server) -> Slot:
        """Release nothing, and cover any host that the filter was not asked about."""
        hosts = [self._topology.host_name(host) for host in (server.host, *server.ends) if host]
        unforeseen = tuple(host for host in dict.fromkeys(hosts) if host not in slot.position)
        if unforeseen:
            self._changes.append(f"covered the move of {slot.server} to {unforeseen[-1]}")
        slot = dataclasses.replace(slot, moving_to=slot.moving_to + unforeseen)
        if slot.position[-1] in (*hosts, *map(self._topology.host_name, server.claimed)):
            return dataclasses.replace(slot, state=SlotState.PLACED)
        return slot

    def _at_rest(self, slot: Slot, server: Server) -> Slot:
        # Nova does not say where a shelved server was. If it is stranded, it goes with the others.
        last_seen = slot.host if slot.is_stranded else slot.position[-1]
        host = self._topology.host_name(server.host) if server.host else last_seen
        if host not in slot.position:
            self._changes.append(f"adopted the forced move of {slot.server} to {host}")
        elif slot.moving_to:
            self._changes.append(f"settled the move of {slot.server} on {host}")
        if slot.goal == host or (slot.is_stranded and host != slot.host):
            slot = slot.without_goal()
        slot = dataclasses.replace(slot, host=host, moving_to=(), lease=None)
        if server.state is ServerState.SHELVED:
            return self._shelved(slot)
        size = slot.size if slot.goal else None
        return dataclasses.replace(slot, state=SlotState.PLACED, size=size)

    def _shelved(self, slot: Slot) -> Slot:
        size = self._sighting.sizes.get(slot.server or "") or slot.size
        return dataclasses.replace(slot, state=SlotState.SHELVED, size=size)

    def _settle_stranded(self, before: Entry, entry: Entry) -> Entry:
        """Until one has left, they all go back if a host returns. Later only its own do."""
        stranded = [slot for slot in entry.slots if slot.is_stranded]
        if not (stranded or entry.may_return):
            return entry
        has_one_left = len(stranded) < sum(slot.is_stranded for slot in before.slots)
        if has_one_left or not entry.may_return or all(slot.is_idle for slot in stranded):
            entry = entry.without_return()
        back = list(filter(self._is_back, stranded))
        # An evacuation in flight may yet fail, and then none has left.
        if not back or any(slot.moving_to for slot in stranded):
            return entry
        staying = (slot.without_goal() for slot in (stranded if entry.may_return else back))
        return dataclasses.replace(entry.with_slots(staying), may_return=False)

    def _is_back(self, slot: Slot) -> bool:
        server = self._server(slot.server)
        is_up = self._sighting.is_up.get(server.host or "", False)
        return is_up and server.state is ServerState.PLACED

    def _adopt(self, entry: Entry) -> Entry:
        """Give slots to the group's servers that went past the filter."""
        for name, role in self._sighting.roles.items():
            server = self._server(name)
            if name in entry.slot_of or server is _UNKNOWN:
                continue
            is_ours = server.project_id == entry.project_id and role != STANDBY
            free = entry.free_slots(role) if role and is_ours else []
            if not free:
                self._problems.append(f"server {name} is in the group but has no slot")
                continue
            host = self._topology.host_name(server.host) if server.host else free[0].host
            slot = min(free, key=lambda slot: slot.host != host)
            adopted = Slot(slot.number, slot.role, host, SlotState.PLACED, name, None, self._now)
            if not server.host:
                adopted = self._shelved(adopted)
            elif server.state is ServerState.MOVING:
                adopted = self._in_flight(adopted, server)
            entry = entry.with_slots([adopted])
            self._adopted.append(name)
            self._changes.append(f"adopted {name} as {role} on {host}")
        return entry

    def _report(self, entry: Entry) -> None:
        for name, slot in entry.slot_of.items():
            if self._sighting.servers.get(name) == _UNKNOWN:
                self._problems.append(f"server {name} is in a cell that does not answer")
            if slot.is_stranded and slot.state is SlotState.PLACED and not slot.moving_to:
                self._problems.append(f"server {name} is stranded on {slot.host}; evacuate it")
            if slot.host not in self._topology.nodes:
                self._problems.append(f"server {name} is on {slot.host}, outside the topology")

    def _age(self, entry: Entry) -> Entry | None:
        # One of these may be a member that went past the filter and has no host to show yet.
        is_unsure = any(
            server.exists and name not in self._sighting.roles
            for name, server in self._sighting.servers.items()
            if server.state is not ServerState.SCHEDULING
        )
        if not entry.is_empty:
            entry = dataclasses.replace(entry, empty_since=None)
        elif entry.empty_since is None:
            entry = dataclasses.replace(entry, empty_since=self._now)
        if self._sighting.group is None:
            if entry.is_empty and not is_unsure:
                self._changes.append("released it: its server group is gone")
                return None
            return dataclasses.replace(entry, state=ChainState.ORPHANED)
        deadline = expires_at(entry, self._options)
        if entry.slots and not is_unsure and deadline is not None and deadline <= self._now:
            self._changes.append("released it: it expired with no servers")
            return dataclasses.replace(entry, state=ChainState.EXPIRED, slots=())
        return entry
