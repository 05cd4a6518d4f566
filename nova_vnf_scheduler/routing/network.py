"""A graph together with what flows have taken of it. Rates are whole kbit/s."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from fractions import Fraction

import networkx as nx

from nova_vnf_scheduler.model.chain import Function
from nova_vnf_scheduler.model.fabric import UNLIMITED
from nova_vnf_scheduler.model.sizing import MAX_RATE
from nova_vnf_scheduler.routing.graphs import HOST

Node = Hashable


@dataclass(eq=False, slots=True)
class Link:
    """One direction of a link."""

    start: Node
    end: Node
    capacity: int | None  # None is unlimited
    cost: float = 1.0
    load: int = 0


# What it costs to cross a link that then carries the given load. It never falls as that rises.
Weight = Callable[[Link, int], float]


def function_of(name: str, ratio: Fraction, after: tuple[str, ...] = ()) -> Function:
    """One of a flow's functions. It takes one slot, whatever the flow's rate."""
    return Function(name=name, capacity=Fraction(MAX_RATE), ratio=ratio, after=after)


@dataclass(frozen=True)
class Flow:
    source: Node
    destination: Node
    rate: Fraction
    functions: Sequence[Function] = ()
    # Whether the order is ours to choose, within the functions' `after`.
    reorder: bool = False
    name: str | None = None


@dataclass(frozen=True)
class Route:
    nodes: Sequence[Node]
    functions: Sequence[Function]  # in traffic order
    hops: Sequence[int]  # for each function, its place in `nodes`
    rates: Sequence[int]  # on each link
    cost: float


class Network:
    """Takes any networkx graph. Parallel links are one, with their capacities summed.

    `slots` and `capacity` are for the switches and links that lack their own. With `overload`,
    a link takes more than its capacity, as in a simulation of loss.
    """

    def __init__(
        self,
        graph: nx.Graph,
        weight: Weight,
        *,
        slots: int = 0,
        capacity: int | None = None,
        overload: bool = False,
    ) -> None:
        self.weight = weight
        self._overload = overload
        self.slots: dict[Node, int] = {
            node: data.get("slots", 0 if data.get("tier") == HOST else slots)
            for node, data in graph.nodes(data=True)
        }
        self.links: dict[tuple[Node, Node], Link] = {}
        for first, second, data in graph.edges(data=True):
            own = capacity if data.get("capacity") is None else data["capacity"]
            if first == second or own == 0:
                continue
            self._add(Link(first, second, own, data.get("cost", 1.0)))
            if not graph.is_directed():
                self._add(Link(second, first, own, data.get("cost", 1.0)))
        self.graph = nx.DiGraph()
        self.graph.add_nodes_from(graph)
        self.graph.add_edges_from((*ends, {"link": link}) for ends, link in self.links.items())
        self.reversed = self.graph.reverse(copy=False)

    def _add(self, link: Link) -> None:
        twin = self.links.setdefault((link.start, link.end), link)
        if twin is not link:
            twin.cost = min(twin.cost, link.cost)
            twin.capacity = twin.capacity and link.capacity and twin.capacity + link.capacity

    def free(self, link: Link) -> int:
        return UNLIMITED if self._overload or link.capacity is None else link.capacity - link.load

    def links_along(self, nodes: Sequence[Node]) -> list[Link]:
        return [self.links[ends] for ends in itertools.pairwise(nodes)]

    def reserve(self, route: Route) -> None:
        for hop in route.hops:
            self.slots[route.nodes[hop]] -= 1
        for link, rate in zip(self.links_along(route.nodes), route.rates, strict=True):
            link.load += rate
