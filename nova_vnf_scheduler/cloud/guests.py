"""What passes between us and a member's agent, by way of Nova's record of its server."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Mapping
from typing import Any

import sqlalchemy as sa
from nova.compute import power_state, task_states, vm_states
from nova.db.main import api as db
from nova.db.main import models
from oslo_utils import timeutils

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.cloud import cells
from nova_vnf_scheduler.guest.agent import KEY_PREFIX
from nova_vnf_scheduler.ledger.transaction import batches
from nova_vnf_scheduler.service.cloud import Guest

# The first of the items in which Nova keeps what a server posts as its password.
_POSTED = "password_0"
# Those during which a server goes on passing traffic.
_HARMLESS_TASKS = {
    None,
    task_states.MIGRATING,
    task_states.RESIZE_PREP,
    task_states.RESIZE_CONFIRMING,
    task_states.UPDATING_PASSWORD,
    task_states.IMAGE_BACKUP,
    task_states.IMAGE_SNAPSHOT,
    task_states.IMAGE_SNAPSHOT_PENDING,
    task_states.IMAGE_PENDING_UPLOAD,
    task_states.IMAGE_UPLOADING,
}


def read(servers: Collection[str]) -> dict[str, Guest]:
    """The servers of a cell that does not answer are left out."""
    found, silent = cells.ask_about(servers, _read)
    return {server: found.get(server, Guest()) for server in servers if server not in silent}


def write(server: str, items: Mapping[str, str | None], *, clears_posted: bool) -> None:
    """Set items of its metadata, or delete them with None.

    Not through the compute API, which refuses while a server is locked or migrates, and replaces
    all items at once, the tenant's too.
    """

    @db.pick_context_manager_writer
    def change(context: Any, _: list[str]) -> dict[str, Any]:
        # First, so that two reconcilers take turns: nothing in the table keeps a key unique.
        touch = sa.update(models.Instance).where(models.Instance.uuid == server)
        context.session.execute(touch.values(updated_at=timeutils.utcnow()))
        for key in (key for key, value in items.items() if value is None):
            db.instance_metadata_delete(context, server, key)
        values = {key: value for key, value in items.items() if value is not None}
        db.instance_metadata_update(context, server, values, delete=False)
        if clears_posted:
            db.instance_system_metadata_update(context, server, {_POSTED: ""}, delete=False)
        return {}

    if cells.ask_about([server], change)[1]:
        raise errors.Unavailable(f"The cell of server {server} does not answer.")


@db.pick_context_manager_reader
def _read(context: Any, servers: list[str]) -> dict[str, Guest]:
    """Nova's objects would load far more, and this runs every few seconds."""
    run = context.session.execute

    def items(table: Any, some: list[str], which: Any) -> dict[str, dict[str, str]]:
        found: dict[str, dict[str, str]] = defaultdict(dict)
        query = sa.select(table.instance_uuid, table.key, table.value).where(table.deleted == 0)
        for server, key, value in run(query.where(table.instance_uuid.in_(some), which)):
            found[server][key] = value
        return found

    own, system, server = models.InstanceMetadata, models.InstanceSystemMetadata, models.Instance
    states = (server.vm_state, server.task_state, server.power_state)
    query = sa.select(server.uuid, server.host, server.launched_at, *states)
    guests = {}
    for some in batches(servers):
        ours = items(own, some, own.key.startswith(KEY_PREFIX))
        posted = items(system, some, system.key == _POSTED)
        for row in run(query.where(server.uuid.in_(some), server.deleted == 0)):
            guests[row.uuid] = Guest(
                host=row.host,
                is_running=row.vm_state in (vm_states.ACTIVE, vm_states.RESIZED)
                and row.power_state == power_state.RUNNING
                and row.task_state in _HARMLESS_TASKS,
                launched_at=str(row.launched_at),
                items=ours[row.uuid],
                posted=posted[row.uuid].get(_POSTED) or "",
            )
    return guests
