"""Narrowing a member's Placement query saves time and changes no outcome."""

import pytest

from tests.functional.chains import (
    PAIR,
    PARENTS,
    Chain,
    assert_recount,
    function,
    hosts_in,
    topology_file,
)
from tests.functional.harness import body

pytestmark = pytest.mark.mariadb

SOMEONE_ELSES = "11111111-2222-3333-4444-555555555555"


def aggregates_path(cloud, host):
    [provider] = body(cloud.placement.get(f"/resource_providers?name={host}"))["resource_providers"]
    return f"/resource_providers/{provider['uuid']}/aggregates"


def aggregates(cloud, host):
    return set(body(cloud.placement.get(aggregates_path(cloud, host)))["aggregates"])


def set_aggregates(cloud, host, wanted):
    path = aggregates_path(cloud, host)
    body(cloud.placement.put(path, body(cloud.placement.get(path)) | {"aggregates": list(wanted)}))


@pytest.mark.parametrize("loss", ["disable", "force_down"])
def test_a_lost_rack_is_repaired_at_the_first_attempt(cloud, loss):
    chain = Chain(cloud, PAIR)
    rack = PARENTS[chain.planned()[0]]
    for host in hosts_in(rack):
        getattr(cloud, loss)(host)

    [home] = set(map(cloud.host, [chain.boot("fw"), chain.boot("app")]))

    assert PARENTS[home] != rack
    assert_recount(cloud, chain)


def test_a_rack_that_only_a_filter_rules_out_is_repaired_at_the_first_attempt(cloud):
    flavor = {"id": "picky", "name": "picky", "vcpus": 1, "ram": 64, "disk": 1}
    body(cloud.admin.post("/flavors", {"flavor": flavor}))
    chain = Chain(cloud, {"ingress": 100, "functions": [function(flavor="picky")]})
    wanted = "host0011" if PARENTS[chain.planned()[0]] != "rack3" else "host0000"
    specs = {"extra_specs": {"capabilities:host": wanted}}
    body(cloud.admin.post("/flavors/picky/os-extra_specs", specs))

    assert cloud.host(chain.boot("fw")) == wanted
    assert_recount(cloud, chain)


def test_aggregates_follow_the_topology_and_leave_others_alone(cloud, narrowing, tmp_path):
    if not narrowing:
        assert not aggregates(cloud, "host0000")
        return
    chain = Chain(cloud, PAIR)
    home = chain.planned()[0]
    set_aggregates(cloud, home, [SOMEONE_ELSES])
    assert [cloud.host(chain.boot(role)) for role in ("fw", "app")] == [home, home]
    log = "".join(path.read_text() for path in cloud.sandbox.directory.glob("logs/nova*.log"))
    assert 1 <= log.count("with the full Placement query") <= cloud.sandbox.settings.schedulers
    assert "1 host(s) have the wrong rack" in cloud.manage("status", check=False).stdout

    neighbour = min(set(hosts_in("rack3")) - {home})
    cloud.manage("topology", "load", topology_file(tmp_path, PARENTS | {home: "rack3"}))
    cloud.manage("reconcile")

    [ours] = aggregates(cloud, neighbour)
    assert ours.startswith("76e6f5c4-7261-")
    assert aggregates(cloud, home) == {ours, SOMEONE_ELSES}
    assert not aggregates(cloud, "stray")
    set_aggregates(cloud, home, [])
    cloud.manage("topology", "load", cloud.sandbox.topology_file)
    cloud.manage("reconcile")
