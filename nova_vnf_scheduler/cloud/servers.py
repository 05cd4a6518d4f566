"""Where Nova's servers are, and what they are doing."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Sequence
from typing import Any

import sqlalchemy as sa
from nova import objects
from nova.compute import task_states, vm_states
from nova.db.main import api as db
from nova.db.main import models
from oslo_utils import timeutils

from nova_vnf_scheduler.cloud import cells
from nova_vnf_scheduler.ledger.transaction import batches
from nova_vnf_scheduler.service.cloud import Server, ServerState

_READ = ("uuid", "deleted", "host", "launched_at", "project_id", "task_state", "vm_state")
_RESIZE_TASKS = {
    task_states.RESIZE_PREP,
    task_states.RESIZE_MIGRATING,
    task_states.RESIZE_MIGRATED,
    task_states.RESIZE_FINISH,
    task_states.RESIZE_REVERTING,
    task_states.RESIZE_CONFIRMING,
}
_TASKS_BY_MIGRATION_TYPE = {
    "live-migration": {task_states.MIGRATING},
    "migration": _RESIZE_TASKS,
    "resize": _RESIZE_TASKS,
    # Those of a plain rebuild too.
    "evacuation": {
        task_states.REBUILDING,
        task_states.REBUILD_BLOCK_DEVICE_MAPPING,
        task_states.REBUILD_SPAWNING,
    },
}
_MOVING_TASKS = {task_states.UNSHELVING}.union(*_TASKS_BY_MIGRATION_TYPE.values())
_OPEN_MIGRATIONS = [
    *("accepted", "queued", "preparing", "running", "pre-migrating", "migrating"),
    *("post-migrating", "finished", "confirming", "reverting"),
]


def read_servers(ids: Collection[str], stale_after: float) -> dict[str, Server]:
    """A migration record that outlives its server's task by `stale_after` seconds is ignored."""
    with cells.admin_context(read_deleted="yes") as context:
        # Nova maps a server before it schedules it, and unmaps it only once it is deleted.
        servers = dict.fromkeys(ids, Server(ServerState.GONE))
        mapped, cell_of, deleted = defaultdict(list), {}, set()
        for server, cell, is_deleted in cells.mappings(context, ids):
            if cell:
                mapped[cell.uuid].append(server)
                cell_of[cell.uuid] = cell
                servers[server] = Server(ServerState.UNKNOWN)
                if is_deleted:
                    deleted.add(server)
            elif not is_deleted:
                servers[server] = Server(ServerState.SCHEDULING)

        def read_cell(targeted: Any) -> dict[str, Server]:
            uuids = mapped[targeted.cell_uuid]
            is_cell0 = cell_of[targeted.cell_uuid].is_cell0()
            found = _read_cell(targeted, uuids, stale_after, is_cell0=is_cell0)
            # Any other server that has no row is just now moving to another cell.
            return dict.fromkeys(deleted.intersection(uuids), Server(ServerState.GONE)) | found

        for found in cells.gather(context, list(cell_of.values()), read_cell).values():
            servers |= found
    return servers


def was_any_refused(ids: Collection[str]) -> bool:
    """A server that the scheduler refused is mapped to cell0, even after it is deleted."""
    with cells.admin_context() as context:
        return any(cell and cell.is_cell0() for _, cell, _ in cells.mappings(context, ids))


@db.pick_context_manager_reader
def _instances(context: Any, uuids: list[str]) -> list[Any]:
    """As rows, deleted ones included: Nova's objects would take most of a reconcile pass."""
    columns = models.Instance.__table__.c
    # A server that moves between cells is hidden in one of them.
    query = sa.select(*columns[_READ]).where(sa.or_(~columns.hidden, columns.hidden.is_(None)))
    parts = (query.where(columns.uuid.in_(some)) for some in batches(uuids))
    return [row for part in parts for row in context.session.execute(part)]


def _read_cell(
    context: Any, uuids: list[str], stale_after: float, *, is_cell0: bool
) -> dict[str, Server]:
    # Migrations first. An evacuation clears its task, then sets the host, then closes its
    # record, so only a host read after a closed record is sure to be the last.
    migrations, wanted = defaultdict(list), set(uuids)
    for migration in objects.MigrationList.get_by_filters(context, {"status": _OPEN_MIGRATIONS}):
        if migration.instance_uuid in wanted:
            migrations[migration.instance_uuid].append(migration)
    return {
        instance.uuid: _server(instance, migrations[instance.uuid], stale_after, is_cell0=is_cell0)
        for instance in _instances(context, uuids)
    }


def _server(
    instance: Any, migrations: Sequence[Any], stale_after: float, *, is_cell0: bool
) -> Server:
    if is_cell0:
        return Server(ServerState.REFUSED)
    # A soft-deleted server keeps its host and can be restored, so it is not gone.
    if instance.deleted:
        is_failed_build = not (instance.host or instance.launched_at)
        return Server(ServerState.FAILED if is_failed_build else ServerState.GONE)
    if instance.vm_state == vm_states.ERROR and not instance.host:
        return Server(ServerState.FAILED)
    is_offloaded = instance.vm_state == vm_states.SHELVED_OFFLOADED
    is_moving = (
        instance.task_state in _MOVING_TASKS
        or instance.vm_state == vm_states.RESIZED
        or (is_offloaded and instance.task_state == task_states.SPAWNING)
    )
    newest = max(migrations, key=lambda migration: migration.id, default=None)
    migrations = [
        migration
        for migration in migrations
        if (migration is newest and _is_under_way(migration, instance))
        or not timeutils.is_older_than(migration.updated_at or migration.created_at, stale_after)
    ]
    if is_moving or migrations:
        state = ServerState.MOVING
    else:
        state = ServerState.SHELVED if is_offloaded else ServerState.PLACED
    ends = (host for m in migrations for host in (m.source_compute, m.dest_compute) if host)
    return Server(
        state,
        host=None if state is ServerState.SHELVED else instance.host,
        project_id=instance.project_id,
        ends=tuple(ends),
        is_evacuating=any(migration.migration_type == "evacuation" for migration in migrations),
        is_deleting=instance.task_state == task_states.DELETING
        or instance.vm_state == vm_states.DELETED,
        is_in_error=instance.vm_state == vm_states.ERROR,
    )


def _is_under_way(migration: Any, instance: Any) -> bool:
    """Nova leaves a record open for good if a service dies, so it must agree with the server."""
    tasks = _TASKS_BY_MIGRATION_TYPE.get(migration.migration_type, ())
    awaits_confirmation = instance.vm_state == vm_states.RESIZED and tasks is _RESIZE_TASKS
    is_at_an_end = instance.host in (migration.source_compute, migration.dest_compute)
    return is_at_an_end and (instance.task_state in tasks or awaits_confirmation)
