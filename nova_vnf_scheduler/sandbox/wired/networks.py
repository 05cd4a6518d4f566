"""Neutron's side of the data plane: ML2/OVN, and a router from `private` to `public`."""

import hashlib
from collections.abc import Iterable
from pathlib import Path

from keystoneauth1.adapter import Adapter

from nova_vnf_scheduler.sandbox.settings import NETWORK
from nova_vnf_scheduler.sandbox.wired.namespaces import FABRIC, Namespaces

PUBLIC_NETWORK = "public"
ROUTER = "router"
PHYSICAL_NETWORK = "border"
# The one machine on the public network. It forwards nothing.
OUTSIDE = "outside"
OUTSIDE_ADDRESS = "192.0.2.1"
ROUTER_ADDRESS = "192.0.2.254"
# The outside sends these to the router, so a chain's address can be one of them.
STEERED_PREFIX = "203.0.113.0/24"
# The outside has all these addresses too, so that its flows can come from many clients.
CLIENT_PREFIX = "198.19.0.0/19"
# On SQLite, ML2/OVN deadlocks between the file's one lock and OVN's. The path is relative to the
# sandbox's folder, as a socket's may have only 107 bytes.
DATABASE_URL = f"mysql+pymysql://root@localhost/neutron?unix_socket=wired/{FABRIC}/sql/sql.sock"


def switch_of(host: str) -> str:
    """The name of its namespace and its chassis. A host's own may have any character."""
    return f"host-{hashlib.sha256(host.encode()).hexdigest()[:8]}"


def neutron_options(directory: Path) -> str:
    sockets = Namespaces(directory).folder / FABRIC
    return f"""[DEFAULT]
service_plugins = qos,ovn-router
[ml2]
type_drivers = geneve,flat
project_network_types = geneve
mechanism_drivers = ovn
extension_drivers = port_security,qos
[ml2_type_geneve]
vni_ranges = 1:1000
max_header_size = 38
[oslo_policy]
policy_file = {directory}/neutron-policy.yaml
[ovn]
ovn_nb_connection = unix:{sockets}/nb.sock
ovn_sb_connection = unix:{sockets}/sb.sock
"""


def open_security_groups(neutron: Adapter, projects: Iterable[str]) -> None:
    """Let each project's default group pass all of IPv4. This must precede the first network.

    They are stateless, since thousands of tracked connections crash Open vSwitch 3.1 in userspace.
    """
    for direction in ("ingress", "egress"):
        rule = {"direction": direction, "ethertype": "IPv4"}
        # As in any cloud, other groups pass only what leaves.
        rule |= {"used_in_default_sg": "true", "used_in_non_default_sg": str(direction == "egress")}
        neutron.post(
            "/v2.0/default-security-group-rules", json={"default_security_group_rule": rule}
        )
    for project in projects:
        # Asking for a project's groups makes its default one.
        [group] = neutron.get("/v2.0/security-groups", params={"project_id": project}).json()[
            "security_groups"
        ]
        stateless = {"security_group": {"stateful": False}}
        neutron.put(f"/v2.0/security-groups/{group['id']}", json=stateless)


def create_router(neutron: Adapter, project: str) -> None:
    fields = {
        "name": PUBLIC_NETWORK,
        "router:external": True,
        "provider:network_type": "flat",
        "provider:physical_network": PHYSICAL_NETWORK,
    }
    public = neutron.post("/v2.0/networks", json={"network": fields}).json()["network"]["id"]
    subnet = {
        "name": PUBLIC_NETWORK,
        "network_id": public,
        "ip_version": 4,
        "cidr": f"{OUTSIDE_ADDRESS.rpartition('.')[0]}.0/24",
        "gateway_ip": OUTSIDE_ADDRESS,
        "enable_dhcp": False,
    }
    neutron.post("/v2.0/subnets", json={"subnet": subnet})
    gateway = {"network_id": public, "external_fixed_ips": [{"ip_address": ROUTER_ADDRESS}]}
    # Or it would rewrite the replies from a chain's address.
    unchanged = {"enable_snat": False}
    wanted = {"name": ROUTER, "project_id": project, "external_gateway_info": gateway | unchanged}
    router = neutron.post("/v2.0/routers", json={"router": wanted}).json()["router"]["id"]
    [private] = neutron.get("/v2.0/subnets", params={"name": NETWORK}).json()["subnets"]
    neutron.put(f"/v2.0/routers/{router}/add_router_interface", json={"subnet_id": private["id"]})
