"""A simulated cloud, where tenants arrive, scale and leave through the scheduler's planner."""

from __future__ import annotations

import contextlib
import statistics
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.model.chain import APP, Chain
from nova_vnf_scheduler.model.demand import Conversation, Demand, Position, members_of
from nova_vnf_scheduler.model.fabric import Fabric
from nova_vnf_scheduler.model.load import IDLE, Charges, difference, total
from nova_vnf_scheduler.model.sizing import SizedChain
from nova_vnf_scheduler.model.topology import Topology
from nova_vnf_scheduler.planning import planner
from nova_vnf_scheduler.planning.offline import Datacenter, conversation
from nova_vnf_scheduler.planning.problem import Plan, Problem, Strategy

Member = tuple[str, str]  # role and host


@dataclass(frozen=True)
class Placer:
    """A strategy, and how much of the tree it knows when it looks for the lowest subtree."""

    strategy: str | Strategy | None
    knows_racks: bool = True
    knows_pods: bool = True

    def attempts(self, top: int) -> list[tuple[int, int]]:
        """The levels to stay within, each with the lowest that is spared the outside traffic.

        A strategy that is blind to a level must not fail on a link that it would not be charged.
        """
        if not self.knows_racks:
            return [(top, 1)]
        levels = range(1, max(top, 1) + 1)
        if self.knows_pods:
            return [(min(level, top), level) for level in levels]
        return [(min(1, top), 1), *((top, level) for level in levels[:0:-1])]


@dataclass(eq=False)
class Tenant:
    chain: Chain
    targets: list[Tenant] = field(default_factory=list)  # that its app sends to
    clients: list[Tenant] = field(default_factory=list)  # whose apps send to it
    slots_each: Mapping[str, int] = field(default_factory=dict)  # by role; the default is one
    members: list[Member] = field(default_factory=list)  # oldest first
    plan: Plan | None = None  # with its own charges only: conversations change as peers move

    def positions(self, role: str) -> list[Position]:
        return [[host] for name, host in self.members if name == role]

    def conversations(self) -> list[Conversation]:
        talks = [conversation(self.chain, target.plan) for target in self.targets if target.plan]
        for client in self.clients:
            if client.plan and (app := client.chain.app):
                peers, steering = client.positions(APP), client.chain.steering
                talks.append(Conversation(self.chain.entry, peers, app.outflow, steering, False))
        return talks


class Cloud:
    """The scheduler charges a chain's outside traffic all the way to the root.

    The papers' algorithms stop at the top switch of the chain's subtree, as `from_subtree` does.
    """

    def __init__(self, topology: Topology, *, from_subtree: bool = False) -> None:
        self.topology = topology
        self.from_subtree = from_subtree
        self.datacenter = Datacenter(topology)
        self.fabric = self.datacenter.fabric
        self.slots = int(self.datacenter.free_slots.sum())

    def problem(self, tenant: Tenant, sized: SizedChain) -> Problem:
        problem = self.datacenter.problem(sized, tenant.conversations())
        if not tenant.slots_each:
            return problem
        needs = np.array([[tenant.slots_each.get(role, 1)] for role in sized.roles])
        return replace(problem, room=replace(problem.room, needs=needs))

    def plan(self, problem: Problem, placer: Placer) -> Plan | None:
        with contextlib.suppress(errors.DoesNotFit):
            if self.from_subtree:
                return self._plan_from_subtree(problem, placer)
            return planner.plan(problem, placer.strategy, explain=False)
        return None

    def _plan_from_subtree(self, problem: Problem, placer: Placer) -> Plan | None:
        """Level by level, with the outside traffic credited to every link above the level."""
        topology, sized, top = self.topology, problem.sized, problem.highest_level
        outside = Demand(topology, sized).daily_load(topology.root, sized.counts)
        for level, lowest_credited in placer.attempts(top):
            credited = topology.by_level[lowest_credited:]
            fabric = Fabric(topology, self.fabric.reserved)
            fabric.release({link: outside for links in credited for link in links})
            attempt = replace(
                problem,
                fabric=fabric,
                sized=replace(sized, chain=replace(sized.chain, within=level)),
                min_utilisation=problem.min_utilisation if level == top else None,
            )
            with contextlib.suppress(errors.DoesNotFit):
                plan = planner.plan(attempt, placer.strategy, explain=False)
                above = [link for link in topology.path(plan.subtree) if topology.level[link]]
                charges = difference(plan.charges, dict.fromkeys(above, outside))
                if not self.fabric.shortfalls(charges):
                    return replace(plan, sized=sized.resized(plan.sized.members), charges=charges)
        return None

    def admit(self, tenant: Tenant, placer: Placer) -> bool:
        plan = self.plan(self.problem(tenant, planner.sized(tenant.chain)), placer)
        if plan:
            self.enter(tenant, plan)
        return plan is not None

    def enter(self, tenant: Tenant, plan: Plan) -> None:
        self.settle(tenant, plan)
        for target in tenant.targets:
            target.clients.append(tenant)
        for client in tenant.clients:
            client.targets.append(tenant)

    def settle(self, tenant: Tenant, plan: Plan) -> None:
        """Give a tenant that holds nothing its plan. Members that stay keep their seniority."""
        members = Counter(members_of(plan.sized.roles, plan.placement))
        stayed = []
        for member in tenant.members:
            if members[member]:
                members[member] -= 1
                stayed.append(member)
        tenant.chain, tenant.members = plan.sized.chain, [*stayed, *members.elements()]
        tenant.plan = replace(plan, charges=difference(plan.charges, self._talk(tenant)))
        self.fabric.reserve(plan.charges)
        self.count(tenant, tenant.members, -1)

    def lift(self, tenant: Tenant) -> Plan:
        """Free all that a tenant holds. Settling what this returns undoes it."""
        assert tenant.plan, "the tenant is not in the cloud"
        plan = replace(tenant.plan, charges=total([tenant.plan.charges, self._talk(tenant)]))
        self.fabric.release(plan.charges)
        self.count(tenant, tenant.members, 1)
        tenant.plan = None
        return plan

    def count(self, tenant: Tenant, members: Sequence[Member], sign: int) -> None:
        free, span = self.datacenter.free_slots, self.topology.span
        for role, host in members:
            free[span[host].start] += sign * tenant.slots_each.get(role, 1)

    def _talk(self, tenant: Tenant) -> Charges:
        talks = tenant.conversations()
        return total(talk.charges(self.topology, tenant.positions(talk.role)) for talk in talks)

    def slot_use(self) -> float:
        """In percent, like the other uses."""
        return 100 * (1 - int(self.datacenter.free_slots.sum()) / self.slots) if self.slots else 0

    def link_use(self) -> dict[str, float]:
        """The mean downward use at the busiest hour, of the limited links of each level."""
        uses = {}
        for name, links in zip(self.topology.level_names, self.topology.by_level, strict=False):
            shares = [
                self.fabric.reserved.get(link, IDLE).peak.down / capacity
                for link in links
                if (capacity := self.topology.nodes[link].capacity)
            ]
            if shares:
                uses[f"{name}_links"] = 100 * statistics.fmean(shares)
        return uses
