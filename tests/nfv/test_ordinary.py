"""Servers in no chain get all the room that is there, and none that a held slot needs."""

import pytest

from tests.functional.chains import assert_recount
from tests.nfv.helpers import POOLED, Chain, app, assert_no_host, keep_only


@pytest.mark.parametrize(
    ("held", "host", "flavor", "room"),
    [
        # Placement has 4 CPUs to spare, but they are 2 in each cell.
        (app(2, "pinned"), "host0002", "pinned", 0),
        (app(2, "pinned"), "host0002", "pinned-small", 2),
        # Here Nova would put the second beside the first, to spare the cell with the devices.
        (app(2, "pinned"), "host0000", "pinned-small", 1),
        (app(2, "pci"), "host0006", "pinned", 1),
        (app(1, "pci"), "host0006", "pci", 1),
        (app(1, "hugepages"), "host0008", "hugepages", 1),
        (app(1, "vgpu"), "host0008", "vgpu-pair", 1),
        (app(2, "vgpu"), "host0008", "vgpu-pair", 0),
    ],
    ids=lambda value: "{count}x{flavor}".format(**value["app"]) if type(value) is dict else None,
)
def test_ordinary_servers_fill_a_host_around_held_slots(cloud, held, host, flavor, room):
    keep_only(cloud, host)
    chain = Chain(cloud, held)

    for _ in range(room):
        cloud.other.boot(flavor)
    assert_no_host(cloud.other, flavor)

    chain.boot_whole()
    assert_recount(cloud, chain)


def test_ordinary_servers_get_what_is_left_of_a_shared_pool(cloud):
    keep_only(cloud, *POOLED)
    everywhere = Chain(cloud, app(3, "small", max_per={"host": 1}))
    big = Chain(cloud, app(1, "big-disk"))

    cloud.other.boot("small")
    cloud.other.boot("big-disk")
    assert_no_host(cloud.other, "big-disk")

    big.boot_whole()
    assert_recount(cloud, everywhere, big)
