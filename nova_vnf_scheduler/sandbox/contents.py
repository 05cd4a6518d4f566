"""The flavors, images and network that a new sandbox holds."""

from keystoneauth1.adapter import Adapter

from nova_vnf_scheduler.sandbox.settings import FLAVORS, IMAGES, NETWORK


def create_flavors(compute: Adapter) -> None:
    for name, vcpus in FLAVORS.items():
        flavor = {"id": name, "name": name, "vcpus": vcpus, "ram": 512 * vcpus, "disk": 1}
        compute.post("/flavors", json={"flavor": flavor})


def create_images(glance: Adapter) -> None:
    common = {"visibility": "public", "disk_format": "raw", "container_format": "bare"}
    for name in IMAGES:
        image = glance.post("/v2/images", json={"name": name, **common}).json()
        glance.put(
            image["file"], data=bytes(1024), headers={"Content-Type": "application/octet-stream"}
        )


def create_network(neutron: Adapter) -> None:
    answer = neutron.post("/v2.0/networks", json={"network": {"name": NETWORK, "shared": True}})
    subnet = {
        "name": NETWORK,
        "network_id": answer.json()["network"]["id"],
        "ip_version": 4,
        "cidr": "10.0.0.0/16",
    }
    neutron.post("/v2.0/subnets", json={"subnet": subnet})
