"""What orchestrators do: boot before they delete, pass only a group, and bring running servers."""

from nova_vnf_scheduler.sandbox.faults import Fault
from tests.functional.chains import PAIR, Chain, assert_recount, function, message
from tests.functional.harness import body, wait_for
from tests.functional.outages import ledger_down

LIVE = {"host": None, "block_migration": "auto"}


def test_a_replacement_boots_first_and_needs_no_role_hint(cloud):
    chain = Chain(cloud, {"ingress": 1000, "functions": [function(surge=1)]})
    [old] = chain.fill()

    new = cloud.demo.boot(hints={"group": chain.id})
    chain.roles[new] = "fw"
    assert "surge" in message(cloud.demo.request_boot(hints={"group": chain.id}), 409)
    cloud.demo.delete_servers(old)

    wait_for(lambda: chain.view()["status"] == "ACTIVE", "the new server to take over")
    assert_recount(cloud, chain)


def test_a_member_deleted_in_build_frees_its_slot(cloud):
    chain = Chain(cloud, {"ingress": 1000, "functions": [function()]})
    with cloud.fault(Fault.HOLD_CONDUCTOR):
        stuck = chain.boot("fw", status=None)
        cloud.faults.wait_until_held(stuck)
        body(cloud.demo.delete(f"/servers/{stuck}"))

        assert chain.free_roles() == ["fw"]
        replacement = chain.boot("fw", status=None)
    cloud.demo.wait(replacement)

    assert_recount(cloud, chain)


def test_a_running_group_gets_a_chain_and_its_servers_move_and_fail_as_members(cloud):
    group = cloud.demo.create_group()
    fw, app = cloud.demo.boot_many(2, hints={"group": body(group)["server_group"]["id"]})
    chain = Chain(cloud, PAIR, answer=group)
    chain.roles = {fw: "fw", app: "app"}
    assert '"roles"' in message(chain.put(PAIR), 409)

    body(chain.put(PAIR, roles=chain.roles))
    with ledger_down(cloud):
        body(cloud.admin.act(fw, "os-migrateLive", LIVE))
        cloud.wait_for_migration(fw, "error")
    cloud.admin.wait(fw)
    with cloud.fault(Fault.HOLD_LIVE_MIGRATION):
        body(cloud.admin.act(fw, "os-migrateLive", LIVE))
        cloud.faults.wait_until_held(fw)
        slots = [m["state"] for m in chain.view()["members"]]
    cloud.wait_for_migration(fw, "completed")

    assert sorted(slots) == ["moving", "placed"]
    assert_recount(cloud, chain)


def test_a_flavor_that_is_made_again_is_shown_and_boots(cloud):
    size = {"name": "vnf", "vcpus": 1, "ram": 512, "disk": 1}
    first = body(cloud.admin.post("/flavors", {"flavor": size}))["flavor"]["id"]
    chain = Chain(cloud, {"ingress": 1000, "functions": [function(flavor="vnf")]})
    body(cloud.admin.delete(f"/flavors/{first}"))
    second = body(cloud.admin.post("/flavors", {"flavor": size}))["flavor"]["id"]

    assert chain.view()["roles"][0]["flavor_id"] == second != first
    chain.roles[cloud.demo.boot(second, hints=chain.hints("fw"))] = "fw"
    assert_recount(cloud, chain)
