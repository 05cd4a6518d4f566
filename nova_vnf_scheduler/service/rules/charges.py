"""Charge: what a chain reserves on each link, from where its slots are."""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from fractions import Fraction

from nova_vnf_scheduler.ledger.entry import ChainState, Entry, Slot, Transition
from nova_vnf_scheduler.ledger.routes import Routes
from nova_vnf_scheduler.model.chain import APP, Chain
from nova_vnf_scheduler.model.demand import Conversation, Demand, Position
from nova_vnf_scheduler.model.load import Charges, DailyLoad, Load, covering, covering_jointly
from nova_vnf_scheduler.model.sizing import SizedChain
from nova_vnf_scheduler.model.topology import Topology
from nova_vnf_scheduler.service.rules.routes import numbered, pairs

MAX_COMBINED_FLIGHTS = 3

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
    """With its slots and its targets' `where`, by every definition and table then in force."""

    def by(sized: SizedChain, members: Iterable[tuple[str, Position]]) -> Charges:
        positions = defaultdict(list)
        for role, position in members:
            positions[role].append(position)
        talks = conversations(sized.chain, entry.project_id, targets, where)
        return Demand(topology, sized, talks).charges(positions)

    def along(routes: Routes) -> Charges:
        found = {server: at[slot.number] for server, slot in entry.slot_of.items()}
        hops = {m: found.get(hop.server, (hop.host,)) for m, hop in numbered(routes).items()}
        apps = [s for s in entry.slots if s.role == APP]
        apps = [s for s in apps if not s.retiring or s.server in routes.servers]
        positions = [at[slot.number] for slot in apps] or [
            p for m, p in hops.items() if m[0] == APP
        ]
        sized = routes.sized.resized({APP: len(positions)} if routes.chain.app else {})
        talks = conversations(routes.chain, entry.project_id, targets, where)
        demand = Demand(topology, sized, talks)
        return demand.charges_by_pair(pairs(topology, routes), hops, {APP: positions})

    if entry.state is ChainState.EXPIRED:
        return {}
    at: dict[int | None, Position] = {slot.number: where(entry.id, slot) for slot in entry.slots}
    loads = [
        by(plan.sized, ((slot.role, at.get(slot.number, (slot.host,))) for slot in plan.slots))
        for plan in entry.earlier
    ]
    loads += (along(routes) for routes in entry.routing.in_force if routes.hops)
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


def is_in_motion(entry: Entry) -> bool:
    return entry.transition != Transition() or any(s.goal or s.moving_to for s in entry.slots)


def loads_on_the_way(
    group: Iterable[Entry], topology: Topology, entries: Mapping[str, Entry], where: Where
) -> dict[str, Charges]:
    return {
        e.id: scaled(load_of(e, topology, targets_of(e, entries), where, is_final=False), e.share)
        for e in group
    }


def charged(
    group: Sequence[Entry], topology: Topology, entries: Mapping[str, Entry]
) -> list[Entry]:
    """With enough for the present, for the way, and for the plan at its end.

    A move may lighten one chain's load on a link as it adds to another's. So linked chains in
    motion are charged together, for the most that they carry at once.
    """
    has_goals = any(entry.has_goals for entry in group)
    group = [
        e
        if e.has_goals
        else dataclasses.replace(e, transition=_waiting(e) if has_goals else Transition())
        for e in group
    ]
    cases = [loads_on_the_way(group, topology, entries, where) for where in _present(group)]
    if has_goals:
        links = topology.nodes
        cases += [
            {e.id: {n: x for n, x in e.transition.reserved.items() if n in links} for e in group},
            {
                e.id: load_of(e, topology, targets_of(e, entries), in_the_end, is_final=True)
                for e in group
            },
        ]
    joint = covering_jointly(cases)
    return [dataclasses.replace(entry, charges=joint[entry.id]) for entry in group]


def _waiting(entry: Entry) -> Transition:
    """For a chain that has no moves of its own left, while a linked one has."""
    return Transition(entry.transition.reserved, share=entry.share)


def _present(group: Sequence[Entry]) -> list[Where]:
    """A member in flight is at one end or the other, with any idle slots that share its turn."""
    flying = [(e.id, s) for e in group for s in e.slots if s.moving_to and not s.is_stranded]
    led = {(e.id, s.turn) for e in group for s in e.pending_moves if s.is_idle}
    # One chain's load has a formula for all combinations, and past a few, several use it too.
    if len(group) == 1 or len(flying) > MAX_COMBINED_FLIGHTS:
        flying = [(of, slot) for of, slot in flying if (of, slot.turn) in led]

    def at(hosts: Sequence[str]) -> Where:
        ends = list(zip(flying, hosts, strict=True))
        fixed = {(of, slot.number): host for (of, slot), host in ends}
        gone = {(of, slot.turn) for (of, slot), host in ends if host != slot.host} & led

        def where(of: str, slot: Slot) -> Position:
            if slot.is_idle and (of, slot.turn) in gone:
                return (slot.destination,)
            return (fixed[of, slot.number],) if (of, slot.number) in fixed else now(of, slot)

        return where

    return list(map(at, itertools.product(*(slot.position for _, slot in flying))))
