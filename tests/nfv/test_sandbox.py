"""The NFV sandbox treats ordinary servers as its manual says, which the other tests rely on."""

import re

import pytest

from tests.functional.chains import assert_recount
from tests.functional.harness import body
from tests.nfv.helpers import assert_no_host, keep_only, migrate


@pytest.mark.parametrize(
    ("flavor", "image", "host", "room"),
    [
        ("pinned", "cirros", "host0000", 2),
        ("large", "pinning", "host0008", 2),
        ("hugepages", "cirros", "host0006", 2),
        ("pci", "cirros", "host0007", 2),
        ("pci", "cirros", "host0002", 0),
        ("vgpu-pair", "cirros", "host0004", 1),
        ("fast", "cirros", "host0000", 0),
        ("small", "avx512", "host0000", 0),
        ("big-disk", "avx512", "host0003", 2),
    ],
)
def test_a_host_takes_so_many_servers(cloud, flavor, image, host, room):
    keep_only(cloud, host)
    for _ in range(room):
        cloud.demo.boot(flavor, image=image)

    assert_no_host(cloud.demo, flavor, image=image)
    assert_recount(cloud)


def test_dedicated_hosts_take_one_project_only(cloud):
    cloud.disable("host0001", "host0004", "host0007")

    assert_no_host(cloud.demo, "fast")
    assert cloud.host(cloud.other.boot("fast")) == "host0010"
    assert_recount(cloud)


@pytest.mark.parametrize("cell", ["cell1", "cell2"])
def test_a_pinned_server_is_pinned_anew_when_it_moves_within_its_cell(cloud, cell):
    source, target = cloud.sandbox.cells[cell][:2]
    moving, staying = (cloud.admin.boot("pinned", host=host) for host in (source, target))

    def pins(server):
        [node] = body(cloud.admin.get(f"/servers/{server}/topology"))["nodes"]
        return set(node["cpu_pinning"].values())

    assert migrate(cloud, moving, target) == target
    assert len(pins(moving) | pins(staying)) == 8
    cloud.admin.delete_servers(moving)
    cloud.admin.boot("pinned", host=target)
    assert_recount(cloud)


@pytest.mark.parametrize("host", ["host0000", "host0006"])
def test_a_restarted_host_of_either_cell_frees_the_pins_of_deleted_servers(cloud, host):
    servers = [cloud.admin.boot("pinned", host=host) for _ in range(2)]
    cloud.force_down(host)
    cloud.admin.delete_servers(*servers)

    cloud.bring_up(host)

    cloud.admin.boot("pinned", host=host)
    assert_recount(cloud)


def test_no_server_moves_between_cells(cloud):
    server = cloud.admin.boot(host="host0000")
    keep_only(cloud, "host0000", "host0006")

    assert migrate(cloud, server) == "host0000"
    assert_recount(cloud)


def test_only_the_scheduler_has_the_schedulers_options(cloud):
    def sections(name):
        text = (cloud.sandbox.directory / name).read_text()
        return set(re.findall(r"(?m)^\[((?:filter_)?scheduler)\]", text))

    assert sections("nova.conf") == set()
    assert sections("nova-scheduler.conf") == {"scheduler", "filter_scheduler"}
