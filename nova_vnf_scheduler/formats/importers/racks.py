"""Which switches make a rack, and which one rack each server is in.

A server may also be cabled to a second network, or by mistake to a second rack. Such a cable
must neither join two racks nor add to the server's link.
"""

from __future__ import annotations

import itertools
from collections import Counter, defaultdict
from collections.abc import Collection
from typing import NamedTuple

import networkx as nx

from nova_vnf_scheduler.formats.importers import kinds
from nova_vnf_scheduler.formats.importers.draft import natural
from nova_vnf_scheduler.formats.importers.job import Job
from nova_vnf_scheduler.formats.importers.kinds import Kind
from nova_vnf_scheduler.formats.numbers import quote

MAX_SWITCHES = 64  # of one server
# In kbit/s. Beside faster links, one of at most this speed is for management.
SLOW = 10**6

Switches = frozenset[str]


class _Rank(NamedTuple):
    """A server is in the rack that ranks lowest."""

    is_named_apart: bool
    minus_reach: int  # the hosts on its network, if that joins several racks
    is_slow: bool
    is_no_leaf: bool
    minus_hosts_alike: int  # that its network serves at its speed
    minus_racks_alike: int
    has_none_of_its_own: bool  # no server for which all of the above decides
    servers: int
    speed: int
    name: list[str]


def find_racks(
    graph: nx.Graph[str], servers: Collection[str], hosts: set[str], job: Job
) -> list[Switches]:
    """Also takes out of the graph each server's links to switches that are not its rack's."""
    cabling = _Cabling(graph, servers, job)
    rack_of = cabling.racks()
    ranks = cabling.ranks(rack_of, hosts)
    kept, apart = set(), set()
    strays: list[tuple[str, str]] = []
    for switches, alike in cabling.alike.items():
        racks = {rack_of[switch] for switch in switches}
        kept.add(best := min(racks, key=ranks.__getitem__))
        strays += itertools.product(alike, sorted(switches - best))
        apart |= {
            rack
            for rack in racks
            if ranks[rack][:2] > ranks[best][:2] and not cabling.are_joined(min(rack), min(best))
        }
    kept -= apart
    for switch in sorted(rack_of, key=natural):
        if rack_of[switch] not in kept and kinds.of_device(switch) is not Kind.SPINE:
            is_everywhere = cabling.served[switch] == len(servers)
            what = "management network, being cabled to every host" if is_everywhere else None
            job.warn(f"left out as a {what or 'second network of some hosts'}", switch)
            graph.remove_node(switch)
    for server, switch in strays:
        if switch in graph:
            job.warn("left out cables from a host to a second rack", f"{server} to {switch}")
            graph.remove_edge(server, switch)
    return sorted(kept, key=min)


class _Cabling:
    def __init__(self, graph: nx.Graph[str], servers: Collection[str], job: Job) -> None:
        self.graph = graph
        self.alike: dict[Switches, list[str]] = defaultdict(list)  # servers by their switches
        self.served: Counter[str] = Counter()
        self._speeds: dict[str, Counter[int]] = defaultdict(Counter)
        for server, links in graph.adjacency():
            if server in servers and links:
                if len(links) > MAX_SWITCHES:
                    cause = f"{quote(server)} is cabled to more than {MAX_SWITCHES} switches"
                    raise job.error(None, f"{cause}; if it is no host, give --hosts")
                self.alike[frozenset(links)].append(server)
                for switch, link in links.items():
                    self._speeds[switch][link["fastest"]] += 1
        self._shared: dict[str, Counter[str]] = defaultdict(Counter)  # with itself too
        for switches, alike in self.alike.items():
            self.served.update(dict.fromkeys(switches, len(alike)))
            for switch in switches:
                self._shared[switch].update(dict.fromkeys(switches, len(alike)))
        self._switches = between_switches(graph, servers)
        networks = enumerate(nx.connected_components(self._switches))
        self._network = {switch: number for number, network in networks for switch in network}

    def are_joined(self, one: str, other: str) -> bool:
        return self._network[one] == self._network[other]

    def _speed(self, switch: str) -> int:
        """That of most of its cables to servers; 0 if it is not known."""
        return max(self._speeds[switch].items(), key=lambda item: item[::-1])[0]

    def _has_uplinks(self, switch: str) -> bool:
        return any(other not in self._shared[switch] for other in self._switches[switch])

    def _are_a_pair(self, one: str, other: str) -> bool:
        """Whether two switches that share servers are the two ends of those servers' bonds."""
        both = one, other
        speeds, kind = set(map(self._speed, both)) - {0}, set(map(kinds.of_device, both))
        if len(speeds) > 1 or kinds.is_apart(one) != kinds.is_apart(other):
            return False
        if kind == {Kind.LEAF, Kind.SPINE}:
            return False
        share = self._shared[one][other] / max(self.served[one], self.served[other])
        # One that has servers in further racks is a second network, unless they are a few strays.
        if share < 0.9 and self._shared[one].keys() != self._shared[other].keys():
            return False
        stand_alone = not any(map(self._has_uplinks, both))
        if share <= 0.5:
            return self._switches.has_edge(one, other) and (
                stand_alone or not set(self._switches[one]).isdisjoint(self._switches[other])
            )
        are_alike = len(kind) == 1 or any(map(kinds.is_address, both))
        return self.are_joined(one, other) or (stand_alone and are_alike)

    def racks(self) -> dict[str, Switches]:
        """For each switch with servers, those that it forms a rack with."""
        racks = nx.utils.UnionFind(self.served)
        for one, others in self._shared.items():
            racks.union(one, *(o for o in others if one < o and self._are_a_pair(one, o)))
        return {switch: rack for rack in map(frozenset, racks.to_sets()) for switch in rack}

    def ranks(self, rack_of: dict[str, Switches], hosts: set[str]) -> dict[Switches, _Rank]:
        reach: Counter[int] = Counter()
        at_speed: Counter[tuple[int, int]] = Counter()
        sort = {switch: (self._network[switch], self._speed(switch)) for switch in rack_of}
        for switches, alike in self.alike.items():
            count = len(hosts.intersection(alike))
            reach.update({self._network[switch]: count for switch in switches})
            at_speed.update({sort[switch]: count for switch in switches})
        racks = {min(rack): rack for rack in rack_of.values()}
        racks_on = Counter(self._network[first] for first in racks)
        racks_at_speed = Counter(sort[first] for first in racks)
        signs = {}
        for first, rack in racks.items():
            network, speed = sort[first]
            is_fabric = racks_on[network] > 1
            signs[rack] = (
                kinds.is_apart(first),
                -reach[network] * is_fabric,
                0 < speed <= SLOW,
                kinds.of_device(first) is not Kind.LEAF,
                -at_speed[network, speed] * is_fabric,
                -racks_at_speed[network, speed] * is_fabric,
            )
        own = set()
        for switches in self.alike:
            best, *others = sorted({rack_of[s] for s in switches}, key=signs.__getitem__)
            if not others or signs[best] < signs[others[0]]:
                own.add(best)
        return {
            rack: _Rank(
                *signs[rack],
                rack not in own,
                max(map(self.served.__getitem__, rack)),
                self._speed(first),
                natural(first),
            )
            for first, rack in racks.items()
        }


def between_switches(graph: nx.Graph[str], servers: Collection[str]) -> nx.Graph[str]:
    """The part of the graph that forwards traffic."""
    switches: nx.Graph[str] = nx.Graph()
    for name, links in graph.adjacency():
        if name not in servers:
            switches.add_node(name)
            switches.add_edges_from(
                (name, o, link) for o, link in links.items() if o not in servers
            )
    return switches
