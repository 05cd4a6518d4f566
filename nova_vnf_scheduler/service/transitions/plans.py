"""Where a question's movers might go: the planner's best first, and then every other plan."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import itertools
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import Any

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.ledger.entry import Entry, SlotState
from nova_vnf_scheduler.model.demand import members_of, placement_of
from nova_vnf_scheduler.model.room import Resources, lacking, largest
from nova_vnf_scheduler.model.sizing import SizedChain
from nova_vnf_scheduler.planning.problem import DEFAULT_MIGRATION_COST, Plan, Problem
from nova_vnf_scheduler.planning.searching.budget import Budget
from nova_vnf_scheduler.service.hosts.survey import Survey
from nova_vnf_scheduler.service.rules.placing import Placing, Wants
from nova_vnf_scheduler.service.snapshot import Snapshot
from nova_vnf_scheduler.service.transitions.movers import Hosts, Key, Mover

# Where several move, each tries only so many of the nearest hosts beside the planner's choice.
NEAREST_HOSTS = 16
_STEPS_PER_CHOICE = 20


def best_plan(
    options: Any,
    survey: Survey,
    snapshot: Snapshot,
    entry: Entry,
    movers: Sequence[Mover],
    sized: SizedChain,
    adjust: Callable[[Problem], Problem] = lambda problem: problem,
    *,
    explain: bool = True,
) -> tuple[dict[Key, str], list[tuple[str, str]], Plan]:
    """One chain's movers' hosts, and the (role, host) of the members that `sized` adds."""
    rest, topology = entry.with_slots((), (mover.slot for mover in movers)), snapshot.topology
    staying = [m for m in movers if m.may_stay and m.is_running and m.slot.host in topology.nodes]
    placing, wants = Placing(survey, snapshot, rest), {}
    for role in sized.roles:
        own = [Wants(m.ask, m.needs, m.hosts) for m in movers if m.slot.role == role]
        if sized.members[role] > entry.sized.members.get(role, 0):
            own.append(placing.of_flavor(role))
        # A plan has one size for each role. Placement leaves out a full host, where one may stay.
        if own or not staying:
            hosts = set(own[0].hosts if own else ()).intersection(*(each.hosts for each in own))
            hosts |= {mover.slot.host for mover in staying if mover.slot.role == role}
            needs = largest(each.needs for each in own) or entry.flavors[role].resources
            wants[role] = Wants(own[0].ask if own else None, needs, hosts)
    vacated: dict[str, Counter[str]] = defaultdict(Counter)
    for mover in staying:
        vacated[mover.slot.host].update(mover.needs)
    placing = dataclasses.replace(placing, wants=wants)
    problem = placing.problem(sized, vacated)
    previous = placement_of(sized.roles, ((m.slot.role, m.slot.host) for m in staying))
    # A host that is out of service keeps at most what it has.
    exclusions = {
        topology.span[host].start: [(((role,), count + 1),) for role, count in enumerate(counts)]
        for host, counts in previous.items()
        if host not in survey.names
    }
    room = dataclasses.replace(problem.room, exclusions=exclusions)
    cost = DEFAULT_MIGRATION_COST if staying else 0
    problem = dataclasses.replace(problem, room=room, previous=previous, migration_cost=cost)
    plan = placing.solve(options, adjust(problem), explain=explain)
    vacant, found = Counter(members_of(plan.sized.roles, plan.new)), {}
    # Leave in place all that can stay.
    for is_at_home, mover in itertools.product((True, False), movers):
        left = [host for (role, host), n in vacant.items() if role == mover.slot.role and n > 0]
        left = [h for h in left if mover.may_be_on(h) and (h == mover.slot.host or not is_at_home)]
        if mover.key not in found and left:
            vacant[mover.slot.role, left[0]] -= 1
            found[mover.key] = left[0]
    if len(found) < len(movers):
        raise errors.DoesNotFit("Members of one role need hosts of different kinds.")
    return found, list(vacant.elements()), plan


def arrived(entry: Entry, plan: Hosts) -> Entry:
    """With the movers at their new hosts, where they hold room as free slots do."""
    moved = (
        dataclasses.replace(slot, host=host, state=SlotState.SHELVED)
        for slot in entry.slots
        if (host := plan.get((entry.id, slot.number), slot.host)) != slot.host
    )
    return entry.with_slots(moved)


class Plans:
    """Every plan has room on its hosts. Nothing else about it is checked here."""

    def __init__(
        self,
        options: Any,
        survey: Survey,
        snapshot: Snapshot,
        entries: Mapping[str, Entry],
        movers: Sequence[Mover],
        free: Mapping[str, Resources],
        budget: Budget,
    ) -> None:
        self.refusal: errors.Error | None = None  # the planner's
        self._options, self._survey, self._snapshot = options, survey, snapshot
        self._entries, self._movers, self._free, self._budget = entries, movers, free, budget

    def __iter__(self) -> Iterator[Hosts]:
        movers = self._movers
        goals = {m.key: m.slot.goal for m in movers if m.slot.goal and m.slot.goal in m.untried}
        order = list(dict.fromkeys(mover.chain_id for mover in movers))
        for kept in [goals, {}, {}, {}][0 if goals else 1 : 1 + min(len(order), 3)]:
            planned = functools.partial(self._planned, order, kept)
            plan = self._survey.vetting.at_once(planned) if len(order) > 1 else planned()
            yield from itertools.islice(self._completed(plan), NEAREST_HOSTS)
        # Members that share a host may be able to leave it only for one other.
        for host in self._choices(movers[0]) if len(movers) > 1 else ():
            together = {mover.key: host for mover in movers if host in mover.untried}
            yield from itertools.islice(self._completed(together), 1)
        yield from self._completed({})

    def _planned(self, order: list[str], goals: Hosts) -> Hosts:
        """Chain by chain. One that fails goes first next time."""
        plan: dict[Key, str] = {}
        snapshot = self._snapshot
        for done, chain_id in enumerate(list(order)):
            entry = self._entries[chain_id]
            own = [m for m in self._movers if m.chain_id == chain_id and not m.slot.retiring]
            try:
                if all(mover.key in goals for mover in own):
                    plan |= {mover.key: goals[mover.key] for mover in own}
                else:
                    plan |= self._nearest(snapshot, entry, own, order[done + 1 :])
            except (errors.DoesNotFit, errors.Conflict) as error:
                self.refusal = self.refusal or error
                order.insert(0, order.pop(done))
                return plan
            if done + 1 < len(order):
                snapshot = snapshot.after([arrived(entry, plan)])
        return plan

    def _nearest(
        self, snapshot: Snapshot, entry: Entry, movers: Sequence[Mover], unplanned: Collection[str]
    ) -> Hosts:
        """A chain stays in the lowest subtree around it that has a plan."""
        topology = snapshot.topology
        # A request that names its host says nothing of where the member's peers may go.
        named = {m.key: min(m.hosts) for m in movers if len(m.hosts) == 1 and not m.may_stay}
        named = named if len(movers) > len(named) else {}
        is_running = not all(mover.slot.is_idle for mover in movers)
        *near, _ = topology.path(entry.subtree(topology)) if is_running else [topology.root]
        entry, movers = arrived(entry, named), [m for m in movers if m.key not in named]
        talks = snapshot.conversations(entry, without=unplanned)

        def below(node: str) -> Hosts:
            hosts = frozenset(topology.hosts_below(node))
            inside = [dataclasses.replace(m, hosts=hosts & m.untried) for m in movers]
            if node != topology.root and not all(m.hosts or m.may_stay for m in inside):
                raise errors.DoesNotFit(f"A member has no host below {node}.")
            found, _, _ = best_plan(
                *(self._options, self._survey, snapshot, entry, inside, entry.sized),
                lambda problem: dataclasses.replace(problem, conversations=talks),
                explain=node == topology.root and not self.refusal,
            )
            return named | found

        for node in near:
            with contextlib.suppress(errors.DoesNotFit):
                return below(node)
        return below(topology.root)

    def _choices(self, mover: Mover) -> list[str]:
        """Staying comes first, but on a host where the slot is of no use. Then the nearest."""
        topology, home = self._snapshot.topology, mover.slot.host
        around = topology.path(home) if home in topology.nodes else []

        def distance(host: str) -> tuple[bool, int, str]:
            has_failed = host in mover.slot.failed_on
            return has_failed, -len(set(around).intersection(topology.path(host))), host

        roomy = (h for h in mover.hosts if not lacking(mover.needs, self._room.get(h, {})))
        hosts = sorted(roomy, key=distance)[: NEAREST_HOSTS if len(self._movers) > 1 else None]
        if not mover.may_stay:
            return hosts
        others = [host for host in hosts if host != home]
        return [home, *others] if mover.is_running or home in mover.hosts else [*others, home]

    @functools.cached_property
    def _room(self) -> Mapping[str, Counter[str]]:
        """With every mover gone from its host."""
        room = defaultdict(Counter[str], {h: Counter(free) for h, free in self._free.items()})
        for mover in self._movers:
            room[mover.slot.host].update(mover.needs)
        return room

    def _completed(self, given: Hosts) -> Iterator[Hosts]:
        """Depth first, over the hosts of the movers that are not `given` one."""
        movers = sorted(self._movers, key=lambda mover: mover.key not in given)
        choices = [[given[m.key]] if m.key in given else self._choices(m) for m in movers]
        stack: list[tuple[str, ...]] = [()] if all(choices) else []
        while stack:
            hosts = stack.pop()
            if len(hosts) == len(movers):
                yield {mover.key: host for mover, host in zip(movers, hosts, strict=True)}
                continue
            for host in reversed(choices[len(hosts)]):
                self._budget.spend(_STEPS_PER_CHOICE)
                there = [m for m, at in zip(movers, (*hosts, host), strict=False) if at == host]
                taken = sum((Counter(m.needs) for m in there), Counter[str]())
                all_stay = all(m.may_stay and m.slot.host == host for m in there)
                if all_stay or not lacking(taken, self._room.get(host, {})):
                    stack.append((*hosts, host))
