"""The default strategy."""

from __future__ import annotations

from nova_vnf_scheduler.planning import emb, preplanned, search
from nova_vnf_scheduler.planning.budget import Budget
from nova_vnf_scheduler.planning.improve import improve
from nova_vnf_scheduler.planning.problem import Problem
from nova_vnf_scheduler.planning.search import Filling, Site


class Auto:
    def propose(self, problem: Problem) -> search.Answer:
        return search.lowest_or_grown(problem, fill, Budget(search.STEPS), weigh_staying=True)


def fill(site: Site, node: str, budget: Budget) -> Filling:
    starts = [emb.fill(site, node, budget).new, preplanned.fill(site, node, budget).new]
    improved = [improve(site, node, new, Budget(50_000, budget)) for new in starts if new]
    return Filling(min(filter(site.fits, improved), key=site.cost, default=None))
