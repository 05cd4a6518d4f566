"""The filter's rounds for servers in no chain: keep them out of room that is held for one."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from oslo_log import log as logging

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.cloud import flavors
from nova_vnf_scheduler.model.room import Resources, lacking
from nova_vnf_scheduler.scheduler.request import RequestState, Round
from nova_vnf_scheduler.service.candidates import no_room
from nova_vnf_scheduler.service.context import Service
from nova_vnf_scheduler.service.snapshot import held_by_host, less

LOG = logging.getLogger(__name__)


def begin(service: Service, hosts: Sequence[Any], spec: Any, state: RequestState) -> Round:
    if state.ledger_view is None or not state.ledger_view[1]:
        return _all
    topology, holds = state.ledger_view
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
        return _all
    try:
        free = service.cloud.free_room([states[host].host for host in held], needed)
    except errors.Error as error:
        LOG.warning("Room held for chains is not protected from this server: %s", error)
        return _all
    spare = {states[h].host: less(free.get(states[h].host, {}), held[h]) for h in held}
    return _BesideHolds(needed, spare, {host.host: host.num_instances for host in hosts})


def _all(hosts: Sequence[Any], spec: Any) -> list[Any]:
    return list(hosts)


class _BesideHolds:
    def __init__(
        self, needed: Resources, spare: dict[str, dict[str, int]], servers: dict[str, int]
    ) -> None:
        self._needed = needed
        self._spare = spare
        self._servers_before = servers

    def _short(self, host: Any) -> Resources:
        if host.host not in self._spare:
            return {}
        # Nova counts this request's earlier picks into the host's state.
        servers = 1 + host.num_instances - self._servers_before[host.host]
        needed = {name: amount * servers for name, amount in self._needed.items()}
        return lacking(needed, self._spare[host.host])

    def __call__(self, hosts: Sequence[Any], spec: Any) -> list[Any]:
        if roomy := [host for host in hosts if not self._short(host)]:
            return roomy
        raise no_room("This server", [self._short(host) for host in hosts])
