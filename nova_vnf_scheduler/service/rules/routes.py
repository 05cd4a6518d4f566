"""Which members a steered chain's traffic is routed to, and who sends how much of it to whom."""

from __future__ import annotations

import json
from collections.abc import Collection, Mapping
from fractions import Fraction

from nova_vnf_scheduler.ledger.entry import HOST_DOWN, Entry
from nova_vnf_scheduler.ledger.routes import Hop, Routes, Routing
from nova_vnf_scheduler.model.chain import Chain
from nova_vnf_scheduler.model.demand import Member
from nova_vnf_scheduler.model.sizing import onward_edges, rates_between
from nova_vnf_scheduler.model.topology import Topology
from nova_vnf_scheduler.routing import steering


def wanted(entry: Entry, ready: Mapping[str, Hop]) -> Routes:
    """Over the ready members, by server. Retiring ones only make up for those that a role lacks.

    A surge server gets its share at once, since any other of its role may be deleted next.
    A host that is down may merely have lost its way to Nova, so it is used if nothing else is.
    """
    hops: list[Hop] = []
    for role in entry.chain.roles:
        slots = [s for s in entry.slots if s.role == role.name and s.server in ready]
        slots = [slot for slot in slots if slot.fault != HOST_DOWN] or slots
        staying = [slot for slot in slots if slot.is_surge or not slot.retiring]
        lacking = max(0, entry.sized.members[role.name] - len(staying))
        retiring = [slot for slot in slots if slot not in staying]
        hops += (ready[slot.server or ""] for slot in (*staying, *retiring[:lacking]))
    return over(entry.chain, hops)


def steps(chain: Chain) -> dict[tuple[str | None, str | None], Fraction]:
    """The rate from each role to each next one, at the busiest hour."""
    return rates_between(onward_edges(chain, chain.day()[0].ingress))


def way(chain: Chain) -> str:
    """The routes of two chains that differ in this must not mix, or they may skip a function."""
    return json.dumps([sorted(map(json.dumps, steps(chain))), str(chain.address), chain.network])


def over(chain: Chain, hops: Collection[Hop]) -> Routes:
    """Closed if a role that has traffic has no member, as traffic may not go round it."""
    routes = Routes(chain, tuple(hops))
    roles = (role for edge in routes.sized.edges for role in edge[:2] if role)
    return routes if all(routes.by_role[role] for role in roles) else Routes(chain)


def first_addresses(routing: Routing, members: Collection[Hop]) -> list[str]:
    """The router's next hops. A deleted member's goes at the latest when another inherits it."""
    routes, owners = routing.newest, {hop.address: hop.server for hop in members}
    first = routes.by_role[routes.chain.entry] if routes else []
    return [hop.address for hop in first if owners.get(hop.address, hop.server) == hop.server]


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
