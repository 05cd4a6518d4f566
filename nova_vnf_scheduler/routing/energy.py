"""LB-MAP's energy models: a flow pays for each switch that it passes."""

from __future__ import annotations

from collections.abc import Sequence

import networkx as nx
import numpy as np

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.routing.graphs import AGGREGATION, CORE, EDGE, HOST
from nova_vnf_scheduler.routing.network import Node
from nova_vnf_scheduler.routing.transport import Ints

# By tier. A node without one is a switch, which only the uniform model can price.
MODELS: dict[str, dict[str | None, int]] = {
    "uniform": {HOST: 0, EDGE: 1, AGGREGATION: 1, CORE: 1, None: 1},
    "skewed": {HOST: 0, EDGE: 1, AGGREGATION: 5, CORE: 10},
}
UNREACHABLE = 10**9


class Energy:
    """The least energy between nodes. A leg's first node is paid for by the leg before it."""

    def __init__(self, graph: nx.Graph, model: str = "uniform") -> None:
        self.number = {node: number for number, node in enumerate(graph)}
        for node, tier in graph.nodes(data="tier"):
            if tier not in MODELS[model]:
                raise errors.InvalidInput(f'the {model} model needs a "tier" on node "{node}"')
        own = [MODELS[model][tier] for _, tier in graph.nodes(data="tier")]
        self.own = np.array(own, np.int64)
        edges = graph.edges(data="capacity")
        links = [(self.number[a], self.number[b]) for a, b, capacity in edges if capacity != 0]
        self._graph = nx.DiGraph(links) if graph.is_directed() else nx.Graph(links)
        self._graph.add_nodes_from(range(len(own)))
        self._weight = lambda _start, end, _data: own[end]
        self._known: dict[tuple[Node, bool], Ints] = {}

    def leaving(self, nodes: Sequence[Node]) -> Ints:
        """From each of `nodes` to every node, by its number."""
        return np.array([self._search(node, backwards=False) for node in nodes])

    def reaching(self, nodes: Sequence[Node]) -> Ints:
        """To each of `nodes` from every node, which is paid for too: the first leg of a flow."""
        backwards = self._graph.is_directed()
        return np.array(
            [self._search(n, backwards=backwards) + self.own[self.number[n]] for n in nodes]
        )

    def _search(self, node: Node, *, backwards: bool) -> Ints:
        if (node, backwards) not in self._known:
            graph = self._graph.reverse(copy=False) if backwards else self._graph
            found = nx.single_source_dijkstra_path_length(
                graph, self.number[node], weight=self._weight
            )
            self._known[node, backwards] = np.full(len(self.own), UNREACHABLE)
            self._known[node, backwards][list(found)] = list(found.values())
        return self._known[node, backwards]
