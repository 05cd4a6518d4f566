"""The sandbox does for ordinary servers all that the other tests need of it."""

import json

from nova_vnf_scheduler.sandbox.faults import Fault
from tests.functional.harness import body, host_of

LIVE = {"host": None, "block_migration": "auto"}


def test_a_server_on_a_network_goes_through_every_move(cloud):
    admin = cloud.admin
    server = cloud.demo.boot(networks=[{"uuid": cloud.network}])
    hosts = [cloud.host(server)]

    def move(action, arguments=None, status="ACTIVE"):
        body(admin.act(server, action, arguments))
        hosts.append(host_of(admin.wait(server, status)))

    move("os-migrateLive", LIVE)
    assert hosts[-1] != hosts[-2]
    cloud.wait_for_migration(server, "completed")

    move("migrate", status="VERIFY_RESIZE")
    move("revertResize")
    assert hosts[-1] == hosts[-3] != hosts[-2]

    move("rebuild", {"imageRef": cloud.images["app"]})
    assert hosts[-1] == hosts[-2]

    move("shelve", status="SHELVED_OFFLOADED")
    move("unshelve")
    assert hosts[-2] is None

    cloud.force_down(hosts[-1])
    move("evacuate", {}, status="SHUTOFF")
    assert hosts[-1] != hosts[-2]
    cloud.wait_for_migration(server, "done")
    cloud.bring_up(hosts[-2])

    assert len(cloud.allocations(server)) == 1
    assert admin.server(server)["addresses"]["private"]


def test_a_forced_server_is_resized_on_its_own_host(cloud):
    cloud.create_aggregate("edge", ["host0004"], availability_zone="edge")
    server = cloud.admin.boot(availability_zone="edge:host0004")

    body(cloud.admin.act(server, "resize", {"flavorRef": "large"}))
    cloud.admin.wait(server, "VERIFY_RESIZE")
    body(cloud.admin.act(server, "confirmResize"))

    assert host_of(cloud.admin.wait(server)) == "host0004"
    assert [held["VCPU"] for held in cloud.allocations(server).values()] == [4]


def test_hosts_fill_up_and_disabled_ones_take_nothing(cloud):
    cloud.create_aggregate("edge", ["host0000", "stray"], availability_zone="edge")
    cloud.disable("host0000")

    servers = cloud.demo.boot_many(2, "large", availability_zone="edge")
    refused = cloud.demo.boot(availability_zone="edge", status="ERROR")

    assert [cloud.host(server) for server in servers] == ["stray", "stray"]
    assert "No valid host" in cloud.demo.server(refused)["fault"]["message"]


def test_a_failed_build_is_retried_on_an_alternate(cloud):
    cloud.create_aggregate("edge", ["host0000", "host0001"], availability_zone="edge")
    # Nova prefers the emptier host.
    cloud.admin.boot("large", availability_zone="edge:host0001")

    with cloud.fault(Fault.FAIL_BUILD, "host0000"), cloud.fault(Fault.HOLD_BUILD, "host0000"):
        server = cloud.demo.boot(availability_zone="edge", status=None)
        cloud.faults.wait_until_held(server)
        assert cloud.admin.server(server)["status"] == "BUILD"
        cloud.faults.unset(Fault.HOLD_BUILD, "host0000")

        assert host_of(cloud.admin.wait(server)) == "host0001"


def test_a_live_migration_can_be_held_and_failed(cloud):
    server = cloud.demo.boot()
    source = cloud.host(server)

    with cloud.fault(Fault.FAIL_LIVE_MIGRATION):
        with cloud.fault(Fault.HOLD_LIVE_MIGRATION, source):
            body(cloud.admin.act(server, "os-migrateLive", LIVE))
            cloud.faults.wait_until_held(server)
            assert cloud.admin.server(server)["status"] == "MIGRATING"
        cloud.wait_for_migration(server, "failed")

    assert host_of(cloud.admin.wait(server)) == source


def test_users_have_their_roles_and_quotas(cloud):
    group = body(cloud.demo.create_group())["server_group"]["id"]
    cloud.set_quota(cloud.demo, server_group_members=1)
    server = cloud.demo.boot(hints={"group": group})

    assert cloud.demo.request_boot(hints={"group": group}).status_code == 403
    assert cloud.reader.get(f"/servers/{server}").status_code == 200
    assert cloud.other.get(f"/servers/{server}").status_code == 404
    assert cloud.demo.get("/os-services").status_code == 403
    listed = cloud.openstack("reader", "server", "list", "-f", "json")
    assert [row["ID"] for row in json.loads(listed.stdout)] == [server]
