"""The room that the cloud offers a chain, and the planning problems that follow from it."""

from __future__ import annotations

import dataclasses
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.ledger.entry import Entry, Flavor, Hold, Slot
from nova_vnf_scheduler.ledger.transaction import Reader
from nova_vnf_scheduler.model.chain import STANDBY, Chain
from nova_vnf_scheduler.model.demand import members_of, placement_of
from nova_vnf_scheduler.model.room import (
    Resources,
    Room,
    describe_resources,
    lacking,
    largest,
    less,
)
from nova_vnf_scheduler.model.sizing import MAX_MEMBERS, Counts, SizedChain
from nova_vnf_scheduler.planning import planner
from nova_vnf_scheduler.planning.problem import Plan, Problem
from nova_vnf_scheduler.service.cloud import Ask, Rooms
from nova_vnf_scheduler.service.context import Service
from nova_vnf_scheduler.service.hosts import holds
from nova_vnf_scheduler.service.hosts.vetting import MAX_ROUNDS, Asks, Vetting
from nova_vnf_scheduler.service.operations import settle
from nova_vnf_scheduler.service.snapshot import Snapshot

# A resource class of our own, for how many members the group's policy lets share a host.
_PLACES = "anti-affinity place(s)"
# For members that are on their hosts already, and ask nothing more of them.
PRESENT = Ask()


def with_standby(chain: Chain, flavors: Mapping[str, Flavor]) -> dict[str, Flavor]:
    """Add the pool's size of slot: enough for any function that has an `extra`."""
    needs = [flavors[function.name].resources for function in chain.functions if function.extra]
    return {**flavors, STANDBY: Flavor(None, largest(needs))} if needs else dict(flavors)


@dataclass(frozen=True)
class Survey:
    """Hosts have the topology's names here."""

    rooms: Rooms
    allowed: Mapping[str, Collection[str]]  # by role
    in_service: Collection[str]
    vetting: Vetting
    holds_before: Sequence[Hold] = ()

    @classmethod
    def take(cls, service: Service, entry: Entry) -> Survey:
        topology, held = settle.settled_holds(service)
        chain = entry.chain
        asks = {role.name: holds.ask_of_role(entry, role.name) for role in chain.roles}
        offers = service.cloud.offers(set(asks.values()))
        names = topology.match_hosts(offers.in_service)
        ours = {name: host for host, name in names.items()}
        allowed = {
            role: {ours[name] for name in offers.hosts[ask] if name in ours}
            for role, ask in asks.items()
        }
        if users := [allowed[function.name] for function in chain.functions if function.extra]:
            allowed[STANDBY] = set.intersection(*users)
        rooms = holds.in_topology(topology, offers.rooms)
        return cls(rooms, allowed, names.keys(), Vetting(service.cloud.try_hosts, names), held)

    def read_snapshot(self, reader: Reader, entry: Entry) -> Snapshot:
        snapshot = Snapshot.read(reader, entry.id, entry.chain.talks_to)
        return snapshot.also_holding(self.holds_before)

    def allowing(self, allowed: Mapping[str, Collection[str]]) -> Survey:
        return dataclasses.replace(self, allowed={**self.allowed, **allowed})

    def room_around(self, snapshot: Snapshot, entry: Entry) -> dict[str, Resources]:
        """What is free once other chains' holds and the slots of `entry` have their room."""
        members = Counter(
            host for slot in entry.slots for host in {*slot.position, slot.destination}
        )
        limit = entry.policy.max_per_host or MAX_MEMBERS
        return {
            host: {**free, _PLACES: limit - members[host]}
            for host, free in holds.beside(self.rooms, _holds(snapshot, entry)).free.items()
        }

    def solve(
        self,
        options: Any,
        snapshot: Snapshot,
        entry: Entry,
        problem: Problem,
        asks: Mapping[str, Ask] | None = None,
    ) -> Plan:
        """A plan that Nova will let boot. `asks` are for roles that differ from their flavor."""
        hosts, roles = problem.topology.hosts, problem.sized.roles
        by_role = [(asks or {}).get(role) or holds.ask_of_role(entry, role) for role in roles]
        all_holds = _holds(snapshot, entry)
        held = holds.asks_by_host(all_holds, [*snapshot.holders, entry])
        strategy = None if problem.sized.chain.strategy else options.strategy

        def with_room(failed: Asks) -> Iterable[str]:
            counts = [failed.count(a) * (by_role.index(a) == n) for n, a in enumerate(by_role)]
            return (host for host in hosts if problem.has_room(host, tuple(counts)))

        short: Resources = {}
        try:
            for _ in range(MAX_ROUNDS):
                found = self.vetting.exclusions(by_role, held, problem.previous).items()
                exclusions = {problem.topology.span[h].start: each for h, each in found if each}
                room = dataclasses.replace(problem.room, exclusions=exclusions)
                plan = planner.plan(dataclasses.replace(problem, room=room), strategy)
                new = {
                    h: _arriving(by_role, n, problem.previous.get(h)) for h, n in plan.new.items()
                }
                if overdrawn := self._overdrawn_pool(problem, plan, all_holds):
                    short, problem = overdrawn
                elif self.vetting.accepts({h: a for h, a in new.items() if a}, held, with_room):
                    return plan
            raise errors.DoesNotFit(
                f"{problem.describe()} does not fit in any of the {MAX_ROUNDS} plans tried."
            )
        except errors.DoesNotFit as refusal:
            if short:
                raise errors.DoesNotFit(
                    f"{problem.describe()} does not fit: a pool that its hosts share is "
                    f"{describe_resources(short)} short."
                ) from None
            raise self.vetting.explained(refusal) from None

    def _overdrawn_pool(
        self, problem: Problem, plan: Plan, held: Sequence[Hold]
    ) -> tuple[Resources, Problem] | None:
        """What a pool lacks, and the problem with the pool divided among the plan's hosts."""
        room, span = problem.room, problem.topology.span
        for pool in holds.beside(self.rooms, held).pools if self.rooms.pools else ():
            left, shares = dict(pool.free), dict[str, Any]()
            members = [m for m in members_of(plan.sized.roles, plan.new) if m[1] in pool.hosts]
            for name, host in members:
                role = plan.sized.roles.index(name)
                needs = dict(zip(room.classes, room.needs[role].tolist(), strict=True))
                left = less(left, needs)
                if min(left.values()) >= 0:
                    shares[host] = shares.get(host, 0) + room.needs[role]
            if members and (short := lacking({n: -amount for n, amount in left.items()}, {})):
                free = room.free.copy()
                columns = [n for n, name in enumerate(room.classes) if name in short]
                for host in pool.hosts:
                    free[span[host].start, columns] = (shares.get(host, 0) + 0 * free[0])[columns]
                return short, dataclasses.replace(
                    problem, room=dataclasses.replace(room, free=free)
                )
        return None

    def problem(
        self,
        snapshot: Snapshot,
        entry: Entry,
        sized: SizedChain,
        free: Mapping[str, Resources] | None = None,
        needs: Mapping[str, Resources] | None = None,
    ) -> Problem:
        """Place the members of `sized` for which `entry` has no slot. Its slots stay put."""
        topology = snapshot.topology
        for slot in entry.planned_slots:
            if slot.destination not in topology.nodes:
                raise errors.Conflict(
                    f"Server {slot.server} is on a host outside the topology, so the chain "
                    "cannot be planned until an admin moves it."
                )
        needs = {role: needs_of(entry, role) for role in sized.roles} | dict(needs or {})
        room = Room.of_resources(
            topology,
            self.room_around(snapshot, entry) if free is None else free,
            [needs[role] for role in sized.roles],
            [self.allowed[role] for role in sized.roles],
        )
        return Problem(
            snapshot.fabric_without_chain(may_stay_overdrawn=True),
            # A refusal calls the chain what its tenant does.
            SizedChain(dataclasses.replace(sized.chain, name=entry.name), sized.members),
            room,
            placement_of(sized.roles, ((s.role, s.destination) for s in entry.planned_slots)),
            snapshot.conversations(entry.chain, entry.project_id),
            one_host=entry.policy.one_host,
            min_utilisation=None,
        )


def needs_of(entry: Entry, role: str, actual: Resources | None = None) -> Resources:
    resources = actual or entry.flavors[role].resources
    return {**resources, _PLACES: 1} if entry.policy.max_per_host or not resources else resources


def largest_needs(entry: Entry, role: str, slots: Iterable[Slot]) -> Resources:
    """A plan has one size for each role, which must do for any of its `slots`."""
    needs = [needs_of(entry, role, slot.size) for slot in slots if slot.role == role]
    return largest(needs) or needs_of(entry, role)


def _holds(snapshot: Snapshot, entry: Entry) -> list[Hold]:
    return [*(hold for hold in snapshot.holds if hold.chain_id != entry.id), *entry.holds()]


def _arriving(asks: Sequence[Ask], counts: Counts, were: Counts | None) -> Asks:
    """Those who come to a host. None if others leave it first, which no trial can show."""
    were = were or (0,) * len(counts)
    more = [(ask, n - m) for ask, n, m in zip(asks, counts, were, strict=True) if ask != PRESENT]
    is_vacated = any(count < 0 for _, count in more)
    return () if is_vacated else tuple(ask for ask, count in more for _ in range(count))


def rehosted(slots: Iterable[Slot], plan: Plan) -> list[tuple[Slot, str]]:
    """Pair slots with the plan's new hosts for their roles, leaving in place all that can stay."""
    vacant = Counter(members_of(plan.sized.roles, plan.new))
    pairs, displaced = [], []
    for slot in slots:
        if vacant[slot.role, slot.host] > 0:
            vacant[slot.role, slot.host] -= 1
            pairs.append((slot, slot.host))
        else:
            displaced.append(slot)
    for slot in displaced:
        host = next(host for (role, host), n in vacant.items() if role == slot.role and n > 0)
        vacant[slot.role, host] -= 1
        pairs.append((slot, host))
    return pairs
