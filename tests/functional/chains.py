"""Chains on the sandbox, and the recount that every test ends with."""

from collections import Counter

import pytest
import yaml

from tests import recount
from tests.functional.harness import body, host_of

PARENTS = {
    "core": None,
    **{f"pod{pod}": "core" for pod in range(2)},
    **{f"rack{rack}": f"pod{rack // 2}" for rack in range(4)},
    **{f"host{host:04}": f"rack{host // 3}" for host in range(12)},
}
HOSTS = [name for name in PARENTS if name.startswith("host")]

# Two flavors and 14 vCPUs, where a host has 8.
WEB = {
    "name": "web",
    "ingress": 1200,
    "functions": [{"name": "fw", "capacity": 600, "ratio": 0.8, "flavor": "small"}],
    "app": {"count": 3, "internal": 300, "external": 200, "flavor": "large"},
}
PAIR = {
    "ingress": 1000,
    "functions": [{"name": "fw", "capacity": 1000, "flavor": "small"}],
    "app": {"count": 1, "external": 300, "flavor": "small"},
}


def function(name="fw", capacity=1000, flavor="small", **keys):
    return {"name": name, "capacity": capacity, "flavor": flavor, **keys}


def single(ingress, **keys):
    """A chain of one member that cannot be split to any advantage."""
    return {"ingress": ingress, "functions": [function(capacity=1_000_000)], **keys}


def message(response, status):
    assert response.status_code == status, response.text
    [fault] = response.json().values()
    return fault["message"]


def assert_no_names(text):
    assert not [name for name in PARENTS if name != "core" and name in str(text)]


def hosts_in(node):
    return [host for host in HOSTS if recount.is_below(PARENTS, host, node)]


def topology_file(folder, parents=PARENTS, **uplinks):
    """The sandbox's tree, with 10G links but for `uplinks`."""
    document = {"switches": {"core": {}}, "hosts": {}}
    for name, parent in parents.items():
        if parent:
            section = document["hosts" if name.startswith("host") else "switches"]
            section[name] = {"parent": parent, "uplink": uplinks.get(name, "10G")}
    path = folder / "topology.yaml"
    path.write_text(yaml.safe_dump(document))
    return path


class Chain:
    def __init__(self, cloud, spec, user=None, answer=None, **group):
        """Create the chain, unless `answer` is the API's answer to that."""
        self.cloud = cloud
        self.user = user or cloud.demo
        self.spec = spec
        answer = answer or self.user.create_group(chain=spec, **group)
        self.id = body(answer)["server_group"]["id"]
        self.path = f"/os-server-groups/{self.id}/chain"
        self.roles = {}  # by server

    def view(self):
        return body(self.cloud.admin.get(self.path))["chain"]

    def planned(self, role=None):
        return sorted(m["host"] for m in self.view()["members"] if role in (None, m["role"]))

    def hints(self, role):
        return {"group": self.id, "vnf_role": role}

    def flavor(self, role):
        roles = {each["name"]: each for each in self.spec["functions"]}
        return roles.get(role, self.spec.get("app"))["flavor"]

    def boot(self, role, **options):
        server = self.user.boot(self.flavor(role), hints=self.hints(role), **options)
        self.roles[server] = role
        return server

    def boot_many(self, count, role, **options):
        servers = self.user.boot_many(count, self.flavor(role), hints=self.hints(role), **options)
        self.roles |= dict.fromkeys(servers, role)
        return servers

    def free_roles(self):
        members = self.view()["members"]
        return [m["role"] for m in members if not m["server"] and m["role"] != "standby"]

    def fill(self):
        """Boot every free slot, and return the servers in the order of their roles."""
        servers = [self.boot(role, status=None) for role in self.free_roles()]
        for server in servers:
            self.user.wait(server)
        return servers

    def put(self, spec, user=None, query="", **options):
        response = (user or self.user).put(self.path + query, {"chain": spec, **options})
        if response.ok and not query:
            self.spec = spec
        return response

    def members(self, servers):
        """Where Nova has the servers, and where the ledger holds a slot for want of one."""
        view = self.view()
        running = {s: host_of(servers[s]) for s in self.roles if s in servers}
        running = {server: host for server, host in running.items() if host}
        placed = {m["server"]: m["host"] for m in view["members"] if m["state"] == "placed"}
        assert placed == running
        held = [(m["role"], m["host"]) for m in view["members"] if m["state"] != "placed"]
        members = held + [(self.roles[server], host) for server, host in running.items()]
        counts = Counter(role for role, _ in members if role != "standby")
        assert counts == {role["name"]: role["count"] for role in view["roles"]}
        return members

    def in_order(self):
        order = self.view()["order"]
        functions = sorted(self.spec["functions"], key=lambda each: order.index(each["name"]))
        return self.spec | {"functions": functions}


def links(cloud):
    found = body(cloud.admin.get("/os-vnf-links"))["links"]
    return {link["name"]: (link["up"], link["down"]) for link in found}


def assert_recount(cloud, *chains, parents=PARENTS):
    """The ledger equals a recount from the servers' real hosts, and holds nothing else."""
    servers = {server["id"]: server for server in cloud.admin.servers(all_tenants=True)}
    found = {chain.id: (chain.in_order(), chain.members(servers)) for chain in chains}
    expected = recount.recount(parents, found)
    # The ledger rounds each conversation between chains on its own.
    slack = 0.0011 * sum(len(chain.spec.get("talks_to", [])) for chain in chains)
    assert links(cloud) == {link: pytest.approx(load, abs=slack) for link, load in expected.items()}
