"""Bringing chains back to their lowest subtree, and off overdrawn links, with few migrations."""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass, field

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.ledger.entry import ChainState, Entry
from nova_vnf_scheduler.ledger.transaction import Reader
from nova_vnf_scheduler.model.fabric import Shortfall
from nova_vnf_scheduler.planning.problem import Problem
from nova_vnf_scheduler.service.context import Service
from nova_vnf_scheduler.service.operations import settle
from nova_vnf_scheduler.service.rules.linked import linked_groups
from nova_vnf_scheduler.service.snapshot import Snapshot, decide_and_record
from nova_vnf_scheduler.service.transitions import movers
from nova_vnf_scheduler.service.transitions.decide import Decider, Decision
from nova_vnf_scheduler.service.transitions.movers import Mover, Question
from nova_vnf_scheduler.service.transitions.plans import arrived, best_plan

# So high that, within a level, the plan with the fewest migrations wins.
_MIGRATION_COST = 1e9


@dataclass
class Rebalance:
    moves: list[tuple[Mover, str]] = field(default_factory=list)
    gains: list[tuple[Entry, Entry]] = field(default_factory=list)  # a chain now, and in the end
    overdrafts: Sequence[Shortfall] = ()
    overdrafts_after: Sequence[Shortfall] = ()


def rebalance(service: Service, *, dry_run: bool = False) -> Rebalance:
    """Reserve for the moves. Asked again, it lists those that are left."""
    ids = service.ledger.read(Reader.chain_ids)
    settle.settle(service, ids)
    survey, result = settle.new_survey(service), Rebalance()

    def decide(snapshot: Snapshot) -> list[Entry]:
        result.moves, result.gains, result.overdrafts = [], [], snapshot.fabric.overdrafts()
        new, end = list[Entry](), snapshot
        for group in linked_groups(snapshot.entries.values()):
            overdrawn = {overdraft.link for overdraft in end.fabric.overdrafts()}
            decider = Decider(service.options, survey, snapshot)
            if decision := _improved(decider, group, overdrawn):
                snapshot = snapshot.after(decision.entries)
                plan = {(e.id, s.number): s.destination for e in decision.entries for s in e.slots}
                end = end.after([arrived(_without_goals(entry), plan) for entry in group])
                pairs = [(entry, end.entries[entry.id]) for entry in group]
                result.gains += [(now, then) for now, then in pairs if now.slots != then.slots]
                new, result.moves = new + decision.entries, result.moves + decision.moves
        result.overdrafts_after = end.fabric.overdrafts()
        return new

    decide_and_record(service, survey, ids, decide, dry_run=dry_run)
    return result


def _without_goals(entry: Entry) -> Entry:
    return entry.with_slots(slot.without_goal() for slot in entry.slots)


def _improved(decider: Decider, group: Sequence[Entry], overdrawn: set[str]) -> Decision | None:
    """Of linked chains, one moves at a time. One that is on its way goes on."""
    slots = [(entry, slot) for entry in group for slot in entry.slots]
    if any(s.is_in_flight or s.is_stranded or s.fault or e.transition.is_binding for e, s in slots):
        return None
    if pending := movers.movers_of(decider.survey, [each for each in slots if each[1].goal]):
        with contextlib.suppress(errors.DoesNotFit):
            goals = {mover.key: mover.slot.destination for mover in pending}
            if all(goals[mover.key] in mover.hosts for mover in pending):
                return decider.decide(Question(group, pending), [goals])
    topology = decider.snapshot.topology
    for entry in (_without_goals(each) for each in group if each.state is ChainState.LIVE):
        levels = (
            entry.level(topology) if overdrawn.isdisjoint(entry.charges) else topology.height + 1
        )
        for level in range(min(levels, entry.highest_level(topology) + 1)):
            with contextlib.suppress(errors.DoesNotFit, errors.Conflict):
                return _within(decider, group, entry, level)
    return None


def _within(decider: Decider, group: Sequence[Entry], entry: Entry, level: int) -> Decision:
    snapshot = decider.snapshot
    found = movers.movers_of(decider.survey, ((entry, slot) for slot in entry.planned_slots))
    sized = dataclasses.replace(entry.sized, chain=dataclasses.replace(entry.chain, within=level))

    def adjust(problem: Problem) -> Problem:
        fabric = snapshot.fabric_without(entry.id, may_stay_overdrawn=False)
        return dataclasses.replace(problem, fabric=fabric, migration_cost=_MIGRATION_COST)

    hosts, _, _ = best_plan(
        decider.options, decider.survey, snapshot, entry, found, sized, adjust, explain=False
    )
    return decider.decide(Question(group, found), [hosts])
