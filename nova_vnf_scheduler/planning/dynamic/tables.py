"""Tables from a count vector to the least cost, and their min-plus convolution."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from nova_vnf_scheduler.model.sizing import Counts
from nova_vnf_scheduler.planning.searching.budget import Budget, Exhausted
from nova_vnf_scheduler.planning.searching.layout import Floats, Ints

MAX_VECTORS = 2**22
_PAIRS_AT_ONCE = 2**17


@dataclass(slots=True)
class Table:
    """A row for each count vector. It comes from a host, or from a row of each of two tables."""

    code: Ints
    size: Ints  # the vector's sum
    cost: Floats
    host: str | None = None
    parts: tuple[tuple[Table, Ints], ...] = ()

    def rows(self, rows: Ints) -> Table:
        parts = tuple((table, at[rows]) for table, at in self.parts)
        return Table(self.code[rows], self.size[rows], self.cost[rows], self.host, parts)

    def least_by_size(self) -> Floats:
        least = np.full(self.size.max(initial=0) + 1, np.inf)
        np.minimum.at(least, self.size, self.cost)
        return least

    def improves_on(self, other: Table, surcharge: float) -> bool:
        """Whether any row is new, or costs less than that of `other` with a surcharge."""
        if len(self.code) > len(other.code):
            return True
        _, own, theirs = np.intersect1d(self.code, other.code, True, True)
        no_better = self.cost[own] >= other.cost[theirs] + surcharge
        return bool(np.count_nonzero(no_better) < len(self.code))

    def hosts(self, row: int) -> Iterator[tuple[str, int]]:
        """The code that each host contributes to a row."""
        stack = [(self, row)]
        while stack:
            table, row = stack.pop()
            if table.host and table.size[row]:
                yield table.host, int(table.code[row])
            stack += [(part, at[row]) for part, at in table.parts]


def nothing() -> Table:
    return Table(np.zeros(1, np.int64), np.zeros(1, np.int64), np.zeros(1))


def convolve(first: Floats, second: Floats, length: int, budget: Budget) -> Floats:
    """Min-plus, for costs by the number of members alone."""
    short, long = sorted((first, second), key=len)
    budget.spend(8 + len(short) * len(long) / 200)
    # Rows of one length, read back one shorter, are each shifted by one more place.
    sums = np.full((len(short), len(long) + len(short)), np.inf)
    np.add(short[:, None], long, out=sums[:, : len(long)])
    least: Floats = sums.ravel()[: -len(short)].reshape(len(short), -1).min(axis=0)
    return least[:length]


class Vectors:
    """All count vectors up to `wanted`, each coded as one number so that codes add.

    The low bits hold a field for each role, with a spare bit that shows when a sum passes
    `wanted`. The high bits number the vectors without gaps.
    """

    def __init__(self, wanted: Counts) -> None:
        self.count = math.prod(n + 1 for n in wanted)
        widths = [n.bit_length() + 1 if n else 0 for n in wanted]
        self._low_bits = sum(widths)
        if self.count > MAX_VECTORS or self._low_bits + self.count.bit_length() > 62:
            raise Exhausted
        self.total = sum(wanted)
        self._wanted = wanted
        self._shifts = np.cumsum([0, *widths[:-1]])
        self._masks = np.array([2**width - 1 for width in widths])
        strides = np.cumprod([1, *(n + 1 for n in wanted[:-1])])
        self._units = (strides << self._low_bits) + (1 << self._shifts)
        spare = (self._masks + 1) // 2
        self._spare = int((spare << self._shifts).sum())
        self._headroom = int((np.maximum(spare - 1 - wanted, 0) << self._shifts).sum())
        self.whole = int(self._units @ wanted)
        # Only the places that are used are ever touched.
        self._least = np.empty(self.count)
        self._winner = np.empty(self.count, np.int32)

    def up_to(self, size: int, budget: Budget) -> Ints:
        """The vectors of at most `size` members as roles x cases, the smallest first."""
        codes, sizes = np.zeros((2, 1), np.int64)
        for unit, wanted in zip(self._units, self._wanted, strict=True):
            choices = np.minimum(wanted, size - sizes) + 1
            budget.spend(15 + choices.sum() / 10)
            added = _ramps(choices)
            codes, sizes = codes.repeat(choices) + added * unit, sizes.repeat(choices) + added
        return self.decode(codes[np.argsort(sizes, kind="stable")])

    def encode(self, cases: Ints) -> Ints:
        codes: Ints = self._units @ cases
        return codes

    def decode(self, codes: Ints) -> Ints:
        cases: Ints = (codes >> self._shifts[:, None]) & self._masks[:, None]
        return cases

    def complete(self, first: Table, second: Table, budget: Budget) -> Table:
        """The cheapest pair of rows that hold every member between them, if any."""
        budget.spend(40 + (len(first.code) + len(second.code)) / 8)
        _, left, right = np.intersect1d(first.code, self.whole - second.code, True, True)
        best = np.argsort(first.cost[left] + second.cost[right], kind="stable")[:1]
        return _joined(first, left[best], second, right[best])

    def combine(self, first: Table, second: Table, allowance: Floats, budget: Budget) -> Table:
        """The convolution, less the rows that cost more than `allowance[size]`.

        Pairs of rows that cost too much are never formed, so the work follows what is kept.
        """
        if len(first.code) < len(second.code):
            first, second = second, first
        order = np.lexsort([second.cost, second.size])
        sizes, costs = second.size[order], second.cost[order]
        edges = [0, *(np.flatnonzero(sizes[1:] != sizes[:-1]) + 1).tolist(), len(sizes)]
        budget.spend(70 + (len(edges) - 1) * (6 + len(first.code) / 25))
        allowance = np.concatenate([allowance, np.full(sizes[-1], -np.inf)])
        # For each size in `second` and each row of `first`, how many partners are cheap enough.
        partners = np.concatenate(
            [
                costs[start:end].searchsorted(allowance[first.size + sizes[start]] - first.cost)
                for start, end in itertools.pairwise(edges)
            ]
        )
        runs = np.flatnonzero(partners)
        partners = partners[runs]
        group, rows = np.divmod(runs, len(first.code))
        starts, ends = np.array(edges)[group], partners.cumsum()
        pairs = int(ends[-1]) if len(ends) else 0
        budget.spend(pairs / 40)
        cuts = ends.searchsorted(range(_PAIRS_AT_ONCE, pairs, _PAIRS_AT_ONCE)).tolist()
        left = right = rows[:0]
        for piece in itertools.starmap(slice, itertools.pairwise([0, *cuts, len(runs)])):
            more = partners[piece]
            left = np.concatenate([left, rows[piece].repeat(more)])
            right = np.concatenate([right, order[_ramps(more, starts[piece])]])
            left, right = self._cheapest(first, left, second, right)
            budget.spend(len(left) / 25)
        return _joined(first, left, second, right)

    def _cheapest(self, first: Table, left: Ints, second: Table, right: Ints) -> tuple[Ints, Ints]:
        """Of these pairs of rows, the cheapest for each vector that is not past `wanted`."""
        codes = first.code[left] + second.code[right]
        valid = np.flatnonzero((codes + self._headroom) & self._spare == 0)
        left, right, places = left[valid], right[valid], codes[valid] >> self._low_bits
        costs = first.cost[left] + second.cost[right]
        self._least[places] = np.inf
        np.minimum.at(self._least, places, costs)
        tied = np.flatnonzero(costs == self._least[places])
        self._winner[places[tied]] = tied
        best = tied[self._winner[places[tied]] == tied]
        return left[best], right[best]


def _ramps(lengths: Ints, starts: Ints | int = 0) -> Ints:
    """Runs of consecutive numbers, end to end."""
    ramps: Ints = np.arange(lengths.sum()) + (starts - lengths.cumsum() + lengths).repeat(lengths)
    return ramps


def _joined(first: Table, left: Ints, second: Table, right: Ints) -> Table:
    return Table(
        first.code[left] + second.code[right],
        first.size[left] + second.size[right],
        first.cost[left] + second.cost[right],
        parts=((first, left), (second, right)),
    )
