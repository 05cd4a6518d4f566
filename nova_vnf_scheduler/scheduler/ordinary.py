"""The filter's rounds for servers in no chain: keep them out of room that is held for one."""

from __future__ import annotations

import contextlib
import functools
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from oslo_log import log as logging

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.cloud import requests
from nova_vnf_scheduler.cloud.adapter import in_scheduler
from nova_vnf_scheduler.ledger.entry import Hold
from nova_vnf_scheduler.model.room import Resources, lacking, times
from nova_vnf_scheduler.model.topology import Topology
from nova_vnf_scheduler.scheduler.request import RequestState, Round
from nova_vnf_scheduler.service.cloud import Ask, Rooms, Trial, Veto
from nova_vnf_scheduler.service.context import Service
from nova_vnf_scheduler.service.hosts.candidates import no_room, vetoed
from nova_vnf_scheduler.service.hosts.holds import asks_by_host, beside, in_topology
from nova_vnf_scheduler.service.rules.slot_states import has_claimed

LOG = logging.getLogger(__name__)

# In a larger cloud, a second query to Placement would slow every ordinary server noticeably.
MAX_HOSTS_FOR_PLACEMENT = 100
_RECORDED_CLASSES = {"VCPU", "MEMORY_MB", "DISK_GB"}
# Past this many, hosts with holds are tried with the filters only if the others are too few.
MAX_TRIED_HOSTS = 16


def begin(service: Service, hosts: Sequence[Any], spec: Any, state: RequestState) -> Round:
    if state.ledger_view is None or not state.ledger_view[1]:
        return _all
    topology, holds = state.ledger_view
    try:
        rounds = _beside(service, hosts, spec, topology, holds)
    except errors.Error as error:
        LOG.warning("Room held for chains is not protected from this server: %s", error)
        return _all
    if rounds and any(hold.is_leased for hold in holds) and not rounds.suffices(hosts, spec):
        with contextlib.suppress(errors.Error):
            rounds = _beside(service, hosts, spec, topology, _unclaimed(service, topology, holds))
    if not (rounds and requests.is_intricate(spec)):
        return rounds or _all
    parts = _BesideHeldParts(service, topology, holds, hosts)
    return lambda hosts, spec: parts(rounds(hosts, spec), spec)


def _unclaimed(service: Service, topology: Topology, holds: Sequence[Hold]) -> list[Hold]:
    """While a member is built, Placement counts its room too.

    Settling its lease would do as well, but an ordinary server must not wait to write the ledger.
    """
    servers = service.cloud.servers({h.server for h in holds if h.is_leased and h.server})

    def is_claimed(hold: Hold) -> bool:
        server = servers.get(hold.server or "")
        return bool(server and hold.is_leased and has_claimed(topology, server, hold.host))

    return [hold for hold in holds if not is_claimed(hold)]


def _beside(
    service: Service, hosts: Sequence[Any], spec: Any, topology: Topology, holds: Sequence[Hold]
) -> _BesideHolds | None:
    """None if nothing that the server needs is held where these hosts could give it."""
    by_name = {host.host: host for host in hosts}
    states = {ours: by_name[name] for ours, name in topology.match_hosts(by_name).items()}
    # Once a member is on its host, Placement counts it, whether or not its lease is settled.
    holds = [h for h in holds if h.host not in states or h.server not in states[h.host].instances]
    classes = {name for hold in holds for name in hold.resources}
    needed = {name: n for name, n in requests.resources_of(spec).items() if name in classes}
    if not needed:
        return None
    servers = {host.host: host.num_instances for host in hosts}
    held = states.keys() & {hold.host for hold in holds}

    def within(rooms: Rooms) -> _BesideHolds:
        spare = beside(rooms, holds).free
        return _BesideHolds(needed, {states[h].host: spare[h] for h in spare}, servers)

    if len(hosts) > MAX_HOSTS_FOR_PLACEMENT and needed.keys() <= _RECORDED_CLASSES:
        rounds = within(Rooms({host: _recorded_room(states[host]) for host in held}))
        # Nobody is refused on the strength of a record that may lag.
        if rounds.suffices(hosts, spec):
            return rounds
    # A hold on one host takes from the others of its pool, as their candidates show.
    drawn = Counter(u for h in hosts for u in _providers(h))
    shared = {ours for ours, host in states.items() if any(drawn[u] > 1 for u in _providers(host))}
    names = [states[host].host for host in held | shared]
    return within(in_topology(topology, service.cloud.rooms(names))) if names else None


def _providers(host: Any) -> set[str]:
    return {uuid for candidate in host.allocation_candidates for uuid in candidate["allocations"]}


def _recorded_room(host: Any) -> Resources:
    """By the compute node's own record, which trails Placement by the start of a build."""

    def free(total: float, ratio: float | None, used: float) -> int:
        return int(total * (ratio or 1) - used)

    ram = host.total_usable_ram_mb
    return {
        "VCPU": free(host.vcpus_total, host.cpu_allocation_ratio, host.vcpus_used),
        "MEMORY_MB": free(ram, host.ram_allocation_ratio, ram - host.free_ram_mb),
        "DISK_GB": free(
            host.total_usable_disk_gb, host.disk_allocation_ratio, host.disk_mb_used / 1024
        ),
    }


def _all(hosts: Sequence[Any], spec: Any) -> list[Any]:
    return list(hosts)


class _BesideHolds:
    def __init__(
        self, needed: Resources, spare: Mapping[str, Resources], servers: dict[str, int]
    ) -> None:
        self._needed = needed
        self._spare = spare
        self._servers_before = servers

    def short(self, host: Any) -> Resources:
        if host.host not in self._spare:
            return {}
        # Nova counts this request's earlier picks into the host's state.
        servers = 1 + host.num_instances - self._servers_before[host.host]
        return lacking(times(self._needed, servers), self._spare[host.host])

    def suffices(self, hosts: Sequence[Any], spec: Any) -> bool:
        """Whether the request surely fits: there is a host for each of its servers."""
        return bool(sum(not self.short(host) for host in hosts) >= spec.num_instances)

    def __call__(self, hosts: Sequence[Any], spec: Any) -> list[Any]:
        if roomy := [host for host in hosts if not self.short(host)]:
            return roomy
        raise no_room("This server", [self.short(host) for host in hosts])


class _BesideHeldParts:
    """Keeps a server out of the NUMA cells and the devices that held slots need."""

    def __init__(
        self, service: Service, topology: Topology, holds: Sequence[Hold], hosts: Sequence[Any]
    ) -> None:
        self._service = service
        self._names = topology.match_hosts(host.host for host in hosts)
        self._holds = [hold for hold in holds if hold.host in self._names]
        self._vetoes: dict[tuple[str, int], Veto | None] = {}

    @functools.cached_property
    def _held(self) -> dict[str, tuple[Ask, ...]]:
        ids = {hold.chain_id for hold in self._holds}
        holders = self._service.breaker.read(lambda reader: reader.entries(ids))
        return {self._names[h]: asks for h, asks in asks_by_host(self._holds, holders).items()}

    def __call__(self, hosts: Sequence[Any], spec: Any) -> list[Any]:
        try:
            tried = [host for host in hosts if host.host in self._held]
            clear = [host for host in hosts if host.host not in self._held]
            if len(clear) >= max(spec.num_instances, MAX_TRIED_HOSTS):
                tried = tried[:MAX_TRIED_HOSTS]
            # This request's earlier servers have claimed their hosts, so a trial counts them.
            keys = [(host.host, host.num_instances) for host in tried]
            fresh = [key for key in keys if key not in self._vetoes]
            trials = [Trial(n, self._held[n], (Ask(spec.instance_uuid),), True) for n, _ in fresh]
            vetoes = in_scheduler(self._service, spec).cloud.try_hosts(trials)
        except errors.Error as error:
            LOG.warning("Cells held for chains are not protected from this server: %s", error)
            return list(hosts)
        self._vetoes.update(zip(fresh, vetoes, strict=True))
        passed = {host.host for host in clear} | {key[0] for key in keys if not self._vetoes[key]}
        if passed:
            return [host for host in hosts if host.host in passed]
        raise vetoed("This server", {veto.by for veto in self._vetoes.values() if veto})
