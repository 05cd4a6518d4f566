"""Planning the moves that empty a host, a rack or a pod of members."""

from __future__ import annotations

import bisect
import contextlib
import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass, field
from fractions import Fraction

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.formats.numbers import quote
from nova_vnf_scheduler.ledger.entry import Entry, Slot
from nova_vnf_scheduler.ledger.transaction import Reader
from nova_vnf_scheduler.service.cloud import HostState
from nova_vnf_scheduler.service.context import Service
from nova_vnf_scheduler.service.operations import settle
from nova_vnf_scheduler.service.rules.linked import linked_groups
from nova_vnf_scheduler.service.snapshot import Snapshot, decide_and_record
from nova_vnf_scheduler.service.transitions import movers
from nova_vnf_scheduler.service.transitions.decide import Decider, Decision
from nova_vnf_scheduler.service.transitions.movers import Closed, Mover, Question

PERCENT = 100


@dataclass(frozen=True)
class Stuck:
    """Linked chains with no safe way out. With `share` of their guarantee they would have one."""

    entries: Sequence[Entry]
    cause: errors.Error
    share: Fraction | None


@dataclass
class Drain:
    hosts: Sequence[str]
    moves: list[tuple[Mover, str]] = field(default_factory=list)
    moving: list[str] = field(default_factory=list)  # servers that are on their way already
    stuck: list[Stuck] = field(default_factory=list)
    entries: Sequence[Entry] = ()


def drain(service: Service, node: str, *, degrade: bool = False, dry_run: bool = False) -> Drain:
    """Reserve for the moves, or for their start. Asked again, it goes on from where members are."""
    topology = service.ledger.read(Reader.topology)
    if topology.host_name(node) not in topology.nodes:
        raise errors.NotFound(f"The topology has no host or switch {quote(node)}.")
    hosts = topology.hosts_below(topology.host_name(node))
    closed = dict.fromkeys(hosts, HostState.DISABLED) | movers.closed_hosts(service.cloud, topology)
    ids = service.ledger.read(lambda reader: reader.chains_on(hosts))
    settle.settle(service, ids)
    survey, result = settle.new_survey(service), Drain(hosts)

    def decide(snapshot: Snapshot) -> list[Entry]:
        result.moves, result.stuck = [], []
        groups = linked_groups(snapshot.entries.values())
        groups = [group for group in groups if any(entry.id in ids for entry in group)]
        slots = (slot for group in groups for entry in group for slot in entry.slots)
        result.moving = [slot.server for slot in slots if slot.server and slot.is_in_flight]
        decider, new = Decider(service.options, survey, snapshot), list[Entry]()
        with contextlib.suppress(errors.DoesNotFit):
            new, result.moves = _way_out(decider, [e for g in groups for e in g], hosts, closed)
            return new
        for group in groups:
            try:
                decision = _way_out(decider, group, hosts, closed)
            except errors.DoesNotFit as cause:
                result.stuck.append(Stuck(group, cause, _share(decider, group, hosts, closed)))
                continue
            decider = Decider(service.options, survey, decider.snapshot.after(decision.entries))
            new, result.moves = new + decision.entries, result.moves + decision.moves
        # Only when nothing else can move, as every move may make room for these.
        for stuck in result.stuck if degrade and not (result.moves or result.moving) else ():
            if stuck.share is not None:
                lowered = [entry.in_transition(share=stuck.share) for entry in stuck.entries]
                new, result.moves = _way_out(decider, lowered, hosts, closed)
                result.stuck.remove(stuck)
                break
        return new

    result.entries = decide_and_record(service, survey, ids, decide, dry_run=dry_run)
    return result


def _way_out(
    decider: Decider, entries: Sequence[Entry], hosts: Sequence[str], closed: Closed
) -> Decision:
    """The chains' other members move only if they must. Those on other closed hosts may stay."""
    emptied, slots = set(hosts), [(entry, slot) for entry in entries for slot in entry.slots]
    must = [(entry, slot) for entry, slot in slots if slot.host in emptied or slot.goal]
    idle = [each for each in slots if each[1].is_idle or each in must]
    *first, last = {len(some): some for some in (must, idle, slots)}.values()

    def answer(some: list[tuple[Entry, Slot]]) -> Decision:
        found = [
            dataclasses.replace(
                m, may_stay=m.may_stay or not (m.slot.host in emptied or m.slot.goal)
            )
            for m in movers.movers_of(decider.survey, some, closed)
        ]
        return (
            decider.decide(Question(entries, found, closed=closed)) if found else Decision([], [])
        )

    for some in first:
        with contextlib.suppress(errors.DoesNotFit):
            return answer(some)
    return answer(last)


def _share(
    decider: Decider, entries: Sequence[Entry], hosts: Sequence[str], closed: Closed
) -> Fraction | None:
    """The most of their guarantee, in whole percent, with which they have a way out."""
    decider = dataclasses.replace(decider, steps=decider.steps // 20)  # as it is asked eight times

    def is_stuck(percent: int) -> bool:
        lowered = [entry.in_transition(share=Fraction(percent, PERCENT)) for entry in entries]
        with contextlib.suppress(errors.DoesNotFit):
            return not _way_out(decider, lowered, hosts, closed).moves
        return True

    if is_stuck(0):
        return None
    return Fraction(bisect.bisect(range(1, PERCENT), False, key=is_stuck), PERCENT)
