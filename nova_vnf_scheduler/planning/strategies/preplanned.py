"""The preplanned paper's greedy search, which adds instances when nothing fits.

Wang, Ling, Zhu and Li, "Bandwidth Guaranteed Virtual Network Function Placement and Scaling in
Datacenter Networks", Algorithms 1 and 2. It gives no guarantee.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from nova_vnf_scheduler.model.sizing import Counts
from nova_vnf_scheduler.planning.problem import Problem
from nova_vnf_scheduler.planning.searching import search
from nova_vnf_scheduler.planning.searching.budget import Budget
from nova_vnf_scheduler.planning.searching.layout import Ints
from nova_vnf_scheduler.planning.searching.search import Filling, Site

# The paper backs off one member at a time. A larger set drops at once to what did fit, or the
# work would grow with a power of its size.
MAX_BACKED_OFF_SINGLY = 32


class Preplanned:
    def propose(self, problem: Problem) -> search.Answer:
        return search.lowest_or_grown(problem, fill, Budget(search.STEPS), Budget(search.STEPS))


def fill(site: Site, node: str, budget: Budget, *, persistent: bool = False) -> Filling:
    """The paper stops adding members at the first that overfills a link.

    More members can relieve a link, so a `persistent` search looks past that point.
    """
    new, left = Alloc(site, budget, persistent).alloc(node, site.space.wanted)
    return Filling(None if left else new)


def selections(site: Site, node: str, unused: Ints, budget: Budget) -> Iterator[tuple[Ints, bool]]:
    """Ever larger sets that a node has room for, and whether its link carries each (SelectVM).

    The first member is the one with the most traffic, and each further one adds the least to
    the link. Members that were below the node before come ahead of all others.
    """
    costs = site.costs
    one_more = np.eye(len(unused), dtype=np.int64)
    were = np.array(site.previous_below.get(node, costs.nobody))
    chosen = np.zeros_like(unused)
    for step in range(min(unused.sum(), site.space.members(node))):
        budget.spend(25 + costs.work(len(unused)))
        cases = chosen[:, None] + one_more
        possible = (chosen < unused) & site.space.holds(node, cases)
        if node in site.previous_below and (returning := possible & (chosen < were)).any():
            possible = returning
        volume, loads = costs.read(node, cases)
        fits = costs.excess(node, loads) == 0
        rank = (volume if step or node in costs.loaded else -volume).round(6)
        role = np.where(possible, rank, np.inf).argmin()
        if not possible[role]:
            return
        chosen = cases[:, role]
        yield chosen, bool(fits[role])


def most_available_first(site: Site, node: str) -> tuple[object, ...]:
    return site.distance(node), -site.space.roominess(node), -min(site.costs.headroom.of(node))


class Alloc:
    def __init__(self, site: Site, budget: Budget, persistent: bool = False) -> None:
        self.site = site
        self.budget = budget
        self.persistent = persistent

    def alloc(self, node: str, members: Ints) -> tuple[dict[str, Counts], int]:
        """A placement below a node, and how many members it leaves out."""
        if not self.site.topology.level[node]:
            return {node: tuple(members.tolist())}, 0
        new: dict[str, Counts] = {}
        self.budget.spend(6 * len(self.site.topology.children[node]))
        for child in sorted(self.site.children(node), key=partial(most_available_first, self.site)):
            if not members.any():
                break
            below, taken = self._as_many_as_fit(child, members)
            new |= below
            members = members - taken
        return new, int(members.sum())

    def _as_many_as_fit(self, node: str, unused: Ints) -> tuple[dict[str, Counts], Ints]:
        sets = []
        for chosen, fits in selections(self.site, node, unused, self.budget):
            if fits:
                sets.append(chosen)
            elif not (self.persistent or node in self.site.costs.loaded):
                break
        return self.largest_of(node, sets)

    def largest_of(self, node: str, sets: Sequence[Ints]) -> tuple[dict[str, Counts], Ints]:
        """Back off from the last of ever larger sets until one can be placed below a node."""
        most = self.site.space.wanted.sum()
        for chosen in reversed(sets):
            size = chosen.sum()
            if size <= most:
                new, left = self.alloc(node, chosen)
                if not left:
                    return new, chosen
                if size > MAX_BACKED_OFF_SINGLY:
                    most = size - left
        return {}, self.site.space.wanted * 0
