"""Placing a flow's functions on the nodes of a given path (TAPIM, IV).

A path may repeat nodes and links. Its visits to a node share that node's slots, and its
crossings of a link share that link's capacity. Every placer raises DoesNotFit.
"""

from __future__ import annotations

import bisect
import heapq
import itertools
import math
import operator
import random
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from fractions import Fraction
from typing import TypeVar

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.model.chain import Function
from nova_vnf_scheduler.model.load import describe
from nova_vnf_scheduler.routing.network import Link, Network, Node, Route

# Only a path that comes back to many scarce nodes has more states; the cheapest are then kept.
MAX_STATES = 256

State = TypeVar("State", bound=Hashable)
# What a path has used so far of the nodes and links that it will come back to.
_Used = frozenset[tuple[Node | Link, int]]


def cheapest_division(
    hops: int,
    items: int,
    start: State,
    options: Callable[[int, int, State], Iterable[tuple[int, State, float]]],
) -> list[int] | None:
    """TOSP's dynamic program (Eq. 12): how many of the ordered items are placed by each hop.

    `options(hop, placed, state)` gives each way through a hop as (placed, state, cost).
    """
    reached: dict[int, dict[State, tuple[float, list[int]]]] = {0: {start: (0.0, [])}}
    for hop in range(hops):
        earlier, reached = reached, defaultdict(dict)
        for before, states in sorted(earlier.items(), reverse=True):
            for state in heapq.nsmallest(MAX_STATES, states, key=lambda each: states[each][0]):
                so_far, division = states[state]
                for placed, following, cost in options(hop, before, state):
                    known = reached[placed].get(following)
                    if known is None or so_far + cost < known[0]:
                        reached[placed][following] = so_far + cost, [*division, placed]
    return min(reached[items].values())[1] if reached.get(items) else None


def rates_after(rate: Fraction, functions: Sequence[Function]) -> list[int]:
    """A flow's rate after none of the functions, after the first, and so on."""
    ratios = (function.ratio for function in functions)
    return list(map(math.ceil, itertools.accumulate(ratios, operator.mul, initial=rate)))


def by_ratio(functions: Sequence[Function]) -> list[Function]:
    return sorted(functions, key=lambda function: function.ratio)


class Path:
    """A path for one flow, which enters it at `rate`."""

    def __init__(self, network: Network, nodes: Sequence[Node], rate: Fraction) -> None:
        self.network = network
        self.nodes = nodes
        self.rate = rate
        self.links = network.links_along(nodes)

    def nosp(self, functions: Sequence[Function]) -> Route:
        """The cheapest placement in any order: shrink traffic first, and expand it last."""
        functions = by_ratio(functions)
        if len(set(self.nodes)) < len(self.nodes):
            # Head and tail may compete for a node. The order still holds, but the rule does not.
            return self.tosp(functions)
        slots = self._slots(range(len(self.nodes)), len(functions))
        shrinking = sum(function.ratio < 1 for function in functions)
        expanding = slots[len(slots) - len(functions) + shrinking :]
        return self._route(functions, slots[:shrinking] + expanding)

    def tosp(self, functions: Sequence[Function]) -> Route:
        """The cheapest placement in the given order.

        For n nodes and m functions it takes O(n m²), unless the path repeats scarce ones.
        """
        earliest = self._slots(range(len(self.nodes)), len(functions))[: len(functions)]
        steps = _Steps(self, rates_after(self.rate, functions))
        start: _Used = frozenset()
        division = cheapest_division(len(self.nodes), len(functions), start, steps.options)
        if division is None:
            # Nothing fits, so this names a link that is short.
            return self._route(functions, earliest)
        return self._route(functions, [bisect.bisect(division, n) for n in range(len(functions))])

    def first_fit(self, functions: Sequence[Function]) -> Route:
        slots = self._slots(range(len(self.nodes)), len(functions))
        return self._route(functions, slots[: len(functions)])

    def last_fit(self, functions: Sequence[Function]) -> Route:
        slots = self._slots(reversed(range(len(self.nodes))), len(functions))
        return self._route(functions, sorted(slots[: len(functions)]))

    def random_fit(self, functions: Sequence[Function], rng: random.Random) -> Route:
        self._slots(range(len(self.nodes)), len(functions))
        free, hops = {node: self.network.slots[node] for node in self.nodes}, []
        for _ in functions:
            hops.append(rng.choice([hop for hop, node in enumerate(self.nodes) if free[node]]))
            free[self.nodes[hops[-1]]] -= 1
        return self._route(functions, sorted(hops))

    def _slots(self, hops: Iterable[int], needed: int) -> list[int]:
        """The hop of each free slot, at a node's first visit in the order of `hops`."""
        visits: dict[Node, int] = {}
        for hop in hops:
            visits.setdefault(self.nodes[hop], hop)
        slots = [h for n, h in visits.items() for _ in range(min(self.network.slots[n], needed))]
        if len(slots) < needed:
            raise errors.DoesNotFit(f"its path has {len(slots)} of the {needed} slot(s) it needs")
        return slots

    def _route(self, functions: Sequence[Function], hops: Sequence[int]) -> Route:
        after = rates_after(self.rate, functions)
        rates = [after[bisect.bisect(hops, hop)] for hop in range(len(self.links))]
        added: Counter[Link] = Counter()
        cost = 0.0
        for link, rate in zip(self.links, rates, strict=True):
            added[link] += rate
            cost += self.network.weight(link, link.load + rate)
        short = {link: rate - self.network.free(link) for link, rate in added.items()}
        if short and short[worst := max(short, key=short.__getitem__)] > 0:
            raise errors.DoesNotFit(
                f"the link from {worst.start} to {worst.end} is {describe(short[worst])} short"
            )
        return Route(self.nodes, functions, hops, rates, cost)


class _Steps:
    """The ways through each hop of a path, with their weights (Eq. 13)."""

    def __init__(self, path: Path, rates: Sequence[int]) -> None:
        self._path = path
        self._rates = rates
        self._functions = len(rates) - 1
        network = path.network
        self._last: dict[Node | Link, int] = {
            node: hop
            for hop, node in enumerate(path.nodes)
            if network.slots[node] < self._functions
        }
        crossings = Counter(path.links)
        for hop, link in enumerate(path.links):
            if crossings[link] * max(rates) > network.free(link):
                self._last[link] = hop
        self._slots_after = [
            sum(network.slots[node] for node in set(path.nodes[hop + 1 :]))
            for hop in range(len(path.nodes))
        ]

    def options(self, hop: int, before: int, state: _Used) -> Iterator[tuple[int, _Used, float]]:
        network, node, used = self._path.network, self._path.nodes[hop], dict(state)
        most = min(self._functions, before + network.slots[node] - used.get(node, 0))
        if hop == len(self._path.links):
            yield most, frozenset(), 0.0
            return
        link = self._path.links[hop]
        for placed in range(before, most + 1):
            rate = self._rates[placed]
            now = used | {node: used.get(node, 0) + placed - before, link: used.get(link, 0) + rate}
            kept = [(key, n) for key, n in now.items() if n and self._last.get(key, hop) > hop]
            taken = sum(n for key, n in kept if not isinstance(key, Link))
            has_slots = self._slots_after[hop] - taken >= self._functions - placed
            if has_slots and now[link] <= network.free(link):
                yield placed, frozenset(kept), network.weight(link, link.load + rate)
