"""From the cables between devices to a tree that overstates no link."""

from __future__ import annotations

import contextlib
import gc
from collections.abc import Collection, Iterable, Iterator, Sequence

import networkx as nx

from nova_vnf_scheduler.formats.importers import kinds
from nova_vnf_scheduler.formats.importers.cable_list import Cable, read_cables
from nova_vnf_scheduler.formats.importers.folding import Device, Link, fold
from nova_vnf_scheduler.formats.importers.job import Job, Table, some
from nova_vnf_scheduler.formats.importers.kinds import Kind
from nova_vnf_scheduler.formats.importers.panels import through_panels
from nova_vnf_scheduler.formats.importers.racks import Switches, between_switches, find_racks
from nova_vnf_scheduler.formats.importers.repeats import without_repeats
from nova_vnf_scheduler.formats.importers.servers import find_servers
from nova_vnf_scheduler.formats.importers.uplinks import Uplinks
from nova_vnf_scheduler.formats.numbers import quote
from nova_vnf_scheduler.model.topology import Topology


@contextlib.contextmanager
def _without_collecting() -> Iterator[None]:
    """An import keeps nearly all that it makes, so the search for garbage grows in vain."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@_without_collecting()
def import_cables(table: Table, job: Job) -> Topology:
    listed, hinted = read_cables(table, job)
    cables = without_repeats(through_panels(without_repeats(listed, job), job), job)
    graph = graph_of(cables)
    return tree_of(cables, graph, find_servers(graph, job, hinted), job)


def graph_of(cables: Iterable[Cable]) -> nx.Graph[str]:
    """A link has the `capacity` of all its cables and that of the `fastest`, or 0 if unknown."""
    graph: nx.Graph[str] = nx.Graph()
    for cable in cables:
        ends, rate = (cable.a.device, cable.b.device), cable.capacity or 0
        if link := graph.get_edge_data(*ends):
            link.update(capacity=link["capacity"] + rate, fastest=max(link["fastest"], rate))
        elif ends[0] != ends[1]:
            graph.add_edge(*ends, capacity=rate, fastest=rate)
    return graph


def tree_of(
    cables: Sequence[Cable],
    graph: nx.Graph[str],
    servers: set[str],
    job: Job,
    others: Collection[str] = (),
) -> Topology:
    """`others` are servers that are no hosts."""
    hosts = {n for n in graph if n in servers and n not in others and job.keeps_host(n)}
    if not hosts:
        cause = f"no device matches --hosts {some(job.hosts)}" if job.hosts else ""
        raise job.error(None, cause or "no hosts can be told among the devices; give --hosts")
    graph.remove_edges_from([(a, b) for a in servers for b in graph[a] if b in servers])
    racks = find_racks(graph, servers, hosts, job)
    switches = between_switches(graph, servers)
    tier = _tiers(switches, racks)
    switches.remove_nodes_from(idle := [switch for switch in switches if switch not in tier])
    with_hosts = [rack for rack in racks if any(not hosts.isdisjoint(graph[s]) for s in rack)]
    idle += [switch for rack in sorted({*racks} - {*with_hosts}, key=min) for switch in rack]
    idle += [s for s in switches if tier[s] == 1 and servers.isdisjoint(graph[s])]
    if idle:
        job.note("Left out switches with no host below", *idle)
    uplinks = Uplinks(switches, tier, with_hosts, job)

    links: list[Link] = []
    peer_links: list[Link] = []
    for cable in cables:
        lower, upper = cable.a.device, cable.b.device
        if upper in hosts or (upper, lower) in uplinks.upward:
            lower, upper = upper, lower
        link = Link(Device(lower, lower in hosts), Device(upper), cable.capacity, cable.line)
        if upper in hosts:
            job.note("Dropped cables between hosts", f"{upper} to {lower}")
        elif lower in hosts and ("[" in lower or "]" in lower):
            raise job.error(cable.line, f"{quote(lower)}: a cable has one host, not a range")
        elif graph.has_edge(lower, upper) and (lower in hosts or (lower, upper) in uplinks.upward):
            links.append(link)
        elif (lower, upper) in uplinks.peers:
            peer_links.append(link)
    if loose := sorted(host for host in hosts if not graph[host]):
        job.warn("left out hosts that are cabled to no rack's switch", *loose)
    return fold(job, links, peer_links, uplinks.limits)


def _tiers(switches: nx.Graph[str], racks: Sequence[Switches]) -> dict[str, int]:
    """Each switch's distance from the servers, were they all on leaves."""
    rack_of = {switch: rack for rack in racks for switch in rack}
    # A leaf is cabled to one other at most, so a switch between several is a spine with hosts.
    others = {
        s: [o for o in switches[s] if o in rack_of and o not in r] for s, r in rack_of.items()
    }
    spines = {
        fellow
        for switch, near in others.items()
        if (len(near) > 1 and any(len(others[other]) < len(near) for other in near))
        or (kinds.of_device(switch) is Kind.SPINE and Kind.LEAF in map(kinds.of_device, near))
        for fellow in rack_of[switch]
    }
    # Taken for a spine, an empty leaf would add its links to another's capacity.
    empty = {
        name
        for name in switches.nodes - rack_of.keys()
        if kinds.of_device(name) is Kind.LEAF
        and all(o not in rack_of or kinds.of_device(o) is Kind.LEAF for o in switches[name])
    }
    tiers: dict[str, int] = {}
    for leaves in ((rack_of.keys() - spines) | empty, spines):
        layers = nx.bfs_layers(switches, list(leaves - tiers.keys()))
        tiers |= {name: tier for tier, layer in enumerate(layers, start=1) for name in layer}
    return tiers
