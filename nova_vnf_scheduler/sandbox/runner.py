"""Starts and stops a sandbox."""

import contextlib
import importlib.util
import os
import re
import signal
import socket
import subprocess
import tempfile
import uuid
from collections.abc import Sequence
from pathlib import Path
from urllib.parse import urlsplit

import requests
from keystoneauth1.adapter import Adapter
from keystoneauth1.identity import v3
from keystoneauth1.session import Session

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.formats.topology import parse_topology, read_topology, topology_yaml
from nova_vnf_scheduler.model.topology import Topology
from nova_vnf_scheduler.sandbox import config, contents, databases, nfv
from nova_vnf_scheduler.sandbox.faults import Faults
from nova_vnf_scheduler.sandbox.processes import Processes
from nova_vnf_scheduler.sandbox.settings import (
    DEFAULT_TOPOLOGY,
    FLAVORS,
    IMAGES,
    MAX_HOSTS,
    MAX_WIRED_HOSTS,
    Settings,
)
from nova_vnf_scheduler.sandbox.wired import namespaces, networks

REQUIRED = ("keystone", "placement", "glance", "neutron", "nova", "openstackclient", "waitress")
MANAGE = "nova_vnf_scheduler.cli.manage:main"
NOVA = f"{__package__}.services.nova"
HTTP_TIMEOUT = 120


class Sandbox:
    """Keystone, Placement, Glance, Neutron and Nova, running for the length of a `with` block."""

    directory: Path
    topology_file: Path
    hosts: list[str]
    """Nova's compute hosts."""
    cells: dict[str, Sequence[str]]
    """The same hosts, by the name of their cell."""
    urls: dict[str, str]
    """By process: keystone, placement, glance, neutron, nova-api0, nova-api1 and so on."""
    databases: dict[str, str]
    """SQLAlchemy URLs by name. The ledger is among them only on a database server."""
    faults: Faults

    def __init__(self, settings: Settings | None = None) -> None:
        self.settings = settings or Settings()
        # Sets this sandbox apart from others on the same database server and broker.
        self.name = f"vnf_sandbox_{uuid.uuid4().hex[:8]}"
        self._apis = [] if self.settings.bare else list(range(self.settings.apis))
        self._listeners: dict[str, socket.socket] = {}

    def __enter__(self) -> "Sandbox":
        _check_installed(*REQUIRED, *(["pymysql"] if self.settings.wired else []))
        if self.settings.wired:
            namespaces.check_machine()
        with contextlib.ExitStack() as stack:
            self._prepare(stack)
            self._processes = stack.enter_context(contextlib.closing(Processes(self.directory)))
            self._start()
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *exception: object) -> None:
        self._stack.close()

    @property
    def nova_conf(self) -> Path:
        return self.directory / "nova.conf"

    @property
    def api_urls(self) -> list[str]:
        """The compute endpoint of each nova-api process. The catalog lists the first."""
        return [self.urls[f"nova-api{number}"] for number in self._apis]

    def openrc(self, user: str) -> Path:
        return self.directory / f"{user}-openrc"

    def session(self, user: str) -> Session:
        """A keystoneauth session, which any OpenStack client library takes."""
        http = requests.Session()
        http.trust_env = False
        auth = v3.Password(**config.credentials(user, self.urls["keystone"]))
        return Session(auth=auth, session=http, timeout=HTTP_TIMEOUT)

    def manage(self, *args: str) -> subprocess.CompletedProcess[str]:
        """Run nova-vnf-manage on this cloud."""
        return self._processes.run(MANAGE, ["--config-file", str(self.nova_conf), *args], {})

    def openstack(self, user: str, *args: str) -> subprocess.CompletedProcess[str]:
        """Run the openstack command as a user of this cloud."""
        variables = config.client_variables(user, self.urls["keystone"])
        return self._processes.run("openstackclient.shell:main", args, variables)

    def check(self) -> None:
        """Raise if a service has stopped by itself."""
        self._processes.check()

    def reload_reconciler(self, nova_conf: str = "") -> None:
        """Append to nova.conf, and have the running reconciler read it and make a pass."""
        with self.nova_conf.open("a", encoding="utf-8") as file:
            print(nova_conf, file=file)
        self._processes.send_signal("reconciler", signal.SIGHUP)

    def kill_api(self, number: int) -> None:
        """End one nova-api process with SIGKILL."""
        if not self.settings.is_split:
            raise errors.Conflict("This sandbox's API shares a process with the rest of Nova.")
        self._processes.kill(f"nova-api{number}")

    def restart_api(self, number: int) -> None:
        """Start a killed nova-api process again, at its old URL."""
        name = f"nova-api{number}"
        listener = _listen(urlsplit(self.urls[name]).port or 0)
        self._processes.start(name, f"{NOVA}:api", listener=listener)
        self._processes.wait_until_ready(name)

    def _prepare(self, stack: contextlib.ExitStack) -> None:
        settings = self.settings
        # Bad input is refused before anything is written.
        given = settings.topology
        topology = read_topology(given) if given else parse_topology(DEFAULT_TOPOLOGY)
        self.hosts = _choose_hosts(settings, topology)
        self.cells = nfv.cells(self.hosts) if settings.nfv else {"cell1": self.hosts}
        if settings.api_paste and not settings.api_paste.is_file():
            raise errors.InvalidInput(f"{settings.api_paste}: no such file.")
        if settings.transport_url:
            _check_broker(settings.transport_url)
        self.directory = _make_directory(settings.directory, stack)
        self.faults = Faults(self.directory)
        self.topology_file = self.directory / "topology.yaml"
        self.topology_file.write_text(topology_yaml(topology), encoding="utf-8")

        services = ["keystone", "placement"] + ([] if settings.bare else ["glance", "neutron"])
        nova = ["nova_api", "cell0", *self.cells]
        self.databases = databases.on_sqlite(self.directory, services)
        if settings.database_url:
            server = databases.on_server(settings.database_url, self.name, [*nova, "ledger"])
            self.databases |= stack.enter_context(server)
        else:
            self.databases |= databases.on_sqlite(self.directory, nova)

        if settings.wired:
            self.databases["neutron"] = networks.DATABASE_URL

        # The ports are open from now on, so a service that calls another one just waits for it.
        paths = dict.fromkeys(services, "") | {"keystone": "/v3"}
        paths |= {f"nova-api{number}": "/v2.1" for number in self._apis}
        self.urls = {}
        for name, path in paths.items():
            listener = self._listeners[name] = stack.enter_context(_listen(0))
            self.urls[name] = f"http://127.0.0.1:{listener.getsockname()[1]}{path}"
        config.Config(settings, self.directory, self.urls, self.databases, self.name).write(
            self.hosts
        )

    def _start(self) -> None:
        settings, processes = self.settings, self._processes
        if settings.wired:
            processes.start("dataplane", f"{__package__}.wired.dataplane:main", *self.hosts)
        self._start_service("keystone", *(f"{name}={url}" for name, url in self.urls.items()))
        self._start_service("placement")
        if settings.is_split or settings.bare:
            function, listener = f"{NOVA}:cell", None
        else:
            function, listener = f"{NOVA}:all_in_one", self._listeners["nova-api0"]
        processes.start("nova", function, *self.cells["cell1"], listener=listener)
        if not settings.bare:
            self._start_service("glance")
            if settings.wired:
                processes.wait_until_ready("dataplane")
            self._start_service("neutron", *([networks.DATABASE_URL] if settings.wired else []))
        if settings.plugin:
            self._must_manage("db", "sync")
        processes.wait_until_ready("keystone", "placement", "nova")

        frontends = self._start_frontends() if settings.is_split and self._apis else []
        if settings.nfv:
            processes.start("nova-cell2", f"{NOVA}:second_cell", *self.cells["cell2"])
            processes.wait_until_ready("nova-cell2")
        if settings.plugin:
            self._must_manage("topology", "load", str(self.topology_file))
        if settings.bare:
            processes.kill("nova")
        else:
            processes.wait_until_ready("glance", "neutron", *frontends)
            self._fill()
        if settings.reconcile_interval is not None:
            command = ["reconcile", "--interval", str(settings.reconcile_interval)]
            processes.start("reconciler", MANAGE, "--config-file", str(self.nova_conf), *command)

    def _fill(self) -> None:
        admin = self.session("admin")
        compute, glance, keystone, neutron, placement = (
            Adapter(admin, endpoint_override=self.urls[name])
            for name in ("nova-api0", "glance", "keystone", "neutron", "placement")
        )
        contents.create_flavors(compute, FLAVORS)
        contents.create_images(glance, IMAGES)
        if self.settings.wired:
            projects = keystone.get("/projects").json()["projects"]
            networks.open_security_groups(neutron, [project["id"] for project in projects])
        # A chain is steered only on a network and a router of its own project.
        owner = self.session("demo" if self.settings.wired else "admin").get_project_id() or ""
        contents.create_network(neutron, owner)
        if self.settings.wired:
            networks.create_router(neutron, owner)
        if self.settings.nfv:
            contents.create_flavors(compute, nfv.FLAVORS)
            contents.create_images(glance, nfv.IMAGES)
            aggregates = contents.create_aggregates(compute, keystone, self.hosts)
            contents.create_pool(placement, aggregates["pooled"])

    def _start_service(self, name: str, *args: str) -> None:
        function = f"{__package__}.services.{name}:main"
        self._processes.start(name, function, *args, listener=self._listeners[name])

    def _start_frontends(self) -> list[str]:
        apis = [f"nova-api{number}" for number in self._apis]
        schedulers = [f"nova-scheduler{number}" for number in range(self.settings.schedulers)]
        for name in apis:
            self._processes.start(name, f"{NOVA}:api", listener=self._listeners[name])
        for name in schedulers:
            self._processes.start(name, f"{NOVA}:scheduler", name)
        return apis + schedulers

    def _must_manage(self, *args: str) -> None:
        result = self.manage(*args)
        if result.returncode:
            command = " ".join(args[:2])
            raise errors.Unavailable(f"nova-vnf-manage {command} failed: {result.stderr.strip()}")


def _check_installed(*modules: str) -> None:
    missing = [name for name in modules if importlib.util.find_spec(name) is None]
    if missing:
        raise errors.Unavailable(
            f"The sandbox needs packages that are not installed: {', '.join(missing)}. "
            "Install this project with its sandbox extra: pip install '.[sandbox]'"
        )


def _choose_hosts(settings: Settings, topology: Topology) -> list[str]:
    if settings.bare:
        return []
    hosts = list(topology.hosts if settings.hosts is None else settings.hosts)
    kind, most = ("wired sandbox", MAX_WIRED_HOSTS) if settings.wired else ("sandbox", MAX_HOSTS)
    if not 1 <= len(hosts) <= most:
        raise errors.InvalidInput(
            f"A {kind} runs 1 to {most} hosts, and this one would have {len(hosts)}. "
            "`nova-vnf plan` takes a topology of any size."
        )
    return hosts


def _check_broker(url: str) -> None:
    """Nova would keep trying for minutes."""
    address = urlsplit(url)
    try:
        socket.create_connection((address.hostname, address.port or 5672), timeout=10).close()
    except (OSError, ValueError) as error:
        message = f"Cannot reach the message broker on {address.hostname}: {error}"
        raise errors.Unavailable(message) from error


def _make_directory(wanted: Path | None, stack: contextlib.ExitStack) -> Path:
    if wanted is None:
        temporary = tempfile.TemporaryDirectory(prefix="nova-vnf-", ignore_cleanup_errors=True)
        wanted = Path(stack.enter_context(temporary))
    directory = wanted.resolve()
    # The path goes into configuration files and URLs, where these mean something.
    if special := re.search(r"[$%?#;\n]", str(directory)):
        raise errors.InvalidInput(
            f"{directory}: a sandbox's path cannot have {special[0]!r} in it."
        )
    try:
        directory.mkdir(mode=0o700, parents=True, exist_ok=True)
        if os.listdir(directory):
            raise errors.InvalidInput(f"{directory}: a sandbox needs a new or empty folder.")
        for name in ("db", "faults", "keys", "logs", "run", "state"):
            (directory / name).mkdir(mode=0o700)
    except OSError as error:
        raise errors.InvalidInput(f"{directory}: {error.strerror}.") from error
    return directory


def _listen(port: int) -> socket.socket:
    return socket.create_server(("127.0.0.1", port), backlog=1024)
