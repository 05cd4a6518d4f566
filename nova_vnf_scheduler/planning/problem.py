"""What a strategy is asked, and what it answers."""

from __future__ import annotations

import enum
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Protocol

from nova_vnf_scheduler.model.chain import STANDBY, Role
from nova_vnf_scheduler.model.demand import Conversation, Demand, Placement, counts_below
from nova_vnf_scheduler.model.fabric import Fabric
from nova_vnf_scheduler.model.load import Charges, Load
from nova_vnf_scheduler.model.room import Room
from nova_vnf_scheduler.model.sizing import MAX_MEMBERS, Counts, SizedChain
from nova_vnf_scheduler.model.topology import Topology

DEFAULT_MIN_UTILISATION = 0.3
DEFAULT_MIGRATION_COST = 1000.0


class Preference(enum.Enum):
    """Which of a level's subtrees is tried first, by its room for the chain's members."""

    # The tightest of those that keep some room, into which their chains can scale out.
    SPARING = "sparing"
    TIGHTEST = "tightest"
    ROOMIEST = "roomiest"
    LEFTMOST = "leftmost"


class Spread(NamedTuple):
    """A role's `max_per`."""

    role: Role
    counted: tuple[int, ...]  # the numbers of its `counted_roles`
    limits: Mapping[int, int]  # by level

    def members(self, counts: Sequence[Any]) -> Any:
        return sum(counts[role] for role in self.counted)


@dataclass(frozen=True)
class Problem:
    """Place the members of `sized` that are not `pinned`.

    `fabric` holds nothing of this chain. `room` is what is left after the pinned members.
    The methods take the counts of *new* members below a node, as numbers or as arrays of
    them, and add the pinned ones themselves.
    """

    fabric: Fabric
    sized: SizedChain
    room: Room
    pinned: Placement = field(default_factory=dict)
    conversations: Sequence[Conversation] = ()
    # The server group's policy is affinity.
    one_host: bool = False
    # A strategy may add instances while some function is used at least this much (ε), up to
    # `max_members` in all. At None it adds none.
    min_utilisation: float | None = DEFAULT_MIN_UTILISATION
    max_members: int | None = None
    # Where the new members were before, and what it costs to take one away from there (β).
    previous: Placement = field(default_factory=dict)
    migration_cost: float = 0.0
    # `nova-vnf bench planner` compares these for new chains. Under the tightest, most chains that
    # scale out find their rack full.
    preference: Preference = Preference.SPARING

    @property
    def topology(self) -> Topology:
        return self.fabric.topology

    @cached_property
    def demand(self) -> Demand:
        return Demand(self.topology, self.sized, self.conversations)

    @cached_property
    def pinned_below(self) -> dict[str, Counts]:
        return counts_below(self.topology, self.pinned)

    @cached_property
    def wanted(self) -> Counts:
        """The new members."""
        pinned = self.pinned_below.get(self.topology.root, (0,) * len(self.sized.roles))
        return tuple(n - fixed for n, fixed in zip(self.sized.counts, pinned, strict=True))

    @cached_property
    def highest_level(self) -> int:
        level = self.sized.chain.highest_level(self.topology)
        return 0 if self.one_host else level

    @cached_property
    def spreads(self) -> list[Spread]:
        sized, spreads = self.sized, []
        for role in sized.chain.roles:
            counted = tuple(
                sized.roles.index(n) for n in role.counted_roles if sized.members.get(n)
            )
            size = sum(sized.counts[each] for each in counted)
            limits = sized.chain.max_per(self.topology, role)
            if binding := {level: most for level, most in limits.items() if most < size}:
                spreads.append(Spread(role, counted, binding))
        return spreads

    def spread_room(self, spread: Spread, node: str) -> int:
        """How many more a node may take. Members that were forced past the limit stay."""
        most = spread.limits.get(self.topology.level[node], MAX_MEMBERS)
        pinned = self.pinned_below.get(node)
        return max(0, most - spread.members(pinned)) if pinned else most

    def is_spread(self, node: str, new: Sequence[Any]) -> Any:
        """Whether a node keeps to every `max_per`."""
        keeps: Any = True
        for spread in self.spreads:
            keeps = keeps & (spread.members(new) <= self.spread_room(spread, node))
        return keeps

    @property
    def member_limit(self) -> int:
        return MAX_MEMBERS if self.max_members is None else min(self.max_members, MAX_MEMBERS)

    def resized(self, sized: SizedChain) -> Problem:
        return self if sized is self.sized else replace(self, sized=sized)

    def with_pinned(self, node: str, new: Sequence[Any]) -> Sequence[Any]:
        pinned = self.pinned_below.get(node)
        return [a + b for a, b in zip(new, pinned, strict=True)] if pinned else new

    def has_room(self, host: str, new: Counts) -> bool:
        return self.room.takes(self.topology.span[host].start, new)

    def free(self, link: str) -> list[Load]:
        """What is left on a link in each of the chain's periods."""
        return [self.fabric.free(link, period.hours) for period in self.demand.periods]

    def fits(self, link: str, new: Sequence[Any]) -> Any:
        """Whether the link carries the load in every hour."""
        counts = self.with_pinned(link, new)
        fits: Any = True
        for period, free in enumerate(self.free(link)):
            load = self.demand.load(link, counts, period)
            fits = fits & (load.up <= free.up) & (load.down <= free.down)
        return fits

    def link_cost(self, link: str, new: Sequence[Any]) -> Any:
        return self.demand.link_cost(link, self.with_pinned(link, new))

    def describe(self) -> str:
        name = self.sized.chain.name
        standby = self.sized.members.get(STANDBY, 0)
        servers = sum(self.sized.counts) - standby
        size = f"{servers} server{'s' * (servers != 1)}" + f", {standby} standby" * bool(standby)
        return f'Chain "{name}" ({size})' if name else f"The chain ({size})"


@dataclass(frozen=True)
class Proposal:
    """A strategy's answer, not yet validated."""

    sized: SizedChain  # the problem's, unless the strategy added instances
    new: Placement
    # It is proven that no lower level fits, and that nothing in its subtree costs less.
    optimal: bool = False
    # If known, the share of its cost by which a plan in its subtree might be cheaper.
    gap: float | None = None


class Impossible:
    """A strategy's answer when it has proven that the problem's members fit nowhere."""


@dataclass(frozen=True)
class Plan:
    """A validated proposal."""

    sized: SizedChain
    new: Placement
    placement: Placement  # with the pinned members
    subtree: str
    level: int
    cost: float
    charges: Charges
    optimal: bool
    gap: float | None = None


class Strategy(Protocol):
    def propose(self, problem: Problem) -> Proposal | Impossible | None:
        """A placement in the lowest subtree that the strategy can find, if any."""
