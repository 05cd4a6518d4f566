"""The filter's rounds for servers in no chain: keep them out of room that is held for one."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from typing import Any

from oslo_log import log as logging

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.cloud import flavors
from nova_vnf_scheduler.ledger.entry import Hold
from nova_vnf_scheduler.model.room import Resources, lacking
from nova_vnf_scheduler.model.topology import Topology
from nova_vnf_scheduler.scheduler.request import RequestState, Round
from nova_vnf_scheduler.service.candidates import no_room
from nova_vnf_scheduler.service.cloud import ServerState
from nova_vnf_scheduler.service.context import Service
from nova_vnf_scheduler.service.snapshot import held_by_host, less

LOG = logging.getLogger(__name__)

# In a larger cloud, a second query to Placement would slow every ordinary server noticeably.
MAX_HOSTS_FOR_PLACEMENT = 100
_RECORDED_CLASSES = {"VCPU", "MEMORY_MB", "DISK_GB"}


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
    return rounds or _all


def _unclaimed(service: Service, topology: Topology, holds: Sequence[Hold]) -> list[Hold]:
    """While a member is built, Placement counts its room too.

    Settling its lease would do as well, but an ordinary server must not wait to write the ledger.
    """
    servers = service.cloud.servers({h.server for h in holds if h.is_leased and h.server})

    def is_claimed(hold: Hold) -> bool:
        server = servers.get(hold.server or "")
        if server is None or not hold.is_leased:
            return False
        claimed = map(topology.host_name, server.claimed)
        return server.state is ServerState.PLACED or hold.host in claimed

    return [hold for hold in holds if not is_claimed(hold)]


def _beside(
    service: Service, hosts: Sequence[Any], spec: Any, topology: Topology, holds: Sequence[Hold]
) -> _BesideHolds | None:
    """None if nothing that the server needs is held on these hosts."""
    by_name = {host.host: host for host in hosts}
    states = {ours: by_name[name] for ours, name in topology.match_hosts(by_name).items()}
    # Once a member is on its host, Placement counts it, whether or not its lease is settled.
    held = held_by_host(
        hold
        for hold in holds
        if hold.host in states and hold.server not in states[hold.host].instances
    )
    classes = set().union(*held.values())
    needed = {name: n for name, n in flavors.resources_of_spec(spec).items() if name in classes}
    if not needed:
        return None
    servers = {host.host: host.num_instances for host in hosts}
    if len(hosts) > MAX_HOSTS_FOR_PLACEMENT and needed.keys() <= _RECORDED_CLASSES:
        spare = {states[h].host: less(_recorded_room(states[h]), held[h]) for h in held}
        rounds = _BesideHolds(needed, spare, servers)
        # Nobody is refused on the strength of a record that may lag.
        if rounds.suffices(hosts, spec):
            return rounds
    free = service.cloud.free_room([states[host].host for host in held], needed)
    spare = {states[h].host: less(free.get(states[h].host, {}), held[h]) for h in held}
    return _BesideHolds(needed, spare, servers)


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
        self, needed: Resources, spare: dict[str, dict[str, int]], servers: dict[str, int]
    ) -> None:
        self._needed = needed
        self._spare = spare
        self._servers_before = servers

    def short(self, host: Any) -> Resources:
        if host.host not in self._spare:
            return {}
        # Nova counts this request's earlier picks into the host's state.
        servers = 1 + host.num_instances - self._servers_before[host.host]
        needed = {name: amount * servers for name, amount in self._needed.items()}
        return lacking(needed, self._spare[host.host])

    def suffices(self, hosts: Sequence[Any], spec: Any) -> bool:
        """Whether the request surely fits: there is a host for each of its servers."""
        return bool(sum(not self.short(host) for host in hosts) >= spec.num_instances)

    def __call__(self, hosts: Sequence[Any], spec: Any) -> list[Any]:
        if roomy := [host for host in hosts if not self.short(host)]:
            return roomy
        raise no_room("This server", [self.short(host) for host in hosts])
