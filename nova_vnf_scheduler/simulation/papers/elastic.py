"""Stratos's elastic scaling, as the preplanned paper describes it (II-A and IV-B).

Instances are added one at a time, in the racks of their neighbours if possible. While a link is
congested, one instance migrates to a place with more bandwidth. Nothing is planned ahead.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator

from nova_vnf_scheduler.model.demand import members_of, placement_of
from nova_vnf_scheduler.planning.problem import Problem, Proposal
from nova_vnf_scheduler.planning.searching.search import Site

OTHER_RACKS = 4  # the roomiest of those that the chain is not in
HOSTS_PER_RACK = 2  # with the most bandwidth, of those that the chain is not on


class Elastic:
    """A strategy that grows `problem.previous`. It keeps its last count of migrations."""

    migrations = 0

    def propose(self, problem: Problem) -> Proposal | None:
        site, sized = Site(problem), problem.sized
        top = problem.topology.subtree_of(problem.previous)
        for node in problem.topology.path(top):
            top = node if problem.topology.level[node] <= problem.highest_level else top
        if problem.topology.level[top] > problem.highest_level or not site.space.holds_all(top):
            return None
        state = _State(site, top)
        while short := [r for r, n in enumerate(sized.counts) if state.of(top)[r] < n]:
            # The function that is furthest behind is the bottleneck.
            role = min(short, key=lambda r: state.of(top)[r] / sized.counts[r])
            state.add(role, state.best_host(role), 1)
        self.migrations = 0
        while state.excess():
            if self.migrations == sum(sized.counts) or not state.migrate():
                return None
            self.migrations += 1
        members = [(sized.roles[role], host) for role, host in state.members.elements()]
        return Proposal(sized, placement_of(sized.roles, members))


class _State:
    """Where the members are below `top`. Loads are those of the full traffic."""

    def __init__(self, site: Site, top: str) -> None:
        self.site = site
        self.top = top
        self.topology = site.topology
        self.members: Counter[tuple[int, str]] = Counter()
        self.below: dict[str, tuple[int, ...]] = {}
        roles = site.problem.sized.roles
        for role, host in members_of(roles, site.problem.previous):
            self.add(roles.index(role), host, 1)
        racks = [rack for rack in self.topology.by_level[1] if site.contains(top, rack)]
        self.racks = sorted(racks, key=lambda rack: -site.space.roominess(rack))

    def of(self, link: str, role: int = 0, change: int = 0) -> tuple[int, ...]:
        counts = self.below.get(link, self.site.costs.nobody)
        return (*counts[:role], counts[role] + change, *counts[role + 1 :]) if change else counts

    def add(self, role: int, host: str, change: int) -> None:
        self.members[role, host] += change
        for link in self.topology.path(host):
            self.below[link] = self.of(link, role, change)

    def excess(self) -> float:
        return sum(self.site.costs.excess_of(link, counts) for link, counts in self.below.items())

    def _has_room(self, node: str) -> bool:
        return sum(self.of(node)) < self.site.space.roominess(node)

    def _candidates(self) -> Iterator[str]:
        racks = [rack for rack in self.racks if self._has_room(rack)]
        own = [rack for rack in racks if any(self.of(rack))]
        for rack in own + [rack for rack in racks if rack not in own][:OTHER_RACKS]:
            hosts = list(filter(self._has_room, self.topology.children[rack]))
            yield from (host for host in hosts if any(self.of(host)))
            others = [host for host in hosts if not any(self.of(host))]
            others.sort(key=lambda host: -min(self.site.costs.headroom.of(host)))
            yield from others[:HOSTS_PER_RACK]

    def _effect(self, role: int, host: str, change: int) -> tuple[float, float]:
        """On congestion, and on the traffic that links carry, the higher ones weighing more."""
        costs, excess, cost = self.site.costs, 0.0, 0.0
        for link in self.topology.path(host):
            before, after = self.of(link), self.of(link, role, change)
            excess += costs.excess_of(link, after) - costs.excess_of(link, before)
            volume = costs.read_one(link, after)[0] - costs.read_one(link, before)[0]
            cost += self.topology.cost(link) * volume
        return excess, round(cost, 6)

    def best_host(self, role: int, *, anywhere: bool = False) -> str:
        def rank(host: str) -> tuple[bool, float, float]:
            is_away = not any(self.of(self.topology.path(host)[1]))
            return is_away and not anywhere, *self._effect(role, host, 1)

        return min(self._candidates(), key=rank)

    def migrate(self) -> bool:
        """Move one instance so that there is less congestion, if any such move is found."""
        excess, costs = self.excess(), self.site.costs
        congested = {link for link, counts in self.below.items() if costs.excess_of(link, counts)}
        affected = [m for m in +self.members if congested.intersection(self.topology.path(m[1]))]
        for role, host in sorted(affected, key=lambda m: self._effect(m[0], m[1], -1)):
            self.add(role, host, -1)
            goal = self.best_host(role, anywhere=True)
            self.add(role, goal, 1)
            if self.excess() < excess:
                return True
            self.add(role, goal, -1)
            self.add(role, host, 1)
        return False
