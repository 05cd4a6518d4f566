"""The preplanned paper's programme with its uneven load split, for the simulator.

Each instance takes any load up to its capacity, and the solver chooses how many there are.
The ledger's traffic model cannot express that, so this is no strategy and gives no `Plan`.
"""

from __future__ import annotations

import math
import time
from collections.abc import Mapping
from dataclasses import dataclass

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.model.chain import Steering
from nova_vnf_scheduler.model.demand import Placement
from nova_vnf_scheduler.model.load import KBIT_PER_MBIT, Charges, DailyLoad, Load
from nova_vnf_scheduler.model.sizing import inflows
from nova_vnf_scheduler.planning.problem import Problem
from nova_vnf_scheduler.planning.searching.budget import Budget
from nova_vnf_scheduler.planning.searching.search import Site
from nova_vnf_scheduler.planning.strategies.programme import Programme, Solution, Sum, weighted


@dataclass(frozen=True)
class UnevenPlan:
    placement: Placement
    charges: Charges
    subtree: str
    level: int
    cost: float  # of the links alone
    gap: float


def plan_uneven(
    problem: Problem,
    slot_cost: Mapping[str, float] | None = None,
    *,
    seconds: float = 15.0,
) -> UnevenPlan | None:
    """The cheapest plan in the lowest subtree that HiGHS can fill within `seconds`, if any.

    `slot_cost` is alpha by function. The default is the paper's: the function's capacity in Mbit/s.
    """
    chain = problem.sized.chain
    special = problem.pinned or problem.conversations or chain.periods or problem.demand.anchored
    if special or chain.steering is not Steering.LOCAL or any(r.max_per for r in chain.roles):
        raise errors.InvalidInput(
            "the uneven split takes only a new chain with local steering, and without periods, "
            "max_per, talks_to, a source or a topology's outside"
        )
    if slot_cost is None:
        slot_cost = {f.name: float(f.capacity) / KBIT_PER_MBIT for f in chain.functions}
    site, deadline = Site(problem), time.monotonic() + seconds
    for level in range(problem.highest_level + 1):
        for node in filter(site.is_open, site.subtrees(level)):
            if time.monotonic() >= deadline:
                return None
            if level and site.is_starved(node, Budget()):
                continue
            programme = _Uneven(site, node, slot_cost)
            solution = programme.model.solve(max(0, deadline - time.monotonic()))
            if solution.values is not None:
                return programme.plan(node, solution)
    return None


class _Uneven(Programme):
    def __init__(self, site: Site, top: str, slot_cost: Mapping[str, float]) -> None:
        sized = site.problem.sized
        inflow = inflows(sized.edges)
        # How many even shares one instance can take, for each function that has traffic.
        self.stretch = {
            role: float(function.capacity * sized.counts[role] / inflow[function.name])
            for role, function in enumerate(sized.chain.functions)
            if inflow[function.name]
        }
        super().__init__(site, top, Budget())
        for members in self.members.values():
            for name, count in zip(sized.roles, members, strict=True):
                self.model.objective.append((slot_cost.get(name, 0), count))
        for role in self.stretch:
            instances = weighted(*((1, members[role]) for members in self.members.values()))
            self.model.require(instances, least=sized.counts[role])

    def served_by(self, host: str, members: list[Sum]) -> list[Sum]:
        served = list(members)
        for role, stretch in self.stretch.items():  # Eq. 10
            served[role] = self.model.variable()
            self.model.require(weighted((stretch, members[role]), (-1, served[role])), least=0)
        return served

    def plan(self, top: str, solution: Solution) -> UnevenPlan:
        problem, topology = self.problem, self.site.topology
        loads = {
            link: Load(*(math.ceil(solution.value(load) * KBIT_PER_MBIT - 0.01) for load in both))
            for link, both in self.peak_loads.items()
        }
        loads |= {link: problem.demand.load(link, problem.wanted) for link in topology.path(top)}
        charges = {link: DailyLoad((load,)) for link, load in loads.items() if any(load)}
        cost = sum(topology.cost(link) * sum(loads[link]) for link in charges) / KBIT_PER_MBIT
        placement = self.placement(solution)
        subtree = topology.subtree_of(placement)
        return UnevenPlan(placement, charges, subtree, topology.level[subtree], cost, solution.gap)
