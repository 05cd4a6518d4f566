"""Why builds failed, with each reason said once."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from typing import Any

from keystoneauth1 import exceptions as auth_exceptions
from novaclient import exceptions

from nova_vnf_scheduler.client.servers import fault_of

# A member has no alternate host. Nova then drops the cause of a failed build from the fault and
# marks the build's event a success, so only its logs have the cause, even for an admin.
_NO_ALTERNATE = "Exhausted all hosts available for retrying build failures"
_MAX_REQUESTS = 3


def explain(nova: Any, failed: Sequence[Any]) -> str:
    """For servers that were in ERROR, and may have been deleted since."""
    unexplained = [server for server in failed if _NO_ALTERNATE in fault_of(server)]
    reasons: dict[str, str] = {}
    for server in failed:
        fault = fault_of(server)
        if _NO_ALTERNATE not in fault:
            reasons.setdefault(fault.replace(server.id, ""), fault)
    return " ".join(
        [*([_where_to_look(nova, unexplained)] if unexplained else []), *reasons.values()]
    )


def _where_to_look(nova: Any, failed: Sequence[Any]) -> str:
    requests = ", ".join(_request(nova, server) for server in failed[:_MAX_REQUESTS])
    more = f" and {len(failed) - _MAX_REQUESTS} more" if len(failed) > _MAX_REQUESTS else ""
    return (
        "A compute host could not build the server, and Nova keeps the cause only in its logs. "
        'An operator finds it in the log of nova-conductor, as "Error from last host", '
        f"under {requests}{more}."
    )


def _request(nova: Any, server: Any) -> str:
    """The ID of the request that built it, and for an admin, the host."""
    # The log's line names the server too, should Nova not show its actions.
    with contextlib.suppress(exceptions.ClientException, auth_exceptions.ClientException):
        for action in nova.instance_action.list(server.id):
            if action.action == "create":
                events = getattr(
                    nova.instance_action.get(server.id, action.request_id), "events", []
                )
                hosts = [e.get("host") for e in events if e["event"].startswith("compute_")]
                return str(action.request_id) + (f" (on {hosts[0]})" if any(hosts) else "")
    return f"instance {server.id}"
