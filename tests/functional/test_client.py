"""The `openstack` commands against the sandbox."""

import base64
import json
import re
from collections import Counter

import pytest

from nova_vnf_scheduler.client import boot
from nova_vnf_scheduler.sandbox.faults import Fault
from tests.functional.harness import body, host_of, wait_for

pytestmark = pytest.mark.commands

WEB = """\
name: web
ingress: 500M
functions:
  - {name: fw, capacity: 500M, flavor: small, image: firewall}
app: {count: 1, external: 100M, flavor: medium}
"""
LONE = "app: {count: 1, external: 100M, flavor: small, image: app}\n"
BOOT = "--boot --no-network --wait"


def servers(cloud):
    return {server["name"]: server for server in cloud.admin.servers(all_tenants=True)}


def statuses(cloud):
    return {name: server["status"] for name, server in servers(cloud).items()}


def groups(cloud):
    return body(cloud.demo.get("/os-server-groups"))["server_groups"]


def states(view):
    return Counter((member["role"], member["state"]) for member in view["members"])


def test_from_a_file_to_running_servers_and_back(cloud, chain, tmp_path):
    (tmp_path / "web.yaml").write_text(WEB.removeprefix("name: web\n"))
    (tmp_path / "data").write_bytes(b"\x1f\x8b\xff")
    created = cloud.openstack(
        *("demo", "server", "chain", "create", "--file", str(tmp_path / "web.yaml"), "--boot"),
        *("--image", "app", "--network", "private", "--security-group", "default", "--wait"),
        *("--user-data", str(tmp_path / "data"), "--use-config-drive", "-f", "json", "shop"),
    )
    assert created.returncode == 0, created.stderr
    assert "[2/2]" in created.stderr
    view = json.loads(created.stdout)
    assert (view["name"], view["status"]) == ("shop", "ACTIVE")
    running = servers(cloud)
    assert set(running) == {"shop-fw-1", "shop-app-1"}
    for name, image, flavor in (
        ("shop-fw-1", "firewall", "small"),
        ("shop-app-1", "app", "medium"),
    ):
        server = running[name]
        assert server["image"]["id"] == cloud.images[image]
        assert server["flavor"]["original_name"] == flavor
        assert (server["status"], list(server["addresses"])) == ("ACTIVE", ["private"])
        assert server["config_drive"]
        assert base64.b64decode(server["OS-EXT-SRV-ATTR:user_data"]) == b"\x1f\x8b\xff"
    assert groups(cloud)[0]["policy"] == "soft-affinity"

    [row] = chain("list --all-projects", user="admin").data
    assert (row["Name"], row["Project ID"]) == ("shop", cloud.demo.project_id)
    assert "host0" not in chain("show shop -f table").out
    assert host_of(running["shop-fw-1"]) in chain(f"show {view['id']} -f table", user="admin").out
    links = chain("list", command="fabric link", user="admin").data
    assert {link["Name"]: link["Down"] for link in links}["core"] == 500
    chain("list", command="fabric link", status=1)

    steering = f"/os-server-groups/{view['id']}/chain/steering"
    (tmp_path / "pairs.csv").write_text("source,destination\noutside,outside\noutside,shop-app-1\n")
    assert "pairs.csv, line 3" in chain("steering shop --pairs pairs.csv", status=2).err
    assert "at least one pair" in cloud.demo.post(steering, {"pairs": []}).text

    assert "--delete-servers" in chain("delete shop", status=1).err
    assert len(servers(cloud)) == 2
    chain("delete --delete-servers shop")
    assert (servers(cloud), groups(cloud), chain("list").data) == ({}, [], [])


def test_nothing_is_created_when_a_check_fails(cloud, chain):
    good = "--boot --image app"
    for options, text, status, message in [
        ("", WEB.replace("capacity", "capacty"), 2, "web.yaml, line 4: functions[0].capacty"),
        ("", WEB.replace("medium", "huge"), 2, "web.yaml, line 5: app.flavor"),
        ("--boot", WEB, 2, 'web.yaml, line 5: app: it has no "image"'),
        (good, WEB.replace("firewall", "wall"), 2, "line 4: functions[0].image: there is no image"),
        (f"{good} --network public", WEB, 2, 'no network "public"'),
        (f"{good} --security-group open", WEB, 2, 'no security group "open"'),
        (f"{good} --key-name mine", WEB, 2, 'no key pair "mine"'),
        ("", WEB.replace("500M", "50G"), 1, "HTTP 409"),
    ]:
        assert message in chain(f"create {options}", file=text, status=status).err
    cloud.set_quota(cloud.demo, cores=2)
    assert "need 3 of the project's cores" in chain(f"create {good}", file=WEB, status=1).err
    assert groups(cloud) == []


def test_the_name_given_wins_over_the_files(chain):
    assert chain("create shop", file=WEB).data["name"] == "shop"
    chain("set shop", file=WEB)
    assert [row["Name"] for row in chain("list").data] == ["shop"]


def test_an_ambiguous_name_is_refused(cloud, chain):
    first = chain("create --policy anti-affinity --rule max_server_per_host=2", file=WEB).data
    assert groups(cloud)[0]["rules"] == {"max_server_per_host": 2}
    second = chain("create", file=WEB).data
    refusal = chain("delete web", status=1).err
    assert first["id"] in refusal and second["id"] in refusal
    chain(f"show {first['id']}", user="other", status=1)
    assert "1 of 2" in chain(f"delete absent {first['id']}", status=1).err
    assert chain("show web").data["id"] == second["id"]


def test_boot_fills_only_free_slots_in_the_chains_zone(cloud, chain):
    cloud.create_aggregate("east", ["host0009"], availability_zone="east")
    text = WEB.replace("image: firewall", "image: firewall, extra: {count: 1, probability: 0.5}")
    text += 'availability_zone: east\nperiods: [{hours: "08-20", ingress: 1G}]\n'
    chain("create --boot --image app --no-network", file=text)
    view = chain("boot web --image app --no-network --wait").data
    assert states(view) == {("fw", "placed"): 2, ("app", "placed"): 1, ("standby", "free"): 1}
    assert "08-20 UTC: 1000 Mbit/s needs 2 fw, 1 app" in chain("show web -f table").out

    before = servers(cloud)
    assert {server["pinned_availability_zone"] for server in before.values()} == {"east"}
    cloud.demo.delete_servers(before["web-fw-1"]["id"])
    chain("boot web --wait")
    after = servers(cloud)
    assert set(after) == {"web-fw-1", "web-fw-2", "web-app-1"}
    assert [name for name in after if after[name]["id"] != before[name]["id"]] == ["web-fw-1"]
    assert list(after["web-fw-1"]["addresses"]) == ["private"]


def test_a_failed_build_is_retried_on_another_host(cloud, chain):
    group = chain("create lone", file=LONE).data["id"]
    [slot] = chain(f"show {group}", user="admin").data["members"]
    with cloud.fault(Fault.FAIL_BUILD, slot["host"]):
        said = chain("boot lone --no-network --wait").err
    assert "attempt 2 of" in said
    assert "1 build(s) failed on the way: A compute host could not" in said
    assert statuses(cloud) == {"lone-app-1": "ACTIVE"}
    assert host_of(servers(cloud)["lone-app-1"]) != slot["host"]


@pytest.mark.parametrize("user", ["demo", "admin"])
def test_failed_builds_are_explained_once_with_a_way_to_their_cause(cloud, chain, user):
    with cloud.fault(Fault.FAIL_BUILD):
        said = chain(f"create lone {BOOT}", file=LONE, user=user, status=1).err
    assert said.count("could not build") == 1
    assert "Exceeded maximum" not in said
    requests = re.findall(r"(req-[-0-9a-f]+)(?: \(on (\w+)\))?", said)
    assert len(set(requests)) == boot.ATTEMPTS
    logs = "".join(path.read_text() for path in cloud.sandbox.directory.glob("logs/*.log"))
    for request, host in requests:
        [line] = re.findall(f"{request}.*Error from last host.*", logs)
        assert "The sandbox was told to fail this build" in line
        assert f"host: {host} " in line if user == "admin" else not host
    assert ("host0" in said) == (user == "admin")


def test_legacy_quotas_count_pinned_cpus_as_cores(cloud, chain):
    flavor = {"id": "pinned", "name": "pinned", "vcpus": 4, "ram": 512, "disk": 1}
    body(cloud.admin.post("/flavors", {"flavor": flavor}))
    specs = {"extra_specs": {"hw:cpu_policy": "dedicated"}}
    body(cloud.admin.post("/flavors/pinned/os-extra_specs", specs))
    cloud.set_quota(cloud.demo, cores=3)
    assert cloud.demo.request_boot("pinned").status_code == 403
    said = chain(f"create lone {BOOT}", file=LONE.replace("small", "pinned"), status=1).err
    assert "need 4 of the project's cores" in said


def test_retries_end_and_spare_a_failed_server_from_elsewhere(cloud, chain):
    group = chain("create lone", file=LONE).data["id"]
    # Lingering, Nova shows each failure some time before its reason.
    with cloud.fault(Fault.FAIL_BUILD), cloud.fault(Fault.LINGER):
        theirs = cloud.demo.boot(hints={"group": group, "vnf_role": "app"}, status="ERROR")
        result = chain("boot lone --no-network --wait", status=1)
    assert result.err.count("Booting server") == boot.ATTEMPTS
    assert f"failed to build in {boot.ATTEMPTS} attempts: " in result.err
    assert "Nova gave no reason" not in result.err
    assert [server["id"] for server in servers(cloud).values()] == [theirs]


def test_scaling_out_and_in(cloud, chain):
    chain(f"create {BOOT} --image app", file=WEB)
    preview = chain("set web --ingress 1G --count app=2 --dry-run").data
    assert sorted(slot["role"] for slot in preview["add"]) == ["app", "fw"]
    assert max(link["down"] for link in preview["links"]) >= 500
    assert '"fw" needs 2 servers' in chain("set web --ingress 1G --count fw=1 --dry-run").err
    chain(f"set web --count app=2 {BOOT}", status=2)
    chain("set web --ingress 50G", status=1)
    assert len(chain("show web").data["members"]) == 2

    chain(f"set web --ingress 1G --count app=2 {BOOT} --image app")
    assert list(statuses(cloud).values()) == ["ACTIVE"] * 4

    assert "2 retiring server(s)" in chain("set web", file=WEB).err
    assert (chain("show web").data["status"], len(servers(cloud))) == ("CHANGING", 4)
    preview = chain("set web --delete-retiring --dry-run").data
    assert len(servers(cloud)) == 4
    assert {slot["server"] for slot in preview["remove"]} == {
        servers(cloud)[name]["id"] for name in ("web-fw-2", "web-app-2")
    }
    assert chain("set web --delete-retiring").data == preview
    assert statuses(cloud) == {"web-fw-1": "ACTIVE", "web-app-1": "ACTIVE"}
    assert chain("show web").data["status"] == "ACTIVE"


def test_set_gives_a_plain_group_a_chain(cloud, chain):
    group = body(cloud.demo.create_group(name="plain"))["server_group"]["id"]
    assert len(chain(f"set {group} --dry-run", file=LONE, user="admin").data["add"]) == 1
    chain(f"set plain {BOOT}", file=LONE)
    assert statuses(cloud) == {"plain-app-1": "ACTIVE"}


def test_an_orphaned_chain_boots_nothing_and_can_be_deleted(cloud, chain):
    group = chain(f"create lone {BOOT}", file=LONE).data["id"]
    body(cloud.demo.delete(f"/os-server-groups/{group}"))
    assert "lost its server group" in chain("boot lone", status=1).err
    chain("delete lone --delete-servers")
    assert (servers(cloud), chain("list").data) == ({}, [])


def test_a_unified_replan_stops_on_a_failure_and_resumes(cloud, chain):
    text = "app: {count: 3, internal: 1G, flavor: small, image: app}\n"
    group = chain(f"create trio {BOOT}", file=text).data["id"]
    for name, host in (("trio-app-1", "host0007"), ("trio-app-2", "host0010")):
        server = servers(cloud)[name]["id"]
        body(cloud.admin.act(server, "os-migrateLive", {"host": host, "block_migration": "auto"}))
        cloud.wait_for_migration(server, "completed")

    replan = f"set {group} --unified --migration-cost 0"
    chain(replan, status=1)
    with cloud.fault(Fault.FAIL_LIVE_MIGRATION):
        assert f"--resume {group}" in chain(replan, user="admin", status=1).err
    assert "Only an admin" in chain("set trio --resume", status=1).err
    chain("set trio --delete-retiring")
    moves = chain(f"show {group}", user="admin").data["migrations"]
    assert len(moves) >= 2

    # As after an interruption: the first migration is under way when the command starts.
    request = {"host": moves[0]["to"], "block_migration": "auto"}
    wait_for(lambda: cloud.admin.act(moves[0]["server"], "os-migrateLive", request).ok, "the move")
    chain(f"set {group} --resume", user="admin")
    assert {host_of(server) for server in servers(cloud).values()} == {moves[0]["to"]}
    view = chain("show trio").data
    assert (view["status"], view["migrations"]) == ("ACTIVE", [])


def test_nova_takes_a_member_with_a_root_volume(cloud, chain):
    text = LONE.replace("image: app", "image: app, boot_from_volume: 20")
    chain("create lone --boot --no-network", file=text)
    server = servers(cloud)["lone-app-1"]
    assert server["image"] == ""
    # It is scheduled, and gets as far as its host's call to Cinder, which the sandbox lacks.
    cloud.demo.wait(server["id"], "ERROR")
    fault = wait_for(lambda: cloud.demo.server(server["id"]).get("fault"), "the fault")
    assert "endpoint for volumev3" in fault["message"]
