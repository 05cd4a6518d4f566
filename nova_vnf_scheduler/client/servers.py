"""Finding, naming and deleting a chain's servers."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Sequence
from typing import Any

from novaclient import exceptions
from oslo_utils import uuidutils

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.client.chains import ChainManager, ChainView, only_match
from nova_vnf_scheduler.client.waiting import (
    FAULT_TIMEOUT,
    SERVER_TIMEOUT,
    Progress,
    silent,
    wait_until,
)
from nova_vnf_scheduler.formats.numbers import quote


def label(server: Any) -> str:
    # A server in a down cell has no name.
    return f"{quote(getattr(server, 'name', ''))} ({server.id})"


def task_of(server: Any) -> str | None:
    return getattr(server, "OS-EXT-STS:task_state", None)


def fault_of(server: Any) -> str:
    return str(getattr(server, "fault", {}).get("message") or "Nova gave no reason.").strip()


def find_server(nova: Any, server_id: str) -> Any:
    try:
        return nova.servers.get(server_id)
    except exceptions.NotFound:
        return None


def with_fault(nova: Any, failed: Any) -> Any:
    """A server in ERROR, read again if need be: Nova saves the status first and the fault next."""

    def explained() -> Any:
        server = find_server(nova, failed.id)
        return server if hasattr(server, "fault") else None

    if not hasattr(failed, "fault"):
        with contextlib.suppress(errors.Unavailable):
            return wait_until(explained, "the fault", FAULT_TIMEOUT)
    return failed


def project_servers(nova: Any, **query: str) -> list[Any]:
    """The IDs and names of all that match, from every page."""
    # Sorting leaves out the partial records of a down cell, which Nova cannot page after.
    return list(
        nova.servers.list(detailed=False, search_opts=query, sort_keys=["created_at"], limit=-1)
    )


def group_servers(nova: Any, chain: ChainView) -> list[str]:
    """Unlike the view, Nova's group has the servers that failed or are yet to be scheduled."""
    try:
        return list(nova.server_groups.get(chain.id).members)
    except exceptions.NotFound:
        return []


def member_ids(nova: Any, group_id: str, names_or_ids: Sequence[str]) -> list[str]:
    """Names are looked up in the group alone, so a namesake outside it does no harm."""
    members = []
    if not all(map(uuidutils.is_uuid_like, names_or_ids)):
        in_group = set(nova.server_groups.get(group_id).members)
        members = [server for server in project_servers(nova) if server.id in in_group]
    try:
        return [
            name.lower()
            if uuidutils.is_uuid_like(name)
            else only_match(members, name, "server of the group").id
            for name in names_or_ids
        ]
    except exceptions.NotFound as error:
        raise errors.InvalidInput(error.message) from None


def delete_servers(nova: Any, server_ids: Sequence[str], progress: Progress = silent) -> None:
    """Delete servers, and wait until they are gone."""
    for server_id in server_ids:
        with contextlib.suppress(exceptions.NotFound):
            server = nova.servers.get(server_id)
            if server.status != "SOFT_DELETED":
                nova.servers.delete(server_id)
                progress(f"Deleting server {label(server)}")
    for server_id in server_ids:
        is_gone = functools.partial(_is_gone, nova, server_id, progress)
        wait_until(is_gone, f"server {server_id} to be deleted", SERVER_TIMEOUT)


def _is_gone(nova: Any, server_id: str, progress: Progress) -> bool:
    server = find_server(nova, server_id)
    if server is None:
        return True
    if server.status == "SOFT_DELETED":
        progress(
            f"Server {label(server)} can still be restored, so it keeps its slot until Nova "
            f"reclaims it; `openstack server delete --force {server_id}` frees the slot now"
        )
        return True
    if server.status == "ERROR" and not task_of(server):
        raise errors.Conflict(f"Server {label(server)} was not deleted: {fault_of(server)}")
    # One that shows as DELETED still holds its room and quota for a moment.
    return False


def delete_chain(
    chains: ChainManager,
    chain: ChainView,
    *,
    with_servers: bool = False,
    progress: Progress = silent,
) -> None:
    """Release a chain and delete its server group."""
    nova = chains.api
    servers = list(dict.fromkeys(chain.servers + group_servers(nova, chain)))
    if servers and not with_servers:
        raise errors.Conflict(
            f"Chain {quote(chain.name)} still has {len(servers)} server(s). "
            "Delete them first, or pass --delete-servers."
        )
    delete_servers(nova, servers, progress)
    # The chain goes first: unlike the group, it refuses if a server was booted meanwhile.
    # An orphaned chain has no group, and goes by itself with its last server.
    with contextlib.suppress(exceptions.NotFound):
        chains.delete(chain)
    with contextlib.suppress(exceptions.NotFound):
        nova.server_groups.delete(chain.id)
