"""Creating, attaching and deleting chains through nova-api."""

import json
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import pytest
import yaml

from tests.functional.chains import (
    HOSTS,
    PAIR,
    PARENTS,
    WEB,
    Chain,
    assert_recount,
    function,
    hosts_in,
    message,
    single,
)
from tests.functional.harness import body


def groups(cloud):
    return body(cloud.admin.get("/os-server-groups?all_projects=1"))["server_groups"]


def test_bandwidth_decides_between_racks_and_then_refuses(cloud):
    chains = [Chain(cloud, single(6000)) for _ in range(4)]

    assert len({PARENTS[chain.planned()[0]] for chain in chains}) == 4
    refusal = message(cloud.admin.create_group(chain=single(4500)), 409)
    assert "500 Mbit/s short" in refusal
    assert len(groups(cloud)) == 4
    chains.append(Chain(cloud, single(4000)))
    assert_recount(cloud, *chains)


@pytest.mark.mariadb
def test_parallel_admissions_fill_the_fabric_and_no_more(cloud):
    with ThreadPoolExecutor(8) as pool:
        answers = list(pool.map(lambda _: cloud.demo.create_group(chain=single(6000)), range(8)))

    assert Counter(answer.status_code for answer in answers) == {200: 4, 409: 4}
    assert len(groups(cloud)) == 4


@pytest.mark.mariadb
def test_room_held_for_one_chain_is_not_given_to_another(cloud):
    cloud.disable(*HOSTS[1:])
    half = {"ingress": 10, "functions": [function(flavor="large")]}
    first = Chain(cloud, half)
    first.boot("fw")
    second = Chain(cloud, half)

    message(cloud.demo.create_group(chain=PAIR), 409)
    assert_recount(cloud, first, second)


@pytest.mark.parametrize("as_text", [json.dumps, yaml.safe_dump])
def test_a_chain_may_be_text(cloud, as_text):
    group = body(cloud.demo.create_group(chain=as_text(WEB)))["server_group"]

    assert Counter(m["role"] for m in group["chain"]["members"]) == {"fw": 2, "app": 3}


def test_old_microversions_and_project_urls_work(cloud):
    group = {"name": "old", "policies": ["affinity"], "chain": PAIR}
    base = f"/{cloud.demo.project_id}/os-server-groups"

    made = body(cloud.demo.post(base, {"server_group": group}, microversion="2.1"))["server_group"]

    assert body(cloud.demo.get(f"{base}/{made['id']}/chain"))["chain"]["level"] == 0


@pytest.mark.parametrize(
    ("chain", "cause"),
    [
        ("ingress: 1G\nfunctions:\n- {name: a, capcity: 1G}", "line 3: functions[0].capcity"),
        (PAIR | {"within": "row"}, 'within: there is no level "row"'),
        (PAIR | {"strategy": "magic"}, 'strategy: there is no strategy "magic"'),
        (PAIR | {"availability_zone": "mars"}, 'there is no zone "mars"'),
        ({"ingress": 1, "functions": [function(flavor="huge")]}, 'no flavor "huge"'),
        ({"ingress": 1, "functions": [function(flavor=None)]}, 'needs a "flavor"'),
        (None, "a chain needs"),
    ],
)
def test_an_invalid_chain_is_a_400_and_leaves_no_group(cloud, chain, cause):
    assert cause in message(cloud.demo.create_group(chain=chain), 400)
    assert not groups(cloud)


def test_a_chain_past_the_member_quota_is_a_403(cloud):
    cloud.set_quota(cloud.demo, server_group_members=4)

    refusal = message(cloud.demo.create_group(chain=WEB), 403)

    assert "1 more than the project's server_group_members quota of 4" in refusal
    assert not groups(cloud)


def test_the_groups_policy_is_honoured(cloud):
    four = {"ingress": 100, "functions": [function(count=4)]}
    apart = Chain(cloud, four, policy="anti-affinity")
    pairs = Chain(cloud, four, policy="anti-affinity", rules={"max_server_per_host": 2})

    assert len(set(apart.planned())) == 4
    assert sorted(Counter(map(cloud.host, pairs.boot_many(4, "fw"))).values()) == [2, 2]
    message(cloud.demo.create_group("affinity", chain=WEB), 409)
    assert_recount(cloud, apart, pairs)


def test_only_hosts_that_can_take_the_flavor_are_planned(cloud):
    cloud.create_aggregate("east", hosts_in("rack2"), "east")
    cloud.disable("host0006")
    cloud.force_down("host0007")
    flavor = {"id": "avx", "name": "avx", "vcpus": 1, "ram": 64, "disk": 1}
    body(cloud.admin.post("/flavors", {"flavor": flavor}))
    specs = {"extra_specs": {"trait:HW_CPU_X86_AVX512F": "required"}}
    body(cloud.admin.post("/flavors/avx/os-extra_specs", specs))

    chain = Chain(cloud, PAIR | {"availability_zone": "east"})

    assert set(chain.planned()) == {"host0008"}
    message(
        cloud.demo.create_group(chain={"ingress": 1, "functions": [function(flavor="avx")]}), 409
    )
    assert_recount(cloud, chain)


@pytest.mark.mariadb
def test_put_attaches_a_chain_and_delete_releases_it(cloud):
    group = body(cloud.demo.create_group())["server_group"]["id"]
    path = f"/os-server-groups/{group}/chain"
    cloud.disable("stray")
    server = cloud.demo.boot(hints={"group": group, "vnf_role": "fw"})

    planned = body(cloud.demo.put(path + "?dry_run=true", {"chain": PAIR}))
    assert [member["role"] for member in planned["change"]["add"]] == ["fw", "app"]
    message(cloud.demo.put(path + "?dryrun=true", {"chain": PAIR}), 400)
    message(cloud.demo.get(path), 404)

    attached = body(cloud.admin.put(path, {"chain": PAIR}))["chain"]
    assert [m["server"] for m in attached["members"]] == [server, None]
    assert attached["subtree"] == cloud.host(server)
    assert "still has 1 server" in message(cloud.demo.delete(path), 409)
    cloud.demo.delete_servers(server)
    body(cloud.demo.delete(path))
    assert len(groups(cloud)) == 1
    assert_recount(cloud)


@pytest.mark.mariadb
def test_deleting_an_empty_group_releases_its_chain(cloud):
    chain = Chain(cloud, WEB)
    assert_recount(cloud, chain)

    body(cloud.demo.delete(f"/os-server-groups/{chain.id}"))

    assert_recount(cloud)
    message(cloud.admin.get(chain.path), 404)
