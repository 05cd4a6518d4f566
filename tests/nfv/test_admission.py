"""A chain is admitted as far as Nova would take its members, and then it boots."""

from collections import Counter

import pytest

from tests.functional.chains import assert_recount, function, hosts_in
from tests.nfv.helpers import POOLED, WAYS, Chain, app, assert_refused, keep_only

FAST = ["host0001", "host0004", "host0007"]


@pytest.mark.parametrize(
    ("flavor", "image", "host", "room", "way"),
    [
        ("hugepages", "cirros", "host0006", 2, "min-count"),
        ("pci", "cirros", "host0007", 2, "parallel"),
        ("pci", "cirros", "host0003", 2, "min-count"),
        ("vgpu-pair", "cirros", "host0004", 1, "one-by-one"),
        # The image turns the flavor's shared CPUs, of which a host has fewer, into pinned ones.
        ("medium", "pinning", "host0008", 6, "min-count"),
    ],
)
def test_a_host_is_filled_to_the_last_server_that_nova_takes(cloud, flavor, image, host, room, way):
    keep_only(cloud, host)
    assert_refused(cloud.demo, app(room + 1, flavor, image))

    chain = Chain(cloud, app(room, flavor, image))
    assert_refused(cloud.other, app(1, flavor, image))
    chain.boot_whole(way)

    assert_recount(cloud, chain)


@pytest.mark.parametrize("way", WAYS)
def test_pinned_members_are_packed_by_numa_cells_and_not_by_totals(cloud, way):
    # At this rate they fit on one host or nowhere.
    assert_refused(cloud.demo, app(3, "pinned", internal=12_000))

    chain = Chain(cloud, app(3, "pinned"))
    chain.boot_whole(way)

    assert sorted(Counter(chain.planned()).values()) == [1, 2]
    assert_recount(cloud, chain)


def test_members_boot_in_the_order_that_wastes_most(cloud):
    """Nova spares the cell with the devices, so two small servers first would leave 2 + 6 CPUs."""
    keep_only(cloud, "host0000", "host0001")
    functions = [function(flavor="pinned-small", count=2)]
    chain = Chain(cloud, app(2, "pinned", external=10) | {"functions": functions})

    chain.boot_whole("one-by-one", ["fw", "fw", "app", "app"])

    assert_recount(cloud, chain)


@pytest.mark.parametrize("way", ["parallel", "min-count"])
def test_members_of_one_host_each_get_a_gpu_of_their_own(cloud, way):
    chain = Chain(cloud, app(3, "vgpu"))
    assert len(set(chain.planned())) == 1

    cloud.demo.delete_servers(*chain.boot_whole(way))
    chain.boot_whole(way)

    assert_recount(cloud, chain)


def test_hosts_that_share_a_pool_do_not_each_count_it(cloud):
    keep_only(cloud, *POOLED)
    assert_refused(cloud.demo, app(3, "big-disk"))

    chain = Chain(cloud, app(2, "big-disk", max_per={"host": 1}))
    assert_refused(cloud.other, app(1, "big-disk"))
    chain.boot_whole()

    assert_recount(cloud, chain)


def test_a_flavor_is_planned_within_its_aggregate(cloud):
    assert_refused(cloud.demo, app(4, "fast", max_per={"host": 1}))

    chain = Chain(cloud, app(3, "fast", max_per={"host": 1}))
    chain.boot_whole("min-count")

    assert chain.planned() == FAST
    assert_recount(cloud, chain)


def test_an_image_is_planned_on_hosts_with_its_trait(cloud):
    assert_refused(cloud.demo, app(4, "small", "avx512", max_per={"host": 1}))

    chain = Chain(cloud, app(3, "small", "avx512", max_per={"host": 1}))
    chain.boot_whole()

    assert chain.planned() == ["host0002", "host0003", "host0007"]
    assert_recount(cloud, chain)


def test_a_project_holds_none_of_anothers_dedicated_hosts(cloud):
    """Only the scheduler's file says that projects are limited to their aggregates."""
    assert_refused(cloud.demo, app(19, "large", internal=1))
    everything = Chain(cloud, app(18, "large", internal=1))

    theirs = Chain(cloud, app(2, "large"), cloud.other)
    theirs.boot_whole()
    ordinary = cloud.other.boot("large")

    assert {*theirs.planned(), cloud.host(ordinary)} <= set(hosts_in("rack3"))
    assert_recount(cloud, everything, theirs)
