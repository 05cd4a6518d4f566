"""Stratos's rack partitions, the baseline of both placement papers.

As they describe it: divide the members into partitions of a rack each with the least traffic
between them, and give each a rack that has the slots and the bandwidth. Racks are chosen by
what they have free, wherever they are in the tree. It gives no guarantee.
"""

from __future__ import annotations

import contextlib
import dataclasses

from nova_vnf_scheduler.model.sizing import Counts
from nova_vnf_scheduler.planning.problem import Preference, Problem, Proposal
from nova_vnf_scheduler.planning.searching import search
from nova_vnf_scheduler.planning.searching.budget import Budget, Exhausted
from nova_vnf_scheduler.planning.searching.search import Site
from nova_vnf_scheduler.planning.strategies import preplanned


class Stratos:
    def propose(self, problem: Problem) -> Proposal | None:
        site = Site(dataclasses.replace(problem, preference=Preference.ROOMIEST))
        budget = Budget(search.STEPS)
        with contextlib.suppress(Exhausted):
            for node in site.widest_subtrees(budget):
                new = _partition(site, node, budget) if _may_fit(site, node) else None
                if new is not None and site.fits(new):
                    return Proposal(problem.sized, new)
        return None


def _may_fit(site: Site, node: str) -> bool:
    """The bounds spare a full fabric the search through every rack."""
    if site.is_starved(node, Budget()):
        return False
    return (
        site.topology.level[node] <= 1
        or any(_is_candidate(site, rack) for rack in _racks(site, node))
        or site.narrowed.space.holds_all(node)
    )


def _is_candidate(site: Site, rack: str) -> bool:
    """Whether a rack may take the whole chain."""
    return site.space.holds_all(rack) and site.is_open(rack)


def _racks(site: Site, node: str) -> list[str]:
    if site.topology.level[node] <= 1:
        return [node]
    return [rack for child in site.children(node) for rack in _racks(site, child)]


def _partition(site: Site, top: str, budget: Budget) -> dict[str, Counts] | None:
    """One partition if any rack takes it; else the roomiest racks each take what they can."""
    costs, members = site.costs, site.space.wanted
    racks = _racks(site, top)
    budget.spend(10 * len(racks))
    racks.sort(key=lambda rack: preplanned.most_available_first(site, rack))
    if not members.any():
        return {}
    for rack in racks:
        budget.spend(10)
        if _is_candidate(site, rack):
            whole, left = preplanned.Alloc(site, budget).alloc(rack, members)
            if not left and site.fits(whole):
                return whole
    new: dict[str, Counts] = {}
    below = {top: members * 0}
    for rack in racks:
        path = site.topology.path(rack)
        above = path[1 : path.index(top)]
        sets = [
            chosen
            for chosen, fits in preplanned.selections(site, rack, members, budget)
            if fits
            and not any(
                costs.excess_of(link, tuple(counts.tolist()))
                or not site.space.holds(link, counts[:, None])[0]
                for link in above
                for counts in [below.get(link, 0) + chosen]
            )
        ]
        partition, taken = preplanned.Alloc(site, budget).largest_of(rack, sets)
        new |= partition
        members = members - taken
        below |= {link: below.get(link, 0) + taken for link in above}
        if not members.any():
            return new
    return None
