"""TAPIM's placement for a transit chain: its members in traffic order along its route.

Each node of the route is a hop, whose hosts are those nearer to it than to any other. TOSP
divides the members among the hops, weighing the route's links and the detours to the hosts.
When functions are sorted by ratio and no detour is dearer than another, that is NOSP's answer.
"""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from nova_vnf_scheduler.model.demand import Placement
from nova_vnf_scheduler.model.sizing import Counts
from nova_vnf_scheduler.planning.problem import Problem, Proposal
from nova_vnf_scheduler.planning.searching import search
from nova_vnf_scheduler.planning.searching.budget import Budget, Exhausted
from nova_vnf_scheduler.planning.searching.layout import Ints
from nova_vnf_scheduler.planning.searching.search import Site
from nova_vnf_scheduler.routing.placement import cheapest_division

# A long chain is divided only between functions and at this many places besides.
MAX_CUTS = 24
# A hop is given up when this many of its hosts in a row can take no member.
PATIENCE = 32


class Path:
    def propose(self, problem: Problem) -> Proposal | None:
        chain = problem.sized.chain
        if not (chain.source and chain.destination):
            raise chain.invalid("strategy", '"path" needs a chain with "source" and "destination"')
        site, budget = Site(problem), Budget(search.STEPS)
        found: list[Placement] = []
        with contextlib.suppress(Exhausted):
            fitting = 0
            for top in site.widest_subtrees(budget):
                known = len(found)
                for new in _Route(site, chain.source, chain.destination, top, budget).placements():
                    found += [new] if site.fits(new) else []
                fitting += len(found) > known
                if fitting == search.RIVALS:
                    break
        return Proposal(problem.sized, min(found, key=site.cost)) if found else None


class _Stay(NamedTuple):
    """Some members on the hosts of one hop."""

    cost: float
    new: Placement


class _Route:
    def __init__(self, site: Site, source: str, destination: str, top: str, budget: Budget) -> None:
        self.site = site
        self.budget = budget
        topology = site.topology
        # The links from the route's highest node up carry traffic only for a detour.
        self.above = topology.path(topology.subtree_of([source, destination]))
        self.rising, falling = (
            topology.path(end)[: -len(self.above)] for end in (source, destination)
        )
        self.links = [*self.rising, *falling[::-1]]
        self.nodes = [*self.rising, self.above[0], *falling[::-1]]
        budget.spend(200 + len(topology.hosts) / 3)
        self.hosts = self._hosts_by_hop(top)
        self.wanted = site.space.wanted
        self.members = np.repeat(np.arange(len(self.wanted)), self.wanted)  # their roles
        self._stays: dict[tuple[int, int, int], _Stay | None] = {}

    def _hosts_by_hop(self, top: str) -> list[Ints]:
        """Those with room: the shortest detour first, then the chain's own, then the roomiest."""
        topology, space, layout = self.site.topology, self.site.space, self.site.space.layout
        hosts = layout.levels[0]
        hop, detour = np.zeros(hosts.stop, np.int64), np.zeros(hosts.stop)
        turning = layout.path_cost[layout.index[self.above[0]]]
        for node in sorted({*self.above, *self.nodes}, key=lambda name: -topology.level[name]):
            span, fork = topology.span[node], layout.path_cost[layout.index[node]]
            hop[span] = self.nodes.index(node) if node in self.nodes else len(self.rising)
            detour[span] = layout.path_cost[span] - fork + max(0, turning - fork)
        is_new = np.ones(hosts.stop, bool)
        own = {*self.site.problem.pinned, *self.site.previous_below} & topology.nodes.keys()
        is_new[[layout.index[node] for node in own if not topology.level[node]]] = False
        nearby = np.zeros(hosts.stop, np.int64)
        for rack in topology.by_level[1]:
            nearby[topology.span[rack]] = space.roominess(rack) * hosts.stop - layout.index[rack]
        ranked = np.lexsort([-space.size[hosts], -nearby, is_new, detour.round(6)])
        span = topology.span[top]
        ranked = ranked[(space.most[ranked] > 0) & (span.start <= ranked) & (ranked < span.stop)]
        return [ranked[hop[ranked] == number] for number in range(len(self.nodes))]

    def placements(self) -> Iterator[Placement]:
        """Ever finer divisions, so that there is an answer if the budget runs out."""
        total = len(self.members)
        cuts: set[int] = set()
        for more in (
            [0, total],
            np.linspace(0, total, 5).astype(int).tolist() if total > MAX_CUTS else [],
            np.cumsum(self.wanted).tolist(),
            np.linspace(0, total, MAX_CUTS + 1).astype(int).tolist(),
        ):
            if not cuts.issuperset(more):
                cuts.update(more)
                yield from self._divided(sorted(cuts))

    def _divided(self, cuts: Sequence[int]) -> Iterator[Placement]:
        def options(hop: int, before: int, _: None) -> Iterator[tuple[int, None, float]]:
            for after in cuts[cuts.index(before) :] if hop < len(self.links) else cuts[-1:]:
                crossing = self._crossing(hop, after)
                if crossing is not None and (stay := self._stay(hop, before, after)):
                    yield after, None, crossing + stay.cost

        if division := cheapest_division(len(self.nodes), cuts[-1], None, options):
            stays = map(self._stay, itertools.count(), [0, *division], division)
            yield {host: counts for stay in stays if stay for host, counts in stay.new.items()}

    def _counts(self, roles: Ints) -> Ints:
        return np.bincount(roles, minlength=len(self.wanted))

    def _crossing(self, hop: int, placed: int) -> float | None:
        """The cost of the link that leaves a hop, or None if it does not fit."""
        if hop == len(self.links):
            return 0.0
        below = self.members[:placed] if hop < len(self.rising) else self.members[placed:]
        return self._cost({self.links[hop]: self._counts(below)})

    def _cost(self, below: dict[str, Ints]) -> float | None:
        costs, cost = self.site.costs, 0.0
        self.budget.spend(len(below) * (30 + costs.work(1)))
        for link, members in below.items():
            counts: Counts = tuple(members.tolist())
            if costs.excess_of(link, counts) or not self.site.space.holds(link, members[:, None]):
                return None
            cost += costs.cost_of(link, counts)
        return cost

    def _stay(self, hop: int, first: int, last: int) -> _Stay | None:
        if (hop, first, last) not in self._stays:
            queue = self.members[first:last]
            # Dealing the roles out in proportion keeps traffic between them on each host.
            rank = np.arange(len(queue)) - np.searchsorted(queue, queue)
            mixed = queue[np.argsort(rank / self._counts(queue)[queue], kind="stable")]
            queues = [queue] if (mixed == queue).all() else [mixed, queue]
            stays = filter(None, (self._pack(hop, each) for each in queues))
            self._stays[hop, first, last] = min(stays, key=lambda stay: stay.cost, default=None)
        return self._stays[hop, first, last]

    def _pack(self, hop: int, queue: Ints) -> _Stay | None:
        """Fill the hop's hosts in turn from a queue of roles."""
        site, hosts = self.site, self.hosts[hop]
        self.budget.spend(40 + (len(hosts) + len(queue)) / 50)
        if site.space.most[hosts].sum() < len(queue):
            return None
        is_highest = hop == len(self.rising)
        below = dict.fromkeys(self.above if is_highest else (), self.wanted - self._counts(queue))
        new, blocked, misses = {}, set[str](), 0
        for number in hosts:
            if not len(queue) or misses == PATIENCE:
                break
            host = site.topology.hosts[number]
            self.budget.spend(3)
            path = site.topology.path(host)
            if not blocked.isdisjoint(path):
                continue
            links = [n for n in path if n not in self.links and (is_highest or n not in self.above)]
            able = np.flatnonzero(site.space.by_role[queue, number])[: site.space.most[number]]
            taken, obstacle = self._most_that_fit(host, links, below, queue[able])
            if not taken:
                blocked.add(obstacle)
                misses += 1
                continue
            counts, misses = self._counts(queue[able[:taken]]), 0
            new[host] = tuple(counts.tolist())
            below |= {link: below.get(link, 0) + counts for link in links}
            queue = np.delete(queue, able[:taken])
        cost = None if len(queue) else self._cost(below)
        return None if cost is None else _Stay(cost, new)

    def _most_that_fit(
        self, host: str, links: Sequence[str], below: dict[str, Ints], queue: Ints
    ) -> tuple[int, str]:
        """How many from the head of a queue a host can take; if none, the node in the way."""
        site = self.site
        self.budget.spend(40 + len(links) * (20 + site.costs.work(len(queue))))
        cases = (np.arange(len(self.wanted))[:, None] == queue).cumsum(axis=1)
        fits = site.space.holds(host, cases)
        if not fits.any():
            return 0, host
        for link in links:
            counts = cases + below[link][:, None] if link in below else cases
            fits &= site.space.holds(link, counts)
            # What a link above the route carries is known only once all members are placed.
            if link not in self.above:
                fits &= site.costs.excess(link, site.costs.read(link, counts).loads) == 0
            if not fits.any():
                return 0, link
        return int(np.flatnonzero(fits)[-1]) + 1, host
