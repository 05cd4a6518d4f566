"""A user's script for release 1: its files, `nova-vnf`, plugins, and names in the configuration.

It writes into the working folder. This folder must be on PYTHONPATH, for the site's plugins.
"""

import json
from pathlib import Path

import yaml
from common import finish, has, run, run_csv, run_json, write

from nova_vnf_scheduler import errors

TOPOLOGY = """\
levels: [host, rack, core]
switches:
  core: {}
  "rack[1-2]": {parent: core, uplink: 4G}
hosts:
  "host[1-3]": {parent: rack1, uplink: 2 Gbit/s, slots: 4}
  host4: {parent: rack2, uplink: 2x1G, slots: 4, cost: 5}
  host5: {parent: rack2, uplink: 100M, slots: 4, cost: 9}
"""
SHOP = {
    "name": "shop",
    "ingress": "500M",
    "accepts": ["*"],
    "functions": [{"name": "fw", "capacity": "500M", "flavor": "small", "image": "firewall"}],
    "app": {"count": 2, "internal": "100M", "external": "50M", "flavor": "small"},
}
OTHER_KEYS = {
    "nightly": """
steering: hashed
within: rack
availability_zone: nova
strategy: exact
standby_risk: 0.1
talks_to: [shop]
ingress: 100M
periods: [{hours: "20-06", ingress: 200M}]
functions:
  - {name: lb, capacity: 100M, next: {ids: 1, app: 3}, extra: {count: 1, probability: 0.5}}
  - {name: ids, capacity: 1G, count: 1, ratio: 0.5, ingress: 10M}
app: {count: 2, external: 10M, max_per: {host: 1}}
""",
    "transit": """
source: host1
destination: host4
strategy: path
ingress: 100M
reorder: true
functions:
  - {name: fec, capacity: 1G, ratio: 1.3}
  - {name: zip, capacity: 1G, ratio: 0.5, after: [ids]}
  - {name: ids, capacity: 1G}
""",
}
PLAN = "nova-vnf plan --topology topology.yaml"
PLAN_KEYS = "name accepted reason subtree level cost optimal gap change order members links periods"
DEFAULTS = {
    "connection": "sqlite:///$state_path/vnf_scheduler.sqlite",
    "ledger_timeout": 15,
    "ordinary_wait": 2.0,
    "strategy": "auto",
    "min_utilisation": 0.3,
    "narrow_query": True,
    "lease_timeout": 600,
    "empty_chain_lifetime": 3600,
    "project_ingress_limit": "100G",
    "project_free_slot_limit": 256,
    "weight_multiplier": 10.0,
    "lone_server_weight": 0.0,
}
RULES = {
    "project_reader_or_admin": "chains:show",
    "project_member_or_admin": "chains:create chains:update chains:delete chains:strategy",
    "context_is_admin": "chains:show:all_projects chains:replan chains:transit links:index "
    "topology:show",
}


def plan():
    write("topology.yaml", TOPOLOGY)
    write("shop.json", SHOP)
    for name, text in OTHER_KEYS.items():
        write(f"{name}.yaml", f"name: {name}{text}")
    chains = "--chain shop.json --chain nightly.yaml --chain transit.yaml"
    shop, nightly, transit = run_json(f"{PLAN} {chains} --plot plan.svg")["chains"]
    has(shop, PLAN_KEYS, accepted=True, reason=None, level=0, optimal=True, change=None)
    assert sorted(member["role"] for member in shop["members"]) == ["app", "app", "fw"]
    assert {member["host"] for member in shop["members"]} == {shop["subtree"]}
    has(shop["links"]["core"], up=100, down=500)
    has(next(each for each in nightly["periods"] if each["ingress"] == 200), "hours members")
    assert "standby" in [member["role"] for member in nightly["members"]]
    has(transit, order=["ids", "zip", "fec"])
    assert "<svg" in Path("plan.svg").read_text()

    write("larger.json", SHOP | {"ingress": "1G"})
    _, changed = run_json(f"{PLAN} --chain shop.json --change larger.json --unified")["chains"]
    has(changed["change"], "add remove move")
    assert len(changed["members"]) == 4

    [refused] = run_json(f"{PLAN} --chain -", 1, json.dumps(SHOP | {"ingress": "5G"}))["chains"]
    has(refused, PLAN_KEYS, accepted=False, subtree=None, level=None, cost=None)
    assert refused["reason"]
    run(f"{PLAN} --chain -", 2, "steerign: local")


def strategies():
    names = ("auto", "exact", "milp", "emb", "preplanned", "stratos")
    for name in names:
        write(f"{name}.json", {"name": name, "strategy": name, "app": {"count": 2, "internal": 9}})
    planned = run_json(" --chain ".join([PLAN, *(f"{name}.json" for name in names)]))["chains"]
    assert [len(chain["members"]) for chain in planned] == [2] * len(names)

    [ours] = run_json(f"{PLAN} --chain shop.json --strategy dearest-host")["chains"]
    assert {member["host"] for member in ours["members"]} == {"host4"}


def fill():
    command = "nova-vnf simulate fill --topology topology.yaml --chain shop.json --jobs 1"
    [row] = run_csv(f"{command} --strategy auto --scale 2")
    has(row, "chain more slots link link_use")
    assert float(row["more"]) >= 1


def imports():
    for arguments, text in {
        "table --tier rack=cabinet --exclude n3 --encoding cp1251": (
            "host,cabinet,uplink\nn[1-3],leaf1,25G\n"
        ),
        "cables --hosts 'n*'": "a,b,speed\nn1,leaf1,25G\nn2,leaf1,25G\n",
        "slurm --uplink host=25G": "SwitchName=leaf1 Nodes=n[1-2]\n",
    }.items():
        printed = run(f"nova-vnf topology import - --from {arguments}", given=text)
        hosts = yaml.safe_load(printed)["hosts"]
        assert hosts == {"n[1-2]": {"parent": "leaf1", "uplink": "25G"}}, printed
    run("nova-vnf topology import - --from slurm", 2, "nonsense")


def route():
    links = [("a", "b"), ("b", "z"), ("a", "c"), ("c", "d"), ("d", "z")]
    graph = {
        "nodes": [{"id": name, "slots": 2} for name in "abcdz"],
        "links": [{"source": a, "target": b, "capacity": "1G"} for a, b in links],
    }
    write("graph.json", graph)
    write("flows.csv", "name,source,destination,rate,functions\nfits,a,z,200M,zip:0.5\n")
    command = "nova-vnf route --graph graph.json --flows flows.csv"
    routed = run_json(f"{command} --weight avoid-b")
    [flow] = routed["flows"]
    has(flow, "cost", name="fits", accepted=True, reason=None, path=[*"acdz"], rates=[100] * 3)
    has(flow["functions"][0], name="zip", node="a", hop=0)
    has(routed["links"][0], "from to", load=100, capacity=1000)
    options = "--routing ecmp --placement last-fit --weight traffic --lookahead 2 --seed 1"
    has(run_json(f"{command} {options}")["flows"][0], path=[*"abz"], rates=[200] * 2)

    command = "nova-vnf route --fat-tree 4 --slots 2 --capacity 1G --flows -"
    [flow] = run_json(command, 1, "- {source: host0, destination: host15, rate: 2G}")["flows"]
    has(flow, accepted=False, cost=None)


def assign():
    write("pairs.csv", "source,destination,flows\nhost0,host2,1\nhost1,host15,2\n")
    command = "nova-vnf assign --fat-tree 4 --pairs pairs.csv --instances -"
    instances = "function,node,capacity\nlb,agg0,2\n"
    found = run_json(f"{command} --method mcf --energy uniform", 0, f"{instances}lb,edge2,1\n")
    has(found, "lower_bound", energy=17, optimal=True)
    has(found["instances"][0], name="lb-1", function="lb", node="agg0", flows=2, capacity=2)
    has(found["assignments"][0], "source destination flows instances energy")
    run(f"{command} --method vm+mb --energy skewed", 1, instances)


def options_and_rules():
    sample = json.loads(run("oslo-config-generator --namespace nova_vnf_scheduler --format json"))
    options = sample["options"]["vnf_scheduler"]["opts"]
    has({option["dest"]: option["default"] for option in options}, **DEFAULTS)

    sample = run("oslopolicy-sample-generator --namespace nova_vnf_scheduler").splitlines()
    for default, names in RULES.items():
        for name in names.split():
            assert f'#"vnf:{name}": "rule:{default}"' in sample, name


def error_classes():
    for kind, code in {
        errors.InvalidInput: "invalid",
        errors.DoesNotFit: "does_not_fit",
        errors.OverQuota: "over_quota",
        errors.Forbidden: "forbidden",
        errors.NotFound: "not_found",
        errors.Conflict: "conflict",
        errors.Unavailable: "unavailable",
    }.items():
        error = kind("host1 is full", for_tenant="full")
        assert isinstance(error, errors.Error)
        assert (error.code, str(error), error.for_tenant) == (code, "host1 is full", "full")
    assert isinstance(errors.LedgerUnavailable("down"), errors.Unavailable)


def names_that_nova_loads():
    from nova import monkey_patch

    monkey_patch.patch(backend="threading")
    from nova import objects

    objects.register_all()
    from nova.scheduler import filters, weights
    from paste.deploy import loadfilter

    for handler, path, names in (
        (filters.HostFilterHandler(), "all_filters", {"VnfChainFilter", "SiteFilter"}),
        (weights.HostWeightHandler(), "all_weighers", {"VnfTopologyWeigher", "SiteWeigher"}),
    ):
        classes = handler.get_matching_classes([f"nova_vnf_scheduler.scheduler.{path}"])
        assert names <= {each.__name__ for each in classes}, classes
    factory = "paste.filter_factory = nova_vnf_scheduler.api:filter_factory"
    write("api-paste.ini", f"[filter:vnf_chain]\n{factory}\n")
    assert callable(loadfilter("config:api-paste.ini", "vnf_chain", relative_to=str(Path.cwd())))


if __name__ == "__main__":
    plan()
    strategies()
    fill()
    imports()
    route()
    assign()
    options_and_rules()
    error_classes()
    names_that_nova_loads()
    finish()
