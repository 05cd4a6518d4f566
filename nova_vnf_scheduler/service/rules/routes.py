"""Which members a steered chain's traffic is routed to, and who sends how much of it to whom."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from fractions import Fraction

from nova_vnf_scheduler.ledger.entry import HOST_DOWN, Entry
from nova_vnf_scheduler.ledger.routes import Hop, Routes
from nova_vnf_scheduler.model.chain import Chain
from nova_vnf_scheduler.model.demand import Member
from nova_vnf_scheduler.model.topology import Topology
from nova_vnf_scheduler.routing import steering


def wanted(entry: Entry, ready: Mapping[str, Hop]) -> Routes:
    """Over the ready members, by server. Retiring ones only make up for those that a role lacks.

    A host that is down may merely have lost its way to Nova, so it is used if nothing else is.
    """
    hops: list[Hop] = []
    for role in entry.chain.roles:
        slots = [s for s in entry.slots if s.role == role.name and s.server in ready]
        slots = [slot for slot in slots if slot.fault != HOST_DOWN] or slots
        slots.sort(key=lambda slot: (slot.retiring, slot.number))
        hops += (ready[slot.server or ""] for slot in slots[: entry.sized.members[role.name]])
    return over(entry.chain, hops)


def over(chain: Chain, hops: Collection[Hop]) -> Routes:
    """Closed if a role that has traffic has no member, as traffic may not go round it."""
    routes = Routes(chain, tuple(hops))
    roles = (role for edge in routes.sized.edges for role in edge[:2] if role)
    return routes if all(routes.by_role[role] for role in roles) else Routes(chain)


def pairs(topology: Topology, routes: Routes) -> dict[tuple[Member, Member], Fraction]:
    """The part of its edge that each sender sends to each receiver."""
    hosts = {role: [hop.host for hop in hops] for role, hops in routes.by_role.items()}
    return {
        ((row.edge.sender, row.sender), (row.edge.receiver, row.receiver)): row.rate / row.edge.rate
        for row in (steering.table(topology, routes.sized, hosts) if routes.hops else ())
    }


def numbered(routes: Routes) -> dict[Member, Hop]:
    """As `pairs` names them."""
    return {(role, n): hop for role, hops in routes.by_role.items() for n, hop in enumerate(hops)}
