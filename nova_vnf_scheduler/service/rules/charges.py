"""Charge: what a chain reserves on each link, from where its slots are."""

from __future__ import annotations

import dataclasses
import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from fractions import Fraction

from nova_vnf_scheduler.ledger.entry import ChainState, Entry, Slot, Transition
from nova_vnf_scheduler.model.chain import APP, Chain
from nova_vnf_scheduler.model.demand import Conversation, Demand, Position
from nova_vnf_scheduler.model.load import Charges, DailyLoad, Load, covering
from nova_vnf_scheduler.model.sizing import SizedChain
from nova_vnf_scheduler.model.topology import Topology

# From a chain's ID and one of its slots, the hosts on which to count that slot.
Where = Callable[[str, Slot], Position]


def now(chain_id: str, slot: Slot) -> Position:
    return slot.charged_at


def in_the_end(chain_id: str, slot: Slot) -> Position:
    return (slot.destination,)


def back_home(chain_id: str, slot: Slot) -> Position:
    """If the hosts that are down come back, and no evacuation has succeeded."""
    return (slot.host,) if slot.is_stranded else slot.position


def anywhere(chain_id: str, slot: Slot) -> Position:
    return (*slot.position, slot.destination)


def listens_to(target: Entry, project_id: str) -> bool:
    return target.state is not ChainState.EXPIRED and target.chain.accepts_project(project_id)


def _counted(entry: Entry) -> list[Slot]:
    """A surge slot may take the place of any planned one of its role."""
    return [slot for slot in entry.slots if slot.is_surge or not slot.retiring]


def positions_of(entry: Entry, role: str, where: Where) -> list[Position]:
    return [where(entry.id, slot) for slot in _counted(entry) if slot.role == role]


def conversations(
    chain: Chain, project_id: str, targets: Iterable[Entry], where: Where
) -> list[Conversation]:
    """What a chain sends to those of `targets` that it talks to and that accept it."""
    return [
        Conversation(
            APP,
            positions_of(target, target.chain.entry, where),
            chain.app.outflow,
            chain.steering,
            outbound=True,
            spare_peers=sum(s.is_surge and s.role == target.chain.entry for s in target.slots),
        )
        for target in targets
        if chain.app and target.id in chain.talks_to and listens_to(target, project_id)
    ]


def targets_of(entry: Entry, entries: Mapping[str, Entry]) -> list[Entry]:
    return [entries[target] for target in sorted(entry.targets) if target in entries]


def load_of(
    entry: Entry, topology: Topology, targets: Sequence[Entry], where: Where, *, is_final: bool
) -> Charges:
    """With its slots and its targets' `where`, by every definition that is then in force."""

    def by(sized: SizedChain, members: Iterable[tuple[str, Position]]) -> Charges:
        positions = defaultdict(list)
        for role, position in members:
            positions[role].append(position)
        talks = conversations(sized.chain, entry.project_id, targets, where)
        return Demand(topology, sized, talks).charges(positions)

    if entry.state is ChainState.EXPIRED:
        return {}
    at: dict[int | None, Position] = {slot.number: where(entry.id, slot) for slot in entry.slots}
    loads = [
        by(plan.sized, ((slot.role, at.get(slot.number, (slot.host,))) for slot in plan.slots))
        for plan in entry.earlier
    ]
    if is_final or not entry.transition.is_change:
        members = [(slot.role, at[slot.number]) for slot in _counted(entry)]
        loads.append(by(entry.sized, members))
        # Until one is deleted they all run, and each app server has a hose of its own.
        if len(members) > len(entry.planned_slots):
            counts = Counter(role for role, _ in members if role in entry.sized.members)
            loads.append(by(entry.sized.resized(counts), members))
    return covering(loads)


def scaled(charges: Charges, share: Fraction) -> Charges:
    if share == 1:
        return charges
    loads = {
        link: DailyLoad.of(Load(*(math.ceil(r * share) for r in hour)) for hour in load.hours)
        for link, load in charges.items()
    }
    return {link: load for link, load in loads.items() if load}


def charged(entry: Entry, topology: Topology, entries: Mapping[str, Entry]) -> Entry:
    """With enough for the present, for the way, and for the plan at its end."""
    targets = targets_of(entry, entries)
    if not any(each.has_goals for each in (entry, *targets)):
        entry = dataclasses.replace(entry, transition=Transition())
        return dataclasses.replace(
            entry, charges=load_of(entry, topology, targets, now, is_final=True)
        )
    if not entry.has_goals:
        entry = entry.in_transition(leaving=(), is_change=False)
    loads = [
        *(
            scaled(load_of(entry, topology, targets, where, is_final=False), entry.share)
            for where in _present(entry)
        ),
        {link: load for link, load in entry.transition.reserved.items() if link in topology.nodes},
        load_of(entry, topology, targets, in_the_end, is_final=True),
    ]
    return dataclasses.replace(entry, charges=covering(loads))


def _present(entry: Entry) -> list[Where]:
    """Idle slots that share the turn of a member in flight are at whichever end it is."""
    moving = {slot.turn for slot in entry.pending_moves if slot.moving_to}
    turns = moving & {slot.turn for slot in entry.pending_moves if slot.is_idle}

    def at(end: Callable[[Slot], str]) -> Where:
        return lambda of, s: (end(s),) if of == entry.id and s.turn in turns else s.charged_at

    return [at(lambda slot: slot.host), at(lambda slot: slot.destination)] if turns else [now]
