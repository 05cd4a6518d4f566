"""What the ledger holds about one chain. Times are seconds since the epoch."""

from __future__ import annotations

import dataclasses
import enum
import math
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple

from nova_vnf_scheduler.ledger.routes import Routing
from nova_vnf_scheduler.model.chain import STANDBY, Chain
from nova_vnf_scheduler.model.load import Charges
from nova_vnf_scheduler.model.room import Resources
from nova_vnf_scheduler.model.sizing import SizedChain
from nova_vnf_scheduler.model.topology import Topology

MAX_EARLIER_PLANS = 8
IN_ERROR, HOST_DOWN = FAULTS = ("error", "host_down")


class SlotState(enum.Enum):
    FREE = "free"
    LEASED = "leased"  # promised to a boot or a move for which Nova may not have claimed room
    PLACED = "placed"
    SHELVED = "shelved"


@dataclass(frozen=True)
class Slot:
    number: int
    role: str
    host: str
    state: SlotState = SlotState.FREE
    server: str | None = None
    # The first server of the boot request. In a multi-create it precedes `server`.
    lease: str | None = None
    filled_at: float | None = None
    changed_at: float | None = None
    moving_to: tuple[str, ...] = ()
    # Where the plan wants it, and when it is to go. One with a goal but no turn is stranded: its
    # host is down, so it sends nothing, and is counted at its goal at once.
    goal: str | None = None
    turn: int | None = None
    # The chain no longer needs the slot, which goes when its server does.
    retiring: bool = False
    # It is retiring only until another server of its role is deleted, whichever that is.
    is_surge: bool = False
    failed_on: tuple[str, ...] = ()  # hosts on which a build, or a move, has just failed
    # What its server takes, while room is held for it. It may differ from the role's flavor.
    size: Resources | None = field(default=None, hash=False)
    fault: str | None = None  # why its server does not work: one of FAULTS

    @property
    def is_free(self) -> bool:
        return self.state is SlotState.FREE

    @property
    def is_idle(self) -> bool:
        """With no server on any host, it can move without a migration."""
        return self.state in (SlotState.FREE, SlotState.SHELVED)

    @property
    def is_in_flight(self) -> bool:
        return bool(self.moving_to) or self.state is SlotState.LEASED

    @property
    def status(self) -> str:
        """The state as users see it."""
        return "retiring" if self.retiring else "moving" if self.moving_to else self.state.value

    @property
    def position(self) -> tuple[str, ...]:
        """Every host that the server may be on now."""
        return (self.host, *self.moving_to)

    @property
    def destination(self) -> str:
        return self.goal or self.position[-1]

    @property
    def is_stranded(self) -> bool:
        return bool(self.goal) and self.turn is None

    @property
    def charged_at(self) -> tuple[str, ...]:
        """A stranded member sends nothing until it is at its goal."""
        return (self.destination,) if self.is_stranded else self.position

    def without_goal(self) -> Slot:
        return dataclasses.replace(self, goal=None, turn=None)

    def kept(self) -> Slot:
        return dataclasses.replace(self, retiring=False, is_surge=False)

    def at_goal(self) -> Slot:
        return dataclasses.replace(self.without_goal(), host=self.destination)

    def freed(self) -> Slot:
        """It keeps its goal and turn: the links are reserved for those moves only."""
        return Slot(
            self.number,
            self.role,
            self.host,
            goal=self.goal,
            turn=self.turn,
            failed_on=self.failed_on,
        )

    def held_hosts(self) -> set[str]:
        """Where the slot needs room that Placement does not know of."""
        hosts = set() if self.state is SlotState.PLACED else {self.position[-1]}
        return hosts | ({self.goal} - set(self.position) if self.goal else set())


class Flavor(NamedTuple):
    id: str | None  # None for the standby pool, which has no flavor of its own
    resources: Resources
    # What Nova's API would send the scheduler for one member. Only the cloud's adapter reads it.
    request: str | None = None


class GroupPolicy(NamedTuple):
    one_host: bool = False
    max_per_host: int | None = None


class Hold(NamedTuple):
    chain_id: str
    slot: int
    host: str
    server: str | None
    is_leased: bool
    resources: Resources


class Usage(NamedTuple):
    """What counts toward a project's limits."""

    ingress: int
    free_slots: int


class EarlierSlot(NamedTuple):
    number: int | None  # of the slot that it follows, if that had a server
    role: str
    host: str


@dataclass(frozen=True)
class EarlierPlan:
    """A plan from before a change, still charged while its servers retire or move."""

    chain: Chain
    slots: tuple[EarlierSlot, ...]

    @cached_property
    def sized(self) -> SizedChain:
        return _sized(self.chain, (slot.role for slot in self.slots))

    def fixing(self, slots: Iterable[Slot]) -> EarlierPlan:
        """No longer following these slots, but counting them where they are now."""
        fixed: dict[int | None, str] = {slot.number: slot.charged_at[0] for slot in slots}
        return EarlierPlan(
            self.chain,
            tuple(
                EarlierSlot(None, slot.role, fixed[slot.number]) if slot.number in fixed else slot
                for slot in self.slots
            ),
        )


@dataclass(frozen=True)
class Transition:
    """What holds while members of a chain, or of one that it talks to, are not at their goals."""

    reserved: Charges = field(default_factory=dict)  # the most that each link carries on the way
    leaving: tuple[str, ...] = ()  # hosts out of service; should they return, the moves are off
    is_change: bool = False  # the chain's new definition takes effect when all have arrived
    share: Fraction = Fraction(1)  # of its traffic that is guaranteed on the way

    @property
    def is_binding(self) -> bool:
        """Whether the chain cannot stay as it is."""
        return self.is_change or self.share < 1


class ChainState(enum.Enum):
    LIVE = "live"
    ORPHANED = "orphaned"  # its server group is gone, but not its servers
    EXPIRED = "expired"


@dataclass(frozen=True)
class Entry:
    id: str  # the server group's
    project_id: str
    name: str
    chain: Chain  # with its functions in the chosen order
    flavors: Mapping[str, Flavor]
    policy: GroupPolicy
    slots: tuple[Slot, ...]
    state: ChainState = ChainState.LIVE
    earlier: tuple[EarlierPlan, ...] = ()
    transition: Transition = field(default_factory=Transition)
    routing: Routing = field(default_factory=Routing)
    empty_since: float | None = None
    optimal: bool = False
    generation: int = 1  # rises when the chain's definition changes
    version: int = 0  # rises with every write
    charges: Charges = field(default_factory=dict)

    @cached_property
    def sized(self) -> SizedChain:
        return _sized(self.chain, (slot.role for slot in self.planned_slots))

    @cached_property
    def planned_slots(self) -> list[Slot]:
        return [slot for slot in self.slots if not slot.retiring]

    @cached_property
    def slot_of(self) -> dict[str, Slot]:
        """By server."""
        return {slot.server: slot for slot in self.slots if slot.server}

    @property
    def is_empty(self) -> bool:
        return all(slot.is_free for slot in self.slots)

    @property
    def status(self) -> str:
        """The state as users see it."""
        if self.state is not ChainState.LIVE:
            return self.state.name
        if any(slot.retiring or slot.goal for slot in self.slots):
            return "CHANGING"
        if self.is_empty:
            return "RESERVED"
        is_full = all(slot.server for slot in self.slots if slot.role != STANDBY)
        return "ACTIVE" if is_full and not any(slot.fault for slot in self.slots) else "PARTIAL"

    @property
    def usage(self) -> Usage:
        ingress = math.ceil(self.chain.peak_ingress) if self.slots else 0
        # A chain with next to no ingress could otherwise fill links with its app's traffic.
        heaviest = max((max(load.peak) for load in self.charges.values()), default=0)
        return Usage(max(ingress, heaviest), sum(slot.is_free for slot in self.slots))

    @property
    def pending_moves(self) -> list[Slot]:
        """In turn."""
        return sorted((s for s in self.slots if s.turn is not None), key=lambda s: s.turn or 0)

    @property
    def has_goals(self) -> bool:
        return any(slot.goal for slot in self.slots)

    @property
    def awaits_evacuation(self) -> bool:
        """Then it may yet end up at either of two places."""
        return any(s.is_stranded and s.host in self.transition.leaving for s in self.slots)

    @property
    def share(self) -> Fraction:
        return self.transition.share

    @property
    def is_between_plans(self) -> bool:
        """Whether the plans from before a change must still be charged."""
        is_on_the_way = self.transition.is_change and self.has_goals
        return is_on_the_way or any(slot.retiring and not slot.is_surge for slot in self.slots)

    @property
    def targets(self) -> set[str]:
        """The chains that it sends to, by any plan that is still charged."""
        chains = [self.chain, *(plan.chain for plan in self.earlier)]
        return {target for chain in chains for target in chain.talks_to}

    def as_earlier_plan(self) -> EarlierPlan:
        slots = (
            EarlierSlot(None if slot.is_free else slot.number, slot.role, slot.host)
            for slot in self.planned_slots
        )
        return EarlierPlan(self.chain, tuple(slots))

    def subtree(self, topology: Topology) -> str:
        """Of the plan. With a member outside the topology, that is the root."""
        hosts = {slot.destination for slot in self.planned_slots}
        return topology.root if hosts - topology.nodes.keys() else topology.subtree_of(hosts)

    def level(self, topology: Topology) -> int:
        return topology.level[self.subtree(topology)]

    def highest_level(self, topology: Topology) -> int:
        return 0 if self.policy.one_host else self.chain.highest_level(topology)

    def free_slots(self, role: str) -> list[Slot]:
        return [slot for slot in self.slots if slot.is_free and slot.role == role]

    def surge_left(self, role: str) -> int:
        """How many more servers the role may have beyond its count."""
        allowed = sum(each.surge for each in self.chain.roles if each.name == role)
        return max(0, allowed - sum(slot.is_surge and slot.role == role for slot in self.slots))

    def next_number(self) -> int:
        """For a new slot. Earlier plans may still name slots that are gone."""
        slots: list[Slot | EarlierSlot] = [s for plan in self.earlier for s in plan.slots]
        return max((slot.number or 0 for slot in (*self.slots, *slots)), default=-1) + 1

    def holds(self) -> list[Hold]:
        # Nothing can boot into a group that is gone, so its free slots need no room.
        return [
            Hold(
                self.id,
                slot.number,
                host,
                slot.server,
                slot.state is SlotState.LEASED,
                slot.size or self.flavors[slot.role].resources,
            )
            for slot in self.slots
            if self.state is ChainState.LIVE or not slot.is_free
            for host in sorted(slot.held_hosts())
        ]

    def in_transition(self, **changes: Any) -> Entry:
        return dataclasses.replace(self, transition=dataclasses.replace(self.transition, **changes))

    def with_slots(self, changed: Iterable[Slot], dropped: Iterable[Slot] = ()) -> Entry:
        slots = {slot.number: slot for slot in (*self.slots, *changed)}
        for slot in dropped:
            del slots[slot.number]
        return dataclasses.replace(self, slots=tuple(slots.values()))


class Intent(NamedTuple):
    """A server group that nova-api is creating for a chain that it has not yet reserved."""

    id: str
    project_id: str
    user_id: str
    name: str
    created_at: float


def _sized(chain: Chain, roles: Iterable[str]) -> SizedChain:
    counts = Counter(roles)
    names = [role.name for role in chain.roles] + [STANDBY] * bool(counts[STANDBY])
    return SizedChain(chain, {name: counts[name] for name in names})
