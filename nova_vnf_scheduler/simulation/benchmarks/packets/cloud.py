"""A small wired sandbox, and what the benchmark, the demo and the tests do in it."""

from __future__ import annotations

import contextlib
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from keystoneauth1.adapter import Adapter
from openstack.connection import Connection

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.client import servers
from nova_vnf_scheduler.client.chains import ChainManager, nova_client
from nova_vnf_scheduler.formats.topology import read_topology
from nova_vnf_scheduler.model.load import Load
from nova_vnf_scheduler.sandbox.runner import Sandbox
from nova_vnf_scheduler.sandbox.settings import NETWORK, Settings
from nova_vnf_scheduler.sandbox.wired.links import Links
from nova_vnf_scheduler.sandbox.wired.namespaces import Namespaces
from nova_vnf_scheduler.sandbox.wired.networks import (
    OUTSIDE,
    OUTSIDE_ADDRESS,
    PUBLIC_NETWORK,
    ROUTER,
)
from nova_vnf_scheduler.sandbox.wired.traffic import Traffic
from nova_vnf_scheduler.service.operations.boot import ROLE_HINT

# A thousandth or so of real rates, which switches in userspace carry on a busy machine.
TOPOLOGY = """\
reservable: 90%
switches:
  core:  {}
  rack0: {parent: core, uplink: 4M}
  rack1: {parent: core, uplink: 4M}
hosts:
  "host[0-1]": {parent: rack0, uplink: 20M}
  "host[2-3]": {parent: rack1, uplink: 20M}
"""
# So long that only notifications and `WiredCloud.reconcile` set any limit.
RECONCILE_INTERVAL = 3600
TIMEOUT = 90
_LOG_PASSES = "default_log_levels = nova_vnf_scheduler.cli.management.reconcile=DEBUG"
# So that servers outside chains go where stock Nova would put them.
_STOCK_WEIGHTS = "[vnf_scheduler]\nweight_multiplier = 0"
_PASS_OVER = "The pass is over."


class Server(NamedTuple):
    id: str
    role: str | None
    host: str
    port: str
    address: str
    public_address: str | None = None


THE_OUTSIDE = Server(OUTSIDE, None, "", "", OUTSIDE_ADDRESS)


def wait_for(probe: Callable[[], object], what: str, pause: float = 0.1) -> None:
    """At a steady pace, since some of these waits are measured."""
    deadline = time.monotonic() + TIMEOUT
    while not probe():
        if time.monotonic() > deadline:
            raise errors.Unavailable(f"Gave up after waiting {TIMEOUT} s for {what}.")
        time.sleep(pause)


@contextlib.contextmanager
def wired_cloud(user: str = "admin", directory: Path | None = None) -> Iterator[WiredCloud]:
    with tempfile.NamedTemporaryFile("w", suffix=".yaml") as topology:
        topology.write(TOPOLOGY)
        topology.flush()
        settings = Settings(
            directory=directory,
            topology=topology.name,
            wired=True,
            nova_conf=f"{_LOG_PASSES}\n{_STOCK_WEIGHTS}",
            reconcile_interval=RECONCILE_INTERVAL,
        )
        with Sandbox(settings) as sandbox:
            yield WiredCloud(sandbox, user)


class WiredCloud:
    """Chains and servers belong to `user`."""

    def __init__(self, sandbox: Sandbox, user: str) -> None:
        self.sandbox = sandbox
        connection, admin = (Connection(session=sandbox.session(each)) for each in (user, "admin"))
        self.nova, self.admin_nova = nova_client(connection), nova_client(admin)
        self.neutron, self.admin_neutron = (
            Adapter(each.session, endpoint_override=f"{sandbox.urls['neutron']}/v2.0")
            for each in (connection, admin)
        )
        self.connection = connection
        self.chains, self.admin_chains = ChainManager(self.nova), ChainManager(self.admin_nova)
        self.namespaces = Namespaces(sandbox.directory)
        self._links = Links(read_topology(sandbox.topology_file))
        self.traffic = Traffic(self.namespaces, self._links)
        self.networks = {
            n["name"]: n["id"] for n in self.neutron.get("networks").json()["networks"]
        }
        self._images = {image.name: image.id for image in connection.image.images()}
        wait_for(lambda: _PASS_OVER in self._log(), "the reconciler to start")

    def start(self, group: str | None = None, role: str | None = None, **options: Any) -> str:
        """Ask for a member or an ordinary server, and return its ID."""
        hints = {"group": group, **({ROLE_HINT: role} if role else {})} if group else None
        image, flavor = self._images[options.pop("image", "cirros")], options.pop("flavor", "small")
        options.setdefault("nics", [{"net-id": self.networks[NETWORK]}])
        name = role or "ordinary"
        return str(
            self.nova.servers.create(name, image, flavor, scheduler_hints=hints, **options).id
        )

    def wait(self, server_id: str, status: str = "ACTIVE") -> None:
        def is_there() -> bool:
            server = self.admin_nova.servers.get(server_id)
            if server.status == "ERROR":
                raise errors.Error(f"Server {server_id} failed: {servers.fault_of(server)}")
            return server.status == status and not getattr(server, "OS-EXT-STS:task_state")

        wait_for(is_there, f"server {server_id} to be {status}")

    def wait_for_limit(self, server_id: str) -> None:
        """Until each of its ports has a policy, and the switches have heard."""
        wait_for(lambda: all(port["qos_policy_id"] for port in self.ports(server_id)), "a limit")
        self.traffic.settle()

    def booted(self, server_id: str) -> Server:
        self.wait(server_id)
        server = self.admin_nova.servers.get(server_id)
        port = self.ports(server_id)[0]
        host = getattr(server, "OS-EXT-SRV-ATTR:host")
        return Server(server_id, server.name, host, port["id"], port["fixed_ips"][0]["ip_address"])

    def boot_chain(self, name: str, definition: str) -> tuple[str, list[Server]]:
        chain = self.chains.create(name, definition)
        started = [self.start(chain.id, role) for role in chain.roles_to_boot]
        return chain.id, [self.booted(server) for server in started]

    def publish(self, server: Server) -> Server:
        """Give it a floating IP."""
        wanted = {"floating_network_id": self.networks[PUBLIC_NETWORK], "port_id": server.port}
        made = self.neutron.post("floatingips", json={"floatingip": wanted}).json()["floatingip"]
        return server._replace(public_address=made["floating_ip_address"])

    def delete(self, doomed: Sequence[Server], chain: str | None = None) -> None:
        servers.delete_servers(self.nova, [server.id for server in doomed])
        if chain:
            self.nova.server_groups.delete(chain)

    def ports(self, server_id: str) -> list[dict[str, Any]]:
        return list(
            self.admin_neutron.get("ports", params={"device_id": server_id}).json()["ports"]
        )

    def router(self) -> dict[str, Any]:
        return dict(self.neutron.get("routers", params={"name": ROUTER}).json()["routers"][0])

    def carried(self) -> dict[str, Load]:
        return self._links.carried(self.namespaces)

    def force_down(self, host: str, is_down: bool = True) -> None:
        [service] = self.admin_nova.services.list(host=host, binary="nova-compute")
        self.admin_nova.services.force_down(service.id, is_down)

    def bring_back(self, host: str) -> None:
        """Nova keeps a host down until its service has cleared up after the evacuations."""
        self.sandbox.faults.restart(host)
        self.force_down(host, is_down=False)

    def reconcile(self, **options: object) -> None:
        """Set options of [vnf_scheduler], and wait for a pass and for the switches."""
        lines = (f"{name} = {'' if value is None else value}" for name, value in options.items())
        start = len(self._log())
        self.sandbox.reload_reconciler("\n".join(["[vnf_scheduler]", *lines]))
        wait_for(lambda: _PASS_OVER in self._log()[start:].partition("Reloaded")[2], "a pass")
        self.traffic.settle()

    def _log(self) -> str:
        return (self.sandbox.directory / "logs" / "reconciler.log").read_text(errors="replace")
