"""LB-MAP for one type of function: pairs to instances of limited capacity, at least cost.

Each method takes `costs` (rows x instances), the pairs that each row stands for, and the pairs
that each instance can take, which must be enough.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Ints = NDArray[np.int64]
_NEVER = 2**60


class Shares(NamedTuple):
    """So many of a row's pairs go to an instance."""

    rows: Ints
    instances: Ints
    counts: Ints


Method = Callable[[Ints, Ints, Ints], Shares]


def min_cost_flow(costs: Ints, counts: Ints, capacities: Ints) -> Shares:
    """The optimum, by successive shortest paths.

    Rows whose costs differ by a constant are one group. Each group starts at its cheapest
    instance, and the excess is passed on along paths of instances, so the search never runs
    over the pairs as in the paper's construction (III-B).
    """
    relative = np.ascontiguousarray(costs - costs.min(axis=1, keepdims=True))
    keys = relative.view(np.dtype((np.void, relative.strides[0]))).ravel()
    _, first, group_of = np.unique(keys, return_index=True, return_inverse=True)
    sizes = np.zeros(len(first), np.int64)
    np.add.at(sizes, group_of, counts)
    held = _Residual(relative[first], sizes, capacities).solve()
    groups, instances = np.nonzero(held.T)
    # Lay the rows, and the groups' shares, end to end in the same order, and cut both at each end.
    rows = np.argsort(group_of, kind="stable")
    row_ends, share_ends = np.cumsum(counts[rows]), np.cumsum(held[instances, groups])
    ends = np.union1d(row_ends, share_ends)
    return Shares(
        rows[np.searchsorted(row_ends, ends)],
        instances[np.searchsorted(share_ends, ends)],
        np.diff(ends, prepend=0),
    )


def prices(costs: Ints, optimum: Shares) -> Ints:
    """The least surcharges on instances at which no pair of an optimum would rather move."""
    price = np.zeros(costs.shape[1], np.int64)
    saving = costs[optimum.rows, optimum.instances][:, None] - costs[optimum.rows]
    tempting = np.full((len(price), len(price)), -_NEVER)
    np.maximum.at(tempting, optimum.instances, saving)
    while ((higher := (price[:, None] + tempting).max(axis=0)) > price).any():
        price = np.maximum(price, higher)
    return price


class _Residual:
    def __init__(self, costs: Ints, sizes: Ints, capacities: Ints) -> None:
        self._costs = costs
        self._held = np.zeros(costs.shape[::-1], np.int64)  # instances x groups
        self._held[costs.argmin(axis=1), np.arange(len(costs))] = sizes
        self._excess = self._held.sum(axis=1) - capacities
        # The least that it adds to move one pair from an instance to another.
        self._step = np.array([self._steps_from(instance) for instance in range(len(capacities))])

    def solve(self) -> Ints:
        while self._excess.max() > 0:
            self._push(self._shortest_path())
        return self._held

    def _steps_from(self, instance: int) -> Ints:
        costs = self._costs[np.flatnonzero(self._held[instance])]
        steps: Ints = (costs - costs[:, [instance]]).min(axis=0, initial=_NEVER)
        return steps

    def _shortest_path(self) -> list[int]:
        """From an overfull instance to one with room, by Bellman-Ford."""
        distance = np.where(self._excess > 0, 0, _NEVER)
        previous = np.full(len(distance), -1)
        changed = np.flatnonzero(self._excess > 0)
        while len(changed):
            via = distance[changed, None] + self._step[changed]
            least = via.min(axis=0)
            better = least < np.minimum(distance, _NEVER // 2)
            distance[better] = least[better]
            previous[better] = changed[via.argmin(axis=0)[better]]
            changed = np.flatnonzero(better & (self._excess >= 0))
        path = [int(np.where(self._excess < 0, distance, _NEVER).argmin())]
        while previous[path[-1]] >= 0:
            path.append(int(previous[path[-1]]))
        return path[::-1]

    def _push(self, path: list[int]) -> None:
        """Move at once all the groups that tie for a step, as far as the path allows."""
        moves = []
        for start, end in itertools.pairwise(path):
            groups = np.flatnonzero(self._held[start])
            added = self._costs[groups, end] - self._costs[groups, start]
            groups = groups[added == self._step[start, end]]
            moves.append((start, end, groups, self._held[start, groups]))
        amount = min(self._excess[path[0]], -self._excess[path[-1]], *(m[3].sum() for m in moves))
        for start, end, groups, held in moves:
            moved = _first(held, amount)
            self._held[start, groups] -= moved
            self._held[end, groups] += moved
        self._excess[path[0]] -= amount
        self._excess[path[-1]] += amount
        for instance in path:
            self._step[instance] = self._steps_from(instance)


def _first(counts: Ints, amount: int) -> Ints:
    """How many of each count are among the first `amount`."""
    return np.diff(np.minimum(np.cumsum(counts), amount), prepend=0)


def vm_based(costs: Ints, counts: Ints, capacities: Ints) -> Shares:
    """Each pair in turn takes its cheapest instance with room, the last of equals (Algorithm 1)."""
    choices = np.argsort(-costs, axis=1, kind="stable")[:, ::-1]
    cells = ((row, instance) for row, own in enumerate(choices) for instance in own.tolist())
    return _greedy(cells, counts, capacities)


def mb_based(costs: Ints, counts: Ints, capacities: Ints) -> Shares:
    """Each instance in turn fills up with the pairs that are cheapest there (Algorithm 2)."""
    choices = np.argsort(costs.T, axis=1, kind="stable")
    cells = ((row, instance) for instance, own in enumerate(choices) for row in own.tolist())
    return _greedy(cells, counts, capacities)


def vm_mb_based(costs: Ints, counts: Ints, capacities: Ints) -> Shares:
    """The cheapest match that is left goes first, the last of equals (Algorithm 3)."""
    choices = np.argsort(-costs, axis=None, kind="stable")[::-1]
    return _greedy((divmod(int(cell), len(capacities)) for cell in choices), counts, capacities)


def _greedy(cells: Iterable[tuple[int, int]], counts: Ints, capacities: Ints) -> Shares:
    waiting, room, shares = counts.tolist(), capacities.tolist(), []
    for row, instance in cells:
        if waiting[row] and room[instance]:
            taken = min(waiting[row], room[instance])
            waiting[row] -= taken
            room[instance] -= taken
            shares.append((row, instance, taken))
    return Shares(*np.array(shares, np.int64).T)


OPTIMAL = "mcf"
METHODS: dict[str, Method] = {
    OPTIMAL: min_cost_flow,
    "vm": vm_based,
    "mb": mb_based,
    "vm+mb": vm_mb_based,
}
