"""What one project can see of, and do to, another's chains and the fabric."""

from tests.functional.chains import (
    PAIR,
    PARENTS,
    WEB,
    Chain,
    assert_no_names,
    assert_recount,
    function,
    message,
    single,
    topology_file,
)
from tests.functional.harness import body

NOBODYS = "/os-server-groups/11111111-2222-3333-4444-555555555555/chain"


def test_another_projects_chain_is_like_none(cloud):
    chain = Chain(cloud, PAIR)

    for method in ("GET", "PUT", "DELETE"):
        theirs, none = (
            cloud.other.request(method, p, {"chain": PAIR}) for p in (chain.path, NOBODYS)
        )
        assert message(theirs, 404) == message(none, 404)
    assert body(cloud.other.get("/os-vnf-chains")) == {"chains": []}
    message(cloud.other.get("/os-vnf-chains?all_projects=true"), 403)
    assert_recount(cloud, chain)


def test_a_reader_only_reads(cloud):
    chain = Chain(cloud, PAIR)

    assert body(cloud.reader.get(chain.path))["chain"]["status"] == "RESERVED"
    message(cloud.reader.create_group(chain=PAIR), 403)
    message(chain.put(WEB, cloud.reader), 403)
    message(cloud.reader.delete(chain.path), 403)
    assert_recount(cloud, chain)


def test_policy_can_hold_tenants_to_the_configured_strategy(cloud):
    named, policy = PAIR | {"strategy": "exact"}, cloud.sandbox.directory / "policy.yaml"
    chain = Chain(cloud, named)

    policy.write_text('"vnf:chains:strategy": "rule:context_is_admin"')
    try:
        assert "vnf:chains:strategy" in message(cloud.demo.create_group(chain=named), 403)
        body(chain.put(named, cloud.admin, query="?dry_run=true"))
        body(chain.put(PAIR, query="?dry_run=true"))
    finally:
        policy.write_text("{}")


def test_no_answer_to_a_tenant_names_a_host_or_a_switch(cloud):
    chain = Chain(cloud, WEB)
    chain.boot("fw")

    answers = [
        cloud.demo.create_group(chain=PAIR),
        cloud.demo.get(chain.path),
        cloud.reader.get("/os-vnf-chains"),
        chain.put(WEB | {"ingress": 1800}, query="?dry_run=true"),
        chain.put(single(30_000)),
        cloud.demo.create_group(chain=WEB | {"within": "host"}),
        cloud.demo.get("/os-vnf-links"),
        chain.put(WEB, mode="unified"),
        cloud.demo.create_group(chain=PAIR | {"source": "x", "destination": "y"}),
    ]

    assert [answer.status_code for answer in answers] == [200] * 4 + [409] * 2 + [403] * 3
    for answer in answers:
        assert_no_names(answer.text)


def test_hints_take_no_slot_of_another_project(cloud):
    chain = Chain(cloud, PAIR)

    assert cloud.other.request_boot(hints=chain.hints("fw")).status_code == 400
    assert "owns" in message(cloud.admin.request_boot(hints=chain.hints("fw")), 400)
    message(cloud.demo.request_boot(hints=chain.hints("fw") | {"_nova_check_type": "rebuild"}), 400)
    cloud.other.boot(hints={"vnf_role": "fw"})
    cloud.other.boot(hints={"vnf_role": ["fw", chain.id]})

    assert chain.free_roles() == ["fw", "app"]
    assert_recount(cloud, chain)


def test_a_projects_ingress_is_limited(cloud, tmp_path):
    cloud.manage("topology", "load", topology_file(tmp_path, **dict.fromkeys(PARENTS, "1T")))
    first = Chain(cloud, single(60_000))

    refusal = message(cloud.demo.create_group(chain=single(50_000)), 403)

    assert "10 Gbit/s more ingress than its limit of 100 Gbit/s" in refusal
    assert_recount(cloud, first, Chain(cloud, single(50_000), cloud.other))


def test_a_projects_unfilled_slots_are_limited(cloud):
    flavor = {"id": "tiny", "name": "tiny", "vcpus": 1, "ram": 1, "disk": 0}
    body(cloud.admin.post("/flavors", {"flavor": flavor}))
    specs = {"extra_specs": {"resources:VCPU": "0", "resources:PCPU": "0"}}
    body(cloud.admin.post("/flavors/tiny/os-extra_specs", specs))
    first = Chain(cloud, {"ingress": 1, "functions": [function(flavor="tiny", count=255)]})

    refusal = message(cloud.demo.create_group(chain=PAIR), 403)

    assert "1 more unfilled slots than its limit of 256" in refusal
    assert_recount(cloud, first, Chain(cloud, PAIR, cloud.other))
