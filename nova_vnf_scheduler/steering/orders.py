"""What each member's agent is told, and whether it has said that it is ready. It is all pure."""

from __future__ import annotations

import hashlib
import json
from collections import defaultdict
from collections.abc import Collection, Mapping
from fractions import Fraction
from typing import Any

from nova_vnf_scheduler.guest import agent
from nova_vnf_scheduler.ledger.routes import Hop, Routes, Routing
from nova_vnf_scheduler.model.chain import APP, Chain, Replies
from nova_vnf_scheduler.model.topology import Topology
from nova_vnf_scheduler.service.cloud import Guest
from nova_vnf_scheduler.service.rules import routes as rules

_REPORT_PREFIX = "nova-vnf-ready:"
# Nova's limit on an item of metadata.
_ITEM_LENGTH = 255


def _report(chain: Chain, guest: Guest) -> str:
    """It holds for one build of the server and one way, so it shows that the old way is gone."""
    subject = guest.launched_at + rules.way(chain)
    return _REPORT_PREFIX + hashlib.sha256(subject.encode()).hexdigest()[:16]


def is_ready(chain: Chain, guest: Guest) -> bool:
    return guest.is_running and guest.posted == _report(chain, guest)


def has_report(guest: Guest) -> bool:
    return guest.posted.startswith(_REPORT_PREFIX)


def for_members(
    topology: Topology,
    chain: Chain,
    routing: Routing,
    hops: Collection[Hop],
    guests: Mapping[str, Guest],
    router: str,
) -> dict[str, dict[str, str]]:
    """The items of each server's metadata. `router` is its address on the chain's network."""
    newest = routing.newest or Routes(chain)
    onward, steps = _onward(topology, newest), rules.steps(chain)
    orders = {}
    for hop in hops:
        if hop.server not in newest.servers and hop.role in newest.by_role:
            # One that leaves still gets traffic for a while, and one that joins soon will.
            with_it = rules.over(newest.chain, [*newest.hops, hop])
            onward[hop.server] = _onward(topology, with_it)[hop.server]
        is_last = (hop.role, None) in steps
        guest = guests[hop.server]
        orders[hop.server] = _items(
            address=str(chain.address),
            port=hop.mac,
            action=agent.DELIVER if hop.role == APP else agent.LEAVE if is_last else agent.FORWARD,
            onward=onward[hop.server],
            back=_back(chain, hop, hops, newest, router),
            report=None if is_ready(chain, guest) else _report(chain, guest),
        )
    return orders


def _onward(topology: Topology, routes: Routes) -> dict[str, list[tuple[str, str, int]]]:
    """By server: each next member's address, MAC and weight."""
    hops, steps = rules.numbered(routes), rules.steps(routes.chain)
    rates: dict[str, dict[Hop, Fraction]] = defaultdict(dict)
    for (sender, receiver), part in rules.pairs(topology, routes).items():
        if sender in hops and receiver in hops and (step := (sender[0], receiver[0])) in steps:
            rates[hops[sender].server][hops[receiver]] = part * steps[step]
    weighted = defaultdict(list)
    for server, own in rates.items():
        unit = max(own.values()) / agent.MAX_WEIGHT
        weighted[server] = [(to.address, to.mac, max(1, round(own[to] / unit))) for to in own]
    return weighted


def _back(
    chain: Chain, own: Hop, hops: Collection[Hop], newest: Routes, router: str
) -> list[tuple[str, str | None]]:
    """All members that could send to it, so that it knows a new one before its first flow."""
    if chain.replies is Replies.DIRECT:
        return [(router, None)] if own.role == APP else []
    steps = rules.steps(chain)
    senders = [hop for hop in hops if (hop.role, own.role) in steps]
    senders.sort(key=lambda hop: hop.server not in newest.servers)
    first = [(router, None)] if own.role == chain.entry else []
    return [*first, *((hop.address, hop.mac) for hop in senders)]


def _items(**orders: Any) -> dict[str, str]:
    text = json.dumps(orders, separators=(",", ":"))
    starts = range(0, len(text), _ITEM_LENGTH)
    return {agent.item_key(n): text[at : at + _ITEM_LENGTH] for n, at in enumerate(starts)}
