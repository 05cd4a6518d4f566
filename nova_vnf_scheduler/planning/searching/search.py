"""The bottom-up search for the lowest subtree that fits, which the strategies share.

Within a level the tightest subtree comes first, which keeps the roomy ones whole. Those that would
be left with under SPARE of the roomiest's room come last, so that chains can grow and their clients
can join them. For a host, it is the room in its rack that counts.
"""

from __future__ import annotations

import contextlib
import dataclasses
import itertools
import operator
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np

from nova_vnf_scheduler.model.chain import APP
from nova_vnf_scheduler.model.demand import Placement, counts_below
from nova_vnf_scheduler.model.sizing import Counts, inflows
from nova_vnf_scheduler.planning.problem import Impossible, Preference, Problem, Proposal
from nova_vnf_scheduler.planning.searching.budget import Budget, Exhausted
from nova_vnf_scheduler.planning.searching.layout import Floats, Ints
from nova_vnf_scheduler.planning.searching.link_costs import Headroom, LinkCosts
from nova_vnf_scheduler.planning.searching.space import Space

# What a strategy may spend on a problem, and again on adding instances.
STEPS = 3_000_000
# Where cost decides between subtrees, how many that fit are compared.
RIVALS = 4
# After this many subtrees have failed, it pays to read every link and rule others out.
PATIENCE = 32
# A switch keeps some room if it is left with this share of what the roomiest would be.
SPARE = 1 / 3
_SIGN_OF_ROOM = {Preference.LEFTMOST: 0, Preference.ROOMIEST: -1}


@dataclass(frozen=True)
class Filling:
    """What a strategy made of one subtree."""

    new: Placement | None
    proven: bool = False  # to be the cheapest there, or that there is none
    gap: float | None = None


class Site:
    """A problem with the instruments to search it."""

    def __init__(
        self, problem: Problem, headroom: Headroom | None = None, space: Space | None = None
    ) -> None:
        self.problem = problem
        self.topology = problem.topology
        self.space = space or Space(problem)
        self.costs = LinkCosts(problem, headroom or Headroom(problem))
        self._excess_above: dict[str, float] = {}

    @cached_property
    def narrowed(self) -> Site:
        """With no more room than the links could serve. Making it reads every link."""
        return Site(self.problem, self.costs.headroom, Space(self.problem, self.costs.carried))

    @cached_property
    def previous_below(self) -> dict[str, Counts]:
        previous = self.problem.previous
        known = {host: previous[host] for host in previous if host in self.topology.nodes}
        return counts_below(self.topology, known)

    def contains(self, node: str, other: str) -> bool:
        return node in self.topology.path(other)

    def children(self, node: str) -> list[str]:
        """Those with room: first where the chain's members were or are, then left to right."""
        children = [child for child in self.topology.children[node] if self.space.members(child)]
        return sorted(children, key=self.distance)

    def distance(self, node: str) -> tuple[int, bool]:
        return -sum(self.previous_below.get(node, ())), node not in self.costs.loaded

    def subtrees(self, level: int) -> Iterator[str]:
        """Those of a level that hold the pinned members and may have room, the best first."""
        space, layout = self.space, self.space.layout
        nodes = space.holding_all(level)
        if self.problem.pinned:
            nodes = nodes[np.isin(nodes, [layout.index[node] for node in self.over_pinned])]
        preference, left = self.problem.preference, space.size[nodes] - space.wanted.sum()
        keys: list[Ints | Floats] = [_SIGN_OF_ROOM.get(preference, 1) * left]
        if preference is Preference.SPARING:
            # A host need not keep room of its own, but its rack does.
            around = left if level else space.size[layout.parent[nodes]] - space.wanted.sum()
            keys.append((around < SPARE * around.max(initial=0)).astype(np.int64))
        if len(nodes) > 1 and self.cost_decides:
            keys.append(self._cost_above(level, nodes))
            were = np.zeros(len(layout.names), np.int64)
            for node, counts in self.previous_below.items():
                were[layout.index[node]] = sum(counts)
            keys.append(-were[nodes])
        return (layout.names[number] for number in nodes[np.lexsort(keys)])

    def widest_subtrees(self, budget: Budget) -> Iterator[str]:
        """The open ones that lie in no other that is allowed: without `within`, the whole tree."""
        topology, highest = self.topology, self.problem.highest_level
        # In an unbalanced tree, they are not all of the highest level.
        for level in range(highest, -1, -1):
            for node in self.subtrees(level):
                budget.spend(self.steps_to_check)
                parent = topology.nodes[node].parent
                if not (parent and topology.level[parent] <= highest) and self.is_open(node):
                    yield node

    @property
    def steps_to_check(self) -> int:
        """The work of `is_open`."""
        return 4 + 5 * len(self.costs.strained)

    @property
    def cost_decides(self) -> bool:
        return bool(self.problem.demand.anchored or self.problem.previous)

    @cached_property
    def over_pinned(self) -> list[str]:
        return self.topology.path(self.topology.subtree_of(self.problem.pinned))

    def _cost_above(self, level: int, nodes: Ints) -> Floats:
        topology, layout, wanted = self.topology, self.space.layout, self.problem.wanted
        plain = self.costs.read_one(None, wanted)[0]
        by_host = np.zeros(len(topology.hosts) + 1)
        for link in sorted(self.costs.loaded):
            if topology.level[link] >= level:
                usual = plain * topology.cost(link)
                by_host[topology.span[link]] += self.costs.cost_of(link, wanted) - usual
        cost: Floats = plain * layout.path_cost[nodes] + by_host[layout.first_host[nodes]]
        return cost.round(6)

    def excess_above(self, node: str) -> float:
        """By how much the links from a node up are short with the whole chain below it."""
        if node not in self._excess_above:
            parent = self.topology.nodes[node].parent
            own = self.costs.excess_of(node, self.problem.wanted)
            self._excess_above[node] = own + (self.excess_above(parent) if parent else 0)
        return self._excess_above[node]

    def is_open(self, node: str) -> bool:
        """Whether every link that is not inside a subtree fits with the chain in it."""
        parent = self.topology.nodes[node].parent
        if (parent and self.excess_above(parent)) or self.excess_above(node):
            return False
        return all(
            self.contains(node, link) or self.contains(link, node) for link in self.costs.strained
        )

    def is_starved(self, node: str, budget: Budget) -> bool:
        """Whether the links just below a switch cannot add up to what its own must carry."""
        if node in self.problem.pinned_below:
            return False
        budget.spend(6 * len(self.topology.children[node]))
        free = map(sum, zip(*map(self.costs.headroom.of, self.children(node)), strict=True))
        return any(map(operator.gt, self.costs.through(node), free))

    def cost(self, new: Placement) -> float:
        """What the new members add, migrations included."""
        return sum(itertools.starmap(self.costs.cost_of, counts_below(self.topology, new).items()))

    def fits(self, new: Placement) -> bool:
        links = dict.fromkeys(self.costs.strained, self.costs.nobody)
        links |= counts_below(self.topology, new)
        return not any(itertools.starmap(self.costs.excess_of, links.items()))


Fill = Callable[[Site, str, Budget], Filling]
Answer = Proposal | Impossible | None


class _Search:
    def __init__(self, site: Site, fill: Fill, patience: int) -> None:
        self.site = site
        self.fill = fill
        self.patience = patience
        self.proven = True  # that the subtrees tried in vain cannot fit

    def at_level(self, level: int, budget: Budget) -> list[Filling]:
        found: list[Filling] = []
        enough = RIVALS if self.site.cost_decides else 1
        try:
            for node in self.site.subtrees(level):
                budget.spend(self.site.steps_to_check)
                found += self.in_subtree(node, budget)
                if len(found) >= enough:
                    break
        except Exhausted:
            self.proven = False
        return found

    def in_subtree(self, node: str, budget: Budget) -> list[Filling]:
        site, wanted = self.site, self.site.problem.wanted
        if not site.is_open(node):
            return []
        if site.topology.level[node] and any(wanted):
            self.patience -= 1
            if self.patience < 0 and not site.narrowed.space.holds_all(node):
                budget.spend(15)
                return []
            filling = self.fill(site, node, budget)
        else:
            new = {node: wanted} if any(wanted) else {}
            filling = Filling(new if site.fits(new) else None, proven=True)
        if filling.new is not None and (filling.proven or site.fits(filling.new)):
            return [filling]
        self.proven &= filling.proven
        return []


def lowest(
    site: Site, fill: Fill, budget: Budget, *, weigh_staying: bool = False, patience: int = PATIENCE
) -> Answer:
    """`fill` places the members below a switch; the links from there up are checked here.

    With `weigh_staying`, the subtree where the members were competes even if it is higher.
    """
    problem, search = site.problem, _Search(site, fill, patience)
    levels = [n for n in range(problem.highest_level + 1) if len(site.space.holding_all(n))]
    for done, level in enumerate(levels):
        none_lower = search.proven
        # A level that is hopeless must leave work for those above it.
        found = search.at_level(level, budget.share(1 / (len(levels) - done)))
        if not found:
            continue
        if weigh_staying and (home := _home_above(site, level)):
            with contextlib.suppress(Exhausted):
                found += search.in_subtree(home, budget)
        best = found[0]
        if len(found) > 1:
            best = min(found, key=lambda filling: round(site.cost(filling.new or {}), 6))
        return Proposal(problem.sized, best.new or {}, none_lower and best.proven, best.gap)
    return Impossible() if search.proven else None


def _home_above(site: Site, level: int) -> str | None:
    problem, topology = site.problem, site.topology
    if not (problem.migration_cost and site.previous_below):
        return None
    hosts = [host for host in (*problem.previous, *problem.pinned) if host in topology.nodes]
    for node in topology.path(topology.subtree_of(hosts)):
        if level < topology.level[node] <= problem.highest_level:
            if site.space.holds_all(node):
                return node
        else:
            break
    return None


def grown(problem: Problem) -> Iterator[Problem]:
    """One more instance at a time, of the function with the most traffic on each.

    This is the preplanned paper's Scale. It ends once every function is used less than ε.
    """
    if problem.min_utilisation is None:
        return
    sized, functions = problem.sized, problem.sized.chain.functions
    inflow = inflows(sized.edges)
    traffic = {f.name: inflow[f.name] * (1 + f.ratio) for f in functions}
    busy = {f.name: inflow[f.name] / f.capacity for f in functions if inflow[f.name]}
    least = Fraction(str(problem.min_utilisation))
    members, most = dict(sized.members), problem.member_limit
    while sum(members.values()) < most and any(busy[f] >= least * members[f] for f in busy):
        members[max(traffic, key=lambda name: traffic[name] / members[name])] += 1
        yield problem.resized(sized.resized(members))


def lowest_or_grown(
    problem: Problem, fill: Fill, budget: Budget, growing: Budget, *, weigh_staying: bool = False
) -> Answer:
    """As `lowest`, adding instances when nothing fits. A proof is about the given counts."""
    site = Site(problem)
    answer = lowest(site, fill, budget, weigh_staying=weigh_staying)
    if isinstance(answer, Proposal):
        return answer
    # More instances cannot relieve a peer's link that has no room for any of them below it.
    if not problem.pinned and not all(map(site.space.members, site.costs.strained)):
        return answer
    roles, edges = len(problem.wanted), len(problem.sized.edges)
    setup = (150 + len(problem.topology.hosts) / 30 + len(site.costs.loaded)) * roles
    setup += 40 * edges * len(problem.demand.periods) + 60 * len(site.costs.loaded)
    screening = Budget(STEPS / 2)
    with contextlib.suppress(Exhausted):
        for larger in grown(problem):
            screening.spend(setup)
            site = Site(larger, site.costs.headroom)
            # Yet more instances need more room, send as much across the links above them, and
            # do nothing for the app's.
            if not (_has_open_subtree(site, screening) and _has_room_for_app(site.narrowed)):
                break
            if _has_open_subtree(site.narrowed, screening):
                growing.spend(setup)
                found = lowest(
                    site, fill, growing.share(0.5), weigh_staying=weigh_staying, patience=0
                )
                if isinstance(found, Proposal):
                    return dataclasses.replace(found, optimal=False)
    return answer


def _has_open_subtree(site: Site, budget: Budget) -> bool:
    for level in range(site.problem.highest_level, -1, -1):
        for node in site.subtrees(level):
            budget.spend(8)
            if not (site.excess_above(node) or site.is_starved(node, budget)):
                return True
    return False


def _has_room_for_app(site: Site) -> bool:
    roles, space = site.problem.sized.roles, site.space
    if APP not in roles:
        return True
    allowed = slice(space.layout.levels[site.problem.highest_level].stop)
    return bool(space.by_role[roles.index(APP), allowed].max() >= space.wanted[roles.index(APP)])
