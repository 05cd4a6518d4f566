"""How many of a problem's new members each node has room for."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from nova_vnf_scheduler.planning.problem import Problem, Spread
from nova_vnf_scheduler.planning.searching.layout import Ints, layout_of

# More of a resource, and more members, than any host has; sums over a tree stay in 64 bits.
_PLENTY = 2**44
_CROWD = 2**17


class Space:
    """Its answers are exact for a host, and an upper bound for a switch.

    Arrays have a column for each node of the layout. `cases` are roles x cases. Links play no
    part, unless `carried` says how many of a role each link could carry, given its room.
    """

    def __init__(
        self, problem: Problem, carried: Callable[[int, Ints], Ints] | None = None
    ) -> None:
        self.problem = problem
        self.layout = layout_of(problem.topology)
        self.wanted = np.array(problem.wanted, np.int64)
        room = problem.room
        self._placing = np.flatnonzero(self.wanted).tolist()
        needs = room.needs[self._placing]
        # When the members are interchangeable, their number says it all.
        self.uniform = bool(
            self._placing
            and not carried
            and not problem.spreads
            and not room.exclusions
            and (needs == needs[0]).all()
            and room.allowed.all()
        )
        if self.uniform:
            self.most = self.size = self.layout.summed(self._times(needs[0], self._placing))
            self.by_role = np.broadcast_to(self.most, (len(self.wanted), len(self.most)))
            return
        self.by_role = np.zeros((len(self.wanted), len(self.layout.names)), np.int32)
        for role in self._placing:
            alone = self.alone(role)
            ceilings = np.full(len(self.layout.names), self.wanted[role])
            for spread in problem.spreads:
                if role in spread.counted:
                    np.minimum(ceilings, self.ceilings(spread), out=ceilings)
            if carried:
                np.minimum(ceilings, carried(role, self.layout.summed(alone)), out=ceilings)
            self.by_role[role] = self.layout.summed(alone, ceilings)
        smallest = needs.min(axis=0, initial=_PLENTY)
        # Unlike `most`, this does not stop at the size of the chain.
        self.size = self.layout.summed(self._times(smallest, self._placing) * room.allowed.any(0))
        self.most = self.layout.summed(self.size[self.layout.levels[0]], self.by_role.sum(axis=0))

    def _times(self, needs: Ints, roles: Sequence[int]) -> Ints:
        free = self.problem.room.free
        times = np.full(len(free), _CROWD)
        for column in np.flatnonzero(needs):
            np.minimum(times, free[:, column] // needs[column], out=times)
        for host, exclusions in self.problem.room.exclusions.items():
            for (counted, count), *others in exclusions:
                if not others and set(roles) <= set(counted):
                    times[host] = min(times[host], count - 1)
        return times.clip(min=0)

    def alone(self, role: int) -> Ints:
        """For each host, how many of one role it holds, `max_per` aside."""
        room = self.problem.room
        return np.where(room.allowed[role], self._times(room.needs[role], [role]), 0)

    def ceilings(self, spread: Spread) -> Ints:
        """`Problem.spread_room` for every node."""
        ceilings = np.full(len(self.layout.names), _CROWD)
        for level, most in spread.limits.items():
            ceilings[self.layout.levels[level]] = most
        for node in self.problem.pinned_below:
            ceilings[self.layout.index[node]] = self.problem.spread_room(spread, node)
        return ceilings

    @cached_property
    def by_class(self) -> Ints:
        """What is free on the hosts that can take any member."""
        usable = self.most[self.layout.levels[0]] > 0
        free = np.clip(self.problem.room.free, 0, _PLENTY)
        return np.array([self.layout.summed(column * usable) for column in free.T])

    def members(self, node: str) -> int:
        return int(self.most[self.layout.index[node]])

    def roominess(self, node: str) -> int:
        return int(self.size[self.layout.index[node]])

    def likeness(self, node: str) -> Hashable:
        """Nodes that are alike hold the same cases."""
        if self.uniform:
            return min(self.members(node), sum(self.problem.wanted))
        number = self.layout.index[node]
        by_role = self.by_role[:, number]
        usable = np.minimum(self.by_class[:, number], by_role @ self.problem.room.needs)
        spread = (self.problem.spread_room(each, node) for each in self.problem.spreads)
        exclusions = frozenset(self.problem.room.exclusions.get(number, ()))
        return self.members(node), by_role.tobytes(), usable.tobytes(), exclusions, *spread

    def holds(self, node: str, cases: Ints) -> NDArray[np.bool_]:
        number = self.layout.index[node]
        holds: NDArray[np.bool_] = cases.sum(axis=0) <= self.most[number]
        if not self.uniform:
            holds &= (cases <= self.by_role[:, number, None]).all(axis=0)
            holds &= (self.problem.room.needs.T @ cases <= self.by_class[:, number, None]).all(0)
            holds &= self.problem.is_spread(node, list(cases))
            if number in self.problem.room.exclusions:
                holds &= ~self.problem.room.excludes(number, cases)
        return holds

    def holds_all(self, node: str) -> bool:
        return bool(self.holds(node, self.wanted[:, None])[0])

    def holding_all(self, level: int) -> Ints:
        """The numbers of a level's nodes that may have room for every new member."""
        nodes = self.layout.levels[level]
        holds = self.most[nodes] >= self.wanted.sum()
        if not self.uniform:
            needed = self.wanted @ self.problem.room.needs
            holds &= (self.by_role[:, nodes] >= self.wanted[:, None]).all(axis=0)
            holds &= (self.by_class[:, nodes] >= needed[:, None]).all(axis=0)
            for spread in self.problem.spreads:
                holds &= self.ceilings(spread)[nodes] >= spread.members(self.problem.wanted)
            for host in () if level else self.problem.room.exclusions:
                holds[host] &= ~self.problem.room.excludes(host, self.wanted)
        return np.flatnonzero(holds) + int(nodes.start)
