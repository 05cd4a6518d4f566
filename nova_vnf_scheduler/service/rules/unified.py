"""Unified re-planning: every member may move, in an order that overdraws nothing."""

from __future__ import annotations

import dataclasses
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.ledger.entry import Entry, Slot, SlotState
from nova_vnf_scheduler.model.demand import members_of, placement_of
from nova_vnf_scheduler.model.room import Resources, describe_resources, lacking, largest
from nova_vnf_scheduler.model.sizing import MAX_MEMBERS
from nova_vnf_scheduler.planning.problem import DEFAULT_MIGRATION_COST
from nova_vnf_scheduler.service import reservations
from nova_vnf_scheduler.service.hosts.survey import largest_needs, needs_of, rehosted
from nova_vnf_scheduler.service.rules.scale import Scaling, oldest

MAX_TRIED_MOVES = 2000

Free = Mapping[str, Counter[str]]
Step = tuple[tuple[Slot, ...], Free]  # the moves so far, and the room after them


def replanned(
    scaling: Scaling, sizes: Mapping[str, Resources], migration_cost: float | None = None
) -> Entry:
    """The entry with a goal for each server that must move. The old plan stays charged too.

    `sizes` is what servers really take, since they keep their flavor when their role's changes.
    """
    if any(s.moving_to or s.goal or s.state is SlotState.LEASED for s in scaling.slots):
        raise errors.Conflict("Some of the chain's servers are booting or moving. Try again later.")
    sized = scaling.sized(refill=True)
    kept = [slot for slot in oldest(sized, scaling.slots) if not slot.is_free]
    running = [
        dataclasses.replace(slot, size=sizes.get(slot.server or ""))
        for slot in kept
        if slot.state is SlotState.PLACED
    ]
    entry = scaling.keeping(kept)
    rest = entry.with_slots((), running)
    now = {h: Counter(r) for h, r in scaling.survey.room_around(scaling.snapshot, entry).items()}
    taken = {s.number: needs_of(entry, s.role, s.size) for s in running}
    vacated = _adding(now, [(slot.host, taken[slot.number]) for slot in running])
    planned = {role: needs_of(entry, role) for role in sized.roles}
    needs = {role: largest_needs(entry, role, running) for role in sized.roles}
    for role in Counter(sized.members) - Counter(slot.role for slot in kept):
        needs[role] = largest([needs[role], planned[role]])
    closed = [slot for slot in running if slot.host not in scaling.survey.in_service]
    room, limited = _no_newcomers(closed, vacated, needs)
    # Placement leaves out a full host, where a member can stay all the same.
    allowed = {role: set(hosts) for role, hosts in scaling.survey.allowed.items()}
    for slot in running:
        allowed[slot.role].add(slot.host)
    known = [(s.role, s.host) for s in running if s.host in scaling.snapshot.topology.nodes]
    problem = dataclasses.replace(
        scaling.survey.allowing(allowed).problem(scaling.snapshot, rest, sized, room, limited),
        # A unified re-plan is also the cure for an overdraft.
        fabric=scaling.snapshot.fabric_without_chain(may_stay_overdrawn=False),
        previous=placement_of(sized.roles, known),
        migration_cost=DEFAULT_MIGRATION_COST if migration_cost is None else migration_cost,
    )
    # An added instance would need more room than is counted for it.
    is_undersized = any(lacking(planned[name], needs[name]) for name in sized.chain.order)
    plan = scaling.solve(rest, problem if is_undersized else scaling.may_grow(problem))
    pairs = rehosted(running, plan)
    added = Counter(members_of(plan.sized.roles, plan.new))
    added.subtract((slot.role, host) for slot, host in pairs)
    moves = [
        dataclasses.replace(slot, retiring=False, goal=host, turn=0)
        for slot, host in pairs
        if host != slot.host
    ]
    entry = scaling.assembled(entry.with_slots(moves), list(added.elements()), plan)
    return _Ordering(scaling, entry, taken).search(moves, now)


def _no_newcomers(
    slots: Sequence[Slot], free: Free, needs: Mapping[str, Resources]
) -> tuple[Mapping[str, Resources], Mapping[str, Resources]]:
    """The room and the needs, such that the hosts of `slots` keep at most what each role has."""
    present = Counter((slot.role, slot.host) for slot in slots)
    places = {role: f"{role} place(s) on a host out of service" for role, _ in present}
    room = {
        host: {**rest, **{n: present[role, host] or MAX_MEMBERS for role, n in places.items()}}
        for host, rest in free.items()
    }
    return room, {**needs, **{role: {**needs[role], name: 1} for role, name in places.items()}}


def _adding(free: Free, amounts: Sequence[tuple[str, Resources]]) -> Free:
    free = dict(free)
    for host, resources in amounts:
        free[host] = Counter(free.get(host, ()))
        free[host].update(resources)
    return free


class _Ordering:
    """A bounded depth-first search for an order in which each move has room and bandwidth."""

    def __init__(self, scaling: Scaling, entry: Entry, taken: Mapping[int, Resources]) -> None:
        self._snapshot = scaling.snapshot
        self._taken = taken  # by slot
        self._entry = entry
        self._subject = f'The new plan for chain "{entry.name}" cannot be reached by migrations'
        self._refusal = errors.DoesNotFit(f"{self._subject} in any order that was tried.")

    def search(self, moves: Sequence[Slot], free: Free) -> Entry:
        stack: list[Iterator[Step]] = [iter([((), free)])]
        for _ in range(MAX_TRIED_MOVES + 2 * len(moves)):
            if not stack:
                break
            if (step := next(stack[-1], None)) is None:
                stack.pop()
                continue
            done, room = step
            ordered = self._entry.with_slots(done)
            left = [move for move in moves if move.number not in {d.number for d in done}]
            if self._fits(ordered, done, left):
                if not left:
                    return ordered
                stack.append(self._next_steps(done, left, room))
        raise self._refusal

    def _next_steps(
        self, done: tuple[Slot, ...], left: Sequence[Slot], free: Free
    ) -> Iterator[Step]:
        # Members of one role and size that go the same way are interchangeable.
        kinds = {(m.role, m.host, m.goal, *self._taken[m.number].items()): m for m in left}
        for move in kinds.values():
            needs = self._taken[move.number]
            if short := lacking(needs, free.get(move.destination, {})):
                admin, tenant = (
                    f"{self._subject}: meanwhile {host} is {describe_resources(short)} short."
                    for host in (move.goal, "a host")
                )
                self._refusal = errors.DoesNotFit(admin, for_tenant=tenant)
                continue
            taken = {name: -amount for name, amount in needs.items()}
            after = _adding(free, [(move.host, needs), (move.destination, taken)])
            yield (*done, dataclasses.replace(move, turn=len(done))), after

    def _fits(self, ordered: Entry, done: Sequence[Slot], left: Sequence[Slot]) -> bool:
        """Whether the links carry the latest move, or with none left, the whole change."""
        if left and not done:
            return True
        if left:
            # The old plan alone, with the earlier moves made and the latest in flight.
            old = self._snapshot.entry or ordered
            made = {slot.number: slot for slot in done}
            ordered = old.with_slots(
                _during(slot, made.get(slot.number), done[-1]) for slot in old.slots
            )
        if shortfalls := self._snapshot.shortfalls(ordered):
            self._refusal = reservations.refusal(self._subject, shortfalls[0])
        return not shortfalls


def _during(slot: Slot, move: Slot | None, latest: Slot) -> Slot:
    slot = slot.without_goal()
    if move is latest:
        return dataclasses.replace(slot, moving_to=(latest.destination,))
    return dataclasses.replace(slot, host=move.destination) if move else slot
