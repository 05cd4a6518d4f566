"""The preplanned paper's mixed-integer programme for one subtree, solved by HiGHS.

It follows Eq. 8 to 18, with split shares, link capacities and the hose added, and counts
members by host where the paper has a variable for each slot. Rates are in Mbit/s.

A solver needs the traffic model as linear constraints, so this is its one restatement. Tests
hold it to `model.traffic`, and the validator checks each plan against that.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np

from nova_vnf_scheduler.model.chain import Steering
from nova_vnf_scheduler.model.demand import Placement
from nova_vnf_scheduler.model.load import KBIT_PER_MBIT
from nova_vnf_scheduler.model.traffic import Traffic
from nova_vnf_scheduler.planning.searching.budget import Budget
from nova_vnf_scheduler.planning.searching.search import Site

ONE = -1  # the place of a sum's constant
Sum = Mapping[int, float]  # coefficients by variable


def weighted(*terms: tuple[float, Sum]) -> Sum:
    total: dict[int, float] = {}
    for factor, term in terms:
        for variable, coefficient in term.items():
            total[variable] = total.get(variable, 0) + factor * coefficient
    return {variable: coefficient for variable, coefficient in total.items() if coefficient}


def added(terms: Iterable[Sum]) -> Sum:
    return weighted(*((1, term) for term in terms))


@dataclass(frozen=True)
class Solution:
    values: Sequence[float] | None  # None when no plan was found
    objective: float
    bound: float  # no plan in the subtree costs less
    proven: bool  # to be optimal, or that there is no plan

    @property
    def gap(self) -> float:
        return min(1.0, max(0.0, self.objective - self.bound) / max(abs(self.objective), 1e-9))

    def value(self, term: Sum) -> float:
        assert self.values is not None
        return sum(c * (1 if v == ONE else self.values[v]) for v, c in term.items())


class Model:
    """Variables from zero up, and rows. Building it draws on a budget, which bounds its size."""

    def __init__(self, budget: Budget) -> None:
        self.budget = budget
        self.objective: list[tuple[float, Sum]] = []
        self._upper: list[float] = []
        self._whole: list[int] = []
        self._rows: list[tuple[float, float, Sum]] = []

    def variable(self, most: float = np.inf, *, whole: bool = False) -> Sum:
        self.budget.spend(5)
        if whole:
            self._whole.append(len(self._upper))
        self._upper.append(most)
        return {len(self._upper) - 1: 1.0}

    def require(self, term: Sum, least: float = -np.inf, most: float = np.inf) -> None:
        self.budget.spend(5 + len(term))
        constant = term.get(ONE, 0)
        variables = {variable: c for variable, c in term.items() if variable != ONE}
        self._rows.append((least - constant, most - constant, variables))

    def at_least(self, *terms: Sum) -> Sum:
        """The largest of `terms` and zero, wherever a smaller value is never worse."""
        if all(term.keys() <= {ONE} for term in terms):
            return {ONE: max(0, *(term.get(ONE, 0) for term in terms))}
        largest = self.variable()
        for term in terms:
            self.require(weighted((1, largest), (-1, term)), least=0)
        return largest

    def solve(self, seconds: float, gap: float = 0.0) -> Solution:
        objective = dict(weighted(*self.objective))
        highs: Any = highspy.Highs()
        options = {"output_flag": False, "threads": 1, "time_limit": seconds, "mip_rel_gap": gap}
        # The ledger counts kbit/s, so the default tolerances could overfill a link.
        for name, value in {**options, "mip_feasibility_tolerance": 1e-8}.items():
            highs.setOptionValue(name, value)
        highs.addVars(len(self._upper), np.zeros(len(self._upper)), np.array(self._upper, float))
        highs.changeObjectiveOffset(objective.pop(ONE, 0))
        highs.changeColsCost(len(objective), list(objective), list(objective.values()))
        highs.changeColsIntegrality(len(self._whole), self._whole, [1] * len(self._whole))
        least, most, rows = zip(*self._rows, strict=True)
        starts = np.cumsum([0, *map(len, rows)])
        columns = [variable for row in rows for variable in row]
        values = [coefficient for row in rows for coefficient in row.values()]
        highs.addRows(len(rows), least, most, len(values), starts[:-1], columns, values)
        highs.run()
        info, status = highs.getInfo(), highs.getModelStatus()
        found = info.primal_solution_status == highspy.kSolutionStatusFeasible
        ends = highspy.HighsModelStatus.kOptimal, highspy.HighsModelStatus.kInfeasible
        return Solution(
            highs.getSolution().col_value if found else None,
            info.objective_function_value,
            info.mip_dual_bound,
            status in ends and not (found and gap),
        )


class Programme:
    """With the even split of the traffic model. Its objective is the plan's whole cost."""

    def __init__(self, site: Site, top: str, budget: Budget) -> None:
        self.site = site
        self.problem = site.problem
        self.model = Model(budget)
        self.members: dict[str, list[Sum]] = {}  # the new ones of each role, by host
        self.peak_loads: dict[str, list[Sum]] = {}  # up and down, by link of the subtree
        for served, wanted in zip(self._add_node(top), self.problem.wanted, strict=True):
            self.model.require(served, wanted, wanted)  # Eq. 14
        outside = dict.fromkeys(site.costs.loaded - set(self.peak_loads), site.costs.nobody)
        outside |= dict.fromkeys(site.topology.path(top)[1:], self.problem.wanted)
        constant = sum(self.problem.link_cost(link, outside[link]) for link in sorted(outside))
        constant += self.problem.migration_cost * self._could_stay()
        self.model.objective.append((constant, {ONE: 1}))

    def _could_stay(self) -> int:
        were = map(sum, zip(*self.problem.previous.values(), strict=True))
        return sum(map(min, were, self.problem.wanted))

    def placement(self, solution: Solution) -> Placement:
        found = {
            host: tuple(round(solution.value(count)) for count in counts)
            for host, counts in self.members.items()
        }
        return {host: counts for host, counts in found.items() if any(counts)}

    def served_by(self, host: str, members: list[Sum]) -> list[Sum]:
        """Each role's traffic on a host, in even shares of one member."""
        return members

    def _add_node(self, node: str) -> list[Sum]:
        site = self.site
        if site.topology.level[node]:
            children = site.topology.children[node]
            self.model.budget.spend(len(children))
            below = [
                self._add_node(child)
                for child in children
                if site.space.members(child) or child in site.costs.loaded
            ]
            served = [added(each[role] for each in below) for role in range(len(site.space.wanted))]
        else:
            served = self.served_by(node, self._add_host(node))
        self._limit(node)
        self._add_link(node, served)
        return served

    def most_below(self, node: str) -> list[int]:
        space = self.site.space
        most = np.minimum(space.by_role[:, space.layout.index[node]], space.wanted)
        return list(map(int, most))

    def _add_host(self, host: str) -> list[Sum]:
        model, room = self.model, self.problem.room
        members = [model.variable(n, whole=True) if n else {} for n in self.most_below(host)]
        self.members[host] = members
        for needs, free in zip(
            room.needs.T, room.free[self.site.topology.span[host]][0], strict=True
        ):
            model.require(weighted(*zip(needs.tolist(), members, strict=True)), most=max(0, free))
        for exclusion in room.exclusions.get(self.site.topology.span[host].start, ()):
            are_met = [model.variable(1, whole=True) for _ in exclusion]
            for (roles, least), is_met in zip(exclusion, are_met, strict=True):
                count = added(members[role] for role in roles)
                model.require(
                    weighted((1, count), (-sum(self.problem.wanted), is_met)), most=least - 1
                )
            model.require(added(are_met), most=len(exclusion) - 1)
        for count, were in zip(members, self.problem.previous.get(host, ()), strict=False):
            staying = model.variable(were)
            model.require(weighted((1, count), (-1, staying)), least=0)
            model.objective.append((-self.site.costs.migration_cost, staying))
        return members

    def _limit(self, node: str) -> None:
        for spread in self.problem.spreads:
            if self.site.topology.level[node] in spread.limits:
                hosts = filter(self.members.__contains__, self.site.topology.hosts_below(node))
                count = added(self.members[h][role] for h in hosts for role in spread.counted)
                self.model.require(count, most=self.problem.spread_room(spread, node))

    def _add_link(self, link: str, served: list[Sum]) -> None:
        problem = self.problem
        fixed = problem.pinned_below.get(link, self.site.costs.nobody)
        own = [added([count, {ONE: n}]) for count, n in zip(served, fixed, strict=True)]
        most = [new + n for new, n in zip(self.most_below(link), fixed, strict=True)]
        for period, free in enumerate(problem.free(link)):
            loads: list[tuple[Sum, Sum]] = []
            for part in problem.demand.parts:
                others = part.others.get(link, part.nobody)
                below = [*own, *({ONE: n} for n in others)]
                loads += self._loads(part.by_period[period], below, [*most, *others])
            for direction, left in enumerate(free):
                load = added(both[direction] for both in loads)
                if problem.topology.nodes[link].capacity is not None:
                    self.model.require(load, most=left / KBIT_PER_MBIT)
                if not period:
                    self.peak_loads.setdefault(link, []).append(load)
                    self.model.objective.append((problem.topology.cost(link), load))

    def _loads(self, traffic: Traffic, below: list[Sum], most: list[int]) -> list[tuple[Sum, Sum]]:
        """Up and down, for each flow and the hose."""
        loads = []
        for sender, receiver, kbit in traffic.flows:
            sent, received = (
                {} if party is None else weighted((1 / traffic.sizes[party], below[party]))
                for party in (sender, receiver)
            )
            rate = float(kbit) / KBIT_PER_MBIT
            if traffic.steering is Steering.ANY and receiver is not None:
                some, every = self._some_and_all(
                    below[receiver], most[receiver], traffic.sizes[receiver]
                )
                up = self.model.at_least(weighted((1, sent), (-1, every)))
                down = self.model.at_least(weighted((1, some), (-1, sent)))
                loads.append((weighted((rate, up)), weighted((rate, down))))
                continue
            if sender is None or receiver is None:
                internal: Sum = {}
            elif traffic.steering is Steering.LOCAL:  # Eq. 15
                surplus = self.model.at_least(weighted((1, sent), (-1, received)))
                internal = weighted((1, sent), (-1, surplus))
            else:
                product = self._product(below[sender], most[sender], received)
                internal = weighted((1 / traffic.sizes[sender], product))
            up, down = (weighted((rate, end), (-rate, internal)) for end in (sent, received))
            loads.append((up, down))  # Eq. 16 and 17
        if traffic.hose:
            app, kbit = traffic.hose
            side = self._smaller_side(below[app], most[app], traffic.sizes[app])
            loads.append((weighted((float(kbit) / KBIT_PER_MBIT, side)),) * 2)
        return loads

    def _some_and_all(self, count: Sum, most: int, size: int) -> tuple[Sum, Sum]:
        """Whether `count` is above zero, and whether it is `size`, as 0 or 1."""
        if count.keys() <= {ONE}:
            return {ONE: count.get(ONE, 0) > 0}, {ONE: count.get(ONE, 0) == size}
        if size == 1:
            return count, count
        model = self.model
        some, every = model.variable(1, whole=True), model.variable(most == size, whole=True)
        # With these two, the relaxation is the convex hull of the counts.
        model.require(weighted((size - 1, every), (1, some), (-1, count)), most=0)
        model.require(weighted((min(most, size - 1), some), (1, every), (-1, count)), least=0)
        model.require(weighted((1, some), (-1, every)), least=0)
        return some, every

    def _product(self, count: Sum, most: int, share: Sum) -> Sum:
        """At most `count` times `share`, by the count's binary digits; more is never worse."""
        if count.keys() <= {ONE}:
            return weighted((count.get(ONE, 0), share))
        if share.keys() <= {ONE}:
            return weighted((share.get(ONE, 0), count))
        model, digits, products = self.model, [], []
        for place in range(most.bit_length()):
            digit, product = model.variable(1, whole=True), model.variable(1)
            for factor in (digit, share):
                model.require(weighted((1, factor), (-1, product)), least=0)
            digits.append((2**place, digit))
            products.append((2**place, product))
        model.require(weighted((-1, count), *digits), 0, 0)
        return weighted(*products)

    def _smaller_side(self, inside: Sum, most: int, size: int) -> Sum:
        """At least min(inside, size - inside). It is concave, so a 0/1 variable picks the side."""
        if 2 * most <= size:
            return inside
        model = self.model
        majority = model.variable(1, whole=True)
        beyond_half = model.variable()  # inside - size / 2 if most are inside, else 0
        model.require(weighted((most - size / 2, majority), (-1, beyond_half)), least=0)
        model.require(weighted((1, inside), (-size / 2, majority), (-1, beyond_half)), least=0)
        return weighted((1, inside), (-2, beyond_half))
