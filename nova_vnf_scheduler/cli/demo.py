"""nova-vnf demo: boot the same servers with stock Nova and as a chain, and compare the links."""

import argparse
import sys
from collections import Counter
from collections.abc import Sequence
from typing import Any

from novaclient import exceptions
from openstack.connection import Connection

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.cli import wired_demo
from nova_vnf_scheduler.client import servers
from nova_vnf_scheduler.client.boot import Booter
from nova_vnf_scheduler.client.chains import nova_client
from nova_vnf_scheduler.client.preflight import BootOptions
from nova_vnf_scheduler.client.waiting import wait_until
from nova_vnf_scheduler.formats.chain import parse_chain
from nova_vnf_scheduler.formats.topology import parse_topology
from nova_vnf_scheduler.model import sizing
from nova_vnf_scheduler.model.demand import Demand, placement_of
from nova_vnf_scheduler.model.load import IDLE, Load, to_mbit
from nova_vnf_scheduler.sandbox.processes import interrupt_on_signals
from nova_vnf_scheduler.sandbox.runner import Sandbox
from nova_vnf_scheduler.sandbox.settings import DEFAULT_TOPOLOGY, EXAMPLE_CHAIN, Settings

# Our weigher would help the plain group, which is to show what stock Nova does.
STOCK_WEIGHERS = "[filter_scheduler]\nweight_classes = nova.scheduler.weights.all_weighers"
BOOT_TIMEOUT = 120

# The (role, host) of each server.
Members = Sequence[tuple[str, str]]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--wired",
        action="store_true",
        help="send real packets beside a flooding neighbour instead; needs root",
    )


def run(args: argparse.Namespace) -> int:
    if args.wired:
        return wired_demo.run()
    sized = sizing.size(parse_chain(EXAMPLE_CHAIN))
    print(f"The chain:\n\n{EXAMPLE_CHAIN}", flush=True)
    _progress("Starting Keystone, Placement, Glance, Neutron and Nova...")
    with interrupt_on_signals(), Sandbox(Settings(nova_conf=STOCK_WEIGHERS)) as sandbox:
        # Only an admin is told the servers' hosts.
        connection = Connection(session=sandbox.session("admin"))
        try:
            _progress(f"Booting its {sum(sized.counts)} servers as a stock soft-affinity group...")
            stock = _boot_as_group(connection, sized)
            _progress("Booting them as a chain, on the same empty cloud...")
            planned = _boot_as_chain(connection)
        except exceptions.ClientException as error:
            raise errors.Error(f"Nova refused a request of the demo: {error}") from error
    demand = Demand(parse_topology(DEFAULT_TOPOLOGY), sized)
    print(f"\n{compare(demand, {'stock soft-affinity': stock, 'chain': planned})}")
    return 0


def _progress(message: str) -> None:
    print(message, file=sys.stderr)


def _boot_as_group(connection: Any, sized: sizing.SizedChain) -> Members:
    """Boot the servers, note their hosts, and delete them."""
    nova = nova_client(connection)
    hints = {"group": nova.server_groups.create("stock", "soft-affinity").id}
    booted = {}
    for role in sized.chain.roles:
        image = connection.image.find_image(role.image).id
        for _ in range(sized.members[role.name]):
            server = nova.servers.create(
                role.name, image, role.flavor, nics="none", scheduler_hints=hints
            )
            # One at a time is soft-affinity's best case: it knows where all earlier ones are.
            booted[server.id] = (role.name, _host_once_active(nova, server.id))
    servers.delete_servers(nova, list(booted))
    return list(booted.values())


def _boot_as_chain(connection: Any) -> Members:
    booter = Booter(connection, BootOptions(networks=[]))
    view = booter.boot(booter.chains.create("web", EXAMPLE_CHAIN), wait=True)
    nova = nova_client(connection)
    return [(member["role"], _host_once_active(nova, member["server"])) for member in view.members]


def _host_once_active(nova: Any, server_id: str) -> str:
    server: Any = None

    def built() -> bool:
        nonlocal server
        server = nova.servers.get(server_id)
        return bool(server.status != "BUILD")

    wait_until(built, f"server {server_id} to be built", BOOT_TIMEOUT)
    if server.status != "ACTIVE":
        raise errors.Error(f"Server {servers.label(server)} failed: {servers.fault_of(server)}")
    return str(getattr(server, "OS-EXT-SRV-ATTR:host"))


def compare(demand: Demand, placements: dict[str, Members]) -> str:
    """A table with a row for each link that any placement loads or has servers below."""
    topology = demand.topology
    used = {link for each in placements.values() for _, h in each for link in topology.path(h)}
    # Depth first: a switch's hosts start where its first child's do.
    links = sorted(used, key=lambda link: (topology.span[link].start, -topology.level[link]))
    names = ["  " * (len(topology.path(link)) - 1) + link for link in links]
    capacities = [_gbit(topology.nodes[link].capacity) for link in links]
    columns = [["", "link", *names], ["", "Gbit/s", *capacities]]
    summaries = []
    for title, members in placements.items():
        placement = placement_of(demand.sized.roles, members)
        charges = demand.charges_at(placement)
        loads = {link: charges.get(link, IDLE).peak for link in links}
        over = [link for link in links if _exceeds(loads[link], topology.nodes[link].capacity)]
        columns += [
            [title, "servers", *(_servers_on(link, members) for link in links)],
            ["", "up / down", *(_load(loads[link], over=link in over) for link in links)],
        ]
        summaries.append(
            f"{title}: within {topology.subtree_of(placement)}, "
            f"{len(over)} link(s) over capacity, cost {demand.cost(placement):,.0f}"
        )
    widths = [max(map(len, column)) for column in columns]
    rows = ["   ".join(map(str.ljust, row, widths)).rstrip() for row in zip(*columns, strict=True)]
    note = "Loads are the traffic model's, for the hosts that Nova reports. No packet was sent."
    return "\n".join([*rows, "", *summaries, note])


def _exceeds(load: Load, capacity: int | None) -> bool:
    return capacity is not None and max(load) > capacity


def _gbit(kbit: int | None) -> str:
    return "-" if kbit is None else f"{to_mbit(kbit) / 1000:g}"


def _load(load: Load, *, over: bool) -> str:
    return f"{_gbit(load.up)} / {_gbit(load.down)}{' OVER' if over else ''}" if any(load) else ""


def _servers_on(link: str, members: Members) -> str:
    roles = Counter(role for role, host in members if host == link)
    return ", ".join(f"{count} {role}" for role, count in roles.items())
