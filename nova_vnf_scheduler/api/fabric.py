"""An admin's routes for moving members: emptying a part of the tree, and rebalancing it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import webob

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.api import policy, views
from nova_vnf_scheduler.api.call import Call, answer
from nova_vnf_scheduler.formats import document
from nova_vnf_scheduler.formats.fields import Field
from nova_vnf_scheduler.ledger.entry import Entry
from nova_vnf_scheduler.ledger.transaction import Reader
from nova_vnf_scheduler.model.topology import Topology
from nova_vnf_scheduler.service.operations import drain, rebalance
from nova_vnf_scheduler.service.transitions.movers import Mover


def _names(call: Call) -> tuple[Topology, dict[str, str]]:
    call.service.breaker.require()
    topology = call.service.ledger.read(Reader.topology)
    return topology, topology.match_hosts(call.service.cloud.hosts())


def _moves(moves: Sequence[tuple[Mover, str]], novas: dict[str, str]) -> list[views.Json]:
    return [
        {
            "chain": mover.chain_id,
            "role": mover.slot.role,
            "server": mover.slot.server,
            "from": novas.get(mover.slot.host, mover.slot.host),
            "to": novas.get(host, host),
            "evacuation": mover.is_down,
        }
        for mover, host in moves
    ]


def _chain(entry: Entry) -> views.Json:
    return {"id": entry.id, "name": entry.name}


def plan_drain(call: Call) -> webob.Response:
    call.authorize(policy.DRAIN)
    dry_run = call.flag("dry_run")
    if "node" not in call.body:
        raise errors.InvalidInput('The body must be valid JSON: an object with a "node".')
    body = Field(document.from_data(call.body, "body", limit=10), "body").record(
        ("node", "degrade")
    )
    node, degrade = body["node"].text(), body.get("degrade", Field.flag, False)
    _, novas = _names(call)
    found = drain.drain(call.service, node, degrade=degrade, dry_run=dry_run)
    stuck = [
        {
            "chains": list(map(_chain, each.entries)),
            "reason": str(each.cause),
            "guarantee": None if each.share is None else float(each.share),
        }
        for each in found.stuck
    ]
    view = {
        "hosts": [novas[host] for host in found.hosts if host in novas],
        "moves": _moves(found.moves, novas),
        "moving": found.moving,
        "stuck": stuck,
        "degraded": [
            _chain(entry) | {"guarantee": float(entry.share)}
            for entry in found.entries
            if entry.share < 1
        ],
    }
    return answer({"drain": view})


def plan_rebalance(call: Call) -> webob.Response:
    call.authorize(policy.REBALANCE)
    dry_run = call.flag("dry_run")
    topology, novas = _names(call)
    found = rebalance.rebalance(call.service, dry_run=dry_run)

    def place(entry: Entry) -> dict[str, Any]:
        level = topology.level_names[entry.level(topology)]
        return {"level_name": level, "cost": views.cost_of(topology, entry)}

    view = {
        "moves": _moves(found.moves, novas),
        "chains": [_chain(a) | {"before": place(a), "after": place(b)} for a, b in found.gains],
        "overdrawn": {
            "before": [overdraft.link for overdraft in found.overdrafts],
            "after": [overdraft.link for overdraft in found.overdrafts_after],
        },
    }
    return answer({"rebalance": view})
