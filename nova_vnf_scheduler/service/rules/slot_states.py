"""What entries become, given what Nova said of their servers. It reads and writes nothing."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from nova_vnf_scheduler.ledger.entry import HOST_DOWN, IN_ERROR, ChainState, Entry, Slot, SlotState
from nova_vnf_scheduler.model.chain import STANDBY
from nova_vnf_scheduler.model.room import Resources
from nova_vnf_scheduler.model.topology import Topology
from nova_vnf_scheduler.service.cloud import Group, HostState, Server, ServerState
from nova_vnf_scheduler.service.context import Service
from nova_vnf_scheduler.service.transitions.progress import advanced

REMEMBERED_FAILURES = 8
_UNKNOWN = Server(ServerState.UNKNOWN)


@dataclass(frozen=True)
class Sighting:
    """What Nova said of a chain's group and servers, after its entry was read."""

    group: Group | None
    servers: Mapping[str, Server]
    roles: Mapping[str, str | None]  # of the group's servers that have no slot
    sizes: Mapping[str, Resources]  # of newly shelved servers
    hosts: Mapping[str, HostState]  # of those servers


@dataclass
class Settlement:
    chain_id: str
    entry: Entry | None  # None once released
    sighting: Sighting
    changes: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    adopted: list[str] = field(default_factory=list)  # servers that went past the filter


def has_claimed(topology: Topology, server: Server, host: str) -> bool:
    """Whether Placement counts the server on the host that it was leased."""
    hosts = (server.host, *server.ends, *server.claimed)
    return server.state is ServerState.PLACED or host in map(
        topology.host_name, filter(None, hosts)
    )


def expires_at(entry: Entry, options: Any) -> float | None:
    if entry.empty_since is None or options.empty_chain_lifetime < 0:
        return None
    return entry.empty_since + float(options.empty_chain_lifetime)


def settled(
    service: Service, topology: Topology, entries: Sequence[Entry], sightings: Sequence[Sighting]
) -> list[Settlement]:
    """Linked chains in transition are settled together, as they share one order of moves."""
    settlers = [_Settler(service, topology, sighting) for sighting in sightings]
    hosts = {
        name: sighting.hosts[server.host]
        for sighting in sightings
        for name, server in sighting.servers.items()
        if server.state is ServerState.PLACED and server.host and server.host in sighting.hosts
    }
    after = advanced(topology, entries, list(map(_Settler.slots, settlers, entries)), hosts)
    return list(map(_Settler.finish, settlers, entries, after))


class _Settler:
    def __init__(self, service: Service, topology: Topology, sighting: Sighting) -> None:
        self._options = service.options
        self._now = service.clock()
        self._topology = topology
        self._sighting = sighting
        self._changes: list[str] = []
        self._problems: list[str] = []
        self._adopted: list[str] = []

    def slots(self, entry: Entry) -> Entry:
        slots = (self._settle_slot(slot) for slot in entry.slots)
        kept = tuple(slot for slot in slots if slot)
        numbers = {slot.number for slot in kept}
        dropped = [slot for slot in entry.slots if slot.number not in numbers]
        earlier = tuple(plan.fixing(dropped) for plan in entry.earlier)
        return self._adopt(dataclasses.replace(entry, slots=kept, earlier=earlier))

    def finish(self, entry: Entry, settled: Entry) -> Settlement:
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
        if has_claimed(self._topology, server, slot.position[-1]):
            return dataclasses.replace(slot, state=SlotState.PLACED)
        return slot

    def _at_rest(self, slot: Slot, server: Server) -> Slot:
        # Nova does not say where a shelved server was. If it is stranded, it goes with the others.
        last_seen = slot.host if slot.is_stranded else slot.position[-1]
        host = self._topology.host_name(server.host) if server.host else last_seen
        if host not in slot.position:
            self._changes.append(f"adopted the forced move of {slot.server} to {host}")
        elif slot.moving_to:
            failed_on = (*slot.failed_on, *slot.moving_to) if host == slot.host else ()
            slot = dataclasses.replace(slot, failed_on=failed_on[-REMEMBERED_FAILURES:])
            self._changes.append(f"settled the move of {slot.server} on {host}")
        if slot.goal == host or (slot.is_stranded and host != slot.host):
            slot = slot.without_goal()
        is_down = self._sighting.hosts.get(server.host or "") is HostState.DOWN
        fault = HOST_DOWN if is_down else IN_ERROR if server.is_in_error else None
        slot = dataclasses.replace(slot, host=host, moving_to=(), lease=None, fault=fault)
        if server.state is ServerState.SHELVED:
            return self._shelved(slot)
        size = slot.size if slot.goal else None
        return dataclasses.replace(slot, state=SlotState.PLACED, size=size)

    def _shelved(self, slot: Slot) -> Slot:
        size = self._sighting.sizes.get(slot.server or "") or slot.size
        return dataclasses.replace(slot, state=SlotState.SHELVED, size=size)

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
        if entry.share < 1 and entry.has_goals:
            self._problems.append(f"its guarantee is {float(entry.share):.0%} until it is drained")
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
