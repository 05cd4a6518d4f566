"""The question that every event asks: which members must or may move, and where they can go."""

from __future__ import annotations

import dataclasses
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from nova_vnf_scheduler.ledger.entry import Entry, Slot
from nova_vnf_scheduler.model.room import Resources
from nova_vnf_scheduler.model.topology import Topology
from nova_vnf_scheduler.service.cloud import Ask, Cloud, HostState
from nova_vnf_scheduler.service.hosts.holds import ask_of
from nova_vnf_scheduler.service.hosts.survey import Survey

Key = tuple[str, int]  # a chain's ID and a slot's number
Hosts = Mapping[Key, str]  # a plan, or the moves made so far
Closed = Mapping[str, HostState]  # the hosts that are out of service


@dataclass(frozen=True)
class Mover:
    chain_id: str
    slot: Slot
    ask: Ask
    needs: Resources
    hosts: Collection[str]
    may_stay: bool
    is_down: bool = False  # its host is, so it sends nothing

    @property
    def key(self) -> Key:
        return self.chain_id, self.slot.number

    @property
    def untried(self) -> frozenset[str]:
        """Its hosts, without those to which its moves have just failed, unless that leaves none."""
        failed = self.slot.failed_on if self.slot.server else ()
        return frozenset(self.hosts).difference(failed) or frozenset(self.hosts)

    def may_be_on(self, host: str) -> bool:
        return host in self.hosts or (self.may_stay and host == self.slot.host)

    @property
    def is_running(self) -> bool:
        return not (self.is_down or self.slot.is_idle)


@dataclass(frozen=True)
class Question:
    """Of `entries`, the slots that are no movers stay. All that are linked come together."""

    entries: Sequence[Entry]
    movers: Sequence[Mover]
    first: Key | None = None  # the mover that Nova is scheduling now
    closed: Closed = field(default_factory=dict)
    # Chains that are only to be left a way out. Their plans are recorded only if need be.
    onlookers: Collection[str] = ()

    def cleared(self) -> dict[str, Entry]:
        """Without the goals that are to be decided again, or dropped."""
        moving = {mover.key for mover in self.movers}

        def clear(entry: Entry, slot: Slot) -> Slot:
            if (entry.id, slot.number) not in moving and slot.is_stranded:
                return slot
            is_under_way = slot.moving_to and slot.goal == slot.position[-1]
            return dataclasses.replace(slot, turn=-1) if is_under_way else slot.without_goal()

        return {e.id: e.with_slots(clear(e, slot) for slot in e.slots) for e in self.entries}


def closed_hosts(cloud: Cloud, topology: Topology) -> dict[str, HostState]:
    states = cloud.hosts().items()
    return {topology.host_name(h): s for h, s in states if s is not HostState.IN_SERVICE}


def movers_of(
    survey: Survey, slots: Iterable[tuple[Entry, Slot]], closed: Closed | None = None
) -> list[Mover]:
    """A server must leave a closed host, and any other slot may stay. Those in flight go on."""
    closed = closed or {}
    resting = [(entry, slot) for entry, slot in slots if not slot.is_in_flight]
    survey.include(ask_of(*each) for each in resting)
    movers = []
    for entry, slot in resting:
        ask = ask_of(entry, slot)
        hosts = set(survey.hosts(ask) if slot.server else survey.hosts_of_role(entry, slot.role))
        # Placement leaves out a goal that is full until another member has left it.
        hosts |= {s.host for s in entry.pending_moves if s.host == slot.goal} & survey.names.keys()
        is_down = not slot.is_idle and closed.get(slot.host) is HostState.DOWN
        may_stay = slot.is_idle or slot.host not in closed
        size = survey.size(entry, slot)
        movers.append(Mover(entry.id, slot, ask, size, hosts - closed.keys(), may_stay, is_down))
    return movers
