"""Repairs, moves and scaling keep to Nova's filters, and to the cells that held slots need."""

from collections import Counter

import pytest

from tests.functional.chains import assert_recount, message
from tests.functional.harness import body
from tests.nfv.helpers import Chain, app, keep_only, migrate

HOME, NEAR, FAR = "host0000", "host0001", "host0003"


def admit_on(cloud, host, spec):
    """Admit a chain while only one host is enabled. All are disabled before and after."""
    cloud.enable(host)
    chain = Chain(cloud, spec)
    cloud.disable(host)
    return chain


@pytest.fixture
def neighbour(cloud):
    """Holds both cells of NEAR, where Placement's totals leave room for one more."""
    keep_only(cloud)
    return admit_on(cloud, NEAR, app(2, "pinned"))


def test_a_repair_passes_over_cells_that_are_held(cloud, neighbour):
    chain = admit_on(cloud, HOME, app(1, "pinned"))
    cloud.enable(NEAR, FAR)

    assert cloud.host(chain.boot("app")) == FAR

    neighbour.boot_whole()
    assert_recount(cloud, chain, neighbour)


def test_a_repair_keeps_to_the_aggregates_of_the_flavor_and_the_project(cloud):
    keep_only(cloud, "host0007")
    chain = Chain(cloud, app(2, "fast"))
    cloud.disable("host0007")
    cloud.enable("host0006", "host0010", "host0001")

    chain.boot_many(2, "app")

    assert chain.planned() == ["host0001"] * 2
    assert_recount(cloud, chain)


def test_a_live_migration_passes_over_cells_that_are_held(cloud, neighbour):
    chain = admit_on(cloud, HOME, app(1, "pinned"))
    cloud.enable(HOME, NEAR, FAR)
    [server] = chain.boot_whole()

    assert migrate(cloud, server) == FAR

    neighbour.boot_whole()
    assert_recount(cloud, chain, neighbour)


def test_members_that_leave_together_go_where_all_can_be_pinned(cloud):
    keep_only(cloud)
    chain = admit_on(cloud, HOME, app(2, "pinned", internal=50_000))
    cloud.enable(HOME, NEAR, FAR)
    servers = chain.boot_whole()
    # That leaves NEAR 8 CPUs, but one cell only.
    cloud.admin.boot("pinned", host=NEAR)
    cloud.force_down(HOME)

    for server in servers:
        body(cloud.admin.act(server, "evacuate", {}))
        assert cloud.wait_for_migration(server, "done", "error", "failed")["status"] == "done"

    assert set(map(cloud.host, servers)) == {FAR}
    assert_recount(cloud, chain)


@pytest.mark.parametrize("flavor", ["pinned", "hugepages", "pci"])
def test_scaling_out_goes_past_a_host_whose_cells_are_full(cloud, flavor):
    chain = Chain(cloud, app(2, flavor))
    chain.boot("app")
    message(chain.put(app(3, flavor) | {"within": "host"}), 409)

    body(chain.put(app(3, flavor)))
    chain.boot_whole()

    assert sorted(Counter(chain.planned()).values()) == [1, 2]
    assert_recount(cloud, chain)


def test_scaling_out_keeps_to_the_aggregates(cloud):
    def spread(count):
        return app(count, "fast", max_per={"host": 1})

    chain = Chain(cloud, spread(1))
    chain.boot_whole()
    message(chain.put(spread(4)), 409)

    body(chain.put(spread(3)))
    chain.boot_whole()

    assert chain.planned() == ["host0001", "host0004", "host0007"]
    assert_recount(cloud, chain)


def test_a_unified_replan_lists_only_moves_that_nova_makes(cloud):
    keep_only(cloud, HOME, FAR)
    chain = Chain(cloud, app(3, "pinned"))
    chain.boot_whole()
    cloud.enable(NEAR)

    answer = body(chain.put(chain.spec, cloud.admin, mode="unified", migration_cost=0))
    for move in answer["chain"]["migrations"]:
        assert migrate(cloud, move["server"], move["to"]) == move["to"]

    assert set(chain.planned()) == {HOME, NEAR}
    assert_recount(cloud, chain)
