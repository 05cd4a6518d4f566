"""Nova's compute hosts: whether they are in service, and in which zone."""

from __future__ import annotations

import contextlib
from collections.abc import Collection
from typing import Any

from nova import conf as nova_conf
from nova import exception, objects, servicegroup

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.cloud import cells
from nova_vnf_scheduler.service.cloud import HostState

# For more hosts than this, reading every service is quicker than a query for each.
FEW_HOSTS = 32


def services_in(cell: Any, names: Collection[str] | None) -> list[Any]:
    """At least those of the named hosts."""
    if names is None or len(names) > FEW_HOSTS:
        return list(objects.ServiceList.get_by_binary(cell, "nova-compute", include_disabled=True))
    found = []
    for name in names:
        with contextlib.suppress(exception.ComputeHostNotFound):
            found.append(objects.Service.get_by_compute_host(cell, name))
    return found


def by_cell(context: Any, names: Collection[str] | None = None) -> dict[str, dict[str, HostState]]:
    """Of the cells that answer: like Nova's scheduler, we work on while one is down."""
    wanted, is_up = cells.with_hosts(context), servicegroup.API().service_is_up
    found = cells.gather(context, wanted, lambda cell: services_in(cell, names))
    if wanted and not found and names is None:
        raise errors.Unavailable("None of Nova's cells answers; try again later.")
    closed = {cell.uuid for cell in wanted if cell.disabled}

    def state(cell: str, service: Any) -> HostState:
        if not is_up(service):
            return HostState.DOWN
        return HostState.DISABLED if service.disabled or cell in closed else HostState.IN_SERVICE

    return {cell: {each.host: state(cell, each) for each in found[cell]} for cell in found}


def states(names: Collection[str] | None = None) -> dict[str, HostState]:
    with cells.admin_context() as context:
        return {h: state for cell in by_cell(context, names).values() for h, state in cell.items()}


def zone_of(aggregates: Collection[Any]) -> str:
    zones = (aggregate.metadata.get("availability_zone") for aggregate in aggregates)
    return str(next(filter(None, zones), nova_conf.CONF.default_availability_zone))


def by_zone(context: Any) -> dict[str, set[str]]:
    """Of the zones that aggregates define. Every other host is in the default zone."""
    zones: dict[str, set[str]] = {}
    for aggregate in objects.AggregateList.get_by_metadata_key(context, "availability_zone"):
        zones.setdefault(zone_of([aggregate]), set()).update(aggregate.hosts)
    return zones


def in_zone(context: Any, hosts: set[str], zone: str) -> set[str]:
    zones = by_zone(context)
    if zone == nova_conf.CONF.default_availability_zone:
        return hosts.difference(*(others for name, others in zones.items() if name != zone))
    return hosts & zones.get(zone, set())
