"""Nova's compute hosts: whether they are in service, in which zone, and what filters see of them.

Nova's objects read one host or all, and are slow to build, so some rows are read as they are.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Hashable
from typing import Any, NamedTuple

import sqlalchemy as sa
from nova import conf as nova_conf
from nova import objects, servicegroup
from nova.db.main import api as db
from nova.db.main import models
from nova.scheduler import host_manager

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.cloud import cells
from nova_vnf_scheduler.ledger.transaction import batches
from nova_vnf_scheduler.service.cloud import HostState

_SERVICES, _NODES = models.Service.__table__.c, models.ComputeNode.__table__.c


class Loaded(NamedTuple):
    state: Any  # Nova's HostState
    is_in_service: bool
    hardware: Hashable  # equal for hosts with the same cells and devices, equally used


@db.pick_context_manager_reader
def _rows(cell: Any, query: Any, column: Any, values: Collection[str] | None) -> list[Any]:
    query = query.where(column.table.c.deleted == 0)
    parts = [query] if values is None else [query.where(column.in_(v)) for v in batches(values)]
    return [row for part in parts for row in cell.session.execute(part).mappings()]


def _services(cell: Any, names: Collection[str] | None) -> list[Any]:
    query = sa.select(_SERVICES).where(_SERVICES.binary == "nova-compute")
    return [dict(row) for row in _rows(cell, query, _SERVICES.host, names)]


def _state(api: Any, cell: Any, service: Any) -> HostState:
    if not api.service_is_up(service):
        return HostState.DOWN
    return HostState.DISABLED if service["disabled"] or cell.disabled else HostState.IN_SERVICE


def by_cell(context: Any, names: Collection[str] | None = None) -> dict[str, dict[str, HostState]]:
    """Of the cells that answer: like Nova's scheduler, we work on while one is down."""
    wanted, api = cells.with_hosts(context), servicegroup.API()
    found = cells.gather(context, wanted, lambda cell: _services(cell, names))
    if wanted and not found and names is None:
        raise errors.Unavailable("None of Nova's cells answers; try again later.")
    return {
        cell.uuid: {each["host"]: _state(api, cell, each) for each in found[cell.uuid]}
        for cell in wanted
        if cell.uuid in found
    }


def of_nodes(uuids: Collection[str]) -> dict[str, str]:
    query = sa.select(_NODES.uuid, _NODES.host)
    with cells.admin_context() as context:
        wanted = cells.with_hosts(context)
        found = cells.gather(context, wanted, lambda cell: _rows(cell, query, _NODES.uuid, uuids))
    return {row["uuid"]: row["host"] for rows in found.values() for row in rows}


def load(context: Any, names: Collection[str]) -> dict[str, Loaded]:
    """As Nova's host manager does, but for these hosts only."""

    @db.pick_context_manager_reader
    def read(cell: Any) -> list[tuple[Any, Any, dict[str, Any]]]:
        services = {service["host"]: service for service in _services(cell, names)}
        uuids = [row["uuid"] for row in _rows(cell, sa.select(_NODES.uuid), _NODES.host, services)]
        if not uuids:
            return []
        # With the cell's context, so that other parties' filters can load their fields.
        servers = {
            host: {server: objects.Instance(cell, uuid=server) for server in own}
            for host, own in objects.InstanceList.get_uuids_by_hosts(cell, list(services)).items()
        }
        nodes = objects.ComputeNodeList.get_all_by_uuids(cell, uuids)
        return [(n, services[n.host], servers.get(n.host, {})) for n in nodes if n.host in services]

    aggregates = defaultdict(list)
    for aggregate in objects.AggregateList.get_all(context):
        for name in set(names).intersection(aggregate.hosts):
            aggregates[name].append(aggregate)
    wanted, api, loaded = cells.with_hosts(context), servicegroup.API(), {}
    found = cells.gather(context, wanted, read)
    for cell in wanted:
        for node, service, instances in found.get(cell.uuid, ()):
            state = host_manager.HostState(node.host, node.hypervisor_hostname, cell.uuid)
            state.update(node, service, aggregates[node.host], instances)
            # A node that has never reported has no state to speak of.
            if state.uuid:
                ratios = (node.cpu_allocation_ratio, node.ram_allocation_ratio)
                loaded[node.host] = Loaded(
                    state,
                    _state(api, cell, service) is HostState.IN_SERVICE,
                    (node.numa_topology, repr(state.pci_stats.pools), ratios),
                )
    return loaded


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
