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
    found, silent = cells.ask_about(servers, _read)
    return {server: found.get(server, []) for server in servers if server not in silent}


@db.pick_context_manager_reader
def _read(context: Any, servers: list[str]) -> dict[str, list[str]]:
    """Nova's objects would take a query for each server."""
    vif = models.VirtualInterface
    query = sa.select(vif.instance_uuid, vif.uuid).where(vif.deleted == 0).order_by(vif.id)
    ports = defaultdict(list)
    for some in batches(servers):
        for server, port in context.session.execute(query.where(vif.instance_uuid.in_(some))):
            ports[server].append(port)
    return ports
