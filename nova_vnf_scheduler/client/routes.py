"""Waiting for the reconciler and the members' agents to change a steered chain's routes."""

from __future__ import annotations

from collections.abc import Callable

from nova_vnf_scheduler.client.chains import ChainManager, ChainView
from nova_vnf_scheduler.client.waiting import ROUTE_TIMEOUT, Progress, wait_until


def await_traffic(chains: ChainManager, view: ChainView, progress: Progress) -> ChainView:
    """Until every member that stays has its share."""

    def is_done(view: ChainView) -> bool:
        staying = (each for each in view.members if each["server"] and each["state"] != "retiring")
        return view.routes == "open" and all(member["routed"] for member in staying)

    what = "the members' agents to report, and the reconciler to route traffic to them"
    view = _await(chains, view, is_done, what, progress)
    progress("Traffic is routed to every member")
    return view


def await_emptying(
    chains: ChainManager, view: ChainView, server: str, progress: Progress
) -> ChainView:
    def is_done(view: ChainView) -> bool:
        own = (member for member in view.members if member["server"] == server)
        return server not in view.retiring_servers or not any(m.get("routed") for m in own)

    return _await(chains, view, is_done, f"traffic to leave server {server}", progress)


def _await(
    chains: ChainManager,
    view: ChainView,
    is_done: Callable[[ChainView], bool],
    what: str,
    progress: Progress,
) -> ChainView:
    if is_done(view):
        return view
    progress(f"Waiting for {what}")
    told = set()

    def probe() -> ChainView | None:
        now = chains.get(view)
        for warning in now.warnings:
            if warning not in told:
                told.add(warning)
                progress(warning)
        return now if is_done(now) else None

    return wait_until(probe, what, ROUTE_TIMEOUT)
