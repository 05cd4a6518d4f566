"""Charge for a way: give its members their goals, and each link the most that it will carry."""

from __future__ import annotations

import bisect
import dataclasses
import functools
from collections.abc import Collection, Iterator, Sequence

from nova_vnf_scheduler.ledger.entry import Entry, Slot
from nova_vnf_scheduler.model.demand import Position
from nova_vnf_scheduler.model.fabric import Shortfall
from nova_vnf_scheduler.model.load import Charges, covering_jointly
from nova_vnf_scheduler.service import reservations
from nova_vnf_scheduler.service.rules import charges
from nova_vnf_scheduler.service.rules.linked import linked_groups
from nova_vnf_scheduler.service.snapshot import Snapshot
from nova_vnf_scheduler.service.transitions.movers import Hosts, Key, Question
from nova_vnf_scheduler.service.transitions.order import Links, Step


def _back_at_any_time(chain_id: str, slot: Slot) -> Position:
    return charges.anywhere(chain_id, slot) if slot.is_stranded else slot.position


def reserved(
    snapshot: Snapshot, question: Question, links: Links, plan: Hosts, way: Sequence[Step]
) -> list[Entry]:
    """As much of the way as the links have room for at once. The rest is decided again later.

    Unlinked chains reserve by themselves, so one cannot yet have what another will give up. A host
    that is down may come back, so its members stay charged there too, as far as that fits.
    """
    shortfalls: list[Shortfall] = []
    has_stranded = way[0] or any(s.is_stranded for e in question.entries for s in e.slots)
    returns: list[charges.Where | None] = [_back_at_any_time, charges.back_home]
    # Only an evacuation may take from a dead host's members the links to which they would return.
    is_evacuation = any(m.is_down for m in way[0] if question.first in (m.key, None))
    if is_evacuation or not any(entry.awaits_evacuation for entry in question.entries):
        returns = [*returns, None] if has_stranded else [None]

    def attempt(entries: Collection[Entry], length: int) -> list[Entry] | None:
        steps = way[:length]
        for returned in returns:
            planned = {e.id: _with_goals(e, question, plan, steps, bool(returned)) for e in entries}
            most = _most(snapshot, links, planned, plan, steps, returned)
            new = [
                e.in_transition(
                    reserved=most[e.id], leaving=_leaving(e, question, may_return=bool(returned))
                )
                for e in planned.values()
            ]
            shortfalls[:] = snapshot.shortfalls(new)
            if not shortfalls:
                return new
        return None

    for entries, lengths in _attempts(question, links, way):
        first = functools.cache(functools.partial(attempt, entries))
        # A shorter part needs no more on any link, so the longest that fits is found by halving.
        if (new := first(lengths[0])) is not None:
            return new
        if fit := lengths[bisect.bisect(lengths, False, key=lambda n: first(n) is not None) :]:
            return first(fit[0]) or []
    raise reservations.refusal("Not while other members are moving", shortfalls[0])


def _leaving(entry: Entry, question: Question, *, may_return: bool) -> tuple[str, ...]:
    """A host that has just come back stays, so that the next settling calls its moves off."""
    hosts = {*question.closed, *entry.transition.leaving}
    bound = (s for s in entry.slots if s.goal and (may_return or not s.is_stranded))
    return tuple(sorted({slot.host for slot in bound} & hosts))


def _attempts(
    question: Question, links: Links, way: Sequence[Step]
) -> Iterator[tuple[Collection[Entry], range]]:
    running = [n for n, step in enumerate(way) if any(mover.is_running for mover in step)]
    fewest = running[0] + 1 if running else len(way)
    if any(mover.key == question.first for mover in way[0]):
        fewest = 1
    everyone = list(links.entries.values())
    own = [entry for entry in everyone if entry.id not in question.onlookers]
    for entries in [own, everyone][: 1 + bool(question.onlookers)]:
        bound = {entry.id for entry in entries if entry.transition.is_binding}
        ends = [n + 1 for n, step in enumerate(way) if any(m.chain_id in bound for m in step)]
        yield entries, range(len(way), max([fewest, *ends]) - 1, -1)


def _with_goals(
    entry: Entry, question: Question, plan: Hosts, steps: Sequence[Step], may_return: bool
) -> Entry:
    slots = {slot.number: slot for slot in entry.slots}
    has_waited = False
    is_alone = sum(map(len, steps)) == 1 and not entry.transition.is_binding
    for turn, step in enumerate(steps):
        has_waited |= any(mover.is_running for mover in step)
        for mover in (mover for mover in step if mover.chain_id == entry.id):
            host, slot = plan[mover.key], slots[mover.slot.number]
            size = mover.needs if slot.server else None
            slot = dataclasses.replace(slot, goal=host, turn=turn or None, size=size)
            if slot.is_idle and (mover.key == question.first or (turn and not has_waited)):
                slot = slot.at_goal()
            elif mover.key == question.first:
                slot = dataclasses.replace(slot, moving_to=(host,))
                # A move that leaves nothing to be done is simply over if it fails.
                slot = slot.without_goal() if is_alone and (turn or may_return) else slot
            slots[slot.number] = slot
    planned = entry.with_slots(slots.values())
    return planned if planned == entry else dataclasses.replace(planned, optimal=False)


def _most(
    snapshot: Snapshot,
    links: Links,
    planned: dict[str, Entry],
    plan: Hosts,
    steps: Sequence[Step],
    returned: charges.Where | None,
) -> dict[str, Charges]:
    states, moved = list[tuple[Hosts, set[str]]](), dict[Key, str]()
    for step in steps:
        moved = moved | {mover.key: plan[mover.key] for mover in step if mover.chain_id in planned}
        if states or any(mover.is_running for mover in step):
            states.append((moved, {mover.chain_id for mover in step} if states else set(planned)))
    most: dict[str, Charges] = {chain_id: {} for chain_id in planned}
    for group in linked_groups(planned.values()):
        cases = [
            {e.id: links.load(links.entries[e.id], state) for e in group}
            for state, changed in states
            if any(e.id in changed for e in group)
        ]
        if returned:
            cases.append(charges.loads_on_the_way(group, snapshot.topology, planned, returned))
        most |= covering_jointly(cases)
    return most
