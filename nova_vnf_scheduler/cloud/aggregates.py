"""A Placement aggregate for each rack, by which queries are narrowed."""

from __future__ import annotations

import hashlib
import uuid
from collections import defaultdict
from collections.abc import Iterable

from nova_vnf_scheduler.cloud.placement import Placement
from nova_vnf_scheduler.model.topology import Topology

# Ours are told from everyone else's by how their UUIDs begin, so nothing need be stored.
PREFIX = "76e6f5c4-7261-"
_ATTEMPTS = 3


def aggregate_of(topology: Topology, host: str) -> str:
    """A host's rack is the switch right above it."""
    digest = hashlib.sha256(topology.path(host)[1].encode()).digest()
    return PREFIX + str(uuid.UUID(bytes=digest[:16], version=5))[len(PREFIX) :]


def aggregates_of(topology: Topology, hosts: Iterable[str]) -> list[str]:
    return sorted({aggregate_of(topology, host) for host in hosts})


class RackAggregates:
    def __init__(self, placement: Placement) -> None:
        self._placement = placement
        # Nodes outside the topology that are known to be in none of our aggregates.
        self._cleared: set[str] = set()

    def members(self, aggregate: str) -> set[str]:
        found = self._placement.get(f"/resource_providers?member_of={aggregate}")
        return {provider["uuid"] for provider in found["resource_providers"]}

    def out_of_step(self, topology: Topology, *, is_wanted: bool) -> dict[str, str | None]:
        """The compute nodes whose membership is wrong, and the aggregate that each should have."""
        providers = self._placement.get("/resource_providers")["resource_providers"]
        roots = [each["uuid"] for each in providers if not each["parent_provider_uuid"]]
        nodes = self._placement.hosts_of(roots)
        ours = {name: host for host, name in topology.match_hosts(nodes.values()).items()}
        wanted = {
            node: aggregate_of(topology, ours[name]) if is_wanted and name in ours else None
            for node, name in nodes.items()
        }
        actual = defaultdict(set)
        for aggregate in aggregates_of(topology, topology.hosts):
            for node in self.members(aggregate):
                actual[node].add(aggregate)
        # These may still be in the aggregate of a rack that the topology no longer has.
        for node in nodes.keys() - self._cleared:
            if is_wanted and not wanted[node]:
                actual[node] |= set(filter(_is_ours, self._read(node)["aggregates"]))
        self._cleared = {node for node in nodes if not wanted[node] and not actual[node]}
        return {node: one for node, one in wanted.items() if actual[node] != ({one} - {None})}

    def sync(self, topology: Topology, *, is_wanted: bool, dry_run: bool = False) -> int:
        """Put the memberships right, and return how many were wrong."""
        wrong = self.out_of_step(topology, is_wanted=is_wanted)
        for node, aggregate in {} if dry_run else wrong.items():
            # Any claim on the node changes its generation. The next pass takes up a loss.
            for _ in range(_ATTEMPTS):
                body = self._read(node)
                others = [each for each in body["aggregates"] if not _is_ours(each)]
                body["aggregates"] = [*others, aggregate] if aggregate else others
                if self._placement.put(f"/resource_providers/{node}/aggregates", body):
                    break
        return len(wrong)

    def _read(self, node: str) -> dict[str, list[str]]:
        body: dict[str, list[str]] = self._placement.get(f"/resource_providers/{node}/aggregates")
        return body


def _is_ours(aggregate: str) -> bool:
    return aggregate.startswith(PREFIX)
