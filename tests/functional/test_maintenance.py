"""Emptying hosts and racks, with Nova's own calls and with `openstack fabric`."""

import pytest

from nova_vnf_scheduler.sandbox.faults import Fault
from tests.functional.chains import (
    HOSTS,
    PAIR,
    PARENTS,
    Chain,
    assert_recount,
    function,
    hosts_in,
    message,
    single,
    topology_file,
)
from tests.functional.harness import body, wait_for

# It fills a rack's uplink, so that its first host's members cannot all stay in the rack.
HEAVY = {
    "functions": [function(capacity=3000), function("ids", 3000, "medium")],
    "app": {"count": 6, "internal": 2000, "external": 1500, "flavor": "medium"},
}
TIGHT = {"functions": [], "app": {"count": 2, "internal": 25_000, "flavor": "small"}}
LIVE = {"host": None, "block_migration": "auto"}


@pytest.fixture
def fabric(openstack):
    def run(*arguments, status=0):
        done = openstack(" ".join(arguments), command="fabric", user="admin", status=status)
        return done.data, done.err

    return run


def test_a_dead_host_is_shown_and_evacuated_firewall_first(cloud):
    chain = Chain(cloud, HEAVY)
    servers = chain.fill()
    home = cloud.host(servers[0])
    lost = [server for server in servers if cloud.host(server) == home]
    cloud.force_down(home)

    view = chain.view()
    assert view["status"] == "PARTIAL"
    assert {m["server"] for m in view["members"] if m["fault"] == "host_down"} == set(lost)
    assert f'{{fault="host_down"}} {len(lost)}.0' in cloud.manage("metrics").stdout

    for server in lost:
        body(cloud.admin.act(server, "evacuate", {}))
        assert cloud.wait_for_migration(server, "done", "error", "failed")["status"] == "done"

    wait_for(lambda: chain.view()["status"] == "ACTIVE", "the chain to recover")
    assert_recount(cloud, chain)


def test_no_hint_of_a_tenants_stops_a_drain(cloud):
    chain = Chain(cloud, PAIR)
    for role in chain.free_roles():
        hints = chain.hints(role) | {"nova_object.data": "x"}
        server = cloud.demo.boot(chain.flavor(role), hints=hints)

    drain = cloud.admin.post("/os-vnf-drains?dry_run=true", {"node": cloud.host(server)})

    assert len(body(drain)["drain"]["moves"]) == 2


def test_stock_migrations_take_a_chain_out_of_its_rack(cloud):
    chain = Chain(cloud, PAIR | {"within": "rack"})
    servers = chain.fill()
    rack = PARENTS[cloud.host(servers[0])]
    cloud.disable(*hosts_in(rack))

    for server in servers:
        body(cloud.admin.act(server, "os-migrateLive", LIVE))
        cloud.wait_for_migration(server, "completed")

    [refuge] = {PARENTS[cloud.host(server)] for server in servers}
    assert refuge != rack
    assert_recount(cloud, chain)


def test_a_drain_is_shown_interrupted_and_finished(cloud, fabric):
    chain = Chain(cloud, PAIR | {"within": "rack"})
    running, stopped = chain.fill()
    home = cloud.host(running)
    rack, ordinary = PARENTS[home], cloud.admin.boot(availability_zone=f"nova:{home}")
    body(cloud.demo.act(stopped, "os-stop"))
    cloud.demo.wait(stopped, "SHUTOFF")

    planned, _ = fabric("drain", rack, "--dry-run")
    assert {move["Server"] for move in planned} == {running, stopped}
    assert chain.view()["status"] == "ACTIVE"

    with cloud.fault(Fault.FAIL_LIVE_MIGRATION):
        _, said = fabric("drain", rack, status=1)
    assert "run this command again" in said
    _, said = fabric("drain", rack)

    services = body(cloud.admin.get("/os-services?binary=nova-compute"))["services"]
    assert {each["host"] for each in services if each["status"] == "disabled"} == {*hosts_in(rack)}
    assert f"remain on {home}" in said and ordinary in said
    assert rack not in {PARENTS[cloud.host(server)] for server in (running, stopped)}
    assert_recount(cloud, chain)


def test_a_tight_chain_leaves_only_with_a_lowered_guarantee(cloud, fabric):
    chain = Chain(cloud, TIGHT)
    servers = chain.fill()
    home = cloud.host(servers[0])

    moves, said = fabric("drain", home, status=1)
    assert (moves, "giving up 60% on the way" in said) == ([], True)

    moves, said = fabric("drain", home, "--degrade")
    assert (len(moves), "guaranteed 40% of its traffic" in said) == (2, True)
    assert (chain.view()["guarantee"], chain.view()["status"]) == (1, "ACTIVE")
    assert home not in map(cloud.host, servers)
    assert_recount(cloud, chain)


def test_rebalancing_gathers_a_chain_and_relieves_a_link(cloud, fabric, tmp_path):
    spilled, heavy = Chain(cloud, PAIR), Chain(cloud, single(9500))
    (fw, app), [server] = spilled.fill(), heavy.fill()
    thin = cloud.host(server)
    far = max(set(HOSTS) - set(hosts_in(PARENTS[PARENTS[cloud.host(fw)]])) - {thin})
    body(cloud.admin.act(app, "os-migrateLive", LIVE | {"host": far}))
    cloud.wait_for_migration(app, "completed")
    cloud.manage(
        "topology",
        "load",
        topology_file(tmp_path, pod0="20G", pod1="20G", **{thin: "5G"}),
        "--force",
    )

    planned, said = fabric("rebalance", "--dry-run")
    assert "core -> host" in said and f"The uplink of {thin} is relieved" in said
    made, _ = fabric("rebalance")

    assert (made, len(made)) == (planned, 2)
    assert (cloud.host(fw) == cloud.host(app), cloud.host(server) == thin) == (True, False)
    assert_recount(cloud, spilled, heavy)


@pytest.mark.parametrize(
    ("user", "given", "status"),
    [
        ("demo", {"node": "rack0"}, 403),
        ("admin", {"node": "rack9"}, 404),
        ("admin", {"node": ["rack0"]}, 400),
        ("admin", {"node": "rack0", "degraded": True}, 400),
        ("admin", {}, 400),
    ],
)
def test_a_drain_that_is_not_allowed_or_not_understood(cloud, user, given, status):
    assert message(getattr(cloud, user).post("/os-vnf-drains", given), status)
