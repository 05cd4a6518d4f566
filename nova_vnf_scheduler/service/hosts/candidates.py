"""A request in nova-scheduler, and the hosts that Nova would accept for it."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.ledger.entry import Entry, Hold
from nova_vnf_scheduler.model.room import Resources, describe_resources, lacking
from nova_vnf_scheduler.model.topology import Topology
from nova_vnf_scheduler.service.cloud import Ask, Rooms, Trial
from nova_vnf_scheduler.service.context import Service
from nova_vnf_scheduler.service.hosts import holds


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

    def with_room(
        self,
        service: Service,
        names: Mapping[str, str],
        rooms: Rooms,
        held: Sequence[Hold],
        holders: Collection[Entry],
        subject: str,
    ) -> list[str]:
        """Those of its `candidates` that take the server beside their holds. Never none."""
        free, asks = holds.beside(rooms, held).free, holds.asks_by_host(held, holders)
        short = {host: lacking(self.resources, free.get(host, self.resources)) for host in names}
        roomy = [host for host in names if not short[host]]
        if not roomy:
            raise no_room(subject, short.values())
        trials = {
            h: Trial(names[h], asks[h], (Ask(self.server),), True) for h in roomy if h in asks
        }
        vetoes = dict(zip(trials, service.cloud.try_hosts(list(trials.values())), strict=True))
        if passed := [host for host in roomy if not vetoes.get(host)]:
            return passed
        raise vetoed(subject, {veto.by for veto in vetoes.values() if veto})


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
