"""A chain's steering table, and members for pairs of servers. No answer names a node."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import webob
from oslo_utils import uuidutils

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.api import chains
from nova_vnf_scheduler.api.call import Call, answer
from nova_vnf_scheduler.formats import document
from nova_vnf_scheduler.formats.fields import Field
from nova_vnf_scheduler.ledger.entry import ChainState, Entry, Slot, SlotState
from nova_vnf_scheduler.ledger.transaction import Reader
from nova_vnf_scheduler.model.load import KBIT_PER_MBIT
from nova_vnf_scheduler.model.topology import Topology
from nova_vnf_scheduler.routing import steering
from nova_vnf_scheduler.routing.steering import MAX_PAIRS
from nova_vnf_scheduler.service.cloud import ServerState

_ENDS = ("source", "destination")
_OUTSIDE = "outside"


def _read(call: Call, group_id: str) -> tuple[Entry, Topology]:
    entry = chains.settled_entry(call, group_id)
    if entry.state is ChainState.EXPIRED:
        raise errors.Conflict("The chain has expired, so it has no members to steer traffic to.")
    return entry, call.service.ledger.read(Reader.topology)


def _by_role(slots: Sequence[Slot]) -> tuple[Mapping[str, list[Slot]], Mapping[str, list[str]]]:
    """The slots, and their hosts."""
    members, hosts = defaultdict(list), defaultdict(list)
    for slot in sorted(slots, key=lambda slot: slot.number):
        members[slot.role].append(slot)
        hosts[slot.role].append(slot.host)
    return members, hosts


def _member(slot: Slot) -> dict[str, Any]:
    return {"role": slot.role, "slot": slot.number, "server": slot.server}


def show(call: Call, group_id: str) -> webob.Response:
    entry, topology = _read(call, group_id)
    members, hosts = _by_role(entry.planned_slots)
    flows = [
        {
            "from": row.edge.sender and _member(members[row.edge.sender][row.sender]),
            "to": row.edge.receiver and _member(members[row.edge.receiver][row.receiver]),
            "rate": float(row.rate / KBIT_PER_MBIT),
            "share": float(row.share),
        }
        for row in steering.table(topology, entry.sized, hosts)
    ]
    return answer({"steering": {"mode": entry.chain.steering.value, "flows": flows}})


def assign(call: Call, group_id: str) -> webob.Response:
    entry, topology = _read(call, group_id)
    if "pairs" not in call.body:
        raise errors.InvalidInput('The body must be valid JSON: an object with "pairs".')
    body = Field(document.from_data(call.body, "body", 4 * MAX_PAIRS), "body")
    record = body.record(("pairs", "rate"))
    pairs = [item.record(_ENDS) for item in record["pairs"].items(MAX_PAIRS)]
    if not pairs:
        raise record["pairs"].error("expected at least one pair")
    ends = [pair[end] for pair in pairs for end in _ENDS]
    nodes = _nodes(call, entry, topology, ends)
    # Only a server that is on its host can take a pair now.
    members, hosts = _by_role([s for s in entry.planned_slots if s.state is SlotState.PLACED])
    found = steering.assign_pairs(
        topology,
        entry.chain,
        hosts,
        list(zip(nodes[::2], nodes[1::2], strict=True)),
        record.get("rate", Field.bandwidth, None),
    )
    assigned = [
        {
            **{end: pair[end].text().lower() for end in _ENDS},
            "members": [
                _member(members[f][n]) for f, n in zip(entry.chain.order, way, strict=True)
            ],
        }
        for pair, way in zip(pairs, found.instances.T.tolist(), strict=True)
    ]
    return answer({"assignment": {"optimal": found.optimal, "pairs": assigned}})


def _nodes(call: Call, entry: Entry, topology: Topology, ends: Sequence[Field]) -> list[str]:
    """Where each end of each pair is; sources and destinations alternate."""
    ids = [end.text().lower() for end in ends]
    servers = call.service.cloud.servers(set(filter(uuidutils.is_uuid_like, ids)))
    if any(server.state is ServerState.UNKNOWN for server in servers.values()):
        raise errors.Unavailable("A cell did not answer; try again later.")
    terminals = entry.chain.terminals(topology)
    nodes = []
    for number, (end, server_id) in enumerate(zip(ends, ids, strict=True)):
        server = servers.get(server_id)
        if server_id == _OUTSIDE:
            nodes.append(terminals[number % 2] or steering.OUTSIDE)
        elif server and server.host and server.project_id == entry.project_id:
            nodes.append(topology.find_host(server.host) or steering.OUTSIDE)
        else:
            # The same words for another project's server as for none.
            raise end.error(f'expected "{_OUTSIDE}", or the ID of a booted server of the project')
    return nodes
