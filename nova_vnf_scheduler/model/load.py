"""Amounts of traffic on a link, in the ledger's unit: whole kbit/s."""

from __future__ import annotations

import operator
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

KBIT_PER_MBIT = 1000
HOURS = range(24)


def to_mbit(kbit: int) -> float:
    return kbit / KBIT_PER_MBIT


def describe(kbit: int | Fraction) -> str:
    """A rate as people say it, without rounding away the last kbit/s."""
    large = kbit >= KBIT_PER_MBIT**2 and kbit % KBIT_PER_MBIT == 0
    scale, unit = (KBIT_PER_MBIT**2, "Gbit/s") if large else (KBIT_PER_MBIT, "Mbit/s")
    return f"{float(kbit / scale):.3f}".rstrip("0").rstrip(".") + f" {unit}"


class Load(NamedTuple):
    up: int
    down: int


@dataclass(frozen=True, slots=True)
class DailyLoad:
    """A load for each UTC hour, or a single one when it is the same all day."""

    hours: tuple[Load, ...] = (Load(0, 0),)

    @classmethod
    def of(cls, hours: Iterable[Load]) -> DailyLoad:
        loads = tuple(hours)
        return cls(loads[:1] if len(set(loads)) == 1 else loads)

    @property
    def is_flat(self) -> bool:
        return len(self.hours) == 1

    @property
    def peak(self) -> Load:
        """Each direction at its own busiest hour."""
        if self.is_flat:
            return self.hours[0]
        return Load(*map(max, zip(*self.hours, strict=True)))

    def at(self, hour: int) -> Load:
        return self.hours[0 if self.is_flat else hour]

    def __bool__(self) -> bool:
        return any(self.peak)

    def __add__(self, other: DailyLoad) -> DailyLoad:
        return self._combine(other, operator.add)

    def __sub__(self, other: DailyLoad) -> DailyLoad:
        return self._combine(other, operator.sub)

    def __or__(self, other: DailyLoad) -> DailyLoad:
        """The least load that covers both."""
        return self._combine(other, max)

    def _combine(self, other: DailyLoad, combine: Callable[[int, int], int]) -> DailyLoad:
        if self.is_flat and other.is_flat:
            return DailyLoad((Load(*map(combine, *self.hours, *other.hours)),))
        return DailyLoad.of(Load(*map(combine, self.at(hour), other.at(hour))) for hour in HOURS)


IDLE = DailyLoad()

# Loads by link name. A link that is absent is idle.
Charges = Mapping[str, DailyLoad]


def _merge(
    all_charges: Iterable[Charges], combine: Callable[[DailyLoad, DailyLoad], DailyLoad]
) -> dict[str, DailyLoad]:
    merged: dict[str, DailyLoad] = {}
    for charges in all_charges:
        for link, load in charges.items():
            merged[link] = combine(merged[link], load) if link in merged else load
    return merged


def total(all_charges: Iterable[Charges]) -> dict[str, DailyLoad]:
    return _merge(all_charges, operator.add)


def covering(all_charges: Iterable[Charges]) -> dict[str, DailyLoad]:
    return _merge(all_charges, operator.or_)


def covering_jointly(cases: Sequence[Mapping[str, Charges]]) -> dict[str, dict[str, DailyLoad]]:
    """Each party's loads from the case in which all of theirs add up to the most.

    That case is chosen for each link, hour and direction, so their sum covers every case.
    """
    joint: dict[str, dict[str, DailyLoad]] = {party: {} for case in cases for party in case}
    if len(joint) == 1:
        return {party: covering(case[party] for case in cases) for party in joint}
    by_link: dict[str, list[dict[str, DailyLoad]]] = defaultdict(lambda: [{} for _ in cases])
    for number, case in enumerate(cases):
        for party, charges in case.items():
            for link, load in charges.items():
                by_link[link][number][party] = load
    for link, loads in by_link.items():
        sums = [sum(case.values(), IDLE) for case in loads]
        hours = HOURS[: max(len(load.hours) for case in loads for load in case.values())]
        by_hour = (zip(*(each.at(hour) for each in sums), strict=True) for hour in hours)
        fullest = [[loads[rates.index(max(rates))] for rates in ways] for ways in by_hour]
        for party in {party for case in loads for party in case}:
            load = DailyLoad.of(
                Load(up.get(party, IDLE).at(hour).up, down.get(party, IDLE).at(hour).down)
                for hour, (up, down) in enumerate(fullest)
            )
            joint[party] |= {link: load} if load else {}
    return joint


def difference(new: Charges, old: Charges) -> dict[str, DailyLoad]:
    """What changes on each link, negative where it is relieved."""
    return {
        link: new.get(link, IDLE) - old.get(link, IDLE)
        for link in {**old, **new}
        if new.get(link, IDLE) != old.get(link, IDLE)
    }
