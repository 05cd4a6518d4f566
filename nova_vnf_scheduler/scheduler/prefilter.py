"""Narrows a member's Placement query to its host, or a multi-create's to its planned racks.

Nova spends most of its time on candidates that a planned member will never use, and a filter
runs too late to save that. Nova's list of prefilters is not a public interface, so all that
depends on it is here, and the plugin works without it.
"""

from __future__ import annotations

import functools
from collections import Counter
from collections.abc import Collection
from typing import Any

from nova import objects
from nova.scheduler import request_filter
from oslo_log import log as logging

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.cloud import judge, requests, servers
from nova_vnf_scheduler.cloud.adapter import placement, process_service, single_hint
from nova_vnf_scheduler.cloud.aggregates import RackAggregates, aggregate_of, aggregates_of
from nova_vnf_scheduler.ledger.entry import Entry
from nova_vnf_scheduler.model.room import lacking, times
from nova_vnf_scheduler.model.topology import Topology
from nova_vnf_scheduler.scheduler import members
from nova_vnf_scheduler.scheduler.request import (
    destination_of,
    is_directed,
    is_move,
    may_be_member,
    state_of,
)
from nova_vnf_scheduler.service.operations.boot import ROLE_HINT

LOG = logging.getLogger(__name__)


def novas_prefilters() -> list[Any] | None:
    found = getattr(request_filter, "ALL_REQUEST_FILTERS", None)
    return found if isinstance(found, list) else None


def install() -> None:
    prefilters = novas_prefilters()
    if prefilters is None:
        _warn_once("this release of Nova has no list of prefilters")
    elif narrow not in prefilters:
        # Last, so that it sees the constraints that Nova's own have added.
        prefilters.append(narrow)


@functools.cache
def _warn_once(cause: str) -> None:
    LOG.warning("Members are scheduled with the full Placement query, which is slower: %s.", cause)


def narrow(context: Any, spec: Any) -> bool:
    if not may_be_member(spec) or is_move(spec) or is_directed(spec):
        return False
    # The filter reports what is wrong with a request or the ledger; this only ever saves time.
    try:
        return _narrow(context, spec)
    except errors.Error:
        return False
    except Exception:
        LOG.exception("The query is not narrowed.", instance_uuid=spec.instance_uuid)
        return False


def _narrow(context: Any, spec: Any) -> bool:
    service, group = process_service(), spec.instance_group
    topology, entry = service.breaker.read(lambda r: (r.topology(), r.entry(group.uuid)))
    if not entry or not (planned := _planned_hosts(context, spec, topology, entry)):
        return False
    state, destination = state_of(spec), destination_of(spec) or objects.Destination()
    if spec.num_instances > 1:
        destination.require_aggregates(aggregates_of(topology, planned))
        state.is_narrowed = True
    # The lease comes first, or parallel boots would all name the host of the same slot.
    elif host := members.lease_ahead(service, planned.values(), spec, topology, entry):
        destination.host, destination.node = host.host, host.nodename
    else:
        return False
    spec.requested_destination = destination
    return True


def _planned_hosts(context: Any, spec: Any, topology: Topology, entry: Entry) -> dict[str, Any]:
    """With their states. Empty if one will not do: a repair must see every host."""
    slots = entry.free_slots(single_hint(spec, ROLE_HINT) or "")
    planned = Counter(slot.host for slot in slots)
    if (
        len(slots) < spec.num_instances
        or any(slot.failed_on for slot in slots)
        or any(host not in topology.nodes for host in planned)
        or _had_a_refusal(entry, spec)
    ):
        return {}
    query = requests.query_for(context, spec, aggregates_of(topology, planned))
    candidates, _, free = placement().candidates(query)
    names = topology.match_hosts(free)
    if missing := planned.keys() - names.keys():
        _check_aggregates(topology, missing)
        return {}
    resources = requests.resources_of(spec)
    for host, count in planned.items():
        if lacking(times(resources, min(count, spec.num_instances)), free[names[host]]):
            return {}
    ours = {names[host]: host for host in planned}
    states = judge.passing(context, spec, {name: candidates[name] for name in ours})
    return {ours[state.host]: state for state in states} if len(states) == len(ours) else {}


def _had_a_refusal(entry: Entry, spec: Any) -> bool:
    """What ruled out a planned host after our check may do so again, so a retry goes wide."""
    others = set(spec.instance_group.members) - entry.slot_of.keys() - {spec.instance_uuid}
    return bool(others) and servers.was_any_refused(others)


def _check_aggregates(topology: Topology, missing: Collection[str]) -> None:
    host = min(missing)
    members = RackAggregates(placement()).members(aggregate_of(topology, host))
    if host not in topology.match_hosts(placement().hosts_of(members).values()):
        _warn_once("a rack's aggregate lacks a host; nova-vnf-manage reconcile keeps them")
