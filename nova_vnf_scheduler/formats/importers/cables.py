"""A cable list: tell the hosts from the switches, and which way is up."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence

import networkx as nx

from nova_vnf_scheduler.formats.importers import kinds
from nova_vnf_scheduler.formats.importers.cable_list import Cable, read_cables
from nova_vnf_scheduler.formats.importers.folding import Device, Link, fold
from nova_vnf_scheduler.formats.importers.job import Job, some
from nova_vnf_scheduler.formats.importers.kinds import Kind
from nova_vnf_scheduler.formats.importers.panels import through_panels
from nova_vnf_scheduler.formats.numbers import quote
from nova_vnf_scheduler.model.topology import Topology


def import_cables(text: str, job: Job) -> Topology:
    cables = list(through_panels(read_cables(text, job), job))
    _warn_if_listed_from_both_ends(cables, job)
    graph: nx.Graph[str] = nx.Graph()
    graph.add_edges_from((cable.a.device, cable.b.device) for cable in cables)
    graph.remove_edges_from(list(nx.selfloop_edges(graph)))
    servers = _servers(graph, job)
    hosts = {name for name in graph if name in servers and job.keeps_host(name)}
    if not hosts:
        cause = f"no device matches --hosts {some(job.hosts)}" if job.hosts else ""
        raise job.error(None, cause or "no hosts can be told among the devices; give --hosts")
    graph.remove_edges_from([(a, b) for a, b in graph.edges if a in servers and b in servers])
    _drop_side_networks(graph, servers, job)
    tier = _tiers(graph, servers)

    links: list[Link] = []
    peer_links: list[Link] = []
    for cable in cables:
        ends = cable.a.device, cable.b.device
        if not graph.has_edge(*ends):
            if hosts.issuperset(ends):
                job.note("Dropped cables between hosts, on lines", str(cable.line))
        elif ends[0] not in tier:
            job.note("Left out switches with no host below", *ends)
        elif all(name in hosts or name not in servers for name in ends):
            lower, upper = sorted(ends, key=tier.__getitem__)
            if lower in hosts and ("[" in lower or "]" in lower):
                raise job.error(cable.line, f"{quote(lower)}: a cable has one host, not a range")
            link = Link(Device(lower, lower in hosts), Device(upper), cable.capacity, cable.line)
            (peer_links if tier[lower] == tier[upper] else links).append(link)
    if loose := sorted(host for host in hosts if not graph[host]):
        job.warn("left out hosts that are cabled to no switch", *loose)
    return fold(job, links, peer_links)


def _warn_if_listed_from_both_ends(cables: Sequence[Cable], job: Job) -> None:
    """As in a dump of every switch's neighbours, where ports are absent or spelt in two ways."""
    ways = Counter((cable.a.device, cable.b.device) for cable in cables)
    if twice := [f"{a} to {b}" for (a, b), count in ways.items() if a < b and ways[b, a] == count]:
        job.warn("cables listed both ways count twice; if they are one, list it once", *twice)


def _servers(graph: nx.Graph[str], job: Job) -> set[str]:
    """The devices that forward nothing: the hosts, and others like them that --hosts omits."""
    kind = {name: kinds.of_device(name) for name in graph}
    servers = set(filter(job.names_host, graph))
    near_hosts = {other for name in servers for other in graph[name]}
    servers |= {name for name in graph if kind[name] is Kind.HOST and name not in near_hosts}
    twins: dict[frozenset[str], list[str]] = defaultdict(list)
    for name in graph:
        if graph[name] and (name in servers or kind[name] not in kinds.NETWORK):
            twins[frozenset(graph[name])].append(name)
    known = frozenset(servers)
    for switches, names in twins.items():
        if known.isdisjoint(switches) and (
            not known.isdisjoint(names) or _are_servers(switches, twins, graph, kind)
        ):
            servers.update(names)
    if servers and not job.hosts:
        job.note(
            "Without --hosts, took all devices as hosts but these switches",
            *(name for name in graph if name not in servers),
        )
    return servers


def _are_servers(
    switches: frozenset[str],
    twins: Mapping[frozenset[str], Sequence[str]],
    graph: nx.Graph[str],
    kind: Mapping[str, Kind],
) -> bool:
    """Whether the devices that are cabled to just these switches are servers, and not spines."""
    is_named = all(kind[switch] in kinds.NETWORK for switch in switches)
    if len(switches) == 1:
        return is_named or len(graph[min(switches)]) > 1
    is_leaf_pair = [kind[switch] for switch in switches] == [Kind.LEAF, Kind.LEAF]
    if is_leaf_pair and Kind.SPINE in (kind[other] for other in graph[min(switches)]):
        return True
    count = len(twins[switches])
    if not is_named and count <= 2 * len(switches):
        # An MLAG pair shares its spines, while two pods have racks of their own.
        beyond = [{o for o in graph[s] if len(graph[o]) > 1} - switches for s in switches]
        if all(len(each) > count for each in beyond) and len(set.intersection(*beyond)) == count:
            return False
    # Servers outnumber their switches, and spines do not outnumber the servers of a leaf.
    is_crowd = count > len(switches) or (len(switches) == 2 and (is_named or count == 2))
    return is_crowd and all(count > len(twins.get(frozenset([s]), ())) for s in switches)


def _drop_side_networks(graph: nx.Graph[str], servers: set[str], job: Job) -> None:
    """A switch that reaches every server of several racks would fold them all into one."""
    reach = Counter(switch for server in sorted(servers) for switch in graph[server])
    everywhere = [switch for switch, count in reach.items() if count == len(servers)]
    racks = nx.utils.UnionFind()
    for server in servers:
        if not (leaves := graph[server].keys() - everywhere):
            return
        racks.union(*leaves)
    if everywhere and len(list(racks.to_sets())) > 1:
        job.warn("left out as a management network, being cabled to every host", *everywhere)
        graph.remove_nodes_from(everywhere)


def _tiers(graph: nx.Graph[str], servers: set[str]) -> dict[str, int]:
    """Each device's distance from the servers, were they all on leaves."""
    serving = {switch for server in servers for switch in graph[server]}
    racks = nx.utils.UnionFind()
    for server in servers:
        racks.union(*graph[server])
    # A leaf is cabled to one other at most, so a switch between several is a spine with hosts.
    others = {s: [o for o in graph[s] if o in serving and racks[o] != racks[s]] for s in serving}
    spines = {
        switch
        for switch, near in others.items()
        if (len(near) > 1 and any(len(others[other]) < len(near) for other in near))
        or (kinds.of_device(switch) is Kind.SPINE and Kind.LEAF in map(kinds.of_device, near))
    }
    # Taken for a spine, an empty leaf would add its links to another's capacity.
    empty = {
        name
        for name in graph.nodes - servers - serving
        if kinds.of_device(name) is Kind.LEAF
        and all(
            other not in serving or kinds.of_device(other) is Kind.LEAF for other in graph[name]
        )
    }
    switches = graph.subgraph(graph.nodes - servers).copy()
    tiers = dict.fromkeys(servers, 0)
    for leaves in ((serving - spines) | empty, spines):
        layers = nx.bfs_layers(switches, list(leaves - tiers.keys()))
        tiers |= {name: tier for tier, layer in enumerate(layers, start=1) for name in layer}
    return tiers
