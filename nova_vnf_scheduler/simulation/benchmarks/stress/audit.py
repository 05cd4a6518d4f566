"""Judging a stress run from its journal alone, without the ledger.

While a commit is under way, or if its writer died in it, a chain has several versions that may
be the true one. Capacity is judged by the least that any of them takes, and refusals by the most.
"""

from __future__ import annotations

import functools
import operator
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.ledger.entry import Slot
from nova_vnf_scheduler.model import sizing
from nova_vnf_scheduler.model.demand import Demand, placement_of
from nova_vnf_scheduler.model.fabric import Fabric
from nova_vnf_scheduler.model.load import IDLE, Charges, DailyLoad, Load, covering, total
from nova_vnf_scheduler.model.room import Room
from nova_vnf_scheduler.planning import planner
from nova_vnf_scheduler.planning.problem import Problem
from nova_vnf_scheduler.simulation.benchmarks.stress import journal
from nova_vnf_scheduler.simulation.benchmarks.stress.journal import Version
from nova_vnf_scheduler.simulation.benchmarks.stress.workload import HOST_SLOTS, TOPOLOGY, chain_of

Members = tuple[tuple[str, str], ...]


class Taken(NamedTuple):
    links: Charges
    hosts: Counter[str]


@functools.lru_cache(maxsize=4096)
def traffic(seed: int, chain: str, members: Members) -> Charges:
    """What a chain sends over each link, with its (role, host) members there."""
    if not members:
        return {}
    sized = sizing.size(chain_of(seed, chain)).resized(Counter(role for role, _ in members))
    return Demand(TOPOLOGY, sized).charges_at(placement_of(sized.roles, members))


def _together(taken: Iterable[Taken]) -> Taken:
    taken = list(taken)
    return Taken(total(each.links for each in taken), sum((t.hosts for t in taken), Counter()))


def _most(versions: Sequence[Version]) -> Taken:
    hosts = (
        Counter(host for slot in version.slots for host in {*slot.position, slot.destination})
        for version in versions
    )
    links = covering(version.charges for version in versions)
    return Taken(links, functools.reduce(operator.or_, hosts, Counter()))


@dataclass
class _Window:
    """An operation, with all that may have been true at some time during it."""

    began: journal.Began
    versions: dict[str, list[Version]]
    closed: set[str]
    deleted: set[str]  # before it began


@dataclass
class Verdict:
    outcomes: Counter[tuple[str, str]] = field(default_factory=Counter)  # (operation, outcome)
    successes: list[float] = field(default_factory=list)  # when operations that write were done
    links_over_capacity: set[str] = field(default_factory=set)
    hosts_over_capacity: set[str] = field(default_factory=set)
    lost_updates: int = 0
    off_their_slots: int = 0
    wrong_refusals: list[journal.Began] = field(default_factory=list)


class Audit:
    def __init__(self, seed: int) -> None:
        self.verdict = Verdict()
        self._seed = seed
        self._versions: dict[str, list[Version]] = {}
        self._committed: dict[str, set[int]] = defaultdict(lambda: {0})
        self._proposed: dict[str, Sequence[Version]] = {}
        self._servers: dict[str, dict[str, tuple[str, ...]]] = defaultdict(dict)  # by chain
        self._deleted: set[str] = set()
        self._closed: set[str] = set()
        self._least: dict[str, Taken] = {}
        self._windows: dict[int, _Window] = {}

    def hear(self, event: journal.Event) -> None:
        match event:
            case journal.Proposed(transaction, versions):
                self._proposed[transaction] = versions
                for version in versions:
                    self._propose(version)
            case journal.Ended(transaction, is_committed):
                for version in self._proposed.pop(transaction):
                    self._end(version, is_committed=is_committed)
            case journal.Located(server, chain, hosts):
                self._locate(server, chain, hosts)
            case journal.Deleted(chain):
                self._deleted.add(chain)
                self._recount(chain)
            case journal.Closed(host, True):
                for closed in (self._closed, *(each.closed for each in self._windows.values())):
                    closed.add(host)
            case journal.Closed(host, False):
                self._closed.remove(host)
            case journal.Began():
                known = {chain: list(some) for chain, some in self._versions.items()}
                deleted = self._deleted & known.keys()
                self._windows[event.worker] = _Window(event, known, set(self._closed), deleted)
            case journal.Finished():
                self._finish(event)

    def _propose(self, version: Version) -> None:
        chain = version.chain
        if version.number > max(self._committed[chain]):
            self._versions.setdefault(chain, [Version(chain, 0, (), {})]).append(version)
            for window in self._windows.values():
                window.versions.setdefault(chain, []).append(version)
            self._recount(chain)

    def _end(self, version: Version, *, is_committed: bool) -> None:
        chain, number = version.chain, version.number
        known = self._versions.get(chain, [])
        if is_committed:
            self.verdict.lost_updates += number in self._committed[chain]
            self._committed[chain].add(number)
            known = [each for each in known if each is version or each.number > number]
        else:
            known = [each for each in known if each is not version]
        self._versions[chain] = known
        self._recount(chain)

    def _locate(self, server: str, chain: str, hosts: tuple[str, ...]) -> None:
        slots = [s for v in self._versions.get(chain, ()) for s in v.slots if s.server == server]
        if hosts and not any(set(hosts) <= set(slot.position) for slot in slots):
            self.verdict.off_their_slots += 1
        self._servers[chain][server] = hosts
        self._recount(chain)

    def _members(self, chain: str, slots: Sequence[Slot]) -> Members:
        """Where its servers really run, and where the others are planned."""
        servers = self._servers[chain]
        return tuple((s.role, (servers.get(s.server or "") or s.position)[0]) for s in slots)

    def _surely(self, version: Version) -> Taken:
        servers = self._servers[version.chain]
        hosts = Counter(host for some in servers.values() for host in some)
        if version.chain in self._deleted:
            return Taken({}, hosts)
        # A free slot that has a goal will never be booted where it is.
        waiting = [slot for slot in version.slots if not servers.get(slot.server or "")]
        hosts.update(slot.host for slot in waiting if not slot.goal)
        members = self._members(version.chain, version.slots)
        is_unsure = any(slot.goal for slot in waiting)
        return Taken({} if is_unsure else traffic(self._seed, version.chain, members), hosts)

    def _recount(self, chain: str) -> None:
        if not any(version.slots for version in self._versions.get(chain, ())):
            self._versions.pop(chain, None)
            self._least.pop(chain, None)
            return
        taken = list(map(self._surely, self._versions[chain]))
        links = {
            link: DailyLoad((Load(*np.min([t.links.get(link, IDLE).peak for t in taken], 0)),))
            for link in taken[0].links
        }
        least = Taken(links, functools.reduce(operator.and_, (each.hosts for each in taken)))
        if least != self._least.get(chain):
            self._least[chain] = least
            loads, hosts = _together(self._least.values())
            self.verdict.links_over_capacity |= {
                each.link for each in Fabric(TOPOLOGY, loads).overdrafts()
            }
            self.verdict.hosts_over_capacity |= {h for h, n in hosts.items() if n > HOST_SLOTS}

    def _finish(self, event: journal.Finished) -> None:
        if not (window := self._windows.pop(event.worker, None)):
            return
        operation = window.began.operation
        self.verdict.outcomes[operation, event.outcome] += 1
        if event.outcome == "done" and operation in ("admit", "boot", "move", "drain_move"):
            self.verdict.successes.append(event.time)
        if event.outcome == "done" and operation == "reconcile":
            # Otherwise a commit that nobody saw end would count against refusals for ever.
            for chain in window.deleted & self._versions.keys():
                self._end(Version(chain, journal.REMOVED + 1, (), {}), is_committed=True)
        judge = {"admit": self._chain_fits, "boot": _has_slot, "move": self._move_fits}
        if event.outcome == "refused" and operation in judge and judge[operation](window):
            self.verdict.wrong_refusals.append(window.began)

    def _chain_fits(self, window: _Window) -> bool:
        links, hosts = _together(map(_most, window.versions.values()))
        free = [0 if h in window.closed else max(0, HOST_SLOTS - hosts[h]) for h in TOPOLOGY.hosts]
        sized = sizing.size(chain_of(self._seed, window.began.chain))
        room = Room.of_slots(np.array(free), len(sized.roles))
        try:
            planner.plan(Problem(Fabric(TOPOLOGY, links), sized, room), explain=False)
        except errors.DoesNotFit:
            return False
        return True

    def _move_fits(self, window: _Window) -> bool:
        """Alone, and only where no other member of its chain may have been on its way."""
        chain, server = window.began.chain, window.began.subject
        own, latest = window.versions[chain], window.versions[chain][-1]
        is_busy = any(s.goal or s.is_in_flight for s in latest.slots) or any(
            self._members(chain, each.slots) != self._members(chain, latest.slots) for each in own
        )
        if is_busy or any(slot.goal for version in own for slot in version.slots):
            return False
        others = _together(_most(some) for name, some in window.versions.items() if name != chain)
        taken, members = _most(own), self._members(chain, latest.slots)
        for host in set(TOPOLOGY.hosts) - window.closed - set(self._servers[chain][server]):
            moved = tuple(
                (role, host if slot.server == server else there)
                for slot, (role, there) in zip(latest.slots, members, strict=True)
            )
            links = total(
                [others.links, covering([taken.links, traffic(self._seed, chain, moved)])]
            )
            has_room = others.hosts[host] + taken.hosts[host] < HOST_SLOTS
            if has_room and not Fabric(TOPOLOGY, links).overdrafts():
                return True
        return False


def _has_slot(window: _Window) -> bool:
    """What was admitted must boot, unless its hosts have been closed."""
    return all(
        any(
            slot.is_free and slot.role == window.began.subject and slot.host not in window.closed
            for slot in version.slots
        )
        for version in window.versions[window.began.chain]
    )


def judge(seed: int, events: Iterable[journal.Event]) -> Verdict:
    audit = Audit(seed)
    for event in events:
        audit.hear(event)
    return audit.verdict
