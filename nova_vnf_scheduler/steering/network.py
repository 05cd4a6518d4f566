"""Neutron's part in steering: the members' ports, and the router's routes into the chain.

We act as an admin, so we touch only what belongs to the chain's own project.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from ipaddress import IPv4Network, ip_network
from typing import NamedTuple

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.cloud.neutron import Client, Json, Refused
from nova_vnf_scheduler.formats.numbers import quote

# On each router that has routes of ours. A further tag names each chain and its address, so that
# the routes can be removed when the ledger no longer knows them.
TAG = "nova-vnf-scheduler"
FORWARDING_GROUP = "nova-vnf-forwarding"
# Anyone may give a port a router's ID, unless it has one of these owners.
_ROUTER_INTERFACES = (
    "network:router_interface",
    "network:router_interface_distributed",
    "network:ha_router_replicated_interface",
)
_ANYWHERE = IPv4Network("0.0.0.0/0")
_CLAIM = re.compile(TAG + r":([0-9a-f-]{36}):([0-9.]+_[0-9]+)")
_PORT_FIELDS = (
    *("id", "project_id", "mac_address", "fixed_ips"),
    *("port_security_enabled", "allowed_address_pairs"),
)


class Site(NamedTuple):
    """Where a chain is steered."""

    subnet: str
    gateway: str  # the router's address on it
    router: Json

    @property
    def rewrites_replies(self) -> bool:
        return bool((self.router.get("external_gateway_info") or {}).get("enable_snat"))


class Port(NamedTuple):
    address: str
    mac: str
    fields: Json


class Claim(NamedTuple):
    """A router's routes to an address are a chain's."""

    router: str
    chain: str
    address: str

    @property
    def tag(self) -> str:
        # A tag is part of a URL's path.
        return f"{TAG}:{self.chain}:{self.address.replace('/', '_')}"


def _claims(router: Json) -> Iterator[Claim]:
    """A tenant can write any tag, and one that is not quite ours never reaches a URL."""
    for match in filter(None, map(_CLAIM.fullmatch, router["tags"])):
        yield Claim(router["id"], match[1], match[2].replace("_", "/"))


def _next_hops(router: Json, address: str) -> set[str]:
    return {route["nexthop"] for route in router["routes"] if route["destination"] == address}


class Network(Client):
    def site(self, project: str, name: str, address: IPv4Network) -> Site:
        """Raises Conflict, with what the tenant must mend."""
        own = self._list("networks", project_id=project, fields=("id", "name"))
        networks = [each["id"] for each in own if name in each.values()]
        if len(networks) != 1:
            has = "more than one network" if networks else "no network of its own"
            raise errors.Conflict(f"The project has {has} named {quote(name)}.")
        routers = {each["id"]: each for each in self._list("routers", project_id=project)}
        legs = self._having(
            "port", ("device_id", "device_owner", "fixed_ips"), "device_id", routers
        )
        legs = [leg for leg in legs if leg["device_owner"] in _ROUTER_INTERFACES]
        router_at = {
            (ip["subnet_id"], ip["ip_address"]): leg["device_id"]
            for leg in legs
            for ip in leg["fixed_ips"]
        }
        fields = ("id", "network_id", "ip_version", "cidr", "gateway_ip", "created_at")
        subnets = self._having("subnet", fields, "id", {subnet for subnet, _ in router_at})
        subnets = [subnet for subnet in subnets if subnet["ip_version"] == 4]
        for subnet in sorted(subnets, key=lambda each: (each["created_at"], each["id"])):
            router = router_at.get((subnet["id"], subnet["gateway_ip"]))
            if router and subnet["network_id"] == networks[0]:
                attached = {each for (each, _), its in router_at.items() if its == router}
                for other in (each["cidr"] for each in subnets if each["id"] in attached):
                    if address.overlaps(ip_network(other)):
                        raise errors.Conflict(
                            f"The address overlaps {other}, which the router reaches directly."
                        )
                return Site(subnet["id"], subnet["gateway_ip"], routers[router])
        raise errors.Conflict(f"No router of the project is the IPv4 gateway of {quote(name)}.")

    def ports(self, project: str, site: Site, ids: Mapping[str, Sequence[str]]) -> dict[str, Port]:
        """Of each server, its first port on the site's subnet."""
        found = self._having("port", _PORT_FIELDS, "id", [p for own in ids.values() for p in own])
        there = {
            port["id"]: Port(ip["ip_address"], port["mac_address"].lower(), port)
            for port in found
            for ip in port["fixed_ips"]
            if ip["subnet_id"] == site.subnet and port["project_id"] == project
        }
        return {s: there[p] for s, own in ids.items() for p in reversed(own) if p in there}

    def open(self, port: Port, address: IPv4Network, *, forwards: bool) -> bool:
        """Let a member send from `address`, or forward anyone's packets. Whether that changed it.

        Turning port security off would not do. OVN tracks connections on all of a network's ports
        but those of a stateless group, and a function sees each packet twice and maybe no reply.
        """
        fields = port.fields
        if not fields.get("port_security_enabled"):
            return False
        wanted: Json = {}
        pairs, source = fields["allowed_address_pairs"], _ANYWHERE if forwards else address
        if source not in (ip_network(pair["ip_address"], strict=False) for pair in pairs):
            wanted["allowed_address_pairs"] = [*pairs, {"ip_address": str(source)}]
        # Once only, so that the tenant can then give it narrower stateless groups.
        if wanted and forwards:
            wanted["security_groups"] = [self._forwarding_group(fields["project_id"])]
        if wanted:
            self._call("PUT", f"ports/{fields['id']}", {"port": wanted})
        return bool(wanted)

    def _forwarding_group(self, project: str) -> str:
        fields = {"project_id": project, "name": FORWARDING_GROUP}
        groups = self._list("security-groups", **fields)
        group = next((each for each in groups if each.get("stateful") is False), None)
        if not group:
            body = {"security_group": fields | {"stateful": False}}
            group = self._call("POST", "security-groups", body)["security_group"]
        present = {(rule["direction"], rule["ethertype"]) for rule in group["security_group_rules"]}
        for direction in ("ingress", "egress"):
            if (direction, "IPv4") not in present:
                rule = {"project_id": project, "security_group_id": group["id"]}
                rule |= {"direction": direction, "ethertype": "IPv4"}
                self._call("POST", "security-group-rules", {"security_group_rule": rule})
        return str(group["id"])

    def check_entry(self, site: Site, claim: Claim, members: Collection[str]) -> None:
        """Raises Conflict if the router's routes to the address are someone else's."""
        claims = [each for each in _claims(site.router) if each.address == claim.address]
        if claims and min(claims) != claim:
            raise errors.Conflict(f"Chain {min(claims).chain} has the address on this router.")
        if not claims and _next_hops(site.router, claim.address) - set(members):
            raise errors.Conflict(f"The router has other routes to {claim.address}; remove them.")

    def set_entry(self, site: Site, claim: Claim, next_hops: Collection[str]) -> bool:
        """Whether that changed the router's routes."""
        for tag in (TAG, claim.tag):
            if tag not in site.router["tags"]:
                self._call("PUT", f"routers/{claim.router}/tags/{tag}")
        present = _next_hops(site.router, claim.address)
        new, old = set(next_hops) - present, present - set(next_hops)
        try:
            self._route("add", claim, new)
        except Refused:
            # The router's quota may have room only without the old ones.
            self._route("remove", claim, old)
            self._route("add", claim, new)
        else:
            self._route("remove", claim, old)
        return present != set(next_hops)

    def routers(self, **query: str) -> list[Json]:
        """Those that have had routes of ours."""
        return self._list("routers", tags=TAG, **query)

    def remove_entries(self, router: Json, is_stale: Callable[[Claim], bool]) -> list[Claim]:
        claims = list(_claims(router))
        stale = list(filter(is_stale, claims))
        kept = {claim.address for claim in claims if claim not in stale}
        for claim in stale:
            if claim.address not in kept:
                self._route("remove", claim, _next_hops(router, claim.address))
            self._call("DELETE", f"routers/{claim.router}/tags/{claim.tag}")
        if stale and not kept:
            self._call("DELETE", f"routers/{router['id']}/tags/{TAG}")
        return stale

    def _route(self, verb: str, claim: Claim, next_hops: Collection[str]) -> None:
        if routes := [{"destination": claim.address, "nexthop": hop} for hop in sorted(next_hops)]:
            path = f"routers/{claim.router}/{verb}_extraroutes"
            self._call("PUT", path, {"router": {"routes": routes}})
