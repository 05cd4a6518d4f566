"""What becomes of linked chains' goals as members arrive, are deleted, or get their hosts back."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence

from nova_vnf_scheduler.ledger.entry import Entry, Slot
from nova_vnf_scheduler.model.load import covering, total
from nova_vnf_scheduler.model.topology import Topology
from nova_vnf_scheduler.service.cloud import HostState
from nova_vnf_scheduler.service.rules import charges


def advanced(
    topology: Topology,
    before: Sequence[Entry],
    entries: Sequence[Entry],
    hosts: Mapping[str, HostState],
) -> list[Entry]:
    """`hosts` has the state of the host of each server that is at rest."""
    entries = list(map(_followed, before, entries))
    turns = [s.turn or 0 for e in entries for s in e.pending_moves if not s.is_idle]
    due = min(turns, default=float("inf"))
    entries = [
        e.with_slots(s.at_goal() for s in e.pending_moves if s.is_idle and (s.turn or 0) < due)
        for e in entries
    ]
    slots = [(entry, slot) for entry in entries for slot in entry.slots if slot.goal]
    # A move in flight may yet fail, and then it has not left.
    if any(slot.moving_to for _, slot in slots):
        return entries

    def is_back(slot: Slot) -> bool:
        return (
            slot.is_stranded and hosts.get(slot.server or "", HostState.DOWN) is not HostState.DOWN
        )

    leaving = [s for e, s in slots if s.host in e.transition.leaving and not s.is_idle]
    is_off = leaving and all(hosts.get(s.server or "") is HostState.IN_SERVICE for s in leaving)
    # Moves that nobody is making must not keep a deleted server from being replaced.
    were_running = {(e.id, s.number) for e in before for s in e.pending_moves if not s.is_idle}
    is_freed = any(s.is_free and (e.id, s.number) in were_running for e, s in slots)
    if not (is_off or is_freed or any(is_back(slot) for _, slot in slots)):
        return entries
    are_all_back = any(is_back(s) for _, s in slots) and _may_all_go_back(topology, entries)
    is_bound = any(entry.transition.is_binding for entry in entries)

    def called_off(slot: Slot) -> Slot:
        if not slot.goal or (slot.is_stranded and not (are_all_back or is_back(slot))):
            return slot
        return dataclasses.replace(slot, turn=slot.turn or 0) if is_bound else slot.without_goal()

    return [entry.with_slots(map(called_off, entry.slots)) for entry in entries]


def _followed(before: Entry, entry: Entry) -> Entry:
    """Idle slots follow the first member that is evacuated, or the last that is deleted."""
    stranded = [slot for slot in entry.slots if slot.is_stranded]
    has_one_left = len(stranded) < sum(slot.is_stranded for slot in before.slots)
    if not (has_one_left or (stranded and all(slot.is_idle for slot in stranded))):
        return entry
    dead = {slot.host for slot in before.slots if slot.is_stranded}
    entry = entry.in_transition(leaving=tuple(h for h in entry.transition.leaving if h not in dead))
    return entry.with_slots(slot.at_goal() for slot in stranded if slot.is_idle)


def _may_all_go_back(topology: Topology, entries: Sequence[Entry]) -> bool:
    """Whether their old places are still reserved."""
    by_id = {entry.id: entry for entry in entries}
    loads = total(charges.loads_on_the_way(entries, topology, by_id, charges.back_home).values())
    reserved = total(entry.charges for entry in entries)
    return covering([loads, reserved]) == reserved
