"""Whom one member's move is planned with: from all who must leave closed hosts, down to none."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Sequence

from nova_vnf_scheduler.ledger.entry import Entry, Slot
from nova_vnf_scheduler.service.hosts.survey import Survey
from nova_vnf_scheduler.service.rules.linked import group_of, linked_groups
from nova_vnf_scheduler.service.snapshot import Snapshot
from nova_vnf_scheduler.service.transitions.movers import (
    Closed,
    Mover,
    Question,
    movers_of,
)

# How many other chains on closed hosts are left a way out, the nearest first.
MAX_ONLOOKERS = 24


def questions(
    survey: Survey, snapshot: Snapshot, entry: Entry, own: Mover, closed: Closed
) -> Iterator[Question]:
    """Each without the linked chains' idle slots, and then with them."""
    linked, home = group_of(entry, snapshot.entries), own.slot.host
    is_emptied = home in closed and not own.slot.is_idle
    is_bound = any(each.transition.is_binding for each in linked)

    def is_leaving(slot: Slot) -> bool:
        return bool(slot.goal) or (is_emptied and slot.host in closed)

    def is_beside(slot: Slot) -> bool:
        return is_emptied and slot.host == home

    scopes: list[tuple[Sequence[Sequence[Entry]], Callable[[Slot], bool]]] = [
        (_others_leaving(snapshot, linked, home, closed) if is_emptied else [], is_leaving),
        ([], is_leaving),
        ([], lambda slot: is_beside(slot) or slot.is_stranded),
        ([], is_beside),
        ([], lambda slot: False),
    ]
    asked = []
    for (groups, is_mover), with_idle in itertools.product(scopes, (False, True)):
        others = [each for group in groups for each in group]
        slots = [
            (each, slot)
            for each in linked
            for slot in each.slots
            if is_mover(slot) or (is_bound and slot.goal) or (with_idle and slot.is_idle)
            if (each.id, slot.number) != own.key
        ]
        slots += [(each, slot) for each in others for slot in each.slots if is_mover(slot)]
        if (keys := [(each.id, slot.number) for each, slot in slots]) not in asked:
            asked.append(keys)
            at_rest = [group for group in groups if not any(each.has_goals for each in group)]
            onlookers = {each.id for group in at_rest for each in group}
            movers = [own, *movers_of(survey, slots, closed)]
            yield Question([*linked, *others], movers, own.key, closed, onlookers)


def _others_leaving(
    snapshot: Snapshot, linked: Sequence[Entry], home: str, closed: Closed
) -> list[list[Entry]]:
    topology, ids = snapshot.topology, {entry.id for entry in linked}
    around = set(topology.path(home)) if home in topology.nodes else set()

    def nearness(group: Sequence[Entry]) -> int:
        hosts = {s.host for entry in group for s in entry.slots if not s.is_idle} & closed.keys()
        paths = (topology.path(host) for host in hosts & topology.nodes.keys())
        return max((1 + len(around.intersection(path)) for path in paths), default=0)

    groups = linked_groups(entry for entry in snapshot.entries.values() if entry.id not in ids)
    return sorted(filter(nearness, groups), key=nearness, reverse=True)[:MAX_ONLOOKERS]
