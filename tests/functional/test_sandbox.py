"""The sandbox does for ordinary servers all that the other tests need of it."""

import json
import subprocess
import sys

import psutil
import pytest
import requests

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.cli import demo
from nova_vnf_scheduler.cli.main import main
from nova_vnf_scheduler.formats.chain import parse_chain
from nova_vnf_scheduler.formats.topology import parse_topology
from nova_vnf_scheduler.model import sizing
from nova_vnf_scheduler.model.demand import Demand
from nova_vnf_scheduler.sandbox import runner
from nova_vnf_scheduler.sandbox.faults import Fault
from nova_vnf_scheduler.sandbox.runner import Sandbox
from nova_vnf_scheduler.sandbox.settings import DEFAULT_TOPOLOGY, Settings
from tests.functional.harness import body, host_of, wait_for

pytestmark = pytest.mark.commands

LIVE = {"host": None, "block_migration": "auto"}
IDLE_PARENT = """
import pathlib, sys, time
from nova_vnf_scheduler.sandbox.runner import Sandbox, Settings
with Sandbox(Settings(directory=pathlib.Path(sys.argv[1]), bare=True, plugin=False)):
    print("ready", flush=True)
    time.sleep(60)
"""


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
    body(admin.act(server, "evacuate", {}))
    cloud.wait_for_migration(server, "done")
    assert host_of(admin.wait(server, "SHUTOFF")) != hosts[-1]
    cloud.bring_up(hosts[-1])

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


def test_soft_affinity_is_not_outweighed_by_finished_builds(cloud):
    hints = {"group": body(cloud.demo.create_group())["server_group"]["id"]}
    first = cloud.demo.boot(hints=hints)
    cloud.wait_for_action(first)

    assert cloud.host(cloud.demo.boot(hints=hints)) == cloud.host(first)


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


@pytest.mark.mariadb
def test_a_killed_api_comes_back_at_its_url(cloud):
    if len(cloud.sandbox.api_urls) < 2:
        pytest.skip("needs NOVA_VNF_TEST_TRANSPORT")
    url = cloud.sandbox.api_urls[0]

    with cloud.api_killed(0):
        with pytest.raises(requests.ConnectionError):
            cloud.demo.session.session.get(url, timeout=10)
        server = cloud.demo.boot()

    assert cloud.demo.get(f"/servers/{server}", endpoint=url).status_code == 200


def test_no_process_outlives_a_killed_parent(tmp_path):
    command = [sys.executable, "-c", IDLE_PARENT, tmp_path]
    with psutil.Popen(command, stdout=subprocess.PIPE, text=True) as parent:
        try:
            assert parent.stdout.readline() == "ready\n"
            children = parent.children(recursive=True)
        finally:
            parent.kill()
    assert children

    def ended(child):
        try:
            return child.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    wait_for(lambda: all(map(ended, children)), "the services to end")


def test_a_bare_sandbox_ignores_the_users_cloud_and_clears_up(monkeypatch):
    monkeypatch.setenv("OS_PLACEMENT_DATABASE__CONNECTION", "nonsense")
    monkeypatch.setenv("http_proxy", "nonsense://")
    monkeypatch.setenv("no_proxy", "")
    before = psutil.Process().children()

    with Sandbox(Settings(bare=True, plugin=False)) as sandbox:
        answer = sandbox.session("admin").get(f"{sandbox.urls['placement']}/resource_providers")
        assert answer.json() == {"resource_providers": []}
        assert len(psutil.Process().children()) == len(before) + 2

    assert psutil.Process().children() == before
    assert not sandbox.directory.exists()


def test_a_service_that_cannot_start_is_named_with_its_last_words():
    settings = Settings(bare=True, plugin=False, nova_conf="not an option")
    with (
        pytest.raises(errors.Unavailable, match=r"(?s)nova stopped.*nova\.conf"),
        Sandbox(settings),
    ):
        pass


def test_a_folder_in_use_is_refused_and_left_alone(tmp_path, capsys):
    (tmp_path / "nova.conf").write_text("mine")

    assert main(["sandbox", "--directory", str(tmp_path)]) == 2

    assert "new or empty folder" in capsys.readouterr().err
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_too_many_hosts_are_refused_before_anything_is_written(tmp_path, capsys):
    topology = tmp_path / "big.yaml"
    topology.write_text('{switches: {core: {}}, hosts: {"h[0-200]": {parent: core}}}')

    assert main(["sandbox", "--topology", str(topology), "--directory", f"{tmp_path}/new"]) == 2

    assert "would have 201" in capsys.readouterr().err
    assert not (tmp_path / "new").exists()


def test_a_missing_service_names_the_extra(monkeypatch, capsys):
    monkeypatch.setattr(runner, "REQUIRED", ("nova", "no_such_service"))

    assert main(["sandbox"]) == 1

    assert "no_such_service. Install this project with its sandbox extra" in capsys.readouterr().err


def test_the_demo_marks_the_links_that_a_placement_overloads():
    chain = parse_chain(
        "{ingress: 8G, functions: [{name: a, capacity: 8G, ratio: 1.5},"
        " {name: b, capacity: 12G, ratio: 0.5}]}"
    )
    placements = {
        "apart": [("a", "host0000"), ("b", "host0001")],
        "together": [("a", "host0000"), ("b", "host0000")],
    }

    text = demo.compare(Demand(parse_topology(DEFAULT_TOPOLOGY), sizing.size(chain)), placements)

    rows = [" ".join(row.split()) for row in text.splitlines()]
    assert rows[4:10] == [
        "rack0 10 6 / 8 6 / 8",
        "host0000 10 1 a 12 / 8 OVER 1 a, 1 b 6 / 8",
        "host0001 10 1 b 6 / 12 OVER",
        "",
        "apart: within rack0, 2 link(s) over capacity, cost 234,000",
        "together: within host0000, 0 link(s) over capacity, cost 210,000",
    ]
