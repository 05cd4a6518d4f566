"""Local search: deal the members of two hosts out anew, over and over."""

from __future__ import annotations

import contextlib
import itertools
import math
import random
from collections.abc import Hashable

import numpy as np

from nova_vnf_scheduler.model.demand import Placement, counts_below
from nova_vnf_scheduler.planning.searching.budget import Budget, Exhausted
from nova_vnf_scheduler.planning.searching.layout import Floats, Ints
from nova_vnf_scheduler.planning.searching.search import Site

# Past this many ways to deal two hosts' members, only moves and swaps are tried.
MAX_DEALS = 2048
MAX_SWAPPED_ROLES = 12
SPARE_HOSTS = 8
MAX_HOSTS = 512


def improve(site: Site, node: str, new: Placement, budget: Budget) -> Placement:
    """A placement below `node` that overfills links no more than `new`, and then costs no more.

    `new` must have room on its hosts, but need not fit the links.
    """
    search = _LocalSearch(site, node, new, budget)
    with contextlib.suppress(Exhausted):
        while new and search.sweep():
            pass
    return search.placement()


class _LocalSearch:
    def __init__(self, site: Site, node: str, new: Placement, budget: Budget) -> None:
        self.site = site
        self.node = node
        self.budget = budget
        self.nobody = np.array(site.costs.nobody)
        self.below = {k: np.array(v) for k, v in counts_below(site.topology, new).items()}
        self.used = dict.fromkeys(new)
        self.settled: set[Hashable] = set()
        self.random = random.Random(0)

    def placement(self) -> Placement:
        return {host: tuple(self.below[host].tolist()) for host in self.used}

    def sweep(self) -> bool:
        """Try every pair once, neighbours first. Whether anything improved."""
        site = self.site
        used = self.random.sample(list(self.used), min(len(self.used), MAX_HOSTS))
        spare = self._spare_hosts()
        self.budget.spend(len(used) * (len(used) + len(spare)) / 3)
        pairs = [*itertools.combinations(used, 2), *itertools.product(used, spare)]
        self.random.shuffle(pairs)
        nodes = site.topology.nodes
        pairs.sort(key=lambda pair: nodes[pair[0]].parent != nodes[pair[1]].parent)
        return sum(itertools.starmap(self.deal, pairs)) > 0

    def _spare_hosts(self) -> list[str]:
        """Unused hosts: those that the chain knows, and the roomiest near and far."""
        site, topology = self.site, self.site.topology
        known = [*site.previous_below, *sorted(site.costs.loaded)]
        spare = [h for h in known if not topology.level[h] and site.contains(self.node, h)]
        parents = dict.fromkeys(topology.nodes[host].parent or host for host in self.used)
        for node in dict.fromkeys([*parents, self.node]):
            span = topology.span[node]
            self.budget.spend(30 + (span.stop - span.start) / 20)
            roomiest = np.lexsort([-site.space.size[span], -site.space.most[span]])
            hosts = (topology.hosts[span.start + number] for number in roomiest)
            unused = (host for host in hosts if host not in self.used)
            spare += itertools.islice(unused, max(2, SPARE_HOSTS // len(parents)))
        spare = [h for h in dict.fromkeys(spare) if h not in self.used and site.space.members(h)]
        return spare[:MAX_HOSTS]

    def deal(self, first: str, second: str) -> bool:
        """Take the best way to share two hosts' members between them, if it is better."""
        paths = self.site.topology.path(first), self.site.topology.path(second)
        links = [(link, 1) for link in paths[0] if link not in paths[1]]
        links += [(link, -1) for link in paths[1] if link not in paths[0]]
        below = [self.below.get(link, self.nobody) for link, _ in links]
        self.budget.spend(8)
        state = hash((first, second, *(counts.tobytes() for counts in below)))
        if state in self.settled:
            return False
        self.settled.add(state)
        shifts = self._shifts(first, second)
        self.budget.spend(50 + len(links) * (20 + self.site.costs.work(shifts.shape[1])))
        cost, excess = np.zeros((2, shifts.shape[1]))
        for (link, sign), counts in zip(links, below, strict=True):
            link_cost, link_excess = self._rate(link, counts[:, None] + sign * shifts)
            cost += link_cost
            excess += link_excess
        best = np.where(excess == excess.min(), cost, np.inf).argmin()
        if excess[best] == excess[0] and cost[best] >= cost[0] - 1e-6:
            return False
        for (link, sign), counts in zip(links, below, strict=True):
            self.below[link] = counts + sign * shifts[:, best]
        for host in (first, second):
            self.used[host] = None
            if not self.below[host].any():
                del self.used[host]
        return True

    def _rate(self, link: str, cases: Ints) -> tuple[Floats, Floats]:
        costs = self.site.costs
        volume, loads = costs.read(link, cases)
        excess = np.where(self.site.space.holds(link, cases), costs.excess(link, loads), np.inf)
        return costs.cost(link, cases, volume), excess

    def _shifts(self, first: str, second: str) -> Ints:
        """What the first host might gain, as roles x cases. The first case changes nothing."""
        own, other = self.below.get(first, self.nobody), self.below.get(second, self.nobody)
        both = own + other
        roles = np.flatnonzero(both)
        shape = (both[roles] + 1).tolist()
        if math.prod(shape) <= MAX_DEALS:
            deals = np.zeros((len(both), math.prod(shape)), np.int64)
            deals[roles] = np.indices(shape).reshape(len(roles), deals.shape[1])
        else:
            some = self.random.sample(roles.tolist(), min(len(roles), MAX_SWAPPED_ROLES))
            one = np.eye(len(both), dtype=np.int64)[:, some]
            moves = np.hstack([self.nobody[:, None], one, -one])
            twice = (moves[:, :, None] + moves[:, None, :]).reshape(len(both), -1)
            whole = np.column_stack([self.nobody, other, both])
            deals = np.hstack([own[:, None] + twice, whole])
            deals = deals[:, ((deals >= 0) & (deals <= both[:, None])).all(axis=0)]
        size, space = deals.sum(axis=0), self.site.space
        roomy = (size <= space.members(first)) & (both.sum() - size <= space.members(second))
        return np.hstack([self.nobody[:, None], deals[:, roomy] - own[:, None]])
