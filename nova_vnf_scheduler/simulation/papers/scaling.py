"""The preplanned paper's ways to scale a tenant. One that fails leaves the tenant as it was."""

from __future__ import annotations

import operator
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from fractions import Fraction

from nova_vnf_scheduler.model.chain import Chain
from nova_vnf_scheduler.model.demand import placement_of
from nova_vnf_scheduler.model.sizing import SizedChain
from nova_vnf_scheduler.planning import planner
from nova_vnf_scheduler.planning.problem import Plan
from nova_vnf_scheduler.simulation.cloud import Cloud, Member, Placer, Tenant
from nova_vnf_scheduler.simulation.papers.elastic import Elastic

# Each gives the number of migrations, or None if the new chain does not fit.
Scaler = Callable[[Cloud, Tenant, Chain], int | None]


def scaled(chain: Chain, factor: Fraction) -> Chain:
    """With all that enters the chain multiplied."""
    return replace(
        chain,
        ingress=chain.ingress * factor,
        periods=tuple(replace(p, ingress=p.ingress * factor) for p in chain.periods),
        functions=tuple(replace(f, ingress=f.ingress * factor) for f in chain.functions),
    )


def _oldest(sized: SizedChain, members: Sequence[Member]) -> list[Member]:
    return sized.first_of_each_role(members, operator.itemgetter(0))


def incremental(cloud: Cloud, tenant: Tenant, chain: Chain, placer: Placer) -> int | None:
    """Members stay, and new ones are placed around them."""
    old, sized = cloud.lift(tenant), planner.sized(chain)
    kept = _oldest(sized, tenant.members)
    cloud.count(tenant, kept, -1)
    problem = replace(cloud.problem(tenant, sized), pinned=placement_of(sized.roles, kept))
    plan = cloud.plan(problem, placer)
    cloud.count(tenant, kept, 1)
    cloud.settle(tenant, plan or old)
    return 0 if plan else None


def _replanned(
    cloud: Cloud, tenant: Tenant, chain: Chain, placer: Placer, migration_cost: float | None
) -> Plan | None:
    old, sized = cloud.lift(tenant), planner.sized(chain)
    problem = cloud.problem(tenant, sized)
    if migration_cost is not None:
        previous = placement_of(sized.roles, _oldest(sized, tenant.members))
        problem = replace(problem, previous=previous, migration_cost=migration_cost)
    plan = cloud.plan(problem, placer)
    cloud.settle(tenant, plan or old)
    return plan


def unified(
    cloud: Cloud, tenant: Tenant, chain: Chain, placer: Placer, migration_cost: float | None
) -> int | None:
    """Plan the whole chain anew. Without a `migration_cost` (β), where it was plays no part."""
    before = _oldest(planner.sized(chain), tenant.members)
    if not _replanned(cloud, tenant, chain, placer, migration_cost):
        return None
    return (Counter(before) - Counter(tenant.members)).total()


def elastic(cloud: Cloud, tenant: Tenant, chain: Chain) -> int | None:
    strategy = Elastic()
    plan = _replanned(cloud, tenant, chain, Placer(strategy, knows_pods=False), 0)
    return strategy.migrations if plan else None
