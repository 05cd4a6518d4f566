"""The reconciler, lifetimes and topology changes."""

import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from nova_vnf_scheduler.ledger.entry import Intent
from nova_vnf_scheduler.sandbox.faults import Fault
from tests.functional.chains import (
    PAIR,
    PARENTS,
    WEB,
    Chain,
    assert_recount,
    links,
    message,
    single,
    topology_file,
)
from tests.functional.harness import body, wait_for
from tests.functional.outages import cell_down, ledger_hanging, ledger_of


def reconcile_with(cloud, folder, text):
    """A pass with more configuration than Nova's."""
    extra = folder / "extra.conf"
    extra.write_text(text)
    return cloud.manage("--config-file", extra, "reconcile", check=False).stdout


def reconcile_after_the_lease_timeout(cloud, folder):
    time.sleep(1)  # the least timeout that can be configured
    return reconcile_with(cloud, folder, "[vnf_scheduler]\nlease_timeout = 1\n")


def stored(cloud):
    """The chains as the ledger has them. Unlike showing one, listing settles nothing."""
    chains = body(cloud.admin.get("/os-vnf-chains?all_projects=true"))["chains"]
    return {chain["id"]: chain for chain in chains}


@pytest.mark.mariadb
def test_it_frees_deleted_servers_and_leaves_builds_alone(cloud):
    chain = Chain(cloud, PAIR)
    cloud.demo.delete_servers(chain.boot("fw"))
    with cloud.fault(Fault.HOLD_BUILD):
        building = chain.boot("app", status=None)
        cloud.faults.wait_until_held(building)
        before = stored(cloud)

        cloud.manage("reconcile", "--dry-run")
        assert stored(cloud) == before
        with ThreadPoolExecutor(2) as pool:
            list(pool.map(cloud.manage, ["reconcile"] * 2))

    assert [m["server"] for m in stored(cloud)[chain.id]["members"]] == [None, building]
    cloud.demo.wait(building)
    assert_recount(cloud, chain)


def test_an_unused_lease_expires_and_a_late_server_is_adopted(cloud, tmp_path):
    chain = Chain(cloud, PAIR)
    with cloud.fault(Fault.HOLD_CONDUCTOR):
        late = chain.boot("fw", status=None)
        cloud.faults.wait_until_held(late)
        assert chain.free_roles() == ["app"]

        report = reconcile_after_the_lease_timeout(cloud, tmp_path)

        assert "never used its lease" in report
        assert chain.free_roles() == ["fw", "app"]
    cloud.demo.wait(late)

    assert chain.free_roles() == ["app"]
    assert_recount(cloud, chain)


@pytest.mark.mariadb
def test_it_adopts_forced_boots_and_moves_and_reports_the_overdraft(cloud):
    first, second = Chain(cloud, single(6000)), Chain(cloud, single(6000), cloud.admin)
    [moved] = first.fill()
    target = min({"host0000", "host0003", "host0006"} - {*first.planned(), *second.planned()})
    second.boot("fw", availability_zone=f"nova:{target}")
    forced = {"host": target, "block_migration": "auto", "force": True}
    body(cloud.admin.act(moved, "os-migrateLive", forced, microversion="2.67"))
    cloud.wait_for_migration(moved, "completed")

    report = cloud.manage("reconcile").stdout

    assert f"overdraft: the uplink of {target} is 2 Gbit/s short" in report
    assert links(cloud)[target] == (12000, 12000)
    assert_recount(cloud, first, second)


@pytest.mark.mariadb
def test_a_down_cell_is_not_a_deletion(cloud, tmp_path):
    chain = Chain(cloud, PAIR)
    chain.fill()
    before = stored(cloud)

    with cell_down(cloud):
        report = cloud.manage("reconcile").stdout
    lost = reconcile_with(cloud, tmp_path, "[api_database]\nconnection = sqlite://\n")

    assert "a cell that does not answer" in report
    assert "1 chain(s) were left as they are" in lost
    assert stored(cloud)[chain.id]["links"] == before[chain.id]["links"]
    assert stored(cloud)[chain.id]["status"] == "ACTIVE"
    assert_recount(cloud, chain)


def test_an_empty_chain_expires_visibly_and_can_be_admitted_again(cloud, tmp_path):
    empty, used = Chain(cloud, PAIR), Chain(cloud, PAIR)
    used.boot("fw")
    assert empty.view()["expires_at"]

    reconcile_with(cloud, tmp_path, "[vnf_scheduler]\nempty_chain_lifetime = 0\n")

    assert (empty.view()["status"], used.view()["status"]) == ("EXPIRED", "PARTIAL")
    assert "expired" in message(cloud.demo.request_boot(hints=empty.hints("fw")), 409)
    assert_recount(cloud, used)
    body(empty.put(PAIR))
    assert_recount(cloud, used, empty)


def test_a_deleted_group_keeps_its_reservation_until_its_servers_go(cloud):
    chain = Chain(cloud, PAIR)
    servers = chain.fill()

    body(cloud.demo.delete(f"/os-server-groups/{chain.id}"))
    body(cloud.admin.act(servers[0], "os-migrateLive", {"host": None, "block_migration": "auto"}))
    cloud.wait_for_migration(servers[0], "completed")

    assert chain.view()["status"] == "ORPHANED"
    assert_recount(cloud, chain)
    cloud.demo.delete_servers(*servers)
    cloud.manage("reconcile")
    assert_recount(cloud)


def test_a_group_left_by_a_dead_api_is_cleared(cloud, tmp_path):
    """The ledger and Nova are put as nova-api leaves them between the group and the chain."""
    bystander = body(cloud.demo.create_group(name="bystander"))["server_group"]
    intent = Intent("dead", bystander["project_id"], bystander["user_id"], "half", time.time())
    ledger_of(cloud).write(lambda writer: writer.add_intent(intent))
    body(cloud.demo.create_group(name="half"))

    reconcile_after_the_lease_timeout(cloud, tmp_path)

    assert body(cloud.demo.get("/os-server-groups"))["server_groups"] == [bystander]
    assert not ledger_of(cloud).read(lambda reader: reader.intents())
    assert_recount(cloud)


def test_a_group_that_nova_cannot_read_does_not_stop_a_pass(cloud, tmp_path):
    user = cloud.demo.session.get_user_id()
    intent = Intent("odd", cloud.demo.project_id, user, "odd", time.time())
    ledger_of(cloud).write(lambda writer: writer.add_intent(intent))
    cloud.demo.create_group("anti-affinity", "odd", rules={"max_server_per_host": 2.0})

    assert "deleted server group" in reconcile_after_the_lease_timeout(cloud, tmp_path)
    assert body(cloud.demo.get("/os-server-groups"))["server_groups"] == []


@pytest.mark.mariadb
def test_recabling_recounts_and_reaches_the_running_services(cloud, tmp_path):
    chain = Chain(cloud, WEB)
    chain.boot("app")
    moved = chain.planned()[0]
    parents = PARENTS | {moved: "rack3" if PARENTS[moved] != "rack3" else "rack0"}
    path = topology_file(tmp_path, parents)

    shown = cloud.manage("topology", "load", path, "--dry-run").stdout
    assert f"~ {moved}: parent {PARENTS[moved]} -> {parents[moved]}" in shown
    assert_recount(cloud, chain)
    cloud.manage("topology", "load", path)

    chain.boot("fw")
    assert chain.view()["level"] == 3
    assert_recount(cloud, chain, parents=parents)


def test_a_harmful_topology_needs_force(cloud, tmp_path):
    kept, dropped = Chain(cloud, single(6000)), Chain(cloud, single(6000))
    [server] = dropped.fill()
    lost = cloud.host(server)
    parents = {name: parent for name, parent in PARENTS.items() if name != lost}
    path = topology_file(tmp_path, parents, **{kept.planned()[0]: "5G"})

    refused = cloud.manage("topology", "load", path, check=False)
    assert refused.returncode == 1
    assert "1 Gbit/s short" in refused.stderr
    assert f"{lost} is dropped" in refused.stderr
    assert_recount(cloud, kept, dropped)

    cloud.manage("topology", "load", path, "--force")
    body(cloud.admin.act(server, "os-migrateLive", {"host": None, "block_migration": "auto"}))
    cloud.wait_for_migration(server, "completed")
    assert_recount(cloud, kept, dropped, parents=parents)


@pytest.mark.mariadb
def test_an_api_killed_between_the_group_and_its_chain_leaves_nothing(cloud, tmp_path):
    if len(cloud.sandbox.api_urls) < 2 or not cloud.sandbox.settings.database_url:
        pytest.skip("needs NOVA_VNF_TEST_DATABASE and NOVA_VNF_TEST_TRANSPORT")
    doomed, survivor = cloud.sandbox.api_urls[:2]
    request = {"server_group": {"name": "half", "policy": "affinity", "chain": PAIR}}

    def groups():
        return body(cloud.demo.get("/os-server-groups", endpoint=survivor))["server_groups"]

    # Admission reads the holds after Nova has created the group, and hangs there.
    with ThreadPoolExecutor(1) as pool, ledger_hanging(cloud, ["holds"]):
        answer = pool.submit(cloud.demo.post, "/os-server-groups", request, endpoint=doomed)
        wait_for(groups, "the group")
        with cloud.api_killed(0):
            assert answer.exception(timeout=60)
    reconcile_after_the_lease_timeout(cloud, tmp_path)

    assert not groups()
    assert_recount(cloud)
