"""The recount, for a chain that a tool has made."""

from collections import Counter

from tests.functional.chains import Chain, assert_recount
from tests.functional.harness import body


class FoundChain(Chain):
    """The project's only chain. `roles` gives each server's role, as the tool knows it."""

    def __init__(self, cloud, spec, roles):
        [group] = body(cloud.demo.get("/os-server-groups"))["server_groups"]
        self.cloud, self.user, self.spec, self.roles = cloud, cloud.demo, spec, roles
        self.id = group["id"]
        self.path = f"/os-server-groups/{self.id}/chain"


def assert_running(cloud, spec, roles, **counts):
    """Nova has just these servers, they fill the chain, and the links carry what they should."""
    chain = FoundChain(cloud, spec, roles)
    assert Counter(roles.values()) == counts
    assert {s["id"]: s["status"] for s in cloud.demo.servers()} == dict.fromkeys(roles, "ACTIVE")
    view = chain.view()
    assert view["status"] == "ACTIVE"
    assert {member["server"]: member["role"] for member in view["members"]} == roles
    assert_recount(cloud, chain)
    return chain.id


def assert_gone(cloud):
    assert cloud.demo.servers() == []
    assert body(cloud.demo.get("/os-server-groups"))["server_groups"] == []
    assert body(cloud.demo.get("/os-vnf-chains"))["chains"] == []
    assert_recount(cloud)
