"""Networks as networkx graphs, and the attributes that mean something to us.

A node may have `slots` and a `tier`. A link may have a `capacity`, in kbit/s each way, and a
`cost`.
"""

from __future__ import annotations

import itertools

import networkx as nx

from nova_vnf_scheduler.model.topology import Topology

HOST, EDGE, AGGREGATION, CORE = TIERS = ("host", "edge", "aggregation", "core")


def tier_at(level: int) -> str:
    return TIERS[min(level, len(TIERS) - 1)]


def nodes_of(graph: nx.Graph, *tiers: str) -> list[str]:
    return [node for node, tier in graph.nodes(data="tier") if tier in tiers]


def fat_tree(pods: int) -> nx.Graph:
    """The k-ary fat tree: k³/4 hosts under 5k²/4 switches, numbered from left to right."""
    half = pods // 2
    graph = nx.Graph()
    for tier, prefix, count in (
        (HOST, "host", pods * half * half),
        (EDGE, "edge", pods * half),
        (AGGREGATION, "agg", pods * half),
        (CORE, "core", half * half),
    ):
        graph.add_nodes_from((f"{prefix}{number}" for number in range(count)), tier=tier)
    for pod, switch, port in itertools.product(range(pods), range(half), range(half)):
        number = pod * half + switch
        graph.add_edge(f"edge{number}", f"host{number * half + port}")
        graph.add_edge(f"edge{number}", f"agg{pod * half + port}")
        graph.add_edge(f"agg{number}", f"core{switch * half + port}")
    return graph


def of_topology(topology: Topology) -> nx.Graph:
    graph = nx.Graph()
    for name, node in topology.nodes.items():
        slots = {"slots": node.slots} if node.is_host else {}
        graph.add_node(name, tier=tier_at(topology.level[name]), **slots)
    for name, node in topology.nodes.items():
        if node.parent:
            graph.add_edge(name, node.parent, capacity=node.capacity, cost=topology.cost(name))
    return graph
