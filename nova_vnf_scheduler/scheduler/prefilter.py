"""Narrows a member's Placement query to its planned racks.

Nova spends most of its time on candidates that a planned member will never use, and a filter
runs too late to save that. Nova's list of prefilters is not a public interface, so all that
depends on it is here, and the plugin works without it.
"""

from __future__ import annotations

import functools
from collections.abc import Collection
from typing import Any

from nova import objects
from nova.scheduler import request_filter
from oslo_log import log as logging

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.cloud import hosts, requests, servers
from nova_vnf_scheduler.cloud.adapter import placement, process_service, single_hint
from nova_vnf_scheduler.cloud.aggregates import RackAggregates, aggregate_of
from nova_vnf_scheduler.ledger.entry import Entry
from nova_vnf_scheduler.model.room import lacking, times
from nova_vnf_scheduler.model.topology import Topology
from nova_vnf_scheduler.scheduler.request import (
    destination_of,
    is_directed,
    is_move,
    may_be_member,
    state_of,
)
from nova_vnf_scheduler.service.cloud import HostState
from nova_vnf_scheduler.service.operations.boot import ROLE_HINT

LOG = logging.getLogger(__name__)


def novas_prefilters() -> list[Any] | None:
    found = getattr(request_filter, "ALL_REQUEST_FILTERS", None)
    return found if isinstance(found, list) else None


def install() -> None:
    prefilters = novas_prefilters()
    if prefilters is None:
        _warn_once("this release of Nova has no list of prefilters")
    elif narrow_to_planned_racks not in prefilters:
        # Last, so that it sees the constraints that Nova's own have added.
        prefilters.append(narrow_to_planned_racks)


@functools.cache
def _warn_once(cause: str) -> None:
    LOG.warning("Members are scheduled with the full Placement query, which is slower: %s.", cause)


def narrow_to_planned_racks(context: Any, spec: Any) -> bool:
    if not may_be_member(spec) or is_move(spec) or is_directed(spec):
        return False
    # The filter reports what is wrong with a request or the ledger; this only ever saves time.
    try:
        aggregates = _usable_racks(context, spec)
    except errors.Error:
        return False
    except Exception:
        LOG.exception("The query is not narrowed.", instance_uuid=spec.instance_uuid)
        return False
    if aggregates:
        spec.requested_destination = destination_of(spec) or objects.Destination()
        spec.requested_destination.require_aggregates(aggregates)
        state_of(spec).is_narrowed = True
    return bool(aggregates)


def _usable_racks(context: Any, spec: Any) -> list[str]:
    """The role's racks, unless the request may need a repair, which must see every host."""
    group = spec.instance_group
    topology, entry = process_service().breaker.read(lambda r: (r.topology(), r.entry(group.uuid)))
    slots = entry.free_slots(single_hint(spec, ROLE_HINT) or "") if entry else []
    planned = {slot.host for slot in slots}
    if (
        not entry
        or len(slots) < spec.num_instances
        or any(slot.failed_on for slot in slots)
        or planned - topology.nodes.keys()
        or _had_a_refusal(entry, spec)
    ):
        return []
    aggregates = sorted({aggregate_of(topology, host) for host in planned})
    free = placement().candidates(requests.query_for(context, spec, aggregates)).free
    names = topology.match_hosts(free)
    if planned - names.keys():
        _check_aggregates(topology, planned - names.keys())
        return []
    resources = requests.resources_of(spec)
    for host in planned:
        count = min(spec.num_instances, sum(slot.host == host for slot in slots))
        if lacking(times(resources, count), free[names[host]]):
            return []
    states = hosts.states([names[host] for host in planned])
    is_open = all(states.get(names[host]) is HostState.IN_SERVICE for host in planned)
    return aggregates if is_open else []


def _had_a_refusal(entry: Entry, spec: Any) -> bool:
    """Another filter may rule out the planned racks unseen by us, so a retry must go wide."""
    others = set(spec.instance_group.members) - entry.slot_of.keys() - {spec.instance_uuid}
    return bool(others) and servers.was_any_refused(others)


def _check_aggregates(topology: Topology, missing: Collection[str]) -> None:
    host = min(missing)
    members = RackAggregates(placement()).members(aggregate_of(topology, host))
    if host not in topology.match_hosts(placement().hosts_of(members).values()):
        _warn_once("a rack's aggregate lacks a host; nova-vnf-manage reconcile keeps them")
