"""Nova's compute hosts: whether they are in service, and in which zone."""

from __future__ import annotations

import contextlib
from collections.abc import Collection
from typing import Any

from nova import conf as nova_conf
from nova import exception, objects, servicegroup

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.cloud import cells


def _services(context: Any, wanted: list[Any]) -> dict[str, list[Any]]:
    """By cell, of those that answer: like Nova's scheduler, we work on while one is down."""
    found = cells.gather(
        context,
        wanted,
        lambda cell: objects.ServiceList.get_by_binary(cell, "nova-compute", include_disabled=True),
    )
    if wanted and not found:
        raise errors.Unavailable("None of Nova's cells answers; try again later.")
    return {cell: list(services) for cell, services in found.items()}


def _enabled_cells(context: Any) -> list[Any]:
    return [cell for cell in cells.with_hosts(context) if not cell.disabled]


def _in_service(services: Collection[Any]) -> set[str]:
    group = servicegroup.API()
    return {each.host for each in services if not each.disabled and group.service_is_up(each)}


def liveness(context: Any) -> dict[str, bool]:
    is_up, found = servicegroup.API().service_is_up, _services(context, cells.with_hosts(context))
    return {each.host: is_up(each) for services in found.values() for each in services}


def in_service(context: Any) -> dict[str, set[str]]:
    """By cell."""
    found = _services(context, _enabled_cells(context))
    return {cell: _in_service(services) for cell, services in found.items()}


def are_in_service(hosts: Collection[str]) -> bool:
    """For a few hosts, where loading every service would take far longer."""

    def read(cell: Any) -> list[Any]:
        found = []
        for host in hosts:
            with contextlib.suppress(exception.ComputeHostNotFound):
                found.append(objects.Service.get_by_compute_host(cell, host))
        return found

    with cells.admin_context() as context:
        answers = cells.gather(context, _enabled_cells(context), read).values()
    return _in_service([service for found in answers for service in found]) == set(hosts)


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
