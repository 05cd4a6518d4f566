"""The order in which traffic meets functions, within their `after` constraints.

The constraints must be free of cycles. Ties keep the order in which functions are listed.
"""

from __future__ import annotations

import functools
import graphlib
import itertools
import math
from collections.abc import Sequence
from fractions import Fraction

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.model.chain import Chain, Function

MAX_EXACT = 14
DEFAULT_LOOKAHEAD = 2
# Enough for the default lookahead on the longest chain. The best large tree is NP-hard to find.
MAX_TREES = 200_000


def reordered(chain: Chain) -> Chain:
    """The chain in the order that we choose, if it leaves that to us."""
    if not chain.reorder:
        return chain
    return chain.in_order([function.name for function in best_order(chain.functions)])


def best_order(functions: Sequence[Function]) -> list[Function]:
    if len(functions) <= MAX_EXACT:
        return exact_order(functions)
    return lookahead_order(functions, DEFAULT_LOOKAHEAD)


def _prerequisites(functions: Sequence[Function]) -> list[int]:
    """For each function, those that must come before it, as bits."""
    bits = {function.name: 1 << number for number, function in enumerate(functions)}
    return [sum(bits[name] for name in set(function.after)) for function in functions]


def exact_order(functions: Sequence[Function]) -> list[Function]:
    """The order with the least sum of all outflows, in O(n 2^n) for n functions."""
    needs = _prerequisites(functions)
    # The outflow after each set of functions, scaled to whole numbers.
    outflow = [1]
    for function in functions:
        out, into = function.ratio.as_integer_ratio()
        outflow = [rate * into for rate in outflow] + [rate * out for rate in outflow]

    @functools.cache
    def rest(done: int) -> tuple[int, tuple[int, ...]]:
        options = [
            (outflow[done | 1 << number] + traffic, number, order)
            for number, need in enumerate(needs)
            if not (done >> number & 1 or need & ~done)
            for traffic, order in [rest(done | 1 << number)]
        ]
        if not options:
            return 0, ()
        traffic, first, order = min(options)
        return traffic, (first, *order)

    order = rest(0)[1]
    rest.cache_clear()
    return [functions[number] for number in order]


def lookahead_order(functions: Sequence[Function], lookahead: int) -> list[Function]:
    """Take next the root of the tree that shrinks traffic most (TAPIM, IV-C).

    A tree is a function that may come next, and up to `lookahead` - 1 that wait for the tree alone.
    """
    trees = _Trees(functions, lookahead)
    left, order = list(range(len(functions))), []
    while left:
        ready = (number for number in left if not trees.needs[number] & ~trees.done)
        chosen = min(ready, key=trees.least_ratio)
        left.remove(chosen)
        trees.done |= 1 << chosen
        order.append(functions[chosen])
    return order


class _Trees:
    """Branch and bound over the trees of one root."""

    def __init__(self, functions: Sequence[Function], size: int) -> None:
        self.needs = _prerequisites(functions)
        self.done = 0
        self._ratios = [function.ratio for function in functions]
        self._size = size
        self._trees_left = MAX_TREES
        ancestors = [0] * len(functions)
        numbers = {function.name: number for number, function in enumerate(functions)}
        graph = {numbers[f.name]: [numbers[name] for name in f.after] for f in functions}
        for number in graphlib.TopologicalSorter(graph).static_order():
            for other in graph[number]:
                ancestors[number] |= ancestors[other] | 1 << other
        by_ratio = sorted(graph, key=self._ratios.__getitem__)
        self._descendants = [[n for n in by_ratio if ancestors[n] >> root & 1] for root in graph]

    def least_ratio(self, root: int) -> Fraction:
        descendants = self._descendants[root]
        shrinking = list(itertools.takewhile(lambda n: self._ratios[n] < 1, descendants))
        least = self._ratios[root]
        stack, seen = [(1 << root, least)], set()
        while stack:
            tree, ratio = stack.pop()
            least = min(least, ratio)
            room = self._size - tree.bit_count()
            if not room:
                continue
            hopes = (self._ratios[number] for number in shrinking if not tree >> number & 1)
            if ratio * math.prod(itertools.islice(hopes, min(room, len(shrinking)))) >= least:
                continue
            for number in reversed(descendants):
                larger = tree | 1 << number
                if larger == tree or larger in seen or self.needs[number] & ~(tree | self.done):
                    continue
                seen.add(larger)
                stack.append((larger, ratio * self._ratios[number]))
                self._spend()
        return least

    def _spend(self) -> None:
        self._trees_left -= 1
        if self._trees_left < 0:
            raise errors.InvalidInput(
                f"a lookahead of {self._size} is past the limit of {MAX_TREES} trees; "
                "use a smaller one"
            )
