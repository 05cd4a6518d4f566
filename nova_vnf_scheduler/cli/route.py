"""nova-vnf route: admit flows in turn on any graph, and place their functions (TAPIM)."""

from __future__ import annotations

import argparse
import json
import math
import random
import sys
from collections.abc import Sequence
from typing import Any

import networkx as nx
from stevedore import driver, extension

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.formats.flows import read_flows
from nova_vnf_scheduler.formats.graph import NodeNames, read_graph
from nova_vnf_scheduler.formats.numbers import parse_bandwidth, quote
from nova_vnf_scheduler.formats.text import source_name
from nova_vnf_scheduler.formats.topology import MAX_SLOTS
from nova_vnf_scheduler.model.load import describe, to_mbit
from nova_vnf_scheduler.model.topology import DEFAULT_SLOTS
from nova_vnf_scheduler.routing import graphs, order
from nova_vnf_scheduler.routing.network import Flow, Network, Route
from nova_vnf_scheduler.routing.router import PLACEMENTS, ROUTINGS, Router

WEIGHTS = "nova_vnf_scheduler.link_weights"
MAX_PODS = 64

Outcome = tuple[Flow, Route | errors.DoesNotFit]


def add_graph_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_mutually_exclusive_group(required=True)
    group.add_argument(
        "--graph", metavar="FILE", help="a topology file, GraphML, GML or node-link JSON"
    )
    group.add_argument("--fat-tree", metavar="K", type=int, help="a fat tree of K pods")


def graph_of(args: argparse.Namespace) -> nx.Graph:
    if args.graph is not None:
        return read_graph(args.graph)
    if args.fat_tree not in range(2, MAX_PODS + 1, 2):
        raise errors.InvalidInput(f"--fat-tree: K must be even, from 2 to {MAX_PODS}")
    return graphs.fat_tree(args.fat_tree)


def _bandwidth(text: str) -> int:
    try:
        return math.floor(parse_bandwidth(text))
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_graph_arguments(parser)
    parser.add_argument("--flows", required=True, metavar="FILE", help="YAML, JSON or CSV")
    parser.add_argument(
        "--slots",
        metavar="N",
        type=int,
        help=f"of each switch that has none of its own (default: {DEFAULT_SLOTS}, "
        "or 0 if the graph gives slots to any node)",
    )
    parser.add_argument(
        "--capacity",
        metavar="BANDWIDTH",
        type=_bandwidth,
        help="of each link that has none of its own (default: unlimited)",
    )
    for option, choices, default in (
        ("--routing", ROUTINGS, ROUTINGS[0]),
        ("--placement", PLACEMENTS, PLACEMENTS[0]),
        ("--weight", sorted(extension.ExtensionManager(WEIGHTS).entry_points_names()), "eigrp"),
    ):
        parser.add_argument(option, choices=choices, default=default, help="default: %(default)s")
    parser.add_argument(
        "--lookahead",
        metavar="K",
        type=int,
        help="order functions by this lookahead (default: the exact order for up to "
        f"{order.MAX_EXACT} functions, else {order.DEFAULT_LOOKAHEAD})",
    )
    parser.add_argument("--seed", metavar="N", type=int, default=0, help="for ecmp and random-fit")
    parser.add_argument("-f", "--format", choices=("text", "json"), default="text")
    parser.epilog = "Exits 0 when all flows are routed, 1 when one is refused, and 2 on bad input."


def run(args: argparse.Namespace) -> int:
    if args.slots is not None and not 0 <= args.slots <= MAX_SLOTS:
        raise errors.InvalidInput(f"--slots: N must be from 0 to {MAX_SLOTS}")
    if args.lookahead is not None and args.lookahead < 1:
        raise errors.InvalidInput("--lookahead: K must be at least 1")
    graph = graph_of(args)
    flows = read_flows(args.flows, NodeNames(graph))
    if args.graph is not None and args.capacity is None:
        _warn_of_unlimited_links(graph)
    usual_slots = 0 if nx.get_node_attributes(graph, "slots") else DEFAULT_SLOTS
    network = Network(
        graph,
        driver.DriverManager(WEIGHTS, args.weight).driver,
        slots=usual_slots if args.slots is None else args.slots,
        capacity=args.capacity,
    )
    router = Router(network, args.routing, args.placement, args.lookahead, random.Random(args.seed))
    outcomes = [_admit(router, flow, source_name(args.flows)) for flow in flows]
    print(_as_json(network, outcomes) if args.format == "json" else _as_text(network, outcomes))
    return 0 if all(isinstance(route, Route) for _, route in outcomes) else 1


def _warn_of_unlimited_links(graph: nx.Graph) -> None:
    if unlimited := sum(capacity is None for *_, capacity in graph.edges(data="capacity")):
        print(
            f"Warning: {unlimited} of {graph.number_of_edges()} links have no capacity, "
            "and are unlimited without --capacity",
            file=sys.stderr,
        )


def _admit(router: Router, flow: Flow, file: str) -> Outcome:
    try:
        return flow, router.admit(flow)
    except errors.DoesNotFit as refusal:
        return flow, refusal
    except errors.InvalidInput as error:
        raise errors.InvalidInput(f"{file}: {quote(str(flow.name))}: {error}") from None


def _as_json(network: Network, outcomes: Sequence[Outcome]) -> str:
    def as_data(flow: Flow, route: Route | errors.DoesNotFit) -> dict[str, Any]:
        if not isinstance(route, Route):
            refused = {"name": flow.name, "accepted": False, "reason": str(route)}
            return refused | {"cost": None, "path": [], "rates": [], "functions": []}
        return {
            "name": flow.name,
            "accepted": True,
            "reason": None,
            "cost": route.cost,
            "path": route.nodes,
            "rates": list(map(to_mbit, route.rates)),
            "functions": [
                {"name": function.name, "node": route.nodes[hop], "hop": hop}
                for function, hop in zip(route.functions, route.hops, strict=True)
            ],
        }

    links = [
        {
            "from": link.start,
            "to": link.end,
            "load": to_mbit(link.load),
            "capacity": link.capacity and to_mbit(link.capacity),
        }
        for link in network.links.values()
        if link.load
    ]
    flows = [as_data(*outcome) for outcome in outcomes]
    return json.dumps({"flows": flows, "links": links}, indent=2)


def _as_text(network: Network, outcomes: Sequence[Outcome]) -> str:
    lines = []
    for flow, route in outcomes:
        if not isinstance(route, Route):
            lines.append(f"{flow.name}: refused: {route}")
            continue
        stops = list(map(str, route.nodes))
        for hop in set(route.hops):
            here = (f.name for f, at in zip(route.functions, route.hops, strict=True) if at == hop)
            stops[hop] += f" [{', '.join(here)}]"
        lines.append(f"{flow.name}: {' -> '.join(stops)}")
        if route.rates:
            rates = ", ".join(f"{to_mbit(rate):.12g}" for rate in route.rates)
            lines.append(f"  Mbit/s on its links: {rates}; cost {route.cost:.6g}")
    routed = sum(isinstance(route, Route) for _, route in outcomes)
    lines += ["", f"Routed {routed} of {len(outcomes)} flow(s)."]
    if used := [link for link in network.links.values() if link.load]:
        link = max(used, key=lambda each: (each.load / (each.capacity or math.inf), each.load))
        limit = f" of {describe(link.capacity)}" if link.capacity else ""
        lines.append(f"Busiest link: {link.start} -> {link.end}, {describe(link.load)}{limit}.")
    return "\n".join(lines)
