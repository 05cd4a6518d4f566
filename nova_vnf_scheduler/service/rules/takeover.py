"""Whichever of a role's servers is deleted, a retiring one takes its place."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Iterator

from nova_vnf_scheduler.ledger.entry import ChainState, Entry, Slot
from nova_vnf_scheduler.model.crowding import Crowding
from nova_vnf_scheduler.model.topology import Topology

MAX_TAKEOVERS_TRIED = 32


def heirs(entry: Entry, role: str) -> list[Slot]:
    """Retiring servers that could fill a free slot of the role, those booted for that first."""
    if entry.state is not ChainState.LIVE or entry.has_goals or not entry.free_slots(role):
        return []
    retiring = [slot for slot in entry.slots if slot.retiring and slot.role == role]
    retiring = [slot for slot in retiring if slot.is_surge or not slot.fault]
    return sorted(retiring, key=lambda slot: (not slot.is_surge, slot.filled_at or 0))


def has_vacancy(entry: Entry) -> bool:
    return any(heirs(entry, slot.role) for slot in entry.slots if slot.retiring)


def takeovers(topology: Topology, entry: Entry, role: str) -> Iterator[Entry]:
    """What the entry may become, if its links allow. Those that fill the most slots come first."""
    free, able = entry.free_slots(role), heirs(entry, role)
    highest = max(entry.level(topology), entry.highest_level(topology))
    for count in range(min(len(free), len(able)), 0, -1):
        for chosen in itertools.islice(itertools.combinations(able, count), MAX_TAKEOVERS_TRIED):
            hosts = {slot.host for slot in chosen}
            given_up = sorted(free, key=lambda slot: slot.host not in hosts)[:count]
            rest = entry.with_slots((), given_up)
            crowding = Crowding(
                topology, entry.chain, ((s.role, s.host) for s in rest.planned_slots)
            )
            new = rest.with_slots(slot.kept() for slot in chosen)
            if new.level(topology) <= highest and all(
                slot.is_surge or crowding.add_if_allowed(role, slot.destination) for slot in chosen
            ):
                earlier = tuple(plan.fixing(given_up) for plan in new.earlier)
                yield dataclasses.replace(
                    new, earlier=earlier if new.is_between_plans else (), optimal=False
                )
