"""What new members below a link cost and whether they fit, for many cases at once."""

from __future__ import annotations

import operator
from collections.abc import Hashable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nova_vnf_scheduler.model.load import KBIT_PER_MBIT
from nova_vnf_scheduler.model.sizing import Counts
from nova_vnf_scheduler.planning.problem import Problem
from nova_vnf_scheduler.planning.searching.layout import Floats, Ints, layout_of

# Floats err to the side of fitting, so a full link fits and a proof of refusal holds.
# The validator has the last word, in exact arithmetic.
_LENIENCE = 1 - 1e-13
# With no β, staying in place still breaks ties.
_LEAST_MIGRATION_COST = 1e-4
_CELLS_AT_ONCE = 2**16
_MAX_REMEMBERED = 2**14


class Reading(NamedTuple):
    volume: Floats  # for each case, up plus down at the peak in Mbit/s
    loads: Floats  # (up, down) of each period x cases, in kbit/s


class Headroom:
    """What is left on links in a chain's periods, in the order of `Reading.loads`."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._known: dict[str, tuple[int, ...]] = {}

    def of(self, link: str) -> tuple[int, ...]:
        if link not in self._known:
            self._known[link] = sum(self._problem.free(link), ())
        return self._known[link]

    def column(self, link: str) -> Floats:
        return np.array(self.of(link), float)[:, None]

    @cached_property
    def at_peak(self) -> Floats:
        """(up, down) x the layout's nodes, in the chain's busiest period."""
        fabric, hours = self._problem.fabric, self._problem.demand.periods[0].hours
        layout = layout_of(fabric.topology)
        free = np.tile(layout.capacity, (2, 1))
        if links := [link for link in fabric.reserved if link in layout.index]:
            rates = (rate for link in links for rate in fabric.free(link, hours))
            free[:, [layout.index[link] for link in links]] = (
                np.fromiter(rates, float).reshape(-1, 2).T
            )
        return free


class LinkCosts:
    """`cases` are roles x cases. A cost is what the new members add, so it may be negative."""

    def __init__(self, problem: Problem, headroom: Headroom) -> None:
        self.headroom = headroom
        self.problem = problem
        self.topology = problem.topology
        self._parts = problem.demand.parts
        self._periods = len(problem.demand.periods)
        self._rates = sum(len(part.by_period[0].flows) + 2 for part in self._parts)
        self.nobody: Counts = (0,) * len(problem.wanted)
        # Links that carry traffic even with no new member below them.
        self.loaded = problem.demand.anchored | set(problem.pinned_below)
        self.migration_cost = max(problem.migration_cost, _LEAST_MIGRATION_COST)
        self._single: dict[Hashable, tuple[float, list[float]]] = {}

    def work(self, cases: int) -> float:
        """The steps that one reading takes."""
        return self._periods * (25 * len(self._parts) + cases * self._rates / 120)

    def kind(self, link: str) -> Hashable:
        """Links of one kind carry the same load for the same new members."""
        if link not in self.loaded:
            return None
        others = (part.others.get(link) for part in self._parts)
        return (self.problem.pinned_below.get(link), *others)

    def read(self, link: str | None, cases: Ints) -> Reading:
        """None stands for any link that is not `loaded`."""
        width = max(1, _CELLS_AT_ONCE // self._rates)
        if cases.shape[1] > width:
            starts = range(0, cases.shape[1], width)
            pieces = [self.read(link, cases[:, start : start + width]) for start in starts]
            return Reading(*map(np.hstack, zip(*pieces, strict=True)))
        if link and (pinned := self.problem.pinned_below.get(link)):
            cases = cases + np.array(pinned)[:, None]
        volume, loads = np.zeros(cases.shape[1]), np.zeros((2 * self._periods, cases.shape[1]))
        for part in self._parts:
            below = cases
            if part.nobody:
                others = np.array(part.others.get(link or "", part.nobody))[:, None]
                below = np.concatenate([cases, others.repeat(cases.shape[1], axis=1)])
            rates = np.concatenate([traffic.estimate(below) for traffic in part.by_period])
            volume += rates[0] + rates[1]
            loads += np.ceil(rates * _LENIENCE)
        return Reading(volume / KBIT_PER_MBIT, loads)

    def read_one(self, link: str | None, counts: Counts) -> tuple[float, list[float]]:
        key = (link and self.kind(link), counts)
        if key not in self._single:
            if len(self._single) >= _MAX_REMEMBERED:
                self._single.clear()
            volume, loads = self.read(link, np.array(counts)[:, None])
            self._single[key] = float(volume[0]), loads[:, 0].tolist()
        return self._single[key]

    def through(self, switch: str) -> list[float]:
        """What the links just below a switch carry in all, at least, with the whole chain below.

        That is its traffic with whatever lies outside the switch, in the order of `Reading.loads`.
        """
        if switch not in self.loaded:
            return self.read_one(None, self.problem.wanted)[1]
        loads = np.zeros((self._periods, 2))
        for part in self._parts:
            if switch not in part.others:
                below = part.below(switch, self.problem.wanted)
                loads += [traffic.load(below) for traffic in part.by_period]
        return list(loads.ravel())

    def idle_volume(self, link: str) -> float:
        return self.read_one(link, self.nobody)[0] if link in self.loaded else 0.0

    def cost(self, link: str, cases: Ints, volume: Floats) -> Floats:
        """With β for each member that stays where it was, as a saving."""
        cost = self.topology.cost(link) * (volume - self.idle_volume(link))
        if previous := self.problem.previous.get(link):
            cost -= self.migration_cost * np.minimum(cases, np.array(previous)[:, None]).sum(axis=0)
        return cost

    def excess(self, link: str, loads: Floats) -> Floats:
        """For each case, the kbit/s by which the link is short; 0 where it fits."""
        excess: Floats = (loads - self.headroom.column(link)).max(axis=0, initial=0)
        return excess

    def excess_of(self, link: str, counts: Counts) -> float:
        loads = self.read_one(link, counts)[1]
        return max(0, *map(operator.sub, loads, self.headroom.of(link)))

    def cost_of(self, link: str, counts: Counts) -> float:
        volume = np.array([self.read_one(link, counts)[0]])
        return float(self.cost(link, np.array(counts)[:, None], volume)[0])

    @cached_property
    def strained(self) -> list[str]:
        """Links that do not fit unless new members below them bring relief."""
        return sorted(link for link in self.loaded if self.excess_of(link, self.nobody))

    @cached_property
    def rate_per_member(self) -> Floats:
        """All that one member of each role sends and receives, in Mbit/s."""
        return self.read(None, np.eye(len(self.nobody), dtype=np.int64)).volume

    def carried(self, role: int, room: Ints) -> Ints:
        """For each node of the layout, a bound on how many of a role its link can carry."""
        wanted, free = self.problem.wanted[role], self.headroom.at_peak * (1 + 1e-9)
        most = np.full(len(room), float(wanted))
        for one_way, loads in zip(free, self._least_loads, strict=True):
            if loads[role]:
                np.minimum(most, one_way / loads[role], out=most)
        hose = self._parts[0].by_period[0].hose
        if hose and hose.party == role:
            # A link bears the hose of only a few members, or of all but a few.
            few = np.floor(free.min(axis=0) / float(hose.rate))
            np.minimum(most, few, out=most, where=room < self.problem.sized.counts[role] - few)
        index = layout_of(self.topology).index
        most[[index[link] for link in self.loaded]] = wanted
        return most.astype(np.int64)

    @cached_property
    def _least_loads(self) -> Floats:
        loads = [part.by_period[0].least_load_per_member(len(self.nobody)) for part in self._parts]
        in_all: Floats = np.sum(loads, axis=0)
        return in_all

    def least_volume(self, cases: Ints) -> Floats:
        """A lower bound on the volume of a link that is not `loaded`. It adds up by member."""
        least: Floats = np.einsum("r,rc->c", self._outside_rate, cases)
        return least

    @cached_property
    def _outside_rate(self) -> Floats:
        rates = [part.by_period[0].outside_rates(len(self.nobody)) for part in self._parts]
        by_role: Floats = np.sum(rates, axis=0) / KBIT_PER_MBIT
        return by_role
