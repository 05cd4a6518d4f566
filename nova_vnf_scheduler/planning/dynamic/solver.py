"""The cheapest placement below a switch, by dynamic programming over the tree.

A link's load depends only on how many members of each role lie below it. So each node has a
table from that count vector to the least cost, the min-plus convolution of its children's.

Tables hold *regrets*: costs less the members' prices (see `prices`), less the least such
value. A plan costs a constant plus its regrets and none is negative, so a pass may drop every
row that cannot stay under a limit. If a plan is left it is the optimum; if not, the limit rises.
"""

from __future__ import annotations

import dataclasses
import functools
from collections import Counter
from collections.abc import Hashable

import numpy as np

from nova_vnf_scheduler.model.demand import Placement
from nova_vnf_scheduler.planning.dynamic import tables
from nova_vnf_scheduler.planning.dynamic.prices import Menu, find_prices
from nova_vnf_scheduler.planning.dynamic.tables import Table, Vectors
from nova_vnf_scheduler.planning.searching.budget import Budget, Exhausted
from nova_vnf_scheduler.planning.searching.layout import Floats, Ints
from nova_vnf_scheduler.planning.searching.link_costs import Reading
from nova_vnf_scheduler.planning.searching.search import Site

# With so few vectors, one pass over them all is quicker than finding prices.
FEW_VECTORS = 700
# The first limit on regret, in members' usual costs, and how fast it rises.
FIRST_SLACK = 0.25
SLACK_GROWTH = 2.0
MAX_PRICING_ROUNDS = 14
STEPS_PER_HOST = 500


class Solver:
    """Raises Exhausted when the chain or a subtree is too much for the budget."""

    def __init__(self, site: Site) -> None:
        self.site = site
        self.vectors = Vectors(site.problem.wanted)
        # The best plan seen in the last subtree, for when the budget ends before the proof.
        self.incumbent: Placement | None = None
        self._cases = np.zeros((len(site.problem.wanted), 0), np.int64)
        self._sizes = np.array([-1])
        self._readings: dict[Hashable, Reading] = {}

    def cheapest(self, node: str, budget: Budget) -> Placement | None:
        """None proves that nothing fits. The links from `node` up are not considered."""
        self.incumbent = None
        site = self.site
        for link in site.costs.strained:
            if site.contains(node, link) and not site.space.members(link):
                return None
        subtree = _Subtree(self, node, budget)
        if not subtree.may_fit():
            return None
        subtree.set_prices()
        least = subtree.least_regret()
        slack = subtree.scale * FIRST_SLACK if self.vectors.count > FEW_VECTORS else np.inf
        ceiling = subtree.most_regret
        while least <= ceiling:
            limit = min(least + slack, ceiling)
            table = subtree.solve(limit)
            if len(table.cost) and table.cost[0] <= ceiling + subtree.tolerance:
                ceiling = table.cost[0]
                self.incumbent = {
                    host: tuple(self.vectors.decode(np.array([code]))[:, 0].tolist())
                    for host, code in table.hosts(0)
                }
            if limit >= ceiling:
                break
            slack *= SLACK_GROWTH
        return self.incumbent

    def menu(self, host: str, surcharge: float, budget: Budget) -> Menu:
        """`surcharge` is the cost of a Mbit/s on the links between the host and the subtree."""
        site, costs = self.site, self.site.costs
        most = min(site.space.members(host), self.vectors.total)
        if most > self._sizes[-1]:
            self._cases = self.vectors.up_to(most, budget)
            self._sizes = self._cases.sum(axis=0)
            self._readings.clear()
        kind, count = costs.kind(host), self._sizes.searchsorted(most, "right")
        if kind not in self._readings:
            budget.spend(costs.work(len(self._sizes)))
            self._readings[kind] = costs.read(host, self._cases)
        volume, loads = self._readings[kind]
        budget.spend(35 + count * (len(loads) + len(self._cases)) / 150)
        fits = np.flatnonzero((loads[:, :count] <= costs.headroom.column(host)).all(axis=0))
        if not site.space.uniform:
            fits = fits[site.space.holds(host, self._cases[:, fits])]
        cases = self._cases[:, fits]
        cost = costs.cost(host, cases, volume[fits]) + surcharge * costs.least_volume(cases)
        return Menu(cases, cost)


class _Subtree:
    def __init__(self, solver: Solver, top: str, budget: Budget) -> None:
        self.solver = solver
        self.site = solver.site
        self.vectors = solver.vectors
        self.top = top
        self.budget = budget
        self.children: dict[str, list[str]] = {}
        self.menus: dict[Hashable, Menu] = {}
        self.menu_of: dict[str, Hashable] = {}
        self.kind_of: dict[str, int] = {}
        self._kinds: dict[Hashable, int] = {}
        self.dearest_path = 0.0
        self._survey(top)
        # Better to give up now than after a pass that cannot be paid for.
        if self._count_hosts(top) * STEPS_PER_HOST > budget.left:
            raise Exhausted
        self._gather(top, 0.0, 0.0)
        costs = self.site.costs
        rate = float(self.site.space.wanted @ costs.rate_per_member)
        self.scale = max(self.dearest_path * rate / self.vectors.total / 3, costs.migration_cost)
        # No plan costs more than if each member's whole traffic crossed every link above it.
        self.most_regret = self.dearest_path * rate
        for node in self.children.keys() & costs.loaded - {top}:
            self.most_regret += self.site.topology.cost(node) * costs.idle_volume(node)
        # Relative to all that is summed, which dwarfs `scale` when new members have no traffic.
        self.tolerance = max(self.scale * 1e-9, self.most_regret * 1e-12)
        self.most_regret += self.tolerance
        self.tables: dict[Hashable, Table] = {}
        self.floors: dict[str, Floats] = {}

    def _survey(self, node: str) -> int:
        """Number a node's kind. Of twin children, keep no more than there are members for."""
        site, space, costs = self.site, self.site.space, self.site.costs
        self.budget.spend(10 + len(site.topology.children[node]))
        twins: Counter[int] = Counter()
        if site.topology.level[node]:
            self.children[node], most = [], min(space.members(node), self.vectors.total)
            # The first and the last child are the quickest to combine, so they are the largest.
            children = sorted(site.children(node), key=space.members, reverse=True)
            for child in children[1:] + children[:1]:
                kind = self._survey(child)
                if twins[kind] < most or child in costs.loaded:
                    twins[kind] += 1
                    self.children[node].append(child)
        key = (
            space.likeness(node),
            (costs.kind(node), costs.headroom.of(node), site.topology.cost(node)),
            site.problem.previous.get(node),
            frozenset(twins.items()),
        )
        self.kind_of[node] = self._kinds.setdefault(key, len(self._kinds))
        return self.kind_of[node]

    def _count_hosts(self, node: str) -> int:
        return sum(map(self._count_hosts, self.children[node])) if node in self.children else 1

    def _gather(self, node: str, surcharge: float, path_cost: float) -> None:
        """Hosts pay in advance for the traffic that must cross the switches above them."""
        for child in self.children[node]:
            cost = self.site.topology.cost(child)
            self.dearest_path = max(self.dearest_path, path_cost + cost)
            if child in self.children:
                prepaid = 0 if child in self.site.costs.loaded else cost
                self._gather(child, surcharge + prepaid, path_cost + cost)
                continue
            kind = self.menu_of[child] = self.kind_of[child], surcharge
            if kind not in self.menus:
                self.menus[kind] = self.solver.menu(child, surcharge, self.budget)
            self.menus[kind].hosts += 1

    def may_fit(self) -> bool:
        menus = self.menus.values()
        if not all(len(menu.cost) for menu in menus):
            return False
        by_role = sum(menu.hosts * menu.cases.max(axis=1) for menu in menus)
        in_all = sum(menu.hosts * menu.cases[:, -1].sum() for menu in menus)
        return bool(in_all >= self.vectors.total and (by_role >= self.site.space.wanted).all())

    def set_prices(self) -> None:
        wanted = self.site.space.wanted
        prices = np.zeros(len(wanted))
        if self.vectors.count > FEW_VECTORS:
            # The more vectors there are to prune, the more precise prices are worth.
            rounds = min(MAX_PRICING_ROUNDS, 2 + self.vectors.count.bit_length() ** 2 // 30)
            prices = find_prices(list(self.menus.values()), wanted, self.scale, rounds, self.budget)
        self.most_regret -= float(prices @ wanted)
        for kind, menu in self.menus.items():
            self.budget.spend(20 + len(menu.cost) / 30)
            net = menu.cost - np.einsum("r,rc->c", prices, menu.cases)
            self.most_regret -= menu.hosts * net.min()
            codes, sizes = self.vectors.encode(menu.cases), menu.cases.sum(axis=0)
            self.tables[kind] = Table(codes, sizes, net - net.min())

    def least_regret(self) -> float:
        floor = self._floor(self.top)
        return float(floor[-1]) if len(floor) > self.vectors.total else np.inf

    def _convolve(self, first: Floats, second: Floats) -> Floats:
        return tables.convolve(first, second, self.vectors.total + 1, self.budget)

    def _floor(self, node: str) -> Floats:
        """By the number of members below a node, whatever their roles, the least regret."""
        if node in self.children:
            floor = functools.reduce(self._convolve, map(self._floor, self.children[node]))
            floor = floor[: self.site.space.members(node) + 1]
        else:
            floor = self.tables[self.menu_of[node]].least_by_size()
        self.floors[node] = floor
        return floor

    def solve(self, limit: float) -> Table:
        """The optimum if its regret is within `limit`; else a dearer plan, or no row."""
        return self._table(self.top, np.zeros(1), limit + self.tolerance)

    def _allowance(self, outside: Floats, limit: float) -> Floats:
        """By size, what a row may cost when the other members cost at least `outside`."""
        allowance = np.full(self.vectors.total + 1, -np.inf)
        allowance[: len(outside)] = limit - outside
        return allowance[::-1]

    def _table(self, node: str, outside: Floats, limit: float) -> Table:
        children = self.children[node]
        later = [outside]
        for child in children[:0:-1]:
            later.append(self._convolve(later[-1], self.floors[child]))
        table = tables.nothing()
        # Once a child improves no row, neither can its later twins. By kind, an empty one's regret.
        spent: dict[int, float] = {}
        for child, rest in zip(children, reversed(later), strict=True):
            if (idle := spent.get(self.kind_of[child])) is not None and len(rest) > 1:
                table = dataclasses.replace(table, cost=table.cost + idle)
                continue
            self.budget.spend(25)
            around = self._convolve(rest, table.least_by_size())
            own = self._child_table(child, around, limit)
            if not len(own.cost):
                return own
            if len(rest) == 1:
                table = self.vectors.complete(table, own, self.budget)
            elif child == children[0]:
                table = own
            elif own.size.any() or own.cost.any():
                before, idle = table, own.cost[own.size == 0].min(initial=np.inf)
                table = self.vectors.combine(table, own, self._allowance(rest, limit), self.budget)
                if idle < np.inf and not table.improves_on(before, idle - self.tolerance):
                    spent[self.kind_of[child]] = idle
            if not len(table.cost):
                break
        return table

    def _child_table(self, node: str, outside: Floats, limit: float) -> Table:
        if node in self.children:
            table = self._table(node, outside, limit)
            table = dataclasses.replace(
                table, cost=table.cost + self._link_regret(node, table.code)
            )
        else:
            table = dataclasses.replace(self.tables[self.menu_of[node]], host=node)
            self.budget.spend(len(table.cost) / 200)
        return table.rows(np.flatnonzero(table.cost < self._allowance(outside, limit)[table.size]))

    def _link_regret(self, switch: str, codes: Ints) -> Floats:
        """What its link costs beyond what the hosts have paid; infinite where it is short."""
        site, costs = self.site, self.site.costs
        self.budget.spend(30 + 2 * costs.work(len(codes)))
        cases = self.vectors.decode(codes)
        volume, loads = costs.read(switch, cases)
        if switch not in costs.loaded:
            volume = np.maximum(volume - costs.least_volume(cases), 0)
        fits = (costs.excess(switch, loads) == 0) & site.space.holds(switch, cases)
        return np.where(fits, site.topology.cost(switch) * volume, np.inf)
