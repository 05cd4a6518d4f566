"""A unified change: the chain's new definition is planned with every member free to move."""

from __future__ import annotations

import dataclasses

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.ledger.entry import Entry
from nova_vnf_scheduler.model.room import lacking
from nova_vnf_scheduler.planning.problem import DEFAULT_MIGRATION_COST, Problem
from nova_vnf_scheduler.service.rules.linked import group_of
from nova_vnf_scheduler.service.rules.scale import Scaling, oldest
from nova_vnf_scheduler.service.transitions.decide import Decider
from nova_vnf_scheduler.service.transitions.movers import Question, movers_of
from nova_vnf_scheduler.service.transitions.plans import best_plan


def replanned(scaling: Scaling, migration_cost: float | None = None) -> list[Entry]:
    """The chain, with a goal for each server that must move, and then those linked to it."""
    options, survey, snapshot = scaling.options, scaling.survey, scaling.snapshot
    if any(slot.is_in_flight or slot.goal for slot in scaling.slots):
        raise errors.Conflict("Some of the chain's servers are booting or moving. Try again later.")
    sized = scaling.sized(refill=True)
    entry = scaling.keeping([slot for slot in oldest(sized, scaling.slots) if not slot.is_free])
    movers = movers_of(survey, ((entry, s) for s in entry.planned_slots if not s.is_idle))
    # An added instance would need more room than is counted for it.
    is_undersized = any(lacking(entry.flavors[m.slot.role].resources, m.needs) for m in movers)

    def adjust(problem: Problem) -> Problem:
        return dataclasses.replace(
            problem if is_undersized else scaling.may_grow(problem),
            # A unified re-plan is also the cure for an overdraft.
            fabric=snapshot.fabric_without(entry.id, may_stay_overdrawn=False),
            migration_cost=DEFAULT_MIGRATION_COST if migration_cost is None else migration_cost,
        )

    hosts, added, plan = best_plan(options, survey, snapshot, entry, movers, sized, adjust)
    moves = [m for m in movers if hosts[m.key] != m.slot.host]
    if not moves:
        return [scaling.finished(entry, added, plan)]
    bound = entry.with_slots(dataclasses.replace(m.slot, goal=hosts[m.key], turn=1) for m in moves)
    entry = scaling.assembled(bound, added, plan)
    linked = group_of(entry, snapshot.entries)
    if any(other.transition.is_binding for other in linked[1:]):
        raise errors.Conflict(
            "A chain that this one talks to is being re-planned. Try again later."
        )
    return Decider(options, survey, snapshot).decide(Question(linked, moves), [hosts]).entries
