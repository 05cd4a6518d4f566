"""A topology together with what is reserved on its links."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass

from nova_vnf_scheduler.model.load import HOURS, IDLE, Charges, DailyLoad, Load, describe
from nova_vnf_scheduler.model.topology import Topology, with_article

UNLIMITED = 2**62


@dataclass(frozen=True)
class Shortfall:
    link: str
    level_name: str
    direction: str
    amount: int
    hour: int | None  # None when every hour is short by as much

    def describe(self, *, names: bool) -> str:
        link = self.link if names else with_article(self.level_name)
        when = "" if self.hour is None else f" at {self.hour:02}:00 UTC"
        return f"the uplink of {link} is {describe(self.amount)} short {self.direction}ward{when}"


class Fabric:
    def __init__(self, topology: Topology, reserved: Charges | None = None) -> None:
        self.topology = topology
        self.reserved = dict(reserved or {})

    def reserve(self, charges: Charges) -> None:
        for link, load in charges.items():
            self.reserved[link] = self.reserved.get(link, IDLE) + load

    def release(self, charges: Charges) -> None:
        for link, load in charges.items():
            self.reserved[link] = self.reserved.get(link, IDLE) - load

    def free(self, link: str, hours: Collection[int] = HOURS) -> Load:
        """What is left in all of `hours`; nothing on an overdrawn link."""
        capacity = self.topology.nodes[link].capacity
        if capacity is None:
            return Load(UNLIMITED, UNLIMITED)
        reserved = self.reserved.get(link, IDLE)
        if not reserved.is_flat:
            reserved = DailyLoad.of(reserved.at(hour) for hour in hours)
        up, down = reserved.peak
        return Load(max(0, capacity - up), max(0, capacity - down))

    def excess(self, link: str) -> DailyLoad:
        """What is reserved beyond the link's capacity."""
        capacity = self.topology.nodes[link].capacity
        if capacity is None:
            return IDLE
        return (self.reserved.get(link, IDLE) - DailyLoad((Load(capacity, capacity),))) | IDLE

    def shortfalls(self, extra: Charges) -> list[Shortfall]:
        """Where `extra` does not fit, worst first. A link that it relieves never counts."""
        found = [
            shortfall
            for link, load in extra.items()
            if (shortfall := self._shortfall(link, self.reserved.get(link, IDLE), load))
        ]
        return sorted(found, key=lambda shortfall: (-shortfall.amount, shortfall.link))

    def overdrafts(self) -> list[Shortfall]:
        return Fabric(self.topology).shortfalls(self.reserved)

    def _shortfall(self, link: str, reserved: DailyLoad, extra: DailyLoad) -> Shortfall | None:
        capacity = self.topology.nodes[link].capacity
        if capacity is None:
            return None
        excess = [
            [
                before + added - capacity if added > 0 else 0
                for before, added in zip(reserved.at(hour), extra.at(hour), strict=True)
            ]
            for hour in HOURS[: max(len(reserved.hours), len(extra.hours))]
        ]
        by_hour = [max(both_ways) for both_ways in excess]
        amount = max(by_hour)
        if amount <= 0:
            return None
        hour = by_hour.index(amount)
        return Shortfall(
            link,
            self.topology.level_names[self.topology.level[link]],
            Load._fields[excess[hour].index(amount)],
            amount,
            None if min(by_hour) == amount else hour,
        )
