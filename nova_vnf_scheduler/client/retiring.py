"""Deleting the servers that a chain has given up, and none that it needs."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping
from typing import Any

from nova_vnf_scheduler.client import routes, servers
from nova_vnf_scheduler.client.chains import ChainManager, ChainView
from nova_vnf_scheduler.client.waiting import Progress
from nova_vnf_scheduler.formats.numbers import quote


def delete(
    chains: ChainManager, view: ChainView, progress: Progress, *, dry_run: bool = False
) -> list[dict[str, Any]]:
    """Returns the role, server and host of each that was deleted, or would be."""
    deleted: dict[str, dict[str, Any]] = {}
    is_alive = functools.cache(functools.partial(_is_alive, chains.api))
    # Only those that were retiring at first: a later one may be another's replacement.
    for server in view.retiring_servers:
        if not dry_run:
            # If a member has gone meanwhile, this one may have taken its place.
            view = chains.get(view)
        if server not in view.retiring_servers:
            progress(f"Server {server} is no longer retiring, and was left alone")
            continue
        [member] = (each for each in view.members if each["server"] == server)
        if member.get("surge"):
            progress(f"Server {server} is replacing another of its role, and was left alone")
            continue
        if _is_needed(view, member, lambda other: other not in deleted and is_alive(other)):
            progress(
                f"Server {server} was not deleted, since {quote(member['role'])} would be short of "
                "working servers. Replace those that it lacks first"
            )
            continue
        if not dry_run:
            if server not in routes.await_emptying(chains, view, server, progress).retiring_servers:
                continue
            servers.delete_servers(chains.api, [server], progress)
        deleted[server] = {key: member[key] for key in ("role", "server", "host")}
    return list(deleted.values())


def _is_needed(view: ChainView, member: Mapping[str, Any], stays: Callable[[str], bool]) -> bool:
    role, server = member["role"], member["server"]
    needed = sum(each["count"] for each in view.roles if each["name"] == role)
    # In a steered chain, it keeps its traffic until enough others have theirs.
    able = (each for each in view.members if each.get("routed") or not member.get("routed"))
    others = (each["server"] for each in able if each["role"] == role)
    return stays(server) and sum(stays(s) for s in others if s and s != server) < needed


def _is_alive(nova: Any, server_id: str) -> bool:
    """A server keeps its slot in ERROR, while it is being deleted, and while it can be restored."""
    server = servers.find_server(nova, server_id)
    if server is None or server.status in ("DELETED", "SOFT_DELETED", "ERROR"):
        return False
    return servers.task_of(server) not in ("deleting", "soft-deleting")
