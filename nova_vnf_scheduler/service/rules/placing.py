"""Asking the planner where a chain's missing members go, so that Nova will let them boot."""

from __future__ import annotations

import dataclasses
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.ledger.entry import Entry
from nova_vnf_scheduler.model.demand import members_of, placement_of
from nova_vnf_scheduler.model.room import Resources, Room, describe_resources, lacking, less
from nova_vnf_scheduler.model.sizing import MAX_MEMBERS, Counts, SizedChain
from nova_vnf_scheduler.planning import planner
from nova_vnf_scheduler.planning.problem import Plan, Problem
from nova_vnf_scheduler.service.cloud import Ask, Pool
from nova_vnf_scheduler.service.hosts import holds
from nova_vnf_scheduler.service.hosts.survey import Survey
from nova_vnf_scheduler.service.hosts.vetting import Asks
from nova_vnf_scheduler.service.snapshot import Snapshot

MAX_ROUNDS = 40
# A resource class of our own, for how many members the group's policy lets share a host.
_PLACES = "anti-affinity place(s)"


class Wants(NamedTuple):
    """What a role's members to place ask of a host. With no `ask`, they are on it already."""

    ask: Ask | None
    needs: Resources
    hosts: Collection[str]


@dataclass(frozen=True)
class Placing:
    """The slots of `entry` stay put. `wants` is for roles that differ from their flavor."""

    survey: Survey
    snapshot: Snapshot
    entry: Entry
    wants: Mapping[str, Wants] = dataclasses.field(default_factory=dict)

    def _wants(self, sized: SizedChain) -> list[Wants]:
        return [self.wants.get(role) or self.of_flavor(role) for role in sized.roles]

    def of_flavor(self, role: str) -> Wants:
        ask, flavor = holds.ask_of_role(self.entry, role), self.entry.flavors[role]
        return Wants(ask, flavor.resources, self.survey.hosts_of_role(self.entry, role))

    def problem(
        self, sized: SizedChain, more_room: Mapping[str, Resources] | None = None
    ) -> Problem:
        """For the members of `sized` that have no slot."""
        entry, topology, wants = self.entry, self.snapshot.topology, self._wants(sized)
        for slot in entry.planned_slots:
            if slot.destination not in topology.nodes:
                raise errors.Conflict(
                    f"Server {slot.server} is on a host outside the topology, so the chain "
                    "cannot be planned until an admin moves it."
                )
        free = dict(holds.beside(self.survey.rooms, self.snapshot.holds_with([entry])).free)
        for host, more in (more_room or {}).items():
            free[host] = {**more, **less(free.get(host, {}), {n: -more[n] for n in more})}
        limit = entry.policy.max_per_host
        needs = [{**w.needs, _PLACES: 1} if limit or not w.needs else w.needs for w in wants]
        if any(_PLACES in each for each in needs):
            members = Counter(h for s in entry.slots for h in {*s.position, s.destination})
            free = {h: {**free[h], _PLACES: (limit or MAX_MEMBERS) - members[h]} for h in free}
        room = Room.of_resources(topology, free, needs, [each.hosts for each in wants])
        return Problem(
            self.snapshot.fabric_without(entry.id),
            # A refusal calls the chain what its tenant does.
            SizedChain(dataclasses.replace(sized.chain, name=entry.name), sized.members),
            room,
            placement_of(sized.roles, ((s.role, s.destination) for s in entry.planned_slots)),
            self.snapshot.conversations(entry),
            one_host=entry.policy.one_host,
            min_utilisation=None,
        )

    def solve(self, options: Any, problem: Problem, *, explain: bool = True) -> Plan:
        """Plan on Placement's totals, try the chosen hosts, and plan again without what failed."""
        topology, vetting = problem.topology, self.survey.vetting
        asks = [each.ask for each in self._wants(problem.sized)]
        all_holds = self.snapshot.holds_with([self.entry])
        held = holds.asks_by_host(all_holds, [*self.snapshot.entries.values(), self.entry])
        pools = holds.beside(self.survey.rooms, all_holds).pools if self.survey.rooms.pools else ()
        strategy = None if problem.sized.chain.strategy else options.strategy

        def with_room(failed: Asks) -> Iterable[str]:
            counts = tuple(failed.count(a) if asks.index(a) == n else 0 for n, a in enumerate(asks))
            return (host for host in topology.hosts if problem.has_room(host, counts))

        refusal = None
        for _ in range(MAX_ROUNDS):
            exclusions = {host: list(each) for host, each in problem.room.exclusions.items()}
            for host, found in vetting.exclusions(asks, held, problem.previous).items():
                exclusions.setdefault(topology.span[host].start, []).extend(found)
            room = dataclasses.replace(problem.room, exclusions=exclusions)
            try:
                plan = planner.plan(
                    dataclasses.replace(problem, room=room), strategy, explain=explain
                )
            except errors.DoesNotFit as error:
                raise refusal or vetting.explained(error) from None
            new = {h: _arriving(asks, n, problem.previous.get(h)) for h, n in plan.new.items()}
            if rationed := next(filter(None, (_ration(problem, plan, p) for p in pools)), None):
                problem, refusal = rationed
            elif vetting.accepts({h: each for h, each in new.items() if each}, held, with_room):
                return plan
        cause = f"{problem.describe()} does not fit in any of the {MAX_ROUNDS} plans tried."
        raise vetting.explained(errors.DoesNotFit(cause))


def _arriving(asks: Sequence[Ask | None], counts: Counts, were: Counts | None) -> Asks:
    """Those who come to a host. None if others leave it first, which no trial can show."""
    were = were or (0,) * len(counts)
    more = [(ask, n - m) for ask, n, m in zip(asks, counts, were, strict=True) if ask]
    is_vacated = any(count < 0 for _, count in more)
    return () if is_vacated else tuple(ask for ask, count in more for _ in range(count))


def _ration(problem: Problem, plan: Plan, pool: Pool) -> tuple[Problem, errors.DoesNotFit] | None:
    """If the plan overdraws a pool, the problem with that pool divided among its hosts."""
    room, span, roles = problem.room, problem.topology.span, plan.sized.roles
    left, shares = pool.free, 0 * room.free
    for role, host in members_of(roles, plan.new):
        if host in pool.hosts and host not in problem.previous:
            needs = room.needs[roles.index(role)]
            left = less(left, dict(zip(room.classes, needs.tolist(), strict=True)))
            shares[span[host]] += needs * (min(left.values()) >= 0)
    short = lacking({name: -n for name, n in left.items() if n < pool.free[name]}, {})
    if not short:
        return None
    free, columns = room.free.copy(), [room.classes.index(name) for name in short]
    for host in set(pool.hosts) - problem.previous.keys():
        free[span[host], columns] = shares[span[host], columns]
    cause = f"a pool that its hosts share is {describe_resources(short)} short"
    refusal = errors.DoesNotFit(f"{problem.describe()} does not fit: {cause}.")
    return dataclasses.replace(problem, room=dataclasses.replace(room, free=free)), refusal
