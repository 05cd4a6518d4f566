"""The `milp` strategy: the same search, with each subtree solved by HiGHS.

It is the one strategy that watches the clock, so a plan that is not proven may not repeat.
"""

from __future__ import annotations

import importlib.util
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.planning.problem import Problem
from nova_vnf_scheduler.planning.searching import search
from nova_vnf_scheduler.planning.searching.budget import Budget, Exhausted
from nova_vnf_scheduler.planning.searching.search import Filling, Site
from nova_vnf_scheduler.planning.strategies import auto

# For building one programme. A larger one is more than HiGHS can start on in time.
PROGRAMME_STEPS = 1_000_000


@dataclass(frozen=True)
class Milp:
    """Where HiGHS has neither a plan nor a proof in time, the heuristics have their turn."""

    seconds: float = 15.0  # for the whole problem
    gap: float = 0.0  # at which a plan is good enough

    def propose(self, problem: Problem) -> search.Answer:
        require_highs(partial(problem.sized.chain.invalid, "strategy"))
        from nova_vnf_scheduler.planning.strategies.programme import Programme

        deadline = time.monotonic() + self.seconds

        def fill(site: Site, node: str, budget: Budget) -> Filling:
            if site.is_starved(node, budget):
                return Filling(None, proven=True)
            if time.monotonic() >= deadline:
                return auto.approximate(site, node, budget)
            try:
                programme = Programme(site, node, Budget(PROGRAMME_STEPS))
            except Exhausted:
                return auto.approximate(site, node, budget)
            solution = programme.model.solve(max(0, deadline - time.monotonic()), self.gap)
            if solution.values is None and solution.proven:
                return Filling(None, proven=True)
            # The solver's tolerance may overfill a link by less than a kbit/s.
            if solution.values is not None and site.fits(new := programme.placement(solution)):
                return Filling(new, solution.proven, solution.gap)
            return auto.approximate(site, node, budget)

        budgets = Budget(search.STEPS), Budget(search.STEPS)
        return search.lowest_or_grown(problem, fill, *budgets, weigh_staying=True)


def require_highs(error: Callable[[str], Exception] = errors.InvalidInput) -> None:
    if importlib.util.find_spec("highspy") is None:
        raise error('"milp" needs HiGHS: install nova-vnf-scheduler[optimal]')
