"""Sets the wanted limits beside those that Neutron has. Nothing here reads or writes."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from nova_vnf_scheduler.policing.limits import Limit, Share
from nova_vnf_scheduler.policing.neutron import Point


class Member(NamedTuple):
    server: str
    share: Share
    network: str | None  # its chain's, by name or ID
    ports: Sequence[Point]


class Change(NamedTuple):
    server: str
    point: Point
    old: Limit | None
    new: Limit

    @property
    def rises(self) -> bool:
        return self.new.rate > (self.old.rate if self.old else math.inf)


@dataclass
class Comparison:
    """What it would take to police some members."""

    changes: list[Change] = field(default_factory=list)
    # By server: what stands in the way, and no change of ours can mend.
    obstacles: dict[str, str] = field(default_factory=dict)
    # The ports and floating IPs that are to have a policy of ours.
    wanted: dict[str, Point] = field(default_factory=dict)

    @property
    def unpoliced(self) -> dict[str, str]:
        """Why, by server."""
        pending = {each.server: f"{each.point} lacks its limit" for each in self.changes}
        return pending | self.obstacles


def compare(
    members: Iterable[Member],
    floating_ips: Iterable[Point],
    network_names: Mapping[str, str],
    policies: Mapping[str, Limit | None],
    mark: int | None,
) -> Comparison:
    comparison = Comparison()
    addresses = defaultdict(list)
    for address in floating_ips:
        addresses[address.parent].append(address)

    def want(server: str, points: Sequence[Point], limit: Limit) -> None:
        for point in points:
            if point.policy and point.policy not in policies:
                cause = f"{point} has someone else's QoS policy, {point.policy}"
                comparison.obstacles[server] = cause
                continue
            comparison.wanted[point.id] = point
            old = policies[point.policy] if point.policy and not point.is_exempt else None
            if old != limit:
                comparison.changes.append(Change(server, point, old, limit))

    for server, share, network, all_ports in members:
        # A port stays policed, or a tenant would lift its limit by renaming the network.
        ports = [
            port
            for port in all_ports
            if network in (None, port.parent, network_names.get(port.parent or ""))
            or port.policy in policies
        ]
        if not ports:
            if all_ports:
                comparison.obstacles[server] = "it has no port on the chain's network"
            continue
        want(server, ports, Limit.of("egress", share.sends / len(ports), mark))
        entries = [address for port in ports for address in addresses[port.id]]
        if entries and share.takes is not None:
            want(server, entries, Limit.of("ingress", share.takes / len(entries)))
    return comparison
