"""What new members below a link cost and whether they fit, for many cases at once."""

from __future__ import annotations

from collections.abc import Hashable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nova_vnf_scheduler.model.load import KBIT_PER_MBIT
from nova_vnf_scheduler.model.sizing import Counts
from nova_vnf_scheduler.planning.layout import Floats, Ints
from nova_vnf_scheduler.planning.problem import Problem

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


class Gauge:
    """`cases` are roles x cases. A cost is what the new members add, so it may be negative."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.topology = problem.topology
        self._parts = problem.demand.parts
        self._periods = len(problem.demand.periods)
        self._rates = sum(len(part.by_period[0].flows) + 2 for part in self._parts)
        self.nobody: Counts = (0,) * len(problem.wanted)
        # Links that carry traffic even with no new member below them.
        self.loaded = problem.demand.anchored | set(problem.pinned_below)
        self.migration_cost = max(problem.migration_cost, _LEAST_MIGRATION_COST)
        self._free: dict[str, Floats] = {}
        self._single: dict[Hashable, tuple[float, Floats]] = {}

    def work(self, cases: int) -> float:
        """The steps that one reading takes."""
        return self._periods * (25 * len(self._parts) + cases * self._rates / 120)

    def kind(self, link: str) -> Hashable:
        """Links of one kind carry the same load for the same new members."""
        if link not in self.loaded:
            return None
        others = (part.others.get(link) for part in self._parts)
        return (self.problem.pinned_below.get(link), *others)

    def free(self, link: str) -> Floats:
        """As a column beside `Reading.loads`."""
        if link not in self._free:
            self._free[link] = np.array(self.problem.free(link), float).reshape(-1, 1)
        return self._free[link]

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

    def read_one(self, link: str | None, counts: Counts) -> tuple[float, Floats]:
        key = (link and self.kind(link), counts)
        if key not in self._single:
            if len(self._single) >= _MAX_REMEMBERED:
                self._single.clear()
            volume, loads = self.read(link, np.array(counts)[:, None])
            self._single[key] = float(volume[0]), loads
        return self._single[key]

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
        excess: Floats = (loads - self.free(link)).max(axis=0, initial=0)
        return excess

    def excess_of(self, link: str, counts: Counts) -> float:
        return float(self.excess(link, self.read_one(link, counts)[1])[0])

    def cost_of(self, link: str, counts: Counts) -> float:
        volume = np.array([self.read_one(link, counts)[0]])
        return float(self.cost(link, np.array(counts)[:, None], volume)[0])

    @cached_property
    def strained(self) -> list[str]:
        """Links that do not fit unless new members below them bring relief."""
        return sorted(link for link in self.loaded if self.excess_of(link, self.nobody))

    @cached_property
    def rate_per_member(self) -> list[float]:
        """All that one member of each role sends and receives, in Mbit/s."""
        return [
            sum(float(part.by_period[0].rate_per_member(role)) for part in self._parts)
            / KBIT_PER_MBIT
            for role in range(len(self.nobody))
        ]
