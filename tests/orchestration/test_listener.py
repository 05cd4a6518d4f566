"""Showing a chain would settle it, so these tests watch the list of chains, which does not."""

from nova_vnf_scheduler.sandbox.faults import Fault
from tests.functional.chains import PAIR, Chain, assert_recount, links, single
from tests.functional.harness import body, wait_for


def listed(cloud):
    return body(cloud.admin.get("/os-vnf-chains?all_projects=true"))["chains"]


def wait_for_members(cloud, key, *values):
    def is_so():
        return sorted(str(m[key]) for m in listed(cloud)[0]["members"]) == sorted(values)

    wait_for(is_so, f"the members' {key} to be {values}")


def test_a_boot_a_move_and_a_deletion_are_heard(cloud):
    chain = Chain(cloud, single(1000))
    [server] = chain.fill()
    wait_for_members(cloud, "state", "placed")

    source = cloud.host(server)
    arguments = {"host": None, "block_migration": "auto"}
    body(cloud.admin.act(server, "os-migrateLive", arguments))
    cloud.wait_for_migration(server, "completed")
    wait_for(lambda: links(cloud)[source] == (0, 0), "the source's link to be released")
    wait_for_members(cloud, "host", cloud.host(server))

    cloud.demo.delete_servers(server)
    wait_for_members(cloud, "state", "free")
    assert_recount(cloud, chain)


def test_a_failed_build_is_heard(cloud):
    chain = Chain(cloud, single(1000))
    with cloud.fault(Fault.FAIL_BUILD):
        chain.boot("fw", status="ERROR")
    wait_for_members(cloud, "state", "free")


def test_a_chain_goes_with_its_last_server_once_its_group_is_gone(cloud):
    chain = Chain(cloud, PAIR)
    servers = chain.fill()
    body(cloud.demo.delete(f"/os-server-groups/{chain.id}"))
    assert listed(cloud)

    cloud.demo.delete_servers(*servers)

    wait_for(lambda: not listed(cloud), "the chain to be released")
    assert_recount(cloud)
