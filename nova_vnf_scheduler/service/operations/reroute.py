"""Changing a steered chain's routes. The ledger covers them from before any member has them."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.ledger.entry import Entry
from nova_vnf_scheduler.ledger.routes import Hop, Routes, Routing
from nova_vnf_scheduler.ledger.transaction import Writer
from nova_vnf_scheduler.service import reservations
from nova_vnf_scheduler.service.context import Service
from nova_vnf_scheduler.service.rules import routes

# With so many in force, a chain waits for its members to catch up, unless it must close.
MAX_IN_FORCE = 8


def reroute(service: Service, entry: Entry, ready: Mapping[str, Hop]) -> tuple[Entry, list[str]]:
    """With the routes that its ready members allow, if they fit. And if not, why."""
    wanted, in_force = routes.wanted(entry, ready), entry.routing.in_force or (Routes(entry.chain),)
    # An agent's report is not enough: the metadata service may yet serve its old routes again.
    if any(each.hops and routes.way(each.chain) != routes.way(entry.chain) for each in in_force):
        wanted = Routes(entry.chain)
    is_same = wanted == in_force[-1] or not (wanted.hops or in_force[-1].hops)
    if is_same or (wanted.hops and len(in_force) >= MAX_IN_FORCE):
        return entry, []
    earlier = [each for each in in_force if each != wanted]
    try:
        return _record(
            service, entry, Routing((*earlier, wanted), None, entry.routing.problems)
        ), []
    except errors.DoesNotFit as error:
        cause = error.for_tenant.partition(": ")[2]
        return entry, [
            f"Its routes cannot change yet. Over just the members that are ready, {cause}"
        ]


def conclude(
    service: Service, entry: Entry, problems: Sequence[str], *, is_published: bool
) -> None:
    """Start the wait for the members, or end it and release the earlier routes."""
    routing = dataclasses.replace(entry.routing, problems=tuple(problems))
    if is_published and len(routing.in_force) > 1:
        if routing.due is None:
            routing = dataclasses.replace(
                routing, due=service.clock() + service.options.route_delay
            )
        elif routing.due <= service.clock():
            routing = dataclasses.replace(routing, in_force=routing.in_force[-1:], due=None)
    if routing.status == "closed":
        routing = Routing(problems=routing.problems)
    if routing != entry.routing:
        _record(service, entry, routing)


def _record(service: Service, seen: Entry, routing: Routing) -> Entry:
    def write(writer: Writer) -> Entry:
        entry = writer.entry(seen.id)
        if not entry or entry.version != seen.version:
            raise errors.Conflict("The chain changed while it was being routed.")
        return reservations.record(writer, entry, dataclasses.replace(entry, routing=routing))

    return service.ledger.write(write)
