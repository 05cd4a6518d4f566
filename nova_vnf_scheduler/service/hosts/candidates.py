"""A request in nova-scheduler, and the hosts that Nova would accept for it."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.ledger.entry import Entry
from nova_vnf_scheduler.model.room import Resources, describe_resources
from nova_vnf_scheduler.model.topology import Topology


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


def vetoed(subject: str, filters: Collection[str]) -> errors.DoesNotFit:
    return errors.DoesNotFit(
        f"{subject} has no host: on each, it would leave a slot held for a chain one server short "
        f"of what {' or '.join(sorted(filters))} allows."
    )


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
