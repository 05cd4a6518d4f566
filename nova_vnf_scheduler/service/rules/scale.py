"""Incremental planning: members stay, and slots are added or given up around them.

A new chain is the case with no slots yet.
"""

from __future__ import annotations

import contextlib
import dataclasses
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.formats.numbers import quote
from nova_vnf_scheduler.ledger.entry import MAX_EARLIER_PLANS, ChainState, Entry, Slot
from nova_vnf_scheduler.model import sizing
from nova_vnf_scheduler.model.chain import STANDBY, Chain, Role
from nova_vnf_scheduler.model.crowding import Crowding
from nova_vnf_scheduler.model.demand import members_of, placement_of
from nova_vnf_scheduler.model.sizing import SizedChain
from nova_vnf_scheduler.planning import planner
from nova_vnf_scheduler.planning.problem import Plan, Problem
from nova_vnf_scheduler.service import reservations
from nova_vnf_scheduler.service.hosts.holds import usable_standby
from nova_vnf_scheduler.service.hosts.survey import Survey
from nova_vnf_scheduler.service.rules.placing import Placing, Wants
from nova_vnf_scheduler.service.snapshot import Snapshot

# So high that the planner keeps other members than the oldest only where it must.
_SENIORITY = 1e9


def least_size(chain: Chain, old: Entry | None) -> SizedChain:
    """A live chain keeps its order for as long as its functions and their `after` allow."""
    if chain.reorder and old and old.state is ChainState.LIVE:
        order = old.chain.order
        if sorted(order) == sorted(chain.order) and all(
            order.index(other) < order.index(function.name)
            for function in chain.functions
            for other in function.after
        ):
            return sizing.size(chain.in_order(order))
    return planner.sized(chain)


def check_not_stranded(entry: Entry) -> None:
    """A new slot or server could be at only one of the two places that the chain may end up in."""
    if entry.awaits_evacuation:
        raise errors.Conflict(
            f'Chain "{entry.name}" has servers on a host that is down, which are planned '
            "elsewhere. Try again once one is evacuated, or all are deleted."
        )


def oldest(sized: SizedChain, slots: Iterable[Slot]) -> list[Slot]:
    return sized.first_of_each_role(slots, lambda slot: slot.role)


@dataclass(frozen=True)
class Scaling:
    """It only decides, so that a simulated cloud can follow the same rules."""

    options: Any
    now: float
    survey: Survey
    snapshot: Snapshot
    wanted: Entry  # the new definition; its slots are those of servers that precede any chain
    least: SizedChain
    member_quota: int | None = None
    retire: Collection[str] = ()

    @cached_property
    def old(self) -> Entry | None:
        entry = self.snapshot.entries.get(self.wanted.id)
        return entry if entry and entry.slots else None

    @cached_property
    def slots(self) -> list[Slot]:
        """Those that could stay, the ones to give up last coming first."""
        if not self.old:
            return list(self.wanted.slots)
        old, chain = self.old, self.wanted.chain
        check_not_stranded(old)
        is_rezoned = chain.availability_zone not in (None, old.chain.availability_zone)
        if is_rezoned and not old.is_empty:
            raise errors.Conflict("The availability zone of a chain with servers cannot change.")
        # A free slot is of no use in another zone, to another flavor or outside the topology, nor
        # if it was planned around moves that are now dropped.
        is_stale = (
            is_rezoned or old.transition.is_change or any(s.is_idle for s in old.pending_moves)
        )
        slots = [
            slot if slot.is_stranded else slot.without_goal()
            for slot in old.slots
            if not slot.is_free
            or (
                old.flavors[slot.role] == self.wanted.flavors[slot.role]
                and slot.host in self.snapshot.topology.nodes
                and not is_stale
            )
        ]
        slots.sort(
            key=lambda s: (
                s.is_free,
                s.server in self.retire,
                s.retiring,
                s.filled_at or 0,
                s.number,
            )
        )
        for role in self._newly_limited:
            crowded = self._crowded(role, slots)
            slots = [slot for slot in slots if not (slot.is_free and slot in crowded)]
        return slots

    @cached_property
    def _newly_limited(self) -> list[Role]:
        """A limit that a forced move has broken does not stop a chain from scaling."""
        old, roles = self.old, [role for role in self.wanted.chain.roles if role.max_per]
        if not old:
            return roles
        # A plan whose moves are still pending never took effect.
        chain = old.earlier[-1].chain if old.transition.is_change else old.chain
        before = [(role.counted_roles, role.max_per) for role in chain.roles]
        return [role for role in roles if (role.counted_roles, role.max_per) not in before]

    def _crowded(self, role: Role, slots: Sequence[Slot]) -> set[Slot]:
        """Those that are past a role's `max_per`, given the ones before them."""
        crowding = Crowding(self.snapshot.topology, self.wanted.chain)
        counted = [slot for name in role.counted_roles for slot in slots if slot.role == name]
        return {s for s in counted if not crowding.add_if_allowed(role.name, s.destination)}

    def keeping(self, kept: Sequence[Slot]) -> Entry:
        """The new entry with only these slots, and the servers of the others retiring."""
        numbers = {slot.number for slot in kept}
        if unknown := sorted(set(self.retire) - {slot.server for slot in self.slots}):
            raise errors.InvalidInput(f"retire: {quote(unknown[0])} is no server of the chain.")
        if needed := [slot for slot in kept if slot.server in self.retire]:
            raise errors.Conflict(
                f"Server {needed[0].server} cannot retire: role {needed[0].role} would be left "
                "with fewer servers than its count."
            )
        retiring = [s for s in self.slots if s.number not in numbers and not s.is_free]
        slots = [slot.kept() for slot in kept]
        slots += [dataclasses.replace(slot, retiring=True) for slot in retiring]
        return dataclasses.replace(self.wanted, slots=tuple(slots))

    def incremental(self) -> Entry:
        sized = self.sized(refill=True)
        kept = oldest(sized, self.slots)
        for role in self._newly_limited:
            if crowded := self._crowded(role, kept):
                raise errors.Conflict(
                    f"{len(crowded)} running server(s) are past {role.describe_max_per()}. Only a "
                    "unified re-plan, which is for admins, can move them. Or delete them first."
                )
        for attempt in self._without_adding_instances(sized, kept) if self.old else ():
            with contextlib.suppress(errors.DoesNotFit):
                return attempt()
        # Also the attempt whose refusal says best what is short.
        filled = [slot for slot in kept if not slot.is_free]
        return self._around(self.sized(refill=False), filled, may_grow=True)

    def as_it_is(self, *, is_lowest: bool) -> Entry:
        """A new chain, in a part of the cloud: no instance is added, and no refusal explained."""
        if self.survey.rooms.pools:
            raise errors.DoesNotFit("Holds elsewhere may take from a pool.")
        placing = Placing(self.survey, self.snapshot, self.keeping(()))
        plan = placing.solve(self.options, placing.problem(self.least), explain=False)
        plan = dataclasses.replace(plan, optimal=plan.optimal and is_lowest)
        return self.finished(placing.entry, members_of(plan.sized.roles, plan.new), plan)

    def _without_adding_instances(
        self, sized: SizedChain, kept: Sequence[Slot]
    ) -> Iterator[Callable[[], Entry]]:
        if self._drawn:
            yield lambda: self._around(sized, oldest(sized, [*self._drawn, *self._undrawn]))
        yield lambda: self._closest(sized)
        if (leaner := self.sized(refill=False)).members != sized.members:
            yield lambda: self._closest(leaner)
        if any(not slot.is_free for slot in set(self.slots) - set(kept)):
            yield lambda: self._keeping_others(leaner)
        # The planner may once have added instances that the links still need.
        if grown := {r: n for r, n in self._grown.items() if n > leaner.members.get(r, n)}:
            yield lambda: self._closest(leaner.resized(grown))

    @property
    def _grown(self) -> dict[str, int]:
        if not self.old:
            return {}
        least = sizing.size(self.old.chain).members
        return {role: n for role, n in self.old.sized.members.items() if n > least.get(role, n)}

    def sized(self, *, refill: bool) -> SizedChain:
        """At the least counts. A change that draws nothing from the pool may refill it."""
        full = self.least.members.get(STANDBY)
        if full is None or not self.old or (refill and not self._drawn):
            return self.least
        spent = sizing.size(self.old.chain).members.get(STANDBY, 0)
        spent += len(self._drawn) - self.old.sized.members.get(STANDBY, 0)
        return self.least.resized({STANDBY: max(0, full - spent)})

    @cached_property
    def _drawn(self) -> list[Slot]:
        """Standby slots, turned over to the functions that grow."""
        pool = [slot for slot in self.slots if slot.role == STANDBY]
        entry = dataclasses.replace(self.wanted, slots=tuple(pool))
        present = Counter(slot.role for slot in self.slots)
        members = ((slot.role, slot.destination) for slot in self.slots)
        crowding, drawn = Crowding(self.snapshot.topology, self.wanted.chain, members), []
        for name in self.wanted.chain.order:
            for slot in list(pool) if usable_standby(entry, name) else ():
                if (
                    present[name] < self.least.members[name]
                    and slot.host in self.survey.hosts_of_role(entry, name)
                    and crowding.add_if_allowed(name, slot.host)
                ):
                    present[name] += 1
                    pool.remove(slot)
                    drawn.append(dataclasses.replace(slot, role=name))
        return drawn

    @property
    def _undrawn(self) -> list[Slot]:
        drawn = {slot.number for slot in self._drawn}
        return [slot for slot in self.slots if slot.number not in drawn]

    def _closest(self, sized: SizedChain) -> Entry:
        """Keep the free slots too, unless moving them gives a fit or a lower subtree."""
        kept = oldest(sized, self.slots)
        filled = [slot for slot in kept if not slot.is_free]
        try:
            steady = self._around(sized, kept)
        except (errors.DoesNotFit, errors.Conflict):
            return self._around(sized, filled)
        if len(filled) < len(kept):
            with contextlib.suppress(errors.DoesNotFit):
                loose = self._around(sized, filled)
                return min(steady, loose, key=lambda entry: entry.level(self.snapshot.topology))
        return steady

    def may_grow(self, problem: Problem) -> Problem:
        quota = self.member_quota
        return dataclasses.replace(
            problem,
            min_utilisation=self.options.min_utilisation,
            max_members=quota and quota + problem.sized.members.get(STANDBY, 0),
        )

    def _around(self, sized: SizedChain, kept: Sequence[Slot], *, may_grow: bool = False) -> Entry:
        entry = self.keeping(kept)
        placing = Placing(self.survey, self.snapshot, entry)
        problem = placing.problem(sized)
        plan = placing.solve(self.options, self.may_grow(problem) if may_grow else problem)
        return self.finished(entry, members_of(plan.sized.roles, plan.new), plan)

    def _keeping_others(self, sized: SizedChain) -> Entry:
        """Let the planner choose which servers stay, as giving up the newest overdraws a link."""
        filled = [s for s in self.slots if not s.is_free and s.server not in self.retire]
        present = Counter(slot.role for slot in filled)
        shrinking = {role for role, count in sized.members.items() if count < present[role]}
        steady = [slot for slot in filled if slot.role not in shrinking]
        entry = self.keeping(oldest(sized, steady))
        # Each such server becomes a resource that only its own role can take.
        choices, places = (
            [s for s in filled if s.role in shrinking],
            defaultdict[str, Counter[str]](Counter),
        )
        for slot in choices:
            places[slot.destination][f"{slot.role} servers"] += 1
        wants = {role: Wants(None, {f"{role} servers": 1}, places.keys()) for role in shrinking}
        placing = Placing(self.survey, self.snapshot, entry.with_slots((), choices), wants)
        senior = placement_of(
            sized.roles, ((s.role, s.destination) for s in oldest(sized, choices))
        )
        problem = placing.problem(sized, places)
        problem = dataclasses.replace(problem, previous=senior, migration_cost=_SENIORITY)
        plan = placing.solve(self.options, problem)
        vacant = Counter(members_of(sized.roles, plan.new))
        kept = oldest(sized, steady)
        for slot in choices:
            if vacant[slot.role, slot.destination] > 0:
                vacant[slot.role, slot.destination] -= 1
                kept.append(slot)
        return self.finished(self.keeping(kept), list(vacant.elements()), plan)

    def assembled(self, entry: Entry, added: Sequence[tuple[str, str]], plan: Plan) -> Entry:
        """The entry with its new slots, still charged for the old plan where that lingers."""
        old = self.old
        earlier = old.earlier if old else ()
        first = max(each.next_number() for each in (old or entry, entry))
        entry = entry.with_slots(Slot(n, *member) for n, member in enumerate(added, start=first))
        entry = entry.in_transition(is_change=bool(entry.pending_moves))
        if not entry.is_between_plans:
            earlier = ()
        elif not old and entry.pending_moves:
            raise errors.Conflict(
                "Servers cannot be moved by a chain that their group does not have yet. Attach one "
                "that fits where they are, and then re-plan."
            )
        elif not old:
            raise errors.Conflict("The group has more servers of a role than the chain needs.")
        # A plan whose moves are still pending never took effect.
        elif not old.transition.is_change and (
            entry.pending_moves or _retiring(entry) - _retiring(old)
        ):
            earlier += (old.as_earlier_plan(),)
        numbers_kept = {slot.number for slot in entry.slots if not slot.is_free}
        left = [slot for slot in (old.slots if old else ()) if slot.number not in numbers_kept]
        earlier = tuple(each.fixing(left) for each in earlier)
        if len(earlier) > MAX_EARLIER_PLANS:
            raise errors.Conflict("Delete the chain's retiring servers before changing it again.")
        waiting_since = old.empty_since if old and old.empty_since else self.now
        roles = {*plan.sized.roles, *(slot.role for slot in entry.slots)}
        slots = tuple(sorted(entry.slots, key=lambda slot: slot.number))
        is_optimal = plan.optimal and plan.new == plan.placement
        if old:
            is_optimal = old.optimal and (old.chain, old.slots) == (entry.chain, slots)
        return dataclasses.replace(
            entry,
            slots=slots,
            flavors={role: flavor for role, flavor in entry.flavors.items() if role in roles},
            earlier=earlier,
            optimal=is_optimal,
            empty_since=waiting_since if entry.is_empty else None,
        )

    def finished(self, entry: Entry, added: Sequence[tuple[str, str]], plan: Plan) -> Entry:
        entry = self.assembled(entry, added, plan)
        # The planner saw members at rest; the ledger also covers those that move or retire.
        if self.old and (shortfalls := self.snapshot.shortfalls([entry])):
            raise reservations.refusal(f'Chain "{entry.name}" does not fit', shortfalls[0])
        return entry


def _retiring(entry: Entry) -> set[int]:
    return {slot.number for slot in entry.slots if slot.retiring and not slot.is_surge}
