"""The default strategy: exact within a budget, and the papers' heuristics improved past it."""

from __future__ import annotations

import contextlib
import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from nova_vnf_scheduler.model.demand import Placement
from nova_vnf_scheduler.planning.dynamic.solver import Solver
from nova_vnf_scheduler.planning.problem import Problem
from nova_vnf_scheduler.planning.searching import search
from nova_vnf_scheduler.planning.searching.budget import Budget, Exhausted
from nova_vnf_scheduler.planning.searching.improve import improve
from nova_vnf_scheduler.planning.searching.search import Filling, Site
from nova_vnf_scheduler.planning.strategies import emb, preplanned

IMPROVING_STEPS_PER_MEMBER = 2000
MAX_IMPROVING_STEPS = 600_000
# The budgets for a proof and for adding instances are this over the number of hosts. Among
# many hosts both seldom succeed, and a heuristic has plenty to choose from.
EFFORT = 40_000_000


@dataclass(frozen=True)
class Auto:
    steps: int = 2 * search.STEPS
    least_steps: int = 100_000  # for a proof, among however many hosts

    def propose(self, problem: Problem) -> search.Answer:
        fill = functools.partial(self._fill, functools.lru_cache(maxsize=2)(Solver))
        budgets = Budget(self.steps), Budget(self._steps_among(len(problem.topology.hosts)))
        return search.lowest_or_grown(problem, fill, *budgets, weigh_staying=True)

    def _steps_among(self, hosts: int) -> float:
        return min(self.steps / 2, max(self.least_steps, EFFORT / max(hosts, 1)))

    def _fill(
        self, solver_for: Callable[[Site], Solver], site: Site, node: str, budget: Budget
    ) -> Filling:
        if site.is_starved(node, budget):
            return Filling(None, proven=True)
        narrow = _narrowed_above_racks(site, node)
        if not narrow.space.holds_all(node):
            return Filling(None, proven=True)
        hosts = int(np.count_nonzero(narrow.space.most[site.topology.span[node]]))
        solver = None
        try:
            solver = solver_for(narrow)
            share = Budget(self._steps_among(hosts), budget.share(0.5))
            return Filling(solver.cheapest(node, share), proven=True)
        except Exhausted:
            return approximate(site, node, budget, solver.incumbent if solver else None)


@dataclass(frozen=True)
class Exact(Auto):
    """For those who would wait some seconds for the proof."""

    steps: int = 20_000_000
    least_steps: int = 10_000_000


def _narrowed_above_racks(site: Site, node: str) -> Site:
    return site.narrowed if site.topology.level[node] > 1 else site


def approximate(site: Site, node: str, budget: Budget, known: Placement | None = None) -> Filling:
    """Local search from the best of `known` and the heuristics' placements, fitting or not."""
    starts = [known] if known else []

    def start_from(fill: search.Fill, where: Site) -> None:
        with contextlib.suppress(Exhausted):
            if new := fill(where, node, budget).new:
                starts.append(new)

    start_from(emb.fill, site)
    start_from(preplanned.fill, site)
    narrow = _narrowed_above_racks(site, node)
    if not any(map(site.fits, starts)):
        start_from(functools.partial(preplanned.fill, persistent=True), narrow)
        start_from(emb.fill, narrow)
    if not starts:
        return Filling(None)
    best = min(reversed(starts), key=lambda new: site.cost(new) if site.fits(new) else math.inf)
    steps = min(IMPROVING_STEPS_PER_MEMBER * sum(site.problem.wanted), MAX_IMPROVING_STEPS)
    return Filling(improve(site, node, best, Budget(steps, budget)))
