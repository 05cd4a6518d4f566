"""The hooks of an `openstack` plugin."""

from typing import Any

from nova_vnf_scheduler.client import chains

API_NAME = "vnf"
API_VERSION_OPTION = "os_vnf_api_version"
DEFAULT_API_VERSION = "1"


def make_client(client_manager: Any) -> Any:
    return chains.ChainManager(chains.nova_client(client_manager.sdk_connection))


def build_option_parser(parser: Any) -> Any:
    return parser
