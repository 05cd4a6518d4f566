"""A tenant's chain, as described. Rates are exact, in kbit/s."""

from __future__ import annotations

import dataclasses
import enum
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from ipaddress import IPv4Network
from typing import Any

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.model.load import HOURS
from nova_vnf_scheduler.model.topology import Topology

APP = "app"
STANDBY = "standby"
ANY_PROJECT = "*"
DEFAULT_STRATEGY = "auto"
DEFAULT_STANDBY_RISK = Fraction(5, 100)

Level = int | str


class Steering(enum.Enum):
    LOCAL = "local"
    HASHED = "hashed"
    ANY = "any"


class Replies(enum.Enum):
    DIRECT = "direct"
    THROUGH = "through"


@dataclass(frozen=True, kw_only=True)
class Role:
    name: str
    count: int = 1
    flavor: str | None = None
    image: str | None = None
    boot_from_volume: int | None = None  # The root volume's size in GB.
    networks: tuple[str, ...] = ()  # In port order.
    max_per: Mapping[Level, int] = field(default_factory=dict)
    surge: int = 0  # Servers that may boot beyond the count while others are replaced.

    @property
    def counted_roles(self) -> tuple[str, ...]:
        """Those that a plan counts toward `max_per`."""
        return (self.name,)

    def describe_max_per(self) -> str:
        given = ", ".join(f"{level}: {most}" for level, most in self.max_per.items())
        return f"{self.name}.max_per ({given})"


@dataclass(frozen=True)
class Extra:
    """With this probability, a function needs `count` more instances."""

    count: int
    probability: Fraction


@dataclass(frozen=True, kw_only=True)
class Function(Role):
    capacity: Fraction
    ratio: Fraction = Fraction(1)
    next: Mapping[str, Fraction] | None = None
    ingress: Fraction = Fraction(0)
    after: tuple[str, ...] = ()
    extra: Extra | None = None

    @property
    def counted_roles(self) -> tuple[str, ...]:
        # A standby slot is of no use to a function that may not have it.
        return (self.name, STANDBY) if self.extra else (self.name,)


@dataclass(frozen=True, kw_only=True)
class App(Role):
    name: str = APP
    internal: Fraction = Fraction(0)
    external: Fraction = Fraction(0)

    @property
    def outflow(self) -> Fraction:
        return self.count * self.external


@dataclass(frozen=True)
class Period:
    hours: tuple[int, ...]
    ingress: Fraction

    def describe_hours(self) -> str:
        """As in a chain file, such as "20-08" or "06-08, 20-22"."""
        day = len(HOURS)
        starts = [hour for hour in sorted(self.hours) if (hour - 1) % day not in self.hours]
        ranges = []
        for start in starts:
            end = next(hour for hour in range(start, 2 * day) if hour % day not in self.hours)
            ranges.append(f"{start:02}-{end if end <= day else end - day:02}")
        return ", ".join(ranges) or "00-24"


@dataclass(frozen=True, kw_only=True)
class Chain:
    functions: tuple[Function, ...]
    ingress: Fraction
    app: App | None = None
    name: str | None = None
    steering: Steering = Steering.LOCAL
    within: Level | None = None
    availability_zone: str | None = None
    strategy: str | None = None
    reorder: bool = False
    standby_risk: Fraction = DEFAULT_STANDBY_RISK
    periods: tuple[Period, ...] = ()
    accepts: tuple[str, ...] = ()
    talks_to: tuple[str, ...] = ()
    source: str | None = None
    destination: str | None = None
    network: str | None = None  # The one that carries the chain's traffic.
    address: IPv4Network | None = None  # Whose traffic is steered through the chain.
    replies: Replies = Replies.DIRECT
    # What the chain was read from, and where each key stood there.
    document: Mapping[str, Any] = field(default_factory=dict, compare=False, repr=False)
    places: Mapping[str, str] = field(default_factory=dict, compare=False, repr=False)

    @property
    def roles(self) -> tuple[Role, ...]:
        return (*self.functions, self.app) if self.app else self.functions

    @property
    def only_role(self) -> str | None:
        """Which a server then need not name."""
        return self.roles[0].name if len(self.roles) == 1 else None

    @property
    def order(self) -> list[str]:
        return [function.name for function in self.functions]

    @property
    def entry(self) -> str:
        """The role that the chain's ingress reaches first."""
        return self.roles[0].name

    def day(self) -> list[Period]:
        """Periods that cover every hour once, the busiest first."""
        if not self.periods:
            return [Period(tuple(HOURS), self.ingress)]
        ingress = dict.fromkeys(HOURS, self.ingress)
        for period in self.periods:
            ingress.update(dict.fromkeys(period.hours, period.ingress))
        return [
            Period(tuple(hour for hour in HOURS if ingress[hour] == rate), rate)
            for rate in sorted(set(ingress.values()), reverse=True)
        ]

    @property
    def peak_ingress(self) -> Fraction:
        """All that enters the chain in its busiest hour."""
        return self.day()[0].ingress + sum(function.ingress for function in self.functions)

    def in_order(self, order: Sequence[str]) -> Chain:
        functions = {function.name: function for function in self.functions}
        return dataclasses.replace(self, functions=tuple(functions[name] for name in order))

    def networks_of(self, role: Role) -> tuple[str, ...]:
        """In port order. Empty where the chain leaves the choice to whoever boots the role."""
        return role.networks or ((self.network,) if self.network else ())

    def with_default_steering(self, steering: Steering) -> Chain:
        """Written into its document, where no `steering` means local whatever the default is."""
        if self.document.get("steering") is not None or steering is self.steering:
            return self
        document = {**self.document, "steering": steering.value}
        return dataclasses.replace(self, steering=steering, document=document)

    def terminals(self, topology: Topology) -> tuple[str | None, str | None]:
        """The nodes where its traffic comes from and goes to. None is above the root."""
        return self.source or topology.outside, self.destination or topology.outside

    def accepts_project(self, project: str) -> bool:
        return ANY_PROJECT in self.accepts or project in self.accepts

    def invalid(self, key: str, cause: str) -> errors.InvalidInput:
        """An error at a key, such as `within`, `fw.flavor` or `fw.` for a whole role."""
        place = self.places.get(key) or self.places.get(key.rpartition(".")[0] + ".") or key
        return errors.InvalidInput(f"{place}: {cause}")

    def max_per(self, topology: Topology, role: Role) -> dict[int, int]:
        """For each level that has one, the limit on a role's members below one node."""
        limits: dict[int, int] = {}
        for given, most in role.max_per.items():
            # Lower levels too: in an unbalanced tree a host may have no rack above it.
            for level in range(self.level(topology, f"{role.name}.max_per", given) + 1):
                limits[level] = min(most, limits.get(level, most))
        return limits

    def highest_level(self, topology: Topology) -> int:
        """That `within` allows."""
        return (
            topology.height if self.within is None else self.level(topology, "within", self.within)
        )

    def level(self, topology: Topology, key: str, level: Level) -> int:
        found = topology.find_level(level)
        if found is None:
            names = ", ".join(topology.level_names[: topology.height + 1])
            raise self.invalid(key, f'there is no level "{level}"; the levels are {names}')
        return found
