"""The main job: a group with a chain lands where it was planned."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from nova_vnf_scheduler.sandbox.faults import Fault
from tests.functional.chains import (
    HOSTS,
    PAIR,
    PARENTS,
    WEB,
    Chain,
    assert_no_names,
    assert_recount,
    function,
    hosts_in,
    message,
)
from tests.functional.harness import body

pytestmark = pytest.mark.mariadb


def one_by_one(chain):
    return [chain.boot(role) for role in chain.free_roles()]


def in_parallel(chain):
    with ThreadPoolExecutor(8) as pool:
        return list(pool.map(chain.boot, chain.free_roles()))


def with_min_count(chain):
    return chain.boot_many(3, "app") + chain.boot_many(2, "fw")


@pytest.mark.parametrize("boot", [one_by_one, in_parallel, with_min_count])
def test_a_chain_lands_in_one_rack(cloud, boot):
    chain = Chain(cloud, WEB)
    planned = chain.planned()

    hosts = sorted(map(cloud.host, boot(chain)))

    assert hosts == planned
    assert len(set(hosts)) > 1
    assert len({PARENTS[host] for host in hosts}) == 1
    assert (chain.view()["status"], chain.view()["level"]) == ("ACTIVE", 1)
    assert_recount(cloud, chain)


@pytest.mark.parametrize(
    ("role", "flavor", "count", "status", "advice"),
    [
        (None, "small", 1, 400, "vnf_role=ROLE, where ROLE is one of fw, app"),
        ("lb", "small", 1, 400, 'no role "lb"'),
        (["fw", "app"], "small", 1, 400, "one hint"),
        ("fw", "large", 1, 400, "larger than planned for role fw"),
        ("fw", "small", 2, 409, "1 too few"),
    ],
)
def test_a_wrong_boot_is_refused_at_once(cloud, role, flavor, count, status, advice):
    chain = Chain(cloud, PAIR)
    hints = {"group": chain.id} | ({"vnf_role": role} if role else {})

    response = cloud.demo.request_boot(flavor, hints=hints, count=count)

    assert advice in message(response, status)
    assert not cloud.demo.servers()


def test_max_count_stops_at_the_free_slots(cloud):
    chain = Chain(cloud, PAIR)

    server = chain.boot("fw", max_count=5)

    assert [each["id"] for each in cloud.demo.servers()] == [server]
    assert_recount(cloud, chain)


def test_free_slots_are_planned_again_around_a_host_that_is_ruled_out(cloud):
    chain = Chain(cloud, WEB)
    first = chain.boot("app")
    home = cloud.host(first)
    lost = min(set(chain.planned("app")) - {home})
    cloud.disable(lost)

    servers = chain.boot_many(2, "app") + chain.boot_many(2, "fw")

    assert cloud.host(first) == home
    assert {PARENTS[cloud.host(server)] for server in servers} == {PARENTS[home]}
    assert lost not in chain.planned()
    assert_recount(cloud, chain)


def test_a_refused_batch_says_why_and_leaks_no_allocation(cloud):
    chain = Chain(cloud, WEB | {"within": "rack"})
    home = cloud.host(chain.boot("fw"))
    cloud.disable(*set(hosts_in(PARENTS[home])) - {home})

    servers = chain.boot_many(3, "app", status="ERROR")

    for server in servers:
        fault = cloud.demo.server(server)["fault"]["message"]
        assert "does not fit within a rack" in fault
        assert_no_names(fault)
        assert cloud.allocations(server) == {}
    assert_recount(cloud, chain)


def test_ordinary_servers_stay_out_of_held_room(cloud):
    cloud.disable("stray", *HOSTS[1:])
    chain = Chain(cloud, {"ingress": 10, "functions": [function(flavor="medium", count=2)]})

    batch = cloud.other.boot_many(3, "medium", status="ERROR")
    assert [cloud.allocations(server) for server in batch] == [{}] * 3
    # The member's room must not count twice while it is built. Once a host has reported to the
    # scheduler, that hears of a server only when it is active.
    cloud.other.delete_servers(cloud.other.boot())
    with cloud.fault(Fault.HOLD_BUILD):
        cloud.faults.wait_until_held(chain.boot("fw", status=None))
        beside = cloud.other.boot("large", status=None)
        cloud.faults.wait_until_held(beside)
    cloud.other.wait(beside)
    refused = cloud.other.server(cloud.other.boot("small", status="ERROR"))

    assert "room held for chains" in refused["fault"]["message"]
    chain.boot("fw")
    assert_recount(cloud, chain)


def test_a_host_outside_the_topology_serves_ordinary_servers_only(cloud):
    cloud.disable(*HOSTS)

    assert cloud.host(cloud.demo.boot()) == "stray"
    message(cloud.demo.create_group(chain=PAIR), 409)


@pytest.mark.parametrize(("policy", "racks"), [("soft-affinity", 1), ("soft-anti-affinity", 4)])
def test_the_weigher_extends_soft_policies_to_racks(cloud, policy, racks):
    cloud.disable("stray")
    hints = {"group": body(cloud.demo.create_group(policy))["server_group"]["id"]}

    servers = [
        cloud.demo.boot("large", hints=hints),
        *cloud.demo.boot_many(3, "large", hints=hints),
    ]

    assert len({PARENTS[cloud.host(server)] for server in servers}) == racks
