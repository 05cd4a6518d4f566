"""Order: a sequence of moves in which each has room on its host and bandwidth on the links."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Iterator, Mapping, Sequence

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.ledger.entry import Entry, Slot
from nova_vnf_scheduler.model.demand import Position
from nova_vnf_scheduler.model.fabric import Shortfall
from nova_vnf_scheduler.model.load import Charges, difference, total
from nova_vnf_scheduler.model.room import Resources, describe_resources, lacking
from nova_vnf_scheduler.planning.searching.budget import Budget
from nova_vnf_scheduler.service import reservations
from nova_vnf_scheduler.service.rules import charges
from nova_vnf_scheduler.service.snapshot import Snapshot
from nova_vnf_scheduler.service.transitions.movers import Hosts, Key, Mover

# The members that change hosts together. At most one of them is running.
Step = tuple[Mover, ...]

_STEPS_PER_LOAD = 1000
_STEPS_PER_CHECK = 60


class Links:
    """What the links carry with some members elsewhere. Those in flight count as arrived."""

    def __init__(self, snapshot: Snapshot, entries: Mapping[str, Entry], budget: Budget) -> None:
        self.entries = entries
        self.budget = budget
        self._snapshot = snapshot
        self._targets = {e.id: charges.targets_of(e, entries) for e in entries.values()}
        # As last checked: each chain's load, and by how much they all differ from the ledger.
        self._last = {n: snapshot.entries[n].charges for n in entries if n in snapshot.entries}
        self._change: Charges = {}
        self._known: dict[Hashable, Charges] = {}

    def load(self, entry: Entry, moved: Hosts, *, is_final: bool = False) -> Charges:
        def where(chain_id: str, slot: Slot) -> Position:
            return (moved.get((chain_id, slot.number), slot.destination),)

        is_final |= not entry.transition.is_binding
        targets = self._targets[entry.id]
        key = (is_final, *((e.id, *(where(e.id, s) for s in e.slots)) for e in (entry, *targets)))
        if key not in self._known:
            self.budget.spend(_STEPS_PER_LOAD)
            load = charges.load_of(
                entry, self._snapshot.topology, targets, where, is_final=is_final
            )
            self._known[key] = load if is_final else charges.scaled(load, entry.share)
        return self._known[key]

    def shortfalls(self, moved: Hosts, *, is_final: bool = False) -> list[Shortfall]:
        self.budget.spend(_STEPS_PER_CHECK * len(self.entries))
        for name, entry in self.entries.items():
            if (load := self.load(entry, moved, is_final=is_final)) is not self._last.get(name):
                self._change = total([self._change, difference(load, self._last.get(name, {}))])
                self._last[name] = load
        return self._snapshot.fabric.shortfalls(self._change)


def safe_order(
    links: Links,
    free: Mapping[str, Resources],
    movers: Sequence[Mover],
    plan: Hosts,
    first: Key | None,
) -> list[Step]:
    """Depth first. Members of hosts that are down need no turn: they all go in the first step.

    Raises DoesNotFit, with the obstacle that was met furthest along.
    """
    movers = [mover for mover in movers if plan[mover.key] != mover.slot.host]
    stranded = {mover.chain_id for mover in movers if mover.is_down}
    stranded |= {entry.id for entry in links.entries.values() if entry.awaits_evacuation}
    start = tuple(m for m in movers if not m.is_running and m.chain_id in stranded)
    stack, seen = [iter([[start]])], set[frozenset[Key]]()
    furthest = (-1, errors.DoesNotFit("Its members cannot move in any order."))
    while stack:
        if (way := next(stack[-1], None)) is None:
            stack.pop()
            continue
        moved = {mover.key: plan[mover.key] for step in way for mover in step}
        if frozenset(moved) in seen:
            continue
        seen.add(frozenset(moved))
        if refusal := _obstacle(links, free, way, moved) if moved else None:
            furthest = max(furthest, (len(moved), refusal), key=lambda each: each[0])
        elif len(moved) == len(movers):
            return way
        else:
            stack.append(_longer(way, [m for m in movers if m.key not in moved], plan, first))
    raise furthest[1]


def _longer(
    way: list[Step], left: Sequence[Mover], plan: Hosts, first: Key | None
) -> Iterator[list[Step]]:
    """A chain's idle slots go all at once: by themselves, or with one of its running members."""
    idle: dict[str, Step] = {}
    for mover in left:
        if not mover.is_running:
            idle[mover.chain_id] = (*idle.get(mover.chain_id, ()), mover)
    yield from ([*way, step] for step in idle.values())
    running = [mover for mover in left if mover.key == first] or left
    # Members of one role and size that go the same way are interchangeable.
    kinds = {
        (m.chain_id, m.slot.role, m.slot.retiring, m.slot.host, plan[m.key], *m.needs.items()): m
        for m in reversed(running)
        if m.is_running
    }
    for mover in reversed(kinds.values()):
        yield [*way, (mover,)]
        if mover.chain_id in idle:
            yield [*way, (mover, *idle[mover.chain_id])]


def _obstacle(
    links: Links, free: Mapping[str, Resources], way: Sequence[Step], moved: Hosts
) -> errors.DoesNotFit | None:
    """To the last step."""
    subject = "The new plan cannot be reached by migrations"
    for host in {moved[mover.key] for mover in way[-1]}:
        taken = Counter[str]()
        for mover in (mover for step in way for mover in step):
            if moved[mover.key] == host:
                taken.update(mover.needs)
            elif mover.slot.host == host:
                taken.subtract(mover.needs)
        if short := lacking(taken, free.get(host, {})):
            admin, tenant = (
                f"{subject}: meanwhile {name} is {describe_resources(short)} short."
                for name in (host, "a host")
            )
            return errors.DoesNotFit(admin, for_tenant=tenant)
    shortfalls = links.shortfalls(moved)
    return reservations.refusal(subject, shortfalls[0]) if shortfalls else None
