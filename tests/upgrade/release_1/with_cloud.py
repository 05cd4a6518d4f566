"""A user's script for release 1: its HTTP API, Python client, `openstack` and `nova-vnf-manage`.

Its argument is nova.conf. It needs the clouds `admin` and `demo` in clouds.yaml, and writes into
the working folder. Other chains may exist, and it leaves none of its own.
"""

import json
import sys
from pathlib import Path

import openstack
import yaml
from common import finish, has, run, run_csv, run_json, write
from novaclient import client, exceptions
from prometheus_client.parser import text_string_to_metric_families

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.client.boot import Booter
from nova_vnf_scheduler.client.chains import ChainManager
from nova_vnf_scheduler.client.preflight import BootOptions

FIREWALL = {"name": "fw", "capacity": "100M", "flavor": "small", "image": "firewall"}
LONE = {"ingress": "100M", "functions": [FIREWALL]}
SHOP = LONE | {"name": "shop", "app": {"count": 1, "external": "10M", "flavor": "small"}}
VIEW = (
    "id name project_id generation status expires_at level level_name subtree cost optimal order "
    "roles members periods links migrations definition"
)
CHANGE = "add remove move links"
MANAGE = f"nova-vnf-manage --config-file {sys.argv[1]}"
CHAIN = "openstack --os-cloud demo server chain"
# Every option but `connection`, which nova.conf has.
OPTIONS = """\
[vnf_scheduler]
ledger_timeout = 60
ordinary_wait = 0.1
strategy = emb
min_utilisation = 1
narrow_query = false
lease_timeout = 900
empty_chain_lifetime = -1
project_ingress_limit = 2000
project_free_slot_limit = -1
weight_multiplier = 0
lone_server_weight = 0.5
"""
CHECKS = "Filter,Weigher,Paste filter,Ledger,Hosts,Reconciler,Links,Narrowing"
METRICS = {
    "link_capacity_bits_per_second": {"link", "level"},
    "link_reserved_bits_per_second": {"link", "level", "direction"},
    "link_overdraft_bits_per_second": {"link", "level"},
    "overdrawn_links": set(),
    "chains": {"status"},
    "slots": {"state"},
    "reconciled_timestamp_seconds": set(),
}

admin, demo = openstack.connect(cloud="admin"), openstack.connect(cloud="demo")


def call(user, method, path, body=None, status=200, reason=None):
    answer = user.compute.request(path, method, json=body, microversion="2.64")
    assert answer.status_code == status, f"{method} {path}: {answer.status_code} {answer.text}"
    if reason:
        [fault] = answer.json().values()
        has(fault, "message", code=status, reason=reason)
    return answer.json() if answer.content else None


def create_group(chain, **expected):
    group = {"name": "by-http", "policy": "soft-affinity", "chain": chain}
    return call(demo, "POST", "/os-server-groups", {"server_group": group}, **expected)


def raised(kind, function, *arguments, **options):
    try:
        function(*arguments, **options)
    except kind as error:
        return error
    raise AssertionError(f"{function.__name__} raised no {kind.__name__}")


def http_refusals():
    create_group(LONE | {"steerign": "local"}, status=400, reason="invalid")
    create_group(LONE | {"source": "rack0", "destination": "rack1"}, status=403, reason="forbidden")
    create_group({"app": {"count": 2001, "flavor": "small"}}, status=403, reason="over_quota")
    wide = {"count": 3, "flavor": "large", "internal": "1M"}
    create_group({"app": wide, "within": "host"}, status=409, reason="does_not_fit")
    call(demo, "GET", "/os-server-groups/absent/chain", status=404, reason="not_found")
    call(demo, "POST", "/os-vnf-chains", {}, status=405, reason="bad_method")
    for path in ("/os-vnf-links", "/os-vnf-chains?all_projects=true"):
        call(demo, "GET", path, status=403, reason="forbidden")


def http():
    definition = LONE | {"periods": [{"hours": "08-20", "ingress": "50M"}]}
    group = create_group(yaml.safe_dump(definition))["server_group"]
    path, view = f"/os-server-groups/{group['id']}/chain", group["chain"]
    has(view, VIEW, id=group["id"], status="RESERVED", order=["fw"], subtree=None, links=None)
    has(view, level=0, level_name="host", migrations=[], project_id=demo.current_project_id)
    has(view["roles"][0], name="fw", count=1, flavor_id="small", image="firewall")
    has(view["members"][0], slot=0, role="fw", state="free", server=None, host=None)
    has(next(each for each in view["periods"] if each["ingress"] == 50), "hours", members={"fw": 1})
    shown = call(admin, "GET", path)["chain"]
    host = shown["members"][0]["host"]
    has(shown["links"][host], up=100, down=100)
    links = {link["name"]: link for link in call(admin, "GET", "/os-vnf-links")["links"]}
    has(links[host], "parent level up down", capacity=10_000)
    has(links["core"], parent=None, capacity=None)
    for user, query in ((demo, ""), (admin, "?all_projects=true")):
        listed = call(user, "GET", f"/os-vnf-chains{query}")["chains"]
        has(next(each for each in listed if each["id"] == group["id"]), VIEW)

    def boot(role, status):
        server = {"name": "fw", "flavorRef": "small", "imageRef": image, "networks": "none"}
        hints = {"group": group["id"], "vnf_role": role}
        return call(
            demo, "POST", "/servers", {"server": server, "os:scheduler_hints": hints}, status
        )

    image = demo.image.find_image("firewall").id
    boot("nat", 400)
    server = demo.compute.get_server(boot("fw", 202)["server"]["id"])
    demo.compute.wait_for_server(server, interval=0.5)
    boot("fw", 409)
    view = call(admin, "GET", path)["chain"]
    has(view["members"][0], state="placed", server=server.id, host=host)
    call(demo, "DELETE", path, status=409, reason="conflict")

    steering = call(demo, "GET", f"{path}/steering")["steering"]
    has(steering, mode="local")
    inward = next(flow for flow in steering["flows"] if flow["from"] is None)
    has(inward, rate=100, share=1)
    has(inward["to"], role="fw", slot=0, server=server.id)
    pair = {"source": "outside", "destination": server.id}
    found = call(demo, "POST", f"{path}/steering", {"pairs": [pair], "rate": "10M"})["assignment"]
    has(found, optimal=True)
    has(found["pairs"][0], **pair)
    has(found["pairs"][0]["members"][0], role="fw", slot=0, server=server.id)

    larger = {"chain": LONE | {"ingress": "200M"}, "mode": "incremental"}
    change = call(admin, "PUT", f"{path}?dry_run=true", larger)["change"]
    has(change, CHANGE, remove=[], move=[])
    has(change["add"][0], "host", role="fw", server=None)
    has(change["links"][0], "name level", up=100, down=100)
    changed = call(demo, "PUT", path, larger | {"generation": view["generation"]})["chain"]
    has(changed, VIEW, status="PARTIAL", definition=larger["chain"])
    call(demo, "PUT", path, larger | {"generation": view["generation"]}, 409, "conflict")
    unified = {"chain": LONE, "mode": "unified", "migration_cost": 100}
    call(demo, "PUT", path, unified, 403, "forbidden")
    has(call(admin, "PUT", path, unified)["change"]["remove"][0], "host", role="fw", server=None)

    demo.compute.delete_server(server)
    demo.compute.wait_for_delete(server, interval=0.5)
    call(demo, "DELETE", path, status=204)
    call(demo, "DELETE", f"/os-server-groups/{group['id']}", status=204)


def python():
    chains = ChainManager(client.Client("2.84", session=demo.session))
    app = {"count": 1, "internal": "1G", "flavor": "small"}
    made = chains.create("by-python", {"app": app}, policy="anti-affinity")
    assert all(hasattr(made, key) for key in VIEW.split())
    larger = {"app": app | {"count": 2}}
    preview, change = chains.update(made, larger, dry_run=True)
    assert (len(preview.members), len(change["add"]), len(chains.get(made).members)) == (2, 1, 1)
    assert made.id == chains.find("by-python").id in [each.id for each in chains.list()]
    assert raised(exceptions.Forbidden, chains.links).reason == "forbidden"
    links = ChainManager(client.Client("2.84", session=admin.session)).links()
    assert "core" in [link.name for link in links]

    raised(errors.InvalidInput, Booter(demo, BootOptions(image="absent")).boot, made)
    made, _ = chains.update(made, yaml.safe_dump(LONE), generation=made.generation)
    options = BootOptions(
        image="cirros",
        networks=["private"],
        security_groups=["default"],
        key_name=None,
        user_data=b"#!/bin/sh",
        config_drive=True,
    )
    said = []
    made = Booter(demo, options, progress=said.append).boot(made, wait=True)
    assert made.status == "ACTIVE" and said
    server = demo.compute.get_server(made.members[0]["server"])
    assert (server.name, list(server.addresses)) == ("by-python-fw-1", ["private"])
    has(chains.steering(made), "mode flows")
    has(chains.assign(made, [("outside", server.id)], rate="1M"), "optimal pairs")
    assert raised(exceptions.Conflict, chains.delete, made).reason == "conflict"

    demo.compute.delete_server(server)
    demo.compute.wait_for_delete(server, interval=0.5)
    chains.delete(made.id)
    assert raised(exceptions.NotFound, chains.get, made).reason == "not_found"
    demo.compute.delete_server_group(made.id)


def commands():
    write("shop.json", SHOP)
    write("data", "#!/bin/sh")
    group = "--policy anti-affinity --rule max_server_per_host=3"
    ports = "--network private --security-group default"
    boot = f"--boot --wait --image app {ports} --user-data data --use-config-drive"
    view = run_json(f"{CHAIN} create --file shop.json {group} {boot}")
    has(view, VIEW, name="shop", status="ACTIVE")
    servers = {member["role"]: member["server"] for member in view["members"]}
    run(f"{CHAIN} create --file - other --boot --key-name absent", 2, json.dumps(LONE))
    run(f"{CHAIN} show absent", 1)

    rows = run_csv("openstack --os-cloud admin server chain list --all-projects")
    row = next(row for row in rows if row["ID"] == view["id"])
    has(row, "Level", Name="shop", Slots="2", Servers="2")
    assert {"Status", "Expires At", "Project ID"} <= set(row)
    rows = run_json("openstack --os-cloud admin fabric link list")
    has(next(row for row in rows if row["Name"] == "core"), "Parent Level Up Down", Capacity=None)
    row = next(row for row in run_csv(f"{CHAIN} steering shop") if row["To Role"] == "app")
    has(row, "Rate Share", **{"From Role": "fw", "From Slot": "0", "From Server": servers["fw"]})
    has(row, **{"To Slot": "1", "To Server": servers["app"]})
    write("pairs.csv", f"source,destination\noutside,{servers['app']}\n")
    [row] = run_json(f"{CHAIN} steering shop --pairs pairs.csv --rate 10M")
    has(row, "Pair Destination Slot", Source="outside", Role="fw", Server=servers["fw"])

    change = run_json(f"{CHAIN} set shop --ingress 200M --count app=1")
    has(change, CHANGE)
    assert [slot["role"] for slot in change["add"]] == ["fw"]
    has(run_json(f"{CHAIN} boot shop --no-network --image app --wait"), VIEW, status="ACTIVE")
    replan = f"openstack --os-cloud admin server chain set {view['id']}"
    has(run_json(f"{replan} --unified --migration-cost 100 --dry-run"), CHANGE)
    has(run_json(f"{replan} --resume"), CHANGE, move=[])
    change = run_json(f"{CHAIN} set shop --file shop.json --delete-retiring")
    assert [slot["role"] for slot in change["remove"]] == ["fw"]
    has(run_json(f"{CHAIN} show shop"), VIEW, status="ACTIVE")


def manage():
    Path("more.d").mkdir()
    write("more.d/options.conf", OPTIONS)
    run(f"{MANAGE} --config-dir more.d reconcile --dry-run")
    run("nova-vnf-manage --config-file absent.conf db sync", 2)
    checks = run_json(f"{MANAGE} status")["checks"]
    assert set(CHECKS.split(",")) <= {check["name"] for check in checks}
    for check in checks:
        has(check, "details", result="success")
    run(f"{MANAGE} plot cloud.svg")
    assert "<svg" in Path("cloud.svg").read_text()

    whole = run(f"{MANAGE} topology show")
    thin = yaml.safe_load(whole)
    thin["switches"]["core"] = {"uplink": "1M"}
    write("thin.json", thin)
    run(f"{MANAGE} topology load thin.json --dry-run", 1)
    run(f"{MANAGE} topology load thin.json --force")
    run(f"{MANAGE} metrics --output vnf.prom")
    run(f"{MANAGE} topology load -", given=whole)

    families = text_string_to_metric_families(Path("vnf.prom").read_text())
    samples = {family.name: family.samples for family in families if family.type == "gauge"}
    for name, labels in METRICS.items():
        assert set(samples[f"nova_vnf_{name}"][0].labels) == labels, name
    assert samples["nova_vnf_overdrawn_links"][0].value == 1
    states = {sample.labels["state"] for sample in samples["nova_vnf_slots"]}
    assert {"free", "leased", "placed", "shelved", "moving", "retiring"} <= states


if __name__ == "__main__":
    http_refusals()
    http()
    python()
    commands()
    manage()
    run(f"{CHAIN} delete shop --delete-servers")
    finish()
