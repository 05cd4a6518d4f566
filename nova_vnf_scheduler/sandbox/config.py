"""The configuration files of the services, and each user's openrc."""

import base64
import importlib.metadata
import json
import os
import re
import shlex
import sysconfig
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any
from urllib.parse import quote

from nova_vnf_scheduler.policing.neutron import NEUTRON_POLICY
from nova_vnf_scheduler.sandbox import nfv
from nova_vnf_scheduler.sandbox.settings import PASSWORD, REGION, USERS, Settings
from nova_vnf_scheduler.sandbox.wired import guest_init, links, networks

TEN_YEARS = 10 * 365 * 86400

NOVA_FILTERS = (
    "ComputeFilter",
    "ComputeCapabilitiesFilter",
    "ImagePropertiesFilter",
    "ServerGroupAntiAffinityFilter",
    "ServerGroupAffinityFilter",
)
PLUGIN = """\
available_filters = nova.scheduler.filters.all_filters
available_filters = nova_vnf_scheduler.scheduler.all_filters
weight_classes = nova.scheduler.weights.all_weighers,nova_vnf_scheduler.scheduler.all_weighers
"""

WIRED = f"""\
[notifications]
notification_format = versioned
[oslo_messaging_notifications]
driver = messagingv2
[neutron]
service_metadata_proxy = true
metadata_proxy_shared_secret = {PASSWORD}
[api]
metadata_cache_expiration = 0
[vnf_scheduler]
route_delay = {2 * guest_init.AGENT_INTERVAL}
police = true
dscp_mark = {links.PRIORITY_MARK}
"""
UNWIRED = """\
[ml2]
type_drivers = local
project_network_types = local
mechanism_drivers = sandbox
"""

PASTE_FILTER = """
[filter:vnf_chain]
paste.filter_factory = nova_vnf_scheduler.api:filter_factory
"""


def credentials(user: str, auth_url: str) -> dict[str, Any]:
    """The options of keystoneauth's password plugin."""
    return {
        "auth_url": auth_url,
        "username": user,
        "password": PASSWORD,
        "project_name": USERS[user][0],
        "user_domain_id": "default",
        "project_domain_id": "default",
    }


def client_variables(user: str, auth_url: str) -> dict[str, str]:
    return {f"OS_{key.upper()}": value for key, value in credentials(user, auth_url).items()}


class Config:
    """Writes the files, given each service's URL and each database's."""

    def __init__(
        self,
        settings: Settings,
        directory: Path,
        urls: Mapping[str, str],
        databases: Mapping[str, str],
        name: str,
    ) -> None:
        self._settings = settings
        self._directory = directory
        self._urls = urls
        self._databases = databases
        self._name = name

    def write(self, hosts: Sequence[str]) -> None:
        files = {
            "keystone.conf": self._keystone(),
            "placement.conf": self._database("placement_database", "placement") + self._common(),
            "nova.conf": self._nova(),
            "api-paste.ini": self._nova_paste(),
            # Not an argument, where every user of the machine could read the passwords.
            "run/cells.json": json.dumps(self._cells()),
            "run/hosts.json": json.dumps(hosts),
            "keys/0": base64.urlsafe_b64encode(os.urandom(32)).decode(),
        }
        if not self._settings.bare:
            files |= {"glance-api.conf": self._glance(), "neutron.conf": self._neutron()}
        if self._settings.wired:
            files["neutron-policy.yaml"] = NEUTRON_POLICY
        if self._settings.nfv:
            files |= {
                "nova-scheduler.conf": self._scheduler() + nfv.SCHEDULER_OPTIONS,
                "nova-cell2.conf": self._cell("cell2"),
            }
        files |= {f"{user}-openrc": self._openrc(user) for user in USERS}
        for name, text in files.items():
            (self._directory / name).write_text(text, encoding="utf-8")

    def _keystone(self) -> str:
        return f"""{self._database("database", "keystone")}
[cache]
backend = dogpile.cache.memory
[credential]
key_repository = {self._directory}/keys
[fernet_receipts]
key_repository = {self._directory}/keys
[fernet_tokens]
key_repository = {self._directory}/keys
[identity]
password_hash_rounds = 4
"""

    def _glance(self) -> str:
        return f"""[DEFAULT]
enabled_backends = local:file
transport_url = fake://
[glance_store]
default_backend = local
[local]
filesystem_store_datadir = {self._directory}/images
[os_glance_staging_store]
filesystem_store_datadir = {self._directory}/images/staging
[os_glance_tasks_store]
filesystem_store_datadir = {self._directory}/images/tasks
[paste_deploy]
flavor = keystone
config_file = {_installed_file("glance", "glance-api-paste.ini")}
{self._database("database", "glance")}{self._common()}"""

    def _neutron(self) -> str:
        wiring = networks.neutron_options(self._directory) if self._settings.wired else UNWIRED
        return f"""[DEFAULT]
core_plugin = ml2
transport_url = fake://
state_path = {self._directory}/state
api_paste_config = {_installed_file("neutron", "api-paste.ini")}
notify_nova_on_port_status_changes = false
notify_nova_on_port_data_changes = false
dhcp_agent_notification = false
{wiring}[quotas]
default_quota = -1
quota_port = -1
{self._database("database", "neutron")}{self._common()}"""

    def _nova(self) -> str:
        text = f"""[DEFAULT]
host = controller
my_ip = 127.0.0.1
state_path = {self._directory}/state
control_exchange = {self._name}
compute_driver = {"sandbox_wired" if self._settings.wired else "sandbox"}.Hypervisor
allow_resize_to_same_host = true
initial_cpu_allocation_ratio = 1.0
reserved_host_memory_mb = 0
# No agent plugs ports, so there is no event to wait for.
vif_plugging_is_fatal = false
vif_plugging_timeout = 0
# Services send no heartbeats: a host is down only when it is forced down.
service_down_time = {TEN_YEARS}
# All hosts share these limits, because they share a process.
max_concurrent_builds = 32
max_concurrent_snapshots = 32
max_concurrent_live_migrations = 32
[api]
response_validation = ignore
[compute]
# A failed build does not count against its host afterwards.
consecutive_build_service_disable_threshold = 0
[notifications]
notification_format = unversioned
[oslo_messaging_notifications]
driver = noop
[oslo_messaging_rabbit]
# The broker then clears up by itself, however the sandbox ends.
amqp_auto_delete = true
rabbit_transient_queues_ttl = 30
[quota]
instances = 10000
cores = 100000
ram = -1
server_groups = 1000
server_group_members = 2000
[vnc]
enabled = false
[placement]
{self._login()}[neutron]
{self._login()}[service_user]
send_service_user_token = true
{self._login()}"""
        text += self._database("api_database", "nova_api") + self._cell("cell1") + self._common()
        text += nfv.OPTIONS if self._settings.nfv else self._scheduler()
        if "ledger" in self._databases:
            text += f"[vnf_scheduler]\nconnection = {_escape(self._databases['ledger'])}\n"
        text += WIRED if self._settings.wired else ""
        return f"{text}\n[DEFAULT]\n{self._settings.nova_conf}\n"

    def _scheduler(self) -> str:
        plugin = self._settings.plugin
        filters = [*NOVA_FILTERS, *(nfv.FILTERS if self._settings.nfv else ())]
        return f"""[filter_scheduler]
# Only a periodic task would tell this weigher that a host's builds have ended.
io_ops_weight_multiplier = 0
enabled_filters = {",".join([*filters, "VnfChainFilter"] if plugin else filters)}
{PLUGIN if plugin else ""}"""

    def _cells(self) -> dict[str, tuple[str, str]]:
        """Each cell's transport and database. The API and the scheduler use cell1's transport."""
        transports = {
            "cell0": "none:///",
            "cell1": self._settings.transport_url or self._sockets("rpc"),
            "cell2": self._sockets("rpc-cell2"),
        }
        return {
            name: (transport, self._databases[name])
            for name, transport in transports.items()
            if name in self._databases
        }

    def _cell(self, name: str) -> str:
        transport, _ = self._cells()[name]
        database = self._database("database", name)
        return f"[DEFAULT]\ntransport_url = {_escape(transport)}\n{database}"

    def _nova_paste(self) -> str:
        path = self._settings.api_paste or _installed_file("nova", "api-paste.ini")
        text = path.read_text(encoding="utf-8")
        if self._settings.api_paste or not self._settings.plugin:
            return text
        return re.sub(r"(?m)^(keystone = .* keystonecontext)", r"\1 vnf_chain", text) + PASTE_FILTER

    def _openrc(self, user: str) -> str:
        variables = client_variables(user, self._urls["keystone"])
        return (
            "# Forget any other cloud, and reach this one without a proxy.\n"
            "unset $(env | sed -n 's/^\\(OS_[A-Za-z0-9_]*\\)=.*/\\1/p') OS_CLOUD\n"
            'export no_proxy="127.0.0.1,${no_proxy:-${NO_PROXY:-}}"\n'
            f'export PATH={shlex.quote(sysconfig.get_path("scripts"))}:"$PATH"\n'
        ) + "".join(f"export {name}={shlex.quote(value)}\n" for name, value in variables.items())

    def _sockets(self, name: str) -> str:
        """A transport URL for `messaging.SocketDriver`."""
        return "vnf-sandbox:///" + quote(str(self._directory / "run" / name), safe="")

    def _database(self, section: str, name: str) -> str:
        url = _escape(self._databases[name])
        return f"[{section}]\nconnection = {url}\nsqlite_synchronous = false\n"

    def _login(self) -> str:
        options = credentials("admin", self._urls["keystone"])
        options |= {"auth_type": "password", "region_name": REGION}
        return "".join(f"{key} = {value}\n" for key, value in options.items())

    def _common(self) -> str:
        return f"""[oslo_concurrency]
lock_path = {self._directory}/run
[keystone_authtoken]
www_authenticate_uri = {self._urls["keystone"]}
{self._login()}"""


def _escape(value: str) -> str:
    return value.replace("$", "$$")


def _installed_file(distribution: str, name: str) -> Path:
    """One of the files that a service installs under etc/, wherever the installer put that."""
    files = importlib.metadata.files(distribution) or []
    found = next(file for file in files if file.parts[-3:] == ("etc", distribution, name))
    return Path(found.locate()).resolve()
