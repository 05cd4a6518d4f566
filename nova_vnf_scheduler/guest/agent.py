#!/usr/bin/env python3
"""Keeps a chain member's routes as its server's metadata says. It holds no credentials.

It needs Python 3.9, Linux 5.14 and `ip`, and `nft` where replies go back through the chain.
Whatever goes wrong, it leaves the last routes in place.
"""

from __future__ import annotations

import argparse
import http.client
import ipaddress
import itertools
import json
import logging
import re
import subprocess
import time
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

LOG = logging.getLogger("nova-vnf-agent")

# The orders are JSON, cut into the metadata items nova-vnf:0, nova-vnf:1 and so on.
KEY_PREFIX = "nova-vnf:"
# What a member does with the chain's traffic: pass it on, take it, or use its own routes.
FORWARD, DELIVER, LEAVE = "forward", "deliver", "leave"
MAX_WEIGHT = 255

# Marks all that the agent makes. It is also the number of its group, and of its rules' place.
_OURS = 86
_TIMEOUT = 30
_SETTINGS = Path("/proc/sys/net/ipv4")


class Hop(NamedTuple):
    address: ipaddress.IPv4Address
    mac: str | None  # None for the router, whose MAC may change
    weight: int = 1

    @property
    def number(self) -> int:
        """Of its nexthop, and of the mark and table of replies to it. No update changes it."""
        return int(self.address)


class Orders(NamedTuple):
    address: ipaddress.IPv4Network
    port: str  # its MAC
    action: str
    onward: list[Hop]
    back: list[Hop]  # where replies go: to the hop that sent the flow, or else to the first
    report: str | None  # to send once the routes are set


def read_orders(metadata: dict[str, str]) -> Orders:
    """Every value is checked, since commands are made of them."""
    keys = itertools.takewhile(metadata.__contains__, map(item_key, itertools.count()))
    if not (text := "".join(metadata[key] for key in keys)):
        raise ValueError("the server's metadata has no routes")
    given = json.loads(text)

    def mac(text: str) -> str:
        if not re.fullmatch(r"([0-9a-f]{2}:){5}[0-9a-f]{2}", text):
            raise ValueError(f"{text!r} is not a MAC address")
        return text

    def hops(key: str) -> list[Hop]:
        return [
            Hop(ipaddress.IPv4Address(address), mac(own) if own else None, *map(int, weight))
            for address, own, *weight in given[key]
        ]

    address, action = ipaddress.IPv4Network(given["address"]), given["action"]
    if action not in (FORWARD, DELIVER, LEAVE):
        raise ValueError(f"{action!r} is not an action that this agent knows")
    return Orders(
        address, mac(given["port"]), action, hops("onward"), hops("back"), given["report"]
    )


def item_key(number: int) -> str:
    return f"{KEY_PREFIX}{number}"


def _run(*command: str, script: str = "") -> str:
    done = subprocess.run(command, input=script, capture_output=True, text=True, timeout=_TIMEOUT)
    if done.returncode:
        raise OSError(f"{command[0]} failed: {done.stderr.strip()}")
    return done.stdout


def _survey() -> dict[str, list[dict[str, Any]]]:
    """All links, and the other things that are ours."""
    kinds = {"link": "", "nexthop": "", "neigh": "", "rule": "", "route": "table all"}
    script = "".join(f"{kind} list {more}\n" for kind, more in kinds.items())
    lists = map(json.loads, _run("ip", "-N", "-json", "-batch", "-", script=script).splitlines())
    return {
        kind: [each for each in found if kind == "link" or each.get("protocol") == str(_OURS)]
        for kind, found in zip(kinds, lists)  # noqa: B905, for Python 3.9
    }


def _wanted(orders: Orders, device: str) -> Iterator[tuple[str, str]]:
    """The words that name each thing, as `_present` has them, and the rest. Parts come first."""
    for hop in (*orders.onward, *orders.back):
        if hop.mac:
            # So a server that inherits a deleted member's address gets none of its traffic.
            yield f"neigh {hop.address} dev {device}", f"lladdr {hop.mac} nud permanent"
        yield f"nexthop id {hop.number}", f"via {hop.address} dev {device}"
    prefix = orders.address
    if orders.action == DELIVER:
        yield f"route local {prefix} table 255 metric 0", "dev lo"
    elif orders.action == FORWARD:
        # What the route below does not take must not follow the default route.
        yield f"route blackhole {prefix} table 254 metric 1", ""
    if orders.onward:
        group = "/".join(f"{hop.number},{hop.weight}" for hop in orders.onward)
        # A resilient group moves only as many flows as the new weights need.
        yield f"nexthop id {_OURS}", f"group {group} type resilient buckets 4096 idle_timer 0"
        yield f"route unicast {prefix} table 254 metric 0", f"nhid {_OURS}"
    for hop in orders.back:
        yield f"route unicast 0.0.0.0/0 table {hop.number} metric 0", f"nhid {hop.number}"
        if hop.mac:
            yield f"rule pref {_OURS} from 0.0.0.0/0 fwmark {hop.number} table {hop.number}", ""
    for hop in orders.back[:1]:
        yield f"rule pref {_OURS + 1} from {prefix} table {hop.number}", ""


def _present(survey: dict[str, list[dict[str, Any]]]) -> Iterator[str]:
    """Each thing before its parts."""

    def prefix(text: str) -> ipaddress.IPv4Network:
        return ipaddress.IPv4Network("0.0.0.0/0" if text in ("all", "default") else text)

    for rule in survey["rule"]:
        source = prefix(rule["src"] + (f"/{rule['srclen']}" if "srclen" in rule else ""))
        mark = f" fwmark {int(rule['fwmark'], 0)}" if "fwmark" in rule else ""
        yield f"rule pref {rule['priority']} from {source}{mark} table {rule['table']}"
    for route in survey["route"]:
        kind = {"2": "local", "6": "blackhole"}.get(route.get("type", ""), "unicast")
        place = f"table {route.get('table', 254)} metric {route.get('metric', 0)}"
        yield f"route {kind} {prefix(route['dst'])} {place}"
    yield from (f"nexthop id {nexthop['id']}" for nexthop in survey["nexthop"])
    yield from (f"neigh {each['dst']} dev {each['dev']}" for each in survey["neigh"])


def _commands(orders: Orders, device: str, present: list[str]) -> Iterator[str]:
    wanted = dict(_wanted(orders, device))
    for name, details in wanted.items():
        kind, _, words = name.partition(" ")
        if kind != "rule" or name not in present:
            verb = "add" if kind == "rule" else "replace"
            yield f"{kind} {verb} {words} {details} protocol {_OURS}"
    yield from (name.replace(" ", " del ", 1) for name in present if name not in wanted)


def _marking(orders: Orders) -> str:
    """Only the kernel's record of a connection can tell a reply which member sent its flow."""
    marks = ", ".join(f"{hop.mac} : {hop.number}" for hop in orders.back if hop.mac)
    if not marks:
        return ""
    ours = f"ct original ip daddr {orders.address}"
    restore = f"ct direction reply {ours} meta mark set ct mark"
    return f"""
        chain arriving {{
            type filter hook prerouting priority mangle
            ct direction original {ours} ct mark set ether saddr map {{ {marks} }}
            {restore}
        }}
        chain leaving {{
            type route hook output priority mangle
            {restore}
        }}
    """


def _settings(orders: Orders, device: str, seed: int) -> dict[str, int]:
    settings = {
        # A redirect would tell a sender to go past this member.
        **{f"conf/{each}/send_redirects": 0 for each in ("all", device)},
        **{f"conf/{each}/accept_redirects": 0 for each in ("all", device)},
        # The clients may lie behind another port's route, and the address is many members'.
        f"conf/{device}/rp_filter": 2,
        f"conf/{device}/arp_ignore": 1,
        f"conf/{device}/arp_announce": 2,
        # Addresses, protocol and ports. Policy 1 would take the card's hash, which has no seed.
        "fib_multipath_hash_fields": 0x37,
        "fib_multipath_hash_policy": 3,
    }
    # Before Linux 6.11 each machine draws a seed of its own.
    if (_SETTINGS / "fib_multipath_hash_seed").exists():
        settings["fib_multipath_hash_seed"] = seed
    return settings | ({} if orders.action == DELIVER else {"ip_forward": 1})


class Agent:
    def __init__(self) -> None:
        self._marking = ""

    def obey(self, orders: Orders, server: str) -> None:
        """Each time anew, since a link that goes down takes its routes with it."""
        survey = _survey()
        devices = [link["ifname"] for link in survey["link"] if link.get("address") == orders.port]
        if not devices:
            raise OSError(f"no interface has the address {orders.port}")
        self._mark(_marking(orders))
        commands = _commands(orders, devices[0], list(_present(survey)))
        _run("ip", "-batch", "-", script="".join(f"{line}\n" for line in commands))
        seed = zlib.crc32(server.encode()) % 2**31 or 1
        for name, value in _settings(orders, devices[0], seed).items():
            if int((_SETTINGS / name).read_text()) != value:
                (_SETTINGS / name).write_text(str(value))

    def _mark(self, marking: str) -> None:
        # A firewall that is reloaded may flush every table.
        is_lost = marking and "table ip nova_vnf\n" not in _run("nft", "list", "tables")
        if is_lost or marking != self._marking:
            table = "table ip nova_vnf"
            _run("nft", "-f", "-", script=f"{table}\ndelete {table}\n{table} {{\n{marking}\n}}\n")
            self._marking = marking


def _ask(service: str, item: str, body: str | None = None) -> bytes:
    """Not urllib, which would go through a proxy."""
    connection = http.client.HTTPConnection(service, timeout=_TIMEOUT)
    try:
        connection.request("POST" if body else "GET", f"/openstack/latest/{item}", body)
        response = connection.getresponse()
        # A conflict means that an earlier report is still there.
        if response.status >= 300 and response.status != 409:
            raise OSError(f"the metadata service answered {response.status} for {item}")
        return response.read()
    finally:
        connection.close()


def poll(agent: Agent, service: str) -> str:
    """Returns the state to log."""
    try:
        server = json.loads(_ask(service, "meta_data.json"))
        orders = read_orders(server.get("meta", {}))
        agent.obey(orders, server["uuid"])
        if orders.report:
            # The one thing that Nova lets a server write without credentials.
            _ask(service, "password", orders.report)
    except Exception as error:
        return f"The routes stay as they are: {error or type(error).__name__}"
    hops = "".join(f" {hop.address} ({hop.weight})" for hop in orders.onward)
    return f"{orders.address}: {orders.action}{hops}"


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("service", metavar="HOST[:PORT]", help="the metadata service")
    parser.add_argument("--interval", type=float, default=5, help="seconds between looks")
    args = parser.parse_args(argv)
    logging.basicConfig(level=logging.INFO, format="%(message)s")
    agent, last = Agent(), None
    while True:
        if (state := poll(agent, args.service)) != last:
            LOG.info("%s", last := state)
        time.sleep(args.interval)


if __name__ == "__main__":
    main()
