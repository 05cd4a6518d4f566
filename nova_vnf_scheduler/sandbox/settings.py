"""What a sandbox is made of: the settings that vary, and the contents that do not."""

import dataclasses
from collections.abc import Mapping, Sequence
from pathlib import Path

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.formats.text import FilePath


@dataclasses.dataclass(frozen=True)
class Flavor:
    vcpus: int
    ram: int | None = None
    """In MiB. The default is 512 for each vCPU."""
    disk: int = 1
    specs: Mapping[str, str] = dataclasses.field(default_factory=dict)


PASSWORD = "sandbox"
REGION = "RegionOne"
# Name: (project, role).
USERS = {
    "admin": ("admin", "admin"),
    "demo": ("demo", "member"),
    "reader": ("demo", "reader"),
    "other": ("other", "member"),
}
# A flavor's ID is its name.
FLAVORS = {"small": Flavor(1), "medium": Flavor(2), "large": Flavor(4)}
# The property of an image that says what its servers run in a wired sandbox.
RUNS = "sandbox_runs"
# Name: properties.
IMAGES = {name: {RUNS: name} for name in ("firewall", "ids", "app")} | {"cirros": dict[str, str]()}
NETWORK = "private"
NETWORK_PREFIX = "10.0.0.0/16"
HOST_VCPUS = 8
# Each host is a compute service with its own threads, all in one process.
MAX_HOSTS = 200
# Each wired host also runs three daemons.
MAX_WIRED_HOSTS = 24

DEFAULT_TOPOLOGY = """\
switches:
  core:  {}
  pod0:  {parent: core, uplink: 20G}
  pod1:  {parent: core, uplink: 20G}
  rack0: {parent: pod0, uplink: 10G}
  rack1: {parent: pod0, uplink: 10G}
  rack2: {parent: pod1, uplink: 10G}
  rack3: {parent: pod1, uplink: 10G}
hosts:
  "host[0000-0002]": {parent: rack0, uplink: 10G}
  "host[0003-0005]": {parent: rack1, uplink: 10G}
  "host[0006-0008]": {parent: rack2, uplink: 10G}
  "host[0009-0011]": {parent: rack3, uplink: 10G}
"""

EXAMPLE_CHAIN = """\
name: web
functions:
  - {name: fw,  capacity: 3G, flavor: small,  image: firewall}
  - {name: ids, capacity: 3G, flavor: medium, image: ids}
app: {count: 6, internal: 2G, external: 1500M, flavor: medium, image: app}
"""
STEERED_CHAIN = """\
name: web
address: 203.0.113.10
network: private
functions:
  - {name: ids, capacity: 500k, flavor: small, image: ids}
app: {count: 1, external: 1M, flavor: small, image: app}
"""


@dataclasses.dataclass(frozen=True, kw_only=True)
class Settings:
    directory: Path | None = None
    """A new or empty folder, which is kept. The default is a temporary one, which is not."""

    topology: FilePath | None = None
    """A topology file. The default is DEFAULT_TOPOLOGY."""

    hosts: Sequence[str] | None = None
    """Nova's host names. The default is the topology's hosts."""

    nfv: bool = False
    """The cloud of `sandbox.nfv`: unlike hosts in two cells, and a scheduler with its own file."""

    wired: bool = False
    """With the data plane of `sandbox.wired`, so that servers send real packets."""

    plugin: bool = True
    """Without it, Nova is stock."""

    reconcile_interval: int | None = None
    """Run the reconciler as a service, with this many seconds between its passes."""

    nova_conf: str = ""
    """Appended to nova.conf, where the last value of an option wins."""

    api_paste: Path | None = None
    """An api-paste.ini for nova-api, used as it is."""

    database_url: str | None = None
    """A MariaDB server for Nova and the ledger, as mysql+pymysql://USER:PASSWORD@HOST."""

    transport_url: str | None = None
    """A RabbitMQ server, as rabbit://USER:PASSWORD@HOST:PORT/. The default is Unix sockets."""

    apis: int = 1
    schedulers: int = 1

    bare: bool = False
    """Only what a scheduler reads: Keystone, Placement, Nova's empty databases and the ledger."""

    def __post_init__(self) -> None:
        if min(self.apis, self.schedulers) < 1:
            raise errors.InvalidInput("A sandbox needs at least one API and one scheduler.")
        if self.nfv and self.bare:
            raise errors.InvalidInput("A bare sandbox has no hosts, so it cannot have NFV hosts.")
        if self.wired and (self.nfv or self.bare):
            raise errors.InvalidInput(
                "A wired sandbox has plain hosts: it is neither NFV nor bare."
            )
        if self.reconcile_interval is not None and not self.plugin:
            raise errors.InvalidInput("The reconciler needs the plugin.")

    @property
    def is_split(self) -> bool:
        """Whether each API and each scheduler is a process of its own."""
        return self.nfv or bool(self.transport_url) or max(self.apis, self.schedulers) > 1
