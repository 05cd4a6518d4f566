"""Admitting flows in turn: find a path, then place the flow's functions along it (TAPIM, V)."""

from __future__ import annotations

import random
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import networkx as nx

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.model.chain import Function
from nova_vnf_scheduler.routing import order
from nova_vnf_scheduler.routing.network import Flow, Link, Network, Node, Route
from nova_vnf_scheduler.routing.placement import Path, by_ratio, rates_after

ROUTINGS = ("tasar", "ecmp")
PLACEMENTS = ("optimal", "first-fit", "last-fit", "random-fit")


def tasar(network: Network, flow: Flow, rate: int | None) -> list[Node] | None:
    """Go to the nearest node with free slots until there are enough, then to the destination.

    Only links with `rate` to spare are used, or any with None. It takes one run of Dijkstra's
    algorithm for each stop.
    """
    own: Counter[Link] = Counter()

    def weigh(_end: Node, _start: Node, data: dict[str, Any]) -> float | None:
        link: Link = data["link"]
        added = own.get(link, 0) + (rate or 0)
        if rate is not None and added > network.free(link):
            return None
        return network.weight(link, link.load + added)

    path = [flow.source]
    useful: Sequence[Node] = ()
    while True:
        # A node's slots count once, however often the path passes it.
        counted = {*path, flow.destination}
        has_slots = sum(network.slots[node] for node in counted) >= len(flow.functions)
        stops = [flow.destination]
        if not has_slots:
            useful = useful or _leading_to(network, flow.destination, rate or 0)
            stops = [node for node in useful if network.slots[node] and node not in counted]
            if not stops:
                return None
        try:
            # Searching backwards from all the stops at once finds the nearest.
            _, leg = nx.multi_source_dijkstra(network.reversed, stops, path[-1], weight=weigh)
        except nx.NetworkXNoPath:
            return None
        own.update(dict.fromkeys(network.links_along(leg[::-1]), rate or 0))
        path += leg[-2::-1]
        if has_slots:
            return path


def _leading_to(network: Network, destination: Node, rate: int) -> list[Node]:
    """The nodes from which traffic at this rate can still get there."""
    before = network.graph.pred

    def neighbours(node: Node) -> Iterator[Node]:
        return (other for other, data in before[node].items() if network.free(data["link"]) >= rate)

    edges = nx.generic_bfs_edges(network.reversed, destination, neighbours)
    return [destination, *(node for _, node in edges)]


def ecmp(network: Network, flow: Flow, rng: random.Random) -> list[Node] | None:
    """One of the paths of fewest hops, chosen hop by hop and blind to load and slots."""
    distance = nx.single_source_shortest_path_length(network.reversed, flow.destination)
    if flow.source not in distance:
        return None
    path = [flow.source]
    while left := distance[path[-1]]:
        path.append(rng.choice([n for n in network.graph[path[-1]] if distance.get(n) == left - 1]))
    return path


@dataclass
class Router:
    network: Network
    routing: str = ROUTINGS[0]
    placement: str = PLACEMENTS[0]
    lookahead: int | None = None  # None is the exact order, where that is quick
    rng: random.Random = field(default_factory=lambda: random.Random(0))

    def admit(self, flow: Flow) -> Route:
        """Reserve a route for the flow, or raise DoesNotFit and reserve nothing."""
        functions = self._in_order(flow)
        refusal = None
        for nodes in self._paths(flow, functions):
            try:
                route = self._place(Path(self.network, nodes, flow.rate), flow, functions)
            except errors.DoesNotFit as error:
                refusal = error
            else:
                self.network.reserve(route)
                return route
        raise refusal or errors.DoesNotFit(self._why_no_path(flow))

    def _in_order(self, flow: Flow) -> Sequence[Function]:
        if not flow.reorder:
            return flow.functions
        if _is_unordered(flow):
            return by_ratio(flow.functions)
        if self.lookahead:
            return order.lookahead_order(flow.functions, self.lookahead)
        return order.best_order(flow.functions)

    def _paths(self, flow: Flow, functions: Sequence[Function]) -> Iterator[list[Node]]:
        if self.routing == "ecmp":
            return filter(None, [ecmp(self.network, flow, self.rng)])
        # The rate on a link depends on a placement, which needs a path first. A last path that
        # ignores capacities may fit after all, and otherwise shows what is short.
        rates = rates_after(flow.rate, functions)
        guesses = dict.fromkeys([rates[0], max(rates), rates[-1], min(rates), None])
        return filter(None, (tasar(self.network, flow, rate) for rate in guesses))

    def _place(self, path: Path, flow: Flow, functions: Sequence[Function]) -> Route:
        if self.placement == "first-fit":
            return path.first_fit(functions)
        if self.placement == "last-fit":
            return path.last_fit(functions)
        if self.placement == "random-fit":
            return path.random_fit(functions, self.rng)
        return path.nosp(functions) if _is_unordered(flow) else path.tosp(functions)

    def _why_no_path(self, flow: Flow) -> str:
        graph, needed = self.network.graph, len(flow.functions)
        onward = {flow.source, *nx.descendants(graph, flow.source)}
        if flow.destination not in onward:
            return f"no path leads from {flow.source} to {flow.destination}"
        within = onward & {flow.destination, *nx.ancestors(graph, flow.destination)}
        free = sum(self.network.slots[node] for node in within)
        if free < needed:
            return f"the nodes within its reach have {free} of the {needed} slot(s) it needs"
        return f"one-way links kept the search from passing the {needed} slot(s) it needs"


def _is_unordered(flow: Flow) -> bool:
    return flow.reorder and not any(function.after for function in flow.functions)
