"""Which Neutron ports are plugged into Nova's servers."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection
from typing import Any

import sqlalchemy as sa
from nova.db.main import api as db
from nova.db.main import models

from nova_vnf_scheduler.cloud import cells
from nova_vnf_scheduler.ledger.transaction import batches


def ports_of(servers: Collection[str]) -> dict[str, list[str]]:
    """By Nova's own record, since a tenant may rewrite a port's `device_id` in Neutron.

    The servers of a cell that does not answer are left out.
    """
    ports: dict[str, list[str]] = {server: [] for server in servers}
    by_cell = defaultdict(list)
    with cells.admin_context() as context:
        for some in batches(servers):
            for server, cell in cells.of_servers(context, some).items():
                by_cell[cell].append(server)
        asked = [cell for cell in cells.with_hosts(context) if cell.uuid in by_cell]
        answers = cells.gather(context, asked, lambda cell: _read(cell, by_cell[cell.cell_uuid]))
    for cell_id in {cell.uuid for cell in asked} - answers.keys():
        for server in by_cell[cell_id]:
            del ports[server]
    for answer in answers.values():
        for server, port in answer:
            ports[server].append(port)
    return ports


@db.pick_context_manager_reader
def _read(context: Any, servers: list[str]) -> list[tuple[str, str]]:
    """Nova's objects would take a query for each server."""
    vif = models.VirtualInterface
    query = sa.select(vif.instance_uuid, vif.uuid).where(vif.deleted == 0)
    return [
        (server, port)
        for some in batches(servers)
        for server, port in context.session.execute(query.where(vif.instance_uuid.in_(some)))
    ]
