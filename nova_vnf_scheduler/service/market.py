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
from nova_vnf_scheduler.model.room import Resources, Room, largest
from nova_vnf_scheduler.model.sizing import MAX_MEMBERS, SizedChain
from nova_vnf_scheduler.planning import planner
from nova_vnf_scheduler.planning.problem import Plan, Problem
from nova_vnf_scheduler.service import settle
from nova_vnf_scheduler.service.context import Service
from nova_vnf_scheduler.service.snapshot import Snapshot, held_by_host, less

# A resource class of our own, for how many members the group's policy lets share a host.
_PLACES = "anti-affinity place(s)"


def with_standby(chain: Chain, flavors: Mapping[str, Flavor]) -> dict[str, Flavor]:
    """Add the pool's size of slot: enough for any function that has an `extra`."""
    needs = [flavors[function.name].resources for function in chain.functions if function.extra]
    return {**flavors, STANDBY: Flavor(None, largest(needs))} if needs else dict(flavors)


@dataclass(frozen=True)
class Market:
    """Hosts have the topology's names here."""

    free: Mapping[str, Resources]
    allowed: Mapping[str, Collection[str]]  # by role
    in_service: Collection[str]
    holds_before: Sequence[Hold] = ()

    @classmethod
    def survey(cls, service: Service, entry: Entry) -> Market:
        topology, holds = settle.settled_holds(service)
        chain = entry.chain
        flavor_ids = {role.name: entry.flavors[role.name].id or "" for role in chain.roles}
        offers = service.cloud.offers(
            entry.project_id, chain.availability_zone, set(flavor_ids.values())
        )
        ours = {name: host for host, name in topology.match_hosts(offers.in_service).items()}
        allowed = {
            role: {ours[name] for name in offers.hosts[flavor_id] if name in ours}
            for role, flavor_id in flavor_ids.items()
        }
        if users := [allowed[function.name] for function in chain.functions if function.extra]:
            allowed[STANDBY] = set.intersection(*users)
        free = {host: offers.free[name] for name, host in ours.items() if name in offers.free}
        return cls(free, allowed, set(ours.values()), holds)

    def read_snapshot(self, reader: Reader, entry: Entry) -> Snapshot:
        snapshot = Snapshot.read(reader, entry.id, entry.chain.talks_to)
        return snapshot.also_holding(self.holds_before)

    def allowing(self, allowed: Mapping[str, Collection[str]]) -> Market:
        return dataclasses.replace(self, allowed={**self.allowed, **allowed})

    def room_around(self, snapshot: Snapshot, entry: Entry) -> dict[str, Resources]:
        """What is free once other chains' holds and the slots of `entry` have their room."""
        others = [hold for hold in snapshot.holds if hold.chain_id != entry.id]
        held = held_by_host([*others, *entry.holds()])
        members = Counter(
            host for slot in entry.slots for host in {*slot.position, slot.destination}
        )
        limit = entry.policy.max_per_host or MAX_MEMBERS
        return {
            host: less(free, held.get(host, {})) | {_PLACES: limit - members[host]}
            for host, free in self.free.items()
        }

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


def solve(options: Any, problem: Problem) -> Plan:
    return planner.plan(problem, None if problem.sized.chain.strategy else options.strategy)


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
