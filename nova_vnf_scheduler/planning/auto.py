"""The default strategy: exact within a budget, and the papers' heuristics improved past it."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable, Iterator

import numpy as np

from nova_vnf_scheduler.model.demand import Placement
from nova_vnf_scheduler.planning import emb, preplanned, search
from nova_vnf_scheduler.planning.budget import Budget, Exhausted
from nova_vnf_scheduler.planning.exact import Solver
from nova_vnf_scheduler.planning.improve import improve
from nova_vnf_scheduler.planning.problem import Problem
from nova_vnf_scheduler.planning.search import Filling, Site

IMPROVING_STEPS_PER_MEMBER = 2000


class Auto:
    # The budgets for a proof and for adding instances are shares of `effort`, by the number of
    # hosts: among many, both seldom succeed, and a heuristic has plenty to choose from.
    effort = 40_000_000
    least_steps = 100_000
    steps = search.STEPS

    def propose(self, problem: Problem) -> search.Answer:
        fill = functools.partial(self._fill, functools.lru_cache(maxsize=2)(Solver))
        growing = Budget(self._steps_among(len(problem.topology.hosts)))
        return search.lowest_or_grown(
            problem, fill, Budget(self.steps), growing, weigh_staying=True
        )

    def _steps_among(self, hosts: int) -> float:
        return min(self.steps, max(self.least_steps, self.effort / max(hosts, 1)))

    def _fill(
        self, solver_for: Callable[[Site], Solver], site: Site, node: str, budget: Budget
    ) -> Filling:
        if site.is_starved(node, budget):
            return Filling(None, proven=True)
        if site.topology.level[node] > 1:
            site = site.narrowed
            if not site.space.holds(node, site.space.wanted[:, None])[0]:
                return Filling(None, proven=True)
        hosts = int(np.count_nonzero(site.space.most[site.topology.span[node]]))
        solver = None
        try:
            solver = solver_for(site)
            share = Budget(self._steps_among(hosts), budget.share(0.8))
            return Filling(solver.cheapest(node, share), proven=True)
        except Exhausted:
            return approximate(site, node, budget, solver.incumbent if solver else None)


class Exact(Auto):
    """For those who would wait some seconds for the proof."""

    least_steps = steps = 15_000_000


def approximate(site: Site, node: str, budget: Budget, known: Placement | None = None) -> Filling:
    starts = [new for new in (known, *_starts(site, node, budget)) if new]
    if not starts:
        return Filling(None)
    share = Budget(IMPROVING_STEPS_PER_MEMBER * sum(site.problem.wanted), budget)
    best = min(starts, key=lambda new: (not site.fits(new), site.cost(new)))
    return Filling(improve(site, node, best, share))


def _starts(site: Site, node: str, budget: Budget) -> Iterator[Placement | None]:
    with contextlib.suppress(Exhausted):
        yield emb.fill(site, node, budget).new
    with contextlib.suppress(Exhausted):
        yield preplanned.fill(site, node, budget, persistent=True).new
