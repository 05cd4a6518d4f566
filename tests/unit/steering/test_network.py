"""The order of calls when Neutron refuses one. What it does with them is tested in tests/wired."""

import pytest

from nova_vnf_scheduler.cloud.neutron import Refused
from nova_vnf_scheduler.steering.network import TAG, Claim, Network, Site

CLAIM = Claim("router", "5e1c4e5c-0000-4000-8000-000000000000", "203.0.113.10/32")


class Router(Network):
    def __init__(self, next_hops, quota):
        self.history, self.quota, self.tags = [set(next_hops)], quota, [TAG, CLAIM.tag]

    @property
    def fields(self):
        routes = [{"destination": CLAIM.address, "nexthop": hop} for hop in self.history[-1]]
        return {"id": CLAIM.router, "tags": list(self.tags), "routes": routes}

    def _call(self, method, path, body=None):
        if method == "DELETE":
            self.tags.remove(path.rpartition("/")[2])
            return
        given = {route["nexthop"] for route in body["router"]["routes"]}
        hops = self.history[-1] | given if "add_" in path else self.history[-1] - given
        if len(hops) > self.quota:
            raise Refused("over quota", 409)
        self.history.append(hops)


@pytest.mark.parametrize(("quota", "between"), [(3, "abc"), (2, "a")])
def test_new_routes_come_first_unless_the_router_is_full(quota, between):
    router = Router("ab", quota)

    assert router.set_entry(Site("subnet", "gateway", router.fields), CLAIM, "ac")

    assert router.history == [set("ab"), set(between), set("ac")]


def test_routes_that_cannot_be_removed_keep_their_tags():
    router = Router("ab", quota=-1)

    with pytest.raises(Refused):
        router.remove_entries(router.fields, lambda claim: True)
    assert router.tags == [TAG, CLAIM.tag]

    router.quota = 0
    assert router.remove_entries(router.fields, lambda claim: True) == [CLAIM]
    assert (router.tags, router.history[-1]) == ([], set())
