"""Tell the servers from the switches, by their names and then by their cabling."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence

import networkx as nx

from nova_vnf_scheduler.formats.importers import kinds
from nova_vnf_scheduler.formats.importers.job import Job
from nova_vnf_scheduler.formats.importers.kinds import Kind


def find_servers(
    graph: nx.Graph[str], job: Job, hinted: Collection[str] = (), switches: Collection[str] = ()
) -> set[str]:
    """The devices that forward nothing: the hosts, and others like them that --hosts omits.

    The input marks those `hinted` as servers, which their names may overrule, and `switches`.
    """
    kind = {name: kinds.of_device(name) for name in graph}
    kind |= {name: Kind.SWITCH for name in switches if kind.get(name) not in kinds.NETWORK}
    kind |= {name: Kind.HOST for name in hinted if kind.get(name) is Kind.UNKNOWN}
    servers = set(filter(job.names_host, graph)) if job.hosts else set()
    near_hosts = {other for name in servers for other in graph[name]}
    servers |= {name for name in graph if kind[name] is Kind.HOST and name not in near_hosts}
    # A cable to a second network does not make a server unlike the others of its rack.
    apart = {name for name in graph if kind[name] in kinds.NETWORK and kinds.is_apart(name)}
    twins: dict[frozenset[str], list[str]] = defaultdict(list)
    for name, links in graph.adjacency():
        if links and (name in servers or kind[name] not in kinds.NETWORK):
            twins[frozenset(links) - apart or frozenset(links)].append(name)
    known = frozenset(servers)
    for near, names in twins.items():
        # What lies between several switches may be a spine, unless the hosts are to be guessed.
        may_guess = not job.hosts or len(near) == 1 or all(kind[s] is Kind.LEAF for s in near)
        if known.isdisjoint(near) and (
            not known.isdisjoint(names) or (may_guess and _are_servers(near, twins, graph, kind))
        ):
            servers.update(names)
    if servers and not job.hosts:
        job.note(
            "Without --hosts, took these devices as switches",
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
