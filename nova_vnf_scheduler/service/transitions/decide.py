"""Decide: the best plan for a question that can be reached safely, and is reserved for."""

from __future__ import annotations

import contextlib
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.ledger.entry import Entry, Hold
from nova_vnf_scheduler.model.crowding import Crowding
from nova_vnf_scheduler.model.room import Resources
from nova_vnf_scheduler.model.topology import Topology
from nova_vnf_scheduler.planning.searching.budget import Budget, Exhausted
from nova_vnf_scheduler.service import reservations
from nova_vnf_scheduler.service.hosts import holds
from nova_vnf_scheduler.service.hosts.survey import Survey
from nova_vnf_scheduler.service.hosts.vetting import Asks
from nova_vnf_scheduler.service.snapshot import Snapshot
from nova_vnf_scheduler.service.transitions.movers import Hosts, Mover, Question
from nova_vnf_scheduler.service.transitions.order import Links, safe_order
from nova_vnf_scheduler.service.transitions.plans import Plans
from nova_vnf_scheduler.service.transitions.reserve import reserved

# Some seconds for one question, and more for each member that has to find its turn.
STEPS = 4_000_000
STEPS_PER_MOVER = 50_000


class Decision(NamedTuple):
    entries: list[Entry]
    moves: list[tuple[Mover, str]]  # of servers, in order; more than the entries may have goals for


@dataclass(frozen=True)
class Decider:
    options: Any
    survey: Survey
    snapshot: Snapshot
    steps: int = STEPS

    def decide(self, question: Question, plans: Iterable[Hosts] | None = None) -> Decision:
        """By the first of the plans that will do, or of all there are. Raises DoesNotFit."""
        snapshot, entries = self.snapshot, question.cleared()
        budget = Budget(self.steps + STEPS_PER_MOVER * len(question.movers))
        links, held = Links(snapshot, entries, budget), snapshot.holds_with(list(entries.values()))
        # Nothing boots into a new definition's slots before its moves are made.
        waiting = {e.id for e in entries.values() if e.transition.is_change}
        now = self._free([h for h in held if h.server or h.chain_id not in waiting])
        every = Plans(
            self.options, self.survey, snapshot, entries, question.movers, self._free(held), budget
        )
        refusal: errors.Error | None = None
        with contextlib.suppress(Exhausted):
            for plan in every if plans is None else plans:
                if plans is None and not _keeps_its_limits(snapshot.topology, question, plan):
                    continue
                try:
                    if shortfalls := links.shortfalls(plan, is_final=True):
                        raise reservations.refusal("No plan fits", shortfalls[0])
                    way = safe_order(links, now, question.movers, plan, question.first)
                    new = reserved(snapshot, question, links, plan, way)
                except errors.DoesNotFit as error:
                    refusal = refusal or error
                    continue
                if plans is not None or self._is_vetted(question, plan, held, entries):
                    movers = (m for step in way for m in step if not m.slot.is_idle)
                    return Decision(new, [(mover, plan[mover.key]) for mover in movers])
        cause = every.refusal or refusal or errors.DoesNotFit("No plan was found that fits.")
        raise errors.DoesNotFit(str(cause), for_tenant=cause.for_tenant)

    def _free(self, held: Sequence[Hold]) -> Mapping[str, Resources]:
        return holds.beside(self.survey.rooms, held).free

    def _is_vetted(
        self, question: Question, plan: Hosts, held: Sequence[Hold], entries: Mapping[str, Entry]
    ) -> bool:
        keys = {mover.key for mover in question.movers}
        others = [hold for hold in held if (hold.chain_id, hold.slot) not in keys]
        asks = holds.asks_by_host(others, {**self.snapshot.entries, **entries}.values())
        # No trial can show a host as it will be once a running member has left it.
        vacated = {
            m.slot.host for m in question.movers if m.is_running and plan[m.key] != m.slot.host
        }
        new: dict[str, Asks] = defaultdict(tuple)
        for mover in question.movers:
            host = plan[mover.key]
            is_new = host in mover.hosts if mover.slot.is_idle else host != mover.slot.host
            if is_new and host not in vacated:
                new[host] += (mover.ask,)
        vetting = self.survey.vetting
        is_refused = any(vetting.refuses(host, asks.get(host, ()), new[host]) for host in new)
        return not is_refused and vetting.accepts(new, asks)


def _keeps_its_limits(topology: Topology, question: Question, plan: Hosts) -> bool:
    """`within`, `max_per` and the group's policy. What the others break already is no bar."""
    for entry in question.entries:
        own = [m for m in question.movers if m.chain_id == entry.id]
        # An idle slot that is left on a closed host will be planned again when it is needed.
        hosts = {s.number: plan.get((entry.id, s.number), s.destination) for s in entry.slots}
        slots = [s for s in entry.slots if not (s.is_idle and hosts[s.number] in question.closed)]
        moved = {m.slot.number for m in own if plan[m.key] != m.slot.host or not m.may_stay}
        planned = [
            slot
            for slot in slots
            if (slot.is_surge or not slot.retiring) and hosts[slot.number] in topology.nodes
        ]
        staying = [slot for slot in planned if slot.number not in moved]
        crowding = Crowding(topology, entry.chain, ((s.role, hosts[s.number]) for s in staying))
        on_host = Counter(hosts[slot.number] for slot in slots)
        fixed = [s for s in planned if all(s.number != mover.slot.number for mover in own)]
        levels = [_level(topology, [hosts[s.number] for s in some]) for some in (planned, fixed)]
        most = entry.policy.max_per_host or len(slots)
        if moved and (
            levels[0] > max(levels[1], entry.highest_level(topology))
            or any(on_host[hosts[number]] > most for number in moved)
            or not all(
                crowding.add_if_allowed(s.role, hosts[s.number])
                for s in planned
                if s.number in moved
            )
        ):
            return False
    return True


def _level(topology: Topology, hosts: Sequence[str]) -> int:
    return topology.level[topology.subtree_of(hosts)] if hosts else 0
