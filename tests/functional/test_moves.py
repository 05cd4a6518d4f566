"""Every way that Nova moves a member keeps the ledger true."""

import pytest

from nova_vnf_scheduler.sandbox.faults import Fault
from tests.functional.chains import (
    HOSTS,
    PAIR,
    PARENTS,
    Chain,
    assert_no_names,
    assert_recount,
    function,
    hosts_in,
    links,
    single,
    topology_file,
)
from tests.functional.harness import body, wait_for

LIVE = {"host": None, "block_migration": "auto"}


@pytest.fixture
def pair(cloud):
    """A firewall and an app server on one host."""
    chain = Chain(cloud, PAIR)
    chain.fw, chain.app = chain.fill()
    chain.home = cloud.host(chain.fw)
    return chain


def live_migrate(cloud, server, outcome="completed"):
    body(cloud.admin.act(server, "os-migrateLive", LIVE))
    cloud.wait_for_migration(server, outcome)
    cloud.admin.wait(server)
    return cloud.host(server)


@pytest.mark.mariadb
def test_a_live_migration_stays_near_and_covers_both_ends(cloud, pair):
    with cloud.fault(Fault.HOLD_LIVE_MIGRATION):
        body(cloud.admin.act(pair.fw, "os-migrateLive", LIVE))
        cloud.faults.wait_until_held(pair.fw)
        target = cloud.migrations(pair.fw)[0]["dest_compute"]
        cloud.manage("reconcile")
        during = links(cloud)
    cloud.wait_for_migration(pair.fw, "completed")

    assert PARENTS[target] == PARENTS[pair.home]
    assert (during[pair.home], during[target]) == ((300, 1000), (1000, 1000))
    assert_recount(cloud, pair)


@pytest.mark.mariadb
def test_a_failed_live_migration_gives_its_target_back(cloud, pair):
    with cloud.fault(Fault.FAIL_LIVE_MIGRATION):
        body(cloud.admin.act(pair.fw, "os-migrateLive", LIVE))
        cloud.wait_for_migration(pair.fw, "error", "failed")
    cloud.admin.wait(pair.fw)

    assert cloud.host(pair.fw) == pair.home
    assert_recount(cloud, pair)


def test_a_member_passes_over_hosts_whose_links_are_full(cloud, tmp_path):
    chain = Chain(cloud, single(3000))
    [server] = chain.fill()
    home = cloud.host(server)
    roomy = "host0011" if home != "host0011" else "host0000"
    thin = dict.fromkeys(set(HOSTS) - {home, roomy}, "2G")
    cloud.manage("topology", "load", topology_file(tmp_path, **thin))

    assert live_migrate(cloud, server) == roomy
    assert_recount(cloud, chain)


@pytest.mark.parametrize("within", ["rack", None])
def test_a_member_leaves_its_rack_only_if_within_allows(cloud, within):
    chain = Chain(cloud, PAIR | {"within": within})
    fw, _ = chain.fill()
    home = cloud.host(fw)
    cloud.disable(*set(hosts_in(PARENTS[home])) - {home})

    host = live_migrate(cloud, fw, "error" if within else "completed")

    assert (host == home) == bool(within)
    assert PARENTS[PARENTS[host]] == PARENTS[PARENTS[home]]
    assert_no_names(body(cloud.demo.get(f"/servers/{fw}/os-instance-actions")))
    assert_recount(cloud, chain)


@pytest.mark.parametrize("ending", ["confirmResize", "revertResize"])
@pytest.mark.mariadb
def test_a_cold_migration_is_covered_until_it_ends(cloud, pair, ending):
    target = min(set(hosts_in(PARENTS[pair.home])) - {pair.home})
    body(cloud.admin.act(pair.fw, "migrate", {"host": target}))
    cloud.admin.wait(pair.fw, "VERIFY_RESIZE")
    pair.view()
    assert links(cloud)[target] == (1000, 1000)

    body(cloud.admin.act(pair.fw, ending))
    cloud.admin.wait(pair.fw)
    cloud.wait_for_migration(pair.fw, "confirmed", "reverted")

    assert cloud.host(pair.fw) == (target if ending == "confirmResize" else pair.home)
    assert_recount(cloud, pair)


def resize(cloud, server, flavor):
    body(cloud.demo.act(server, "resize", {"flavorRef": flavor}))
    cloud.demo.wait(server, "VERIFY_RESIZE")
    body(cloud.demo.act(server, "confirmResize"))
    cloud.demo.wait(server)
    cloud.wait_for_migration(server, "confirmed")
    return cloud.host(server)


def test_a_resize_stays_on_its_host_unless_the_room_there_is_held(cloud):
    chain = Chain(
        cloud, {"ingress": 100, "functions": [function(), function("ids", flavor="large")]}
    )
    server = chain.boot("fw")
    home = cloud.host(server)

    assert resize(cloud, server, "medium") == home
    assert resize(cloud, server, "large") != home
    assert_recount(cloud, chain)


def test_a_rebuild_reserves_nothing(cloud, pair):
    before = links(cloud)

    body(cloud.demo.act(pair.fw, "rebuild", {"imageRef": cloud.images["firewall"]}))
    cloud.demo.wait(pair.fw)

    assert links(cloud) == before
    assert_recount(cloud, pair)


@pytest.mark.parametrize("home_is_lost", [False, True])
@pytest.mark.mariadb
def test_a_shelved_member_keeps_its_slot(cloud, pair, home_is_lost):
    body(cloud.demo.act(pair.fw, "shelve"))
    cloud.demo.wait(pair.fw, "SHELVED_OFFLOADED")
    assert pair.view()["members"][0]["state"] == "shelved"
    assert_recount(cloud, pair)
    if home_is_lost:
        cloud.disable(pair.home)

    body(cloud.demo.act(pair.fw, "unshelve"))
    cloud.demo.wait(pair.fw)

    assert (cloud.host(pair.fw) == pair.home) != home_is_lost
    assert_recount(cloud, pair)


@pytest.mark.parametrize("internal", [100, 50_000], ids=["one-at-a-time", "only-together"])
@pytest.mark.mariadb
def test_all_members_of_a_host_are_evacuated_at_once(cloud, internal):
    app = {"count": 3, "internal": internal, "external": 100, "flavor": "medium"}
    chain = Chain(cloud, {"functions": [function(flavor="medium")], "app": app})
    servers = chain.fill()
    home = cloud.host(servers[0])
    refuge = min(set(hosts_in(PARENTS[home])) - {home})
    cloud.disable(*set(HOSTS) - {home, refuge})
    cloud.force_down(home)

    for server in servers:
        body(cloud.admin.act(server, "evacuate", {}))
    for server in servers:
        assert cloud.wait_for_migration(server, "done", "error", "failed")["status"] == "done"

    assert set(map(cloud.host, servers)) == {refuge}
    assert_recount(cloud, chain)

    # Placement still has each of them on the dead host too, which is neither a move nor a size.
    assert len(cloud.allocations(servers[-1])) == 2
    with cloud.fault(Fault.HOLD_BUILD):
        body(cloud.demo.act(servers[-1], "rebuild", {"imageRef": cloud.images["app"]}))
        cloud.faults.wait_until_held(servers[-1])
        assert_recount(cloud, chain)
    cloud.demo.wait(servers[-1], "SHUTOFF")
    assert not body(chain.put(chain.spec, cloud.admin, mode="unified"))["chain"]["migrations"]


def test_a_shelved_chain_is_unshelved_as_one_when_its_host_is_lost(cloud):
    app = {"count": 2, "internal": 50_000, "flavor": "large"}
    chain = Chain(cloud, {"functions": [], "app": app})
    servers = chain.fill()
    home = cloud.host(servers[0])
    for server in servers:
        body(cloud.demo.act(server, "shelve"))
    for server in servers:
        cloud.demo.wait(server, "SHELVED_OFFLOADED")
    # They keep their own flavor, so a host with room for two of the role's will not do.
    body(chain.put(chain.spec | {"app": app | {"flavor": "small"}}))
    tight, roomy, *others = sorted(set(HOSTS) - {home})
    cloud.admin.boot(availability_zone=f"nova:{tight}")
    cloud.disable(home, *others)

    for server in servers:
        body(cloud.demo.act(server, "unshelve"))
        cloud.demo.wait(server)

    assert set(map(cloud.host, servers)) == {roomy}
    assert_recount(cloud, chain)


@pytest.mark.mariadb
def test_a_failed_build_is_not_retried_on_an_uncharged_host(cloud):
    chain = Chain(cloud, PAIR)
    [planned] = chain.planned("fw")

    with cloud.fault(Fault.FAIL_BUILD, planned):
        failed = chain.boot("fw", status="ERROR")
        retried = chain.boot("fw")

    assert cloud.host(failed) is None
    assert cloud.host(retried) != planned
    assert_recount(cloud, chain)


@pytest.mark.mariadb
def test_a_deleted_member_is_replaced_at_once(cloud, pair):
    body(cloud.demo.delete(f"/servers/{pair.fw}"))

    assert cloud.host(pair.boot("fw")) == pair.home
    wait_for(lambda: cloud.demo.get(f"/servers/{pair.fw}").status_code == 404, "the deletion")
    assert_recount(cloud, pair)
