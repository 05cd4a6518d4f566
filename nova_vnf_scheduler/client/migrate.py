"""Carries out planned migrations."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from novaclient import exceptions

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.client.chains import ChainManager, ChainView
from nova_vnf_scheduler.client.servers import label, task_of
from nova_vnf_scheduler.client.waiting import (
    LEDGER_TIMEOUT,
    SERVER_TIMEOUT,
    Progress,
    silent,
    wait_until,
)
from nova_vnf_scheduler.formats.numbers import quote

_UNDER_WAY = ("accepted", "queued", "preparing", "running", "post-migrating")


class MigrationFailed(errors.Error):
    code = "migration_failed"


def migrate(chains: ChainManager, chain: ChainView | str, progress: Progress = silent) -> ChainView:
    """Do the view's migrations one at a time, as only their order keeps every link in bounds.

    The ledger knows which are left, so another call resumes an interrupted one.
    """
    view = chains.get(chain)
    if hidden := [move for move in view.migrations if not move["to"]]:
        raise MigrationFailed(f"Only an admin can do the chain's {len(hidden)} migration(s).")
    total = len(view.migrations)
    if not total:
        progress(f"Chain {quote(view.name)} has no server to migrate")
    for number in range(1, total + 1):
        if not view.migrations:
            break
        move = view.migrations[0]
        server = label(chains.api.servers.get(move["server"]))
        progress(f"[{number}/{total}] Migrating server {server} to {move['to']}")
        if cause := move_server(chains.api, move["server"], move["to"]):
            raise MigrationFailed(
                f"Server {server} did not move to {move['to']}: {cause.rstrip('.')}. "
                f"{len(view.migrations)} migration(s) are left; once the cause is gone, run "
                f"`openstack server chain set --resume {view.id}`."
            )
        view = _await_ledger(chains, view, move)
    if view.migrations:
        raise errors.Conflict(f"Chain {quote(view.name)} was re-planned during its migrations.")
    return view


def move_server(nova: Any, server_id: str, host: str) -> str | None:
    """Why the server could not be brought to the host, if so."""
    # An interrupted run may have left this very migration running.
    if host_at_rest(nova, server_id) == host:
        return None
    try:
        if nova.servers.get(server_id).status != "SHUTOFF":
            nova.servers.live_migrate(server_id, host, block_migration="auto")
        else:
            # A stopped server can only be migrated cold.
            nova.servers.migrate(server_id, host=host)
            if host_at_rest(nova, server_id) == host:
                nova.servers.confirm_resize(server_id)
                confirmed = f"Nova to confirm the migration of server {server_id}"
                wait_until(
                    lambda: _last_status(nova, server_id) == "confirmed", confirmed, SERVER_TIMEOUT
                )
    except (exceptions.BadRequest, exceptions.Conflict, exceptions.Forbidden) as error:
        return str(error.message)
    return None if host_at_rest(nova, server_id) == host else _why_not_moved(nova, server_id)


def host_at_rest(nova: Any, server_id: str) -> str | None:
    def at_rest() -> bool:
        if task_of(nova.servers.get(server_id)):
            return False
        # The task ends before the old host has let go, which the next migration may need.
        return _last_status(nova, server_id) not in _UNDER_WAY

    wait_until(at_rest, f"the task of server {server_id} to end", SERVER_TIMEOUT)
    return getattr(nova.servers.get(server_id), "OS-EXT-SRV-ATTR:host", None)


def _last_status(nova: Any, server_id: str) -> str | None:
    migrations = nova.migrations.list(instance_uuid=server_id)
    return max(migrations, key=lambda each: each.id).status if migrations else None


def _why_not_moved(nova: Any, server_id: str) -> str:
    newest_first = nova.instance_action.list(server_id)
    action = next(
        (each for each in newest_first if each.action in ("live-migration", "migrate")), None
    )
    events = nova.instance_action.get(server_id, action.request_id).events if action else []
    details = dict.fromkeys(event["details"].strip() for event in events if event.get("details"))
    status = f"Nova's migration ended with the status {_last_status(nova, server_id)}"
    return " ".join(details) or status


def _await_ledger(chains: ChainManager, view: ChainView, move: Mapping[str, str]) -> ChainView:
    def settled() -> ChainView | None:
        now = chains.get(view)
        return None if move in now.migrations[:1] else now

    what = f"the ledger to see that server {move['server']} moved"
    return wait_until(settled, what, LEDGER_TIMEOUT)
