"""Chains that change: scaling, periods, standby pools, conversations and spreading."""

from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.functional.chains import (
    HOSTS,
    PAIR,
    PARENTS,
    Chain,
    assert_recount,
    function,
    hosts_in,
    links,
    message,
    single,
)
from tests.functional.harness import body

LIVE = {"host": None, "block_migration": "auto"}


def firewalls(ingress, flavor="large", **keys):
    return {"ingress": ingress, "functions": [function(flavor=flavor, **keys)]}


def migrate(cloud, server, host=None):
    body(cloud.admin.act(server, "os-migrateLive", LIVE | {"host": host}))
    cloud.admin.wait(server)
    cloud.wait_for_migration(server, "completed")


@pytest.mark.mariadb
def test_a_running_chain_scales_out_and_in_without_migrations(cloud):
    chain = Chain(cloud, firewalls(2000))
    old = chain.fill()
    homes = list(map(cloud.host, old))

    change = body(chain.put(firewalls(3000), query="?dry_run=true"))["change"]
    assert (len(change["add"]), change["remove"], change["move"]) == (1, [], [])
    assert {link["down"] for link in change["links"]} == {1000}
    assert_recount(cloud, chain)

    body(chain.put(firewalls(3000)))
    [new] = chain.fill()
    assert PARENTS[cloud.host(new)] == PARENTS[homes[0]]
    assert_recount(cloud, chain)

    peak = links(cloud)
    change = body(chain.put(firewalls(1500)))["change"]
    assert [member["server"] for member in change["remove"]] == [new]
    assert chain.view()["status"] == "CHANGING"
    assert links(cloud) == peak
    cloud.demo.delete_servers(new)
    assert list(map(cloud.host, old)) == homes
    assert_recount(cloud, chain)


@pytest.mark.mariadb
def test_a_change_that_does_not_fit_or_loses_a_race_changes_nothing(cloud):
    chain = Chain(cloud, firewalls(2000))
    chain.boot("fw")
    message(chain.put(firewalls(11_000) | {"within": "rack"}), 409)
    assert_recount(cloud, chain)

    with ThreadPoolExecutor(2) as pool:
        answers = pool.map(lambda rate: chain.put(firewalls(rate), generation=1), (3000, 4000))

    assert sorted(answer.status_code for answer in answers) == [200, 409]
    assert_recount(cloud, chain)


def test_a_unified_replan_gathers_a_scattered_chain(cloud):
    chain = Chain(cloud, PAIR)
    fw, app = chain.fill()
    migrate(cloud, fw, "host0011" if cloud.host(fw) in hosts_in("pod0") else "host0000")
    assert chain.view()["level"] == 3

    [move] = body(chain.put(PAIR, cloud.admin, mode="unified"))["chain"]["migrations"]
    cloud.manage("reconcile")
    assert chain.view()["migrations"] == [move]
    migrate(cloud, move["server"], move["to"])

    assert cloud.host(fw) == cloud.host(app)
    assert chain.view()["status"] == "ACTIVE"
    assert_recount(cloud, chain)


def shift(hours):
    return single(1000, periods=[{"hours": hours, "ingress": 8000}])


def test_a_day_chain_and_a_night_chain_share_a_link(cloud):
    cloud.disable(*HOSTS[1:])
    day = Chain(cloud, shift("08-20"))

    assert "at 19:00 UTC" in message(cloud.demo.create_group(chain=shift("19-08")), 409)
    night = Chain(cloud, shift("20-08"))
    night.fill()

    assert links(cloud)["host0000"] == (9000, 9000)
    assert "at 08:00 UTC" in message(night.put(shift("20-09")), 409)
    assert [period["hours"] for period in night.view()["periods"]] == ["20-08", "08-20"]
    assert_recount(cloud, day, night)


def with_pool(ingress):
    return firewalls(ingress, extra={"count": 2, "probability": 0.5})


@pytest.mark.mariadb
def test_scaling_out_and_evacuation_draw_on_the_standby_pool(cloud):
    chain = Chain(cloud, with_pool(2000))
    servers = chain.fill()
    pool = chain.planned("standby")
    assert len(pool) == 2
    message(cloud.demo.request_boot("large", hints=chain.hints("standby")), 400)

    body(chain.put(with_pool(3000)))
    [added] = chain.fill()
    [left] = chain.planned("standby")
    assert sorted([cloud.host(added), left]) == pool

    victim = next(s for s in (*servers, added) if cloud.host(s) != left)
    others = [s for s in (*servers, added) if s != victim and cloud.host(s) == cloud.host(victim)]
    cloud.force_down(cloud.host(victim))
    for server in (victim, *others):
        body(cloud.admin.act(server, "evacuate", {}))
        cloud.wait_for_migration(server, "done")
    assert (cloud.host(victim), chain.planned("standby")) == (left, [])
    assert_recount(cloud, chain)


def test_the_pool_keeps_to_anti_affinity_and_max_per(cloud):
    def spread(ingress):
        return firewalls(ingress, max_per={"rack": 1}, extra={"count": 1, "probability": 0.5})

    chain = Chain(cloud, spread(1000), policy="anti-affinity")
    [server] = chain.fill()
    [standby] = chain.planned("standby")
    assert PARENTS[standby] != PARENTS[cloud.host(server)]

    cloud.force_down(cloud.host(server))
    body(cloud.admin.act(server, "evacuate", {}))
    cloud.wait_for_migration(server, "done")
    assert (cloud.host(server), chain.planned("standby")) == (standby, [])

    body(chain.put(spread(2000)))
    chain.fill()
    assert set(Counter(map(PARENTS.get, chain.planned())).values()) == {1}
    assert_recount(cloud, chain)


def test_a_conversation_follows_its_target(cloud):
    closed = Chain(cloud, PAIR, cloud.other)
    served = firewalls(1000, "small") | {"accepts": [cloud.demo.project_id]}
    target = Chain(cloud, served, cloud.other)
    [server] = target.fill()

    unknown = "11111111-2222-3333-4444-555555555555"
    refusals = [
        message(cloud.demo.create_group(chain=PAIR | {"talks_to": [name]}), 400).replace(name, "")
        for name in (closed.id, unknown)
    ]
    assert refusals[0] == refusals[1]
    client = Chain(cloud, PAIR | {"talks_to": [target.id]})
    assert PARENTS[client.planned("app")[0]] == PARENTS[cloud.host(server)]
    assert_recount(cloud, closed, target, client)

    migrate(cloud, server, "host0011" if cloud.host(server) in hosts_in("pod0") else "host0000")
    assert_recount(cloud, closed, target, client)
    body(target.put(served | {"ingress": 3000}))
    assert_recount(cloud, closed, target, client)
    cloud.other.delete_servers(server)
    body(cloud.other.delete(f"/os-server-groups/{target.id}"))
    assert_recount(cloud, closed, client)


@pytest.mark.mariadb
def test_spreading_holds_through_repair_moves_and_scaling(cloud):
    def spread(ingress):
        return firewalls(ingress, "small", max_per={"host": 1, "rack": 2})

    def is_spread():
        hosts = chain.planned()
        return len(set(hosts)) == len(hosts) and max(Counter(map(PARENTS.get, hosts)).values()) == 2

    chain = Chain(cloud, spread(3000))
    assert chain.view()["level"] == 2
    first = chain.boot("fw")
    cloud.disable(min(set(chain.planned()) - {cloud.host(first)}))
    chain.boot_many(2, "fw")
    assert is_spread()
    migrate(cloud, first)
    assert is_spread()
    body(chain.put(spread(5000)))
    assert is_spread()
    assert "max_per" in message(chain.put(spread(9000)), 409)
    assert_recount(cloud, chain)
