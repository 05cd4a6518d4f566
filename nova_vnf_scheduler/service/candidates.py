"""A request in nova-scheduler, and the hosts that Nova would accept for it."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.ledger.entry import Entry, Hold
from nova_vnf_scheduler.model.room import Resources, describe_resources, lacking
from nova_vnf_scheduler.model.topology import Topology
from nova_vnf_scheduler.service.context import Service
from nova_vnf_scheduler.service.snapshot import held_by_host, less


@dataclass(frozen=True)
class Request:
    server: str
    project_id: str
    group_id: str | None
    resources: Resources
    zones: Mapping[str, str]  # the availability zone of each host that Nova's filters left

    def candidates(self, topology: Topology, entry: Entry) -> dict[str, str]:
        """Nova's name for each of those hosts that the chain may use."""
        zone = entry.chain.availability_zone
        matched = topology.match_hosts(self.zones)
        return {host: name for host, name in matched.items() if zone in (None, self.zones[name])}

    def free_room(self, service: Service, hosts: Mapping[str, str]) -> dict[str, Resources]:
        """Placement's answer for some of `candidates`."""
        free = service.cloud.free_room(hosts.values(), self.resources)
        return {host: free.get(name, {}) for host, name in hosts.items()}


def with_room(
    needed: Resources,
    hosts: Collection[str],
    free: Mapping[str, Resources],
    holds: Iterable[Hold],
    subject: str,
) -> list[str]:
    """Those of Nova's candidates that have `needed` beside their holds. Never none."""
    held = held_by_host(holds)
    short = {
        host: lacking(needed, less(free.get(host, {}), held[host])) if host in held else {}
        for host in hosts
    }
    if roomy := [host for host in hosts if not short[host]]:
        return roomy
    raise no_room(subject, short.values())


def no_room(subject: str, shortages: Collection[Resources]) -> errors.DoesNotFit:
    if not shortages:
        return errors.DoesNotFit(
            f"{subject} has no host: Nova's filters left none in the chain's topology and zone."
        )
    least = min(shortages, key=lambda amounts: (len(amounts), sum(amounts.values())))
    return errors.DoesNotFit(
        f"{subject} has no host: beside the room held for chains, the closest is "
        f"{describe_resources(least)} short."
    )
