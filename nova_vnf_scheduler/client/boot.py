"""Fills a chain's free slots with servers."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Collection, Mapping
from typing import Any

from novaclient import exceptions

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.client import definitions, failures, routes, servers
from nova_vnf_scheduler.client.chains import ChainManager, ChainView, nova_client
from nova_vnf_scheduler.client.preflight import BootOptions, Order, Preflight
from nova_vnf_scheduler.client.waiting import (
    LEDGER_TIMEOUT,
    SERVER_TIMEOUT,
    Progress,
    silent,
    wait_until,
)
from nova_vnf_scheduler.formats.fields import suggestion
from nova_vnf_scheduler.formats.numbers import quote
from nova_vnf_scheduler.guest.user_data import has_agent
from nova_vnf_scheduler.model import sizing
from nova_vnf_scheduler.model.chain import Chain, Role
from nova_vnf_scheduler.routing.order import reordered

ATTEMPTS = 3
# Nova cuts host names at 63 characters, and the number at the end must survive that.
_MAX_STEM = 57
_MAX_CHAIN_NAME = 32
_UNBOOTABLE = {
    "EXPIRED": "has expired. Admit it again with `openstack server chain set`",
    "ORPHANED": "has lost its server group, so it takes no more servers",
}


class BuildFailed(errors.Error):
    code = "build_failed"


class Booter:
    """Boots chains through an openstacksdk connection."""

    def __init__(
        self, connection: Any, options: BootOptions | None = None, progress: Progress = silent
    ) -> None:
        self._nova = nova_client(connection)
        self.chains = ChainManager(self._nova)
        self._project = connection.current_project_id
        self._options = options or BootOptions()
        self._preflight = Preflight(connection, self._nova, self._options)
        self._progress = progress

    def check_new(self, chain: Chain) -> None:
        """Raise if a chain that is about to be created could not be booted."""
        members = sizing.size(reordered(chain)).members
        orders = {
            role.name: _order(chain, role, members[role.name], role.flavor) for role in chain.roles
        }
        self._preflight.arguments(chain, orders)
        self._preflight.check_quota(orders)

    def check_changed(self, chain: Chain, preview: ChainView) -> None:
        """The same for a change, given the view from its dry run.

        Quota is left to `boot`, since retiring servers may be deleted before then.
        """
        self._check_owner(preview)
        self._preflight.arguments(chain, _orders(chain, preview))

    def boot(
        self, chain: ChainView | str, *, wait: bool = False, roles: Collection[str] = ()
    ) -> ChainView:
        """Boot a server into each free slot, or those of `roles`, and return the chain's view.

        With `wait`, return once all builds are done. Those that fail are deleted and tried
        again, `ATTEMPTS` times in all, and then `BuildFailed` is raised.
        """
        view = self.chains.get(chain)
        self._check_owner(view)
        _check_roles(view, roles)
        if view.status in _UNBOOTABLE:
            raise errors.Conflict(f"Chain {quote(view.name)} {_UNBOOTABLE[view.status]}.")
        failed: list[Any] = []
        try:
            for attempt in range(1, ATTEMPTS + 1):
                if failed:
                    self._progress(f"Trying again (attempt {attempt} of {ATTEMPTS})")
                view, earlier = self._await_scheduling(view)
                started = self._fill(view, roles)
                latest = self._await_builds(earlier + started) if wait else []
                if not latest:
                    break
                failed += latest
                self._discard(view, [server.id for server in latest if server.id in started])
        except Exception:
            self._tell_of(failed)
            raise
        if latest:
            raise BuildFailed(
                f"{len(latest)} server(s) of chain {quote(view.name)} failed to build "
                f"in {ATTEMPTS} attempts: {failures.explain(self._nova, failed)}"
            )
        self._tell_of(failed)
        view = self.chains.get(view)
        if wait and self._options.steer and not view.roles_to_boot:
            return routes.await_traffic(self.chains, view, self._progress)
        return view

    def _tell_of(self, failed: list[Any]) -> None:
        if failed:
            why = failures.explain(self._nova, failed)
            self._progress(f"{len(failed)} build(s) failed on the way: {why}")

    def _tell_of_networks(self, orders: Mapping[str, Order]) -> None:
        given = self._options.networks
        for role, order in orders.items():
            if given is not None and order.networks not in ((), tuple(given)):
                names = ", ".join(map(quote, order.networks))
                self._progress(f"{quote(role)} keeps the networks that the chain gives it: {names}")

    def _check_owner(self, view: ChainView) -> None:
        if self._project and view.project_id != self._project:
            raise errors.Conflict(
                f"Chain {quote(view.name)} belongs to project {view.project_id}, "
                "and only that project can boot its servers."
            )

    def _await_scheduling(self, view: ChainView) -> tuple[ChainView, list[str]]:
        """The view and the servers being built, once each of those has its slot.

        A slot looks free until the scheduler has seen its server, and would be booted twice.
        """

        def all_scheduled() -> tuple[ChainView, list[str]] | None:
            in_build = {each.id for each in servers.project_servers(self._nova, status="BUILD")}
            building = [s for s in servers.group_servers(self._nova, view) if s in in_build]
            now = self.chains.get(view)
            return (now, building) if set(building) <= set(now.servers) else None

        what = "Nova to schedule the group's earlier servers"
        return wait_until(all_scheduled, what, LEDGER_TIMEOUT)

    def _fill(self, view: ChainView, roles: Collection[str]) -> list[str]:
        chain = definitions.stored(view).chain
        orders = {r: order for r, order in _orders(chain, view).items() if not roles or r in roles}
        if not orders:
            which = f" for {' or '.join(map(quote, roles))}" if roles else ""
            self._progress(f"Chain {quote(view.name)} has no free slot{which}")
            return []
        self._tell_of_networks(orders)
        if chain.address and not (self._options.steer or has_agent(self._options.user_data or b"")):
            self._progress("Without --steer, a server gets traffic only if its image has the agent")
        arguments = self._preflight.arguments(chain, orders)
        self._preflight.check_quota(orders)
        taken = {server.name for server in servers.project_servers(self._nova)}
        started = []
        for role in filter(orders.__contains__, view.roles_to_boot):
            name = server_name(view.name, role, taken)
            taken.add(name)
            hints = {"group": view.id, "vnf_role": role}
            try:
                server = self._nova.servers.create(name, scheduler_hints=hints, **arguments[role])
            except exceptions.ClientException as error:
                error.message = f"Nova refused server {quote(name)}: {error.message}"
                raise
            self._progress(f"Booting server {quote(name)} ({server.id})")
            started.append(server.id)
        return started

    def _await_builds(self, server_ids: list[str]) -> list[Any]:
        """The servers that failed. Polling one at a time keeps a large chain light on the API."""
        failed = []
        for number, server_id in enumerate(server_ids, start=1):
            server = self._await_build(server_id)
            if server.status == "ERROR":
                failed.append(servers.with_fault(self._nova, server))
            self._progress(f"[{number}/{len(server_ids)}] {quote(server.name)} is {server.status}")
        return failed

    def _await_build(self, server_id: str) -> Any:
        def built() -> Any:
            server = servers.find_server(self._nova, server_id)
            if server is None or server.status in ("DELETED", "SOFT_DELETED"):
                raise errors.Conflict(f"Server {server_id} was deleted while it was being built.")
            return None if server.status in ("BUILD", "UNKNOWN") else server

        return wait_until(built, f"server {server_id} to be built", SERVER_TIMEOUT)

    def _discard(self, view: ChainView, failed: list[str]) -> None:
        # Reading the chain shows the ledger where the builds failed, while Nova still knows.
        self.chains.get(view)
        servers.delete_servers(self._nova, failed, self._progress)
        wait_until(
            lambda: set(failed).isdisjoint(self.chains.get(view).servers),
            "the failed servers' slots to be freed",
            LEDGER_TIMEOUT,
        )


def _check_roles(view: ChainView, roles: Collection[str]) -> None:
    known = [role["name"] for role in view.roles]
    for role in roles:
        if role not in known:
            raise errors.InvalidInput(
                f"chain {quote(view.name)} has no role {quote(role)}{suggestion(role, known)}"
            )


def _orders(chain: Chain, view: ChainView) -> Mapping[str, Order]:
    roles = {role.name: role for role in chain.roles}
    flavors = {role["name"]: role["flavor_id"] for role in view.roles}
    free = Counter(view.roles_to_boot)
    return {name: _order(chain, roles[name], count, flavors[name]) for name, count in free.items()}


def _order(chain: Chain, role: Role, count: int, flavor: str | None) -> Order:
    return Order(count, flavor, role.image, role.boot_from_volume, chain.networks_of(role))


def server_name(chain: str, role: str, taken: set[str]) -> str:
    """CHAIN-ROLE-N, with the lowest number that is not taken."""
    stem = f"{chain[:_MAX_CHAIN_NAME]}-{role}"[:_MAX_STEM]
    names = (f"{stem}-{number}" for number in itertools.count(1))
    return next(name for name in names if name not in taken)
