"""The flavors, images, network and aggregates that a new sandbox holds."""

from collections.abc import Mapping, Sequence

from keystoneauth1.adapter import Adapter

from nova_vnf_scheduler.sandbox import nfv
from nova_vnf_scheduler.sandbox.settings import NETWORK, NETWORK_PREFIX, Flavor


def create_flavors(compute: Adapter, flavors: Mapping[str, Flavor]) -> None:
    for name, flavor in flavors.items():
        ram = flavor.ram or 512 * flavor.vcpus
        fields = {"id": name, "name": name, "vcpus": flavor.vcpus, "ram": ram, "disk": flavor.disk}
        compute.post("/flavors", json={"flavor": fields})
        if flavor.specs:
            compute.post(f"/flavors/{name}/os-extra_specs", json={"extra_specs": flavor.specs})


def create_images(glance: Adapter, images: Mapping[str, Mapping[str, str]]) -> None:
    common = {"visibility": "public", "disk_format": "raw", "container_format": "bare"}
    for name, properties in images.items():
        image = glance.post("/v2/images", json={"name": name, **common, **properties}).json()
        glance.put(
            image["file"], data=bytes(1024), headers={"Content-Type": "application/octet-stream"}
        )


def create_network(neutron: Adapter, project: str) -> None:
    network = {"name": NETWORK, "project_id": project, "shared": True}
    answer = neutron.post("/v2.0/networks", json={"network": network})
    subnet = {
        "name": NETWORK,
        "project_id": project,
        "network_id": answer.json()["network"]["id"],
        "ip_version": 4,
        "cidr": NETWORK_PREFIX,
    }
    neutron.post("/v2.0/subnets", json={"subnet": subnet})


def create_aggregates(compute: Adapter, keystone: Adapter, hosts: Sequence[str]) -> dict[str, str]:
    """Create an NFV sandbox's host aggregates, and return their UUIDs by name."""
    projects = {each["name"]: each["id"] for each in keystone.get("/projects").json()["projects"]}
    tenants = {
        name: {f"filter_tenant_id_{project}": projects[project] for project in allowed}
        for name, allowed in nfv.TENANTS.items()
    }
    uuids = {}
    for name, metadata in (nfv.AGGREGATES | tenants).items():
        answer = compute.post(
            "/os-aggregates",
            json={"aggregate": {"name": name}},
            headers={"OpenStack-API-Version": "compute 2.41"},
        )
        aggregate = answer.json()["aggregate"]
        uuids[name] = aggregate["uuid"]
        action = f"/os-aggregates/{aggregate['id']}/action"
        compute.post(action, json={"set_metadata": {"metadata": metadata}})
        for host, features in nfv.features(hosts).items():
            if name in features:
                compute.post(action, json={"add_host": {"host": host}})
    return uuids


def create_pool(placement: Adapter, aggregate: str) -> None:
    """Create the disk pool that the hosts of an aggregate share."""
    headers = {"OpenStack-API-Version": "placement 1.20"}
    pool = placement.post("/resource_providers", json={"name": nfv.POOL}, headers=headers).json()
    parts = {
        "inventories": {"DISK_GB": {"total": nfv.DISK_GB}},
        "traits": ["MISC_SHARES_VIA_AGGREGATE"],
        "aggregates": [aggregate],
    }
    for generation, (part, value) in enumerate(parts.items()):
        placement.put(
            f"/resource_providers/{pool['uuid']}/{part}",
            json={part: value, "resource_provider_generation": generation},
            headers=headers,
        )
