"""Chains that are steered from their files alone, through their life, and beside stock Nova."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any

from nova_vnf_scheduler.client import servers
from nova_vnf_scheduler.client.boot import Booter
from nova_vnf_scheduler.client.preflight import BootOptions
from nova_vnf_scheduler.formats.chain import parse_chain
from nova_vnf_scheduler.model import sizing
from nova_vnf_scheduler.model.chain import APP
from nova_vnf_scheduler.sandbox.wired.guest_init import DOWNLOAD_BYTES
from nova_vnf_scheduler.sandbox.wired.networks import OUTSIDE
from nova_vnf_scheduler.simulation.benchmarks.packets.cloud import WiredCloud, wait_for
from nova_vnf_scheduler.simulation.benchmarks.packets.visitors import ADDRESS, FLOWS, Visitors

INGRESS_MBIT = 1
SHAPES = ("line", "branching")
STEERINGS = ("local", "hashed")
DOWNLOADS = 16

Json = dict[str, Any]


def definition(shape: str, steering: str, *, is_scaled: bool = False) -> Json:
    """Its limits spread each role unevenly over the racks. Replies go through the line."""
    fw: Json = {"count": 2 + 2 * is_scaled, "max_per": {"rack": 1 + is_scaled}}
    functions = [_function("fw", "firewall", **fw)]
    functions.append(_function("ids", "ids", count=2 + is_scaled, max_per={"host": 1}))
    if shape == "branching":
        functions[0]["next"] = {"ids": 2, "cache": 1}
        functions[1]["next"] = {}
        functions.append(_function("cache", "ids"))
    replies = "through" if shape == "line" else "direct"
    return _chain(functions, "small", max_per={"rack": 1}) | {
        "steering": steering,
        "replies": replies,
    }


def _function(name: str, image: str, flavor: str = "small", **keys: object) -> Json:
    return {"name": name, "capacity": 2 * INGRESS_MBIT, "flavor": flavor, "image": image, **keys}


def _chain(functions: list[Json], flavor: str, **keys: object) -> Json:
    app = {"count": 2, "external": INGRESS_MBIT / 2, "flavor": flavor, "image": "app", **keys}
    return {"address": ADDRESS, "network": "private", "functions": functions, "app": app}


# It fills three hosts, and leaves the placement to the scheduler.
UNSPREAD = _chain(
    [
        _function(name, image, "large", count=2)
        for name, image in (("fw", "firewall"), ("ids", "ids"))
    ],
    "large",
)


class SteeredChain:
    def __init__(self, cloud: WiredCloud, chain: Json) -> None:
        self.cloud = cloud
        self.visitors = Visitors(cloud)
        self.id = cloud.chains.create("steered", chain).id
        self._booter = Booter(cloud.connection, BootOptions(steer=True))
        self._booter.boot(self.id)
        self.await_routes()
        self.visitors.connect()

    def members(self, role: str | None = None) -> dict[str, str]:
        """The host of each."""
        members = self.cloud.admin_chains.get(self.id).members
        return {
            m["server"]: m["host"] for m in members if m["server"] and role in (None, m["role"])
        }

    def await_routes(self) -> None:
        """Until the routes are over all members, and nothing else is reserved."""

        def is_settled() -> bool:
            self.cloud.sandbox.check()
            view = self.cloud.chains.get(self.id)
            is_whole = all(m["routed"] and m["state"] == "placed" for m in view.members)
            return bool(is_whole and view.routes == "open")

        wait_for(is_settled, "the chain's routes", pause=0.5)

    def link_error(self) -> float:
        """The most by which a link differs from the ledger, as a share of the ingress."""
        carried = self.visitors.links()
        held = self.cloud.admin_chains.get(self.id).links
        errors = (
            abs(share - held.get(link, {}).get(way, 0) / INGRESS_MBIT)
            for link, ways in carried.items()
            for way, share in ways.items()
        )
        return round(float(max(errors)), 4)

    def download(self) -> Json:
        """Of a line with replies through it: each function must pass all that arrives anywhere."""
        self.cloud.namespaces.run(
            OUTSIDE,
            f"""nft 'table ip image; delete table ip image; table ip image {{
                counter passed {{}}
                chain passing {{
                    type filter hook input priority filter
                    ip saddr {ADDRESS} counter name passed
                }}
            }}'""",
        )
        roles = {role: list(self.members(role)) for role in ("fw", "ids", APP)} | {"": [OUTSIDE]}
        before = {s: self.visitors.passed(s) for some in roles.values() for s in some}
        sizes = self.visitors.download(DOWNLOADS)
        # The ends first, since they cannot have more than the functions had by then.
        passed = {
            role: [self.visitors.passed(server) - before[server] for server in some]
            for role, some in reversed(roles.items())
        }
        return {
            "whole": sizes.count(DOWNLOAD_BYTES) / DOWNLOADS,
            "delivered": sum(passed.pop(APP) + passed.pop("")),
            "passed": dict(reversed(passed.items())),
        }

    def during(self, event: Callable[[], None]) -> Json:
        """Its loss, and the time from asking until the new routes are in force."""
        with self.visitors.meanwhile() as traffic:
            start = time.monotonic()
            event()
            self.await_routes()
            seconds = time.monotonic() - start
        lost = traffic["lost_at"]
        return {
            "seconds": round(seconds, 1),
            "loss": round(len(lost) / traffic["asked"], 4),
            "lossy_seconds": round(lost[-1] - lost[0], 1) if lost else 0.0,
            "past_firewall": self.visitors.leaked(self.members(APP)),
            "link_error": self.link_error(),
        }

    def scale(self, chain: Json) -> None:
        self.cloud.chains.update(self.id, chain)
        self._booter.boot(self.id)

    def migrate(self) -> None:
        server, host = next(iter(self.members("fw").items()))
        self.cloud.admin_nova.servers.live_migrate(server, None, "auto")
        self.cloud.wait(server)
        wait_for(lambda: self.members()[server] != host, "the migration")
        wait_for(lambda: self.cloud.chains.get(self.id).routes != "open", "new routes")

    def evacuate(self, host: str) -> None:
        victims = [server for server, own in self.members().items() if own == host]
        for server in victims:
            self.cloud.namespaces.run(server, "ip link set eth0 down")
        self.cloud.force_down(host)
        for server in victims:
            self.cloud.admin_nova.servers.evacuate(server)
        for server in victims:
            wait_for(lambda: self.members()[server] != host, "the evacuation", 0.5)  # noqa: B023

    def delete(self) -> None:
        servers.delete_chain(self.cloud.chains, self.cloud.chains.get(self.id), with_servers=True)
        wait_for(lambda: not self.cloud.router()["routes"], "the router's routes to go")


def through_life(chain: SteeredChain, scaled: Json) -> Json:
    results: Json = {"link_error": chain.link_error()}
    results["scale_out"] = chain.during(lambda: chain.scale(scaled))
    results["migration"] = chain.during(chain.migrate)
    host = next(iter(chain.members("fw").values()))
    results["evacuation"] = chain.during(lambda: chain.evacuate(host))
    chain.cloud.bring_back(host)
    return results


def routed_by_hand(cloud: WiredCloud, chain: Json) -> Callable[[], None]:
    """A line's servers in a plain soft-affinity group, with even splits. Returns what undoes it."""
    group = cloud.nova.server_groups.create("plain", "soft-affinity").id
    sized = sizing.size(parse_chain(chain))
    roles = [
        [
            cloud.booted(cloud.start(group, image=role.image, flavor=role.flavor))
            for _ in range(sized.members[role.name])
        ]
        for role in sized.chain.roles
    ]
    body = {"security_group": {"name": "forwarding", "stateful": False}}
    stateless = cloud.neutron.post("security-groups", json=body).json()["security_group"]["id"]
    rule = {"security_group_id": stateless, "direction": "ingress"}
    cloud.neutron.post("security-group-rules", json={"security_group_rule": rule})
    opened = {
        "security_groups": [stateless],
        "allowed_address_pairs": [{"ip_address": "0.0.0.0/0"}],
    }
    for seed, (own, following) in enumerate(zip(roles, [*roles[1:], []], strict=True), 1):
        hops = " ".join(f"nexthop via {server.address}" for server in following)
        settings = ["ip_forward=1", "conf.all.send_redirects=0", "conf.eth0.send_redirects=0"]
        settings += ["fib_multipath_hash_policy=3", "fib_multipath_hash_fields=0x37"]
        settings.append(f"fib_multipath_hash_seed={seed}")
        script = f"sysctl -qew {' '.join(f'net.ipv4.{each}' for each in settings)}\n"
        script += f"ip route add {ADDRESS} {hops}"
        for server in own:
            cloud.neutron.put(f"ports/{server.port}", json={"port": opened})
            cloud.namespaces.run(server.id, script if hops else f"ip address add {ADDRESS} dev lo")
    path = f"routers/{cloud.router()['id']}"
    routes = [{"destination": f"{ADDRESS}/32", "nexthop": server.address} for server in roles[0]]
    cloud.neutron.put(path, json={"router": {"routes": routes}})

    def undo() -> None:
        cloud.neutron.put(path, json={"router": {"routes": []}})
        cloud.delete([server for own in roles for server in own], group)

    return undo


def _fabric_bytes(visitors: Visitors) -> float:
    """Over all links and both ways, for each byte that enters."""
    return round(sum(sum(ways.values()) for ways in visitors.links().values()), 2)


def measure(cloud: WiredCloud) -> Json:
    results: Json = {"flows": FLOWS, "chains": {}}
    for shape in SHAPES:
        for steering in STEERINGS:
            chain = SteeredChain(cloud, definition(shape, steering))
            if "download" not in results:
                results["download"] = chain.download()
            scaled = definition(shape, steering, is_scaled=True)
            results["chains"][f"{shape}, {steering}"] = through_life(chain, scaled)
            chain.delete()
    chain = SteeredChain(cloud, UNSPREAD)
    results["fabric_bytes"] = {"chain": _fabric_bytes(chain.visitors)}
    chain.delete()
    undo = routed_by_hand(cloud, UNSPREAD)
    chain.visitors.connect()
    results["fabric_bytes"]["soft_affinity"] = _fabric_bytes(chain.visitors)
    undo()
    return results


def _events(life: Json) -> dict[str, Json]:
    return {name: figures for name, figures in life.items() if name != "link_error"}


def has_failed(results: Json, most_error: float) -> bool:
    download, lives = results["download"], results["chains"].values()
    events = [figures for life in lives for figures in _events(life).values()]
    return bool(
        download["whole"] < 1
        or min(map(sum, download["passed"].values())) < download["delivered"]
        or max(each["link_error"] for each in (*lives, *events)) > most_error
        or any(figures["past_firewall"] for figures in events)
    )


def describe(results: Json) -> list[str]:
    download, fabric = results["download"], results["fabric_bytes"]
    passed = (f"{role} {' + '.join(map(str, own))}" for role, own in download["passed"].items())
    lines = [
        f"TCP downloads through two stateful firewalls: {download['whole']:.0%} whole, "
        f"{download['delivered']} packets delivered, passed by {' and '.join(passed)}",
        f"Steered chains, with {results['flows']} flows",
        f"{'link error':>34}{'seconds':>9}{'loss':>8}{'lossy for':>11}{'past firewall':>15}",
    ]
    for name, life in results["chains"].items():
        lines.append(f"  {name:<20}{life['link_error']:>12.2%}")
        lines += (
            f"    {event.replace('_', '-'):<18}{e['link_error']:>12.2%}{e['seconds']:>9}"
            f"{e['loss']:>8.2%}{e['lossy_seconds']:>9} s{e['past_firewall']:>15}"
            for event, e in _events(life).items()
        )
    return [
        *lines,
        f"Bytes on the fabric's links for each that enters: {fabric['chain']} as a chain, "
        f"{fabric['soft_affinity']} with soft-affinity and even splits",
    ]
