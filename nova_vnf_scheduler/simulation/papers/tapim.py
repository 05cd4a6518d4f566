"""nova-vnf simulate tapim: placement, order and routing on the paper's three networks.

The paper measured delay and loss with NS-3 and a prototype. Here they come from a queueing model.

Losses do not relieve later links. Flows are on half the time, at 0.5 to 1.5 times their rate, but
constant on Abilene. The quad-tree's rates go up to twice the paper's, since the model loses no
packets within its range.
"""

from __future__ import annotations

import argparse
import contextlib
import math
import random
import statistics
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import networkx as nx

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.model.chain import Function
from nova_vnf_scheduler.model.load import KBIT_PER_MBIT
from nova_vnf_scheduler.routing import graphs, weights
from nova_vnf_scheduler.routing.network import Flow, Link, Network, Route, function_of
from nova_vnf_scheduler.routing.router import PLACEMENTS, ROUTINGS, Router
from nova_vnf_scheduler.simulation.evaluation import Chart, Evaluation, Metric, Point, Sample, grid

PACKET_KBIT = 12
QUEUE = 100  # packets
MOMENTS = 40
PODS = 8

# The eleven points of presence of Internet2's Abilene backbone, and its fourteen links.
_ABILENE = {
    "Seattle": ["Sunnyvale", "Denver"],
    "Sunnyvale": ["Los Angeles", "Denver"],
    "Los Angeles": ["Houston"],
    "Denver": ["Kansas City"],
    "Kansas City": ["Houston", "Indianapolis"],
    "Houston": ["Atlanta"],
    "Indianapolis": ["Atlanta", "Chicago"],
    "Atlanta": ["Washington"],
    "Chicago": ["New York"],
    "Washington": ["New York"],
}

Ends = tuple[nx.Graph, list[tuple[Any, Any]]]


def _quad_tree(rng: random.Random) -> Ends:
    graph = nx.balanced_tree(4, 3)
    hosts = [node for node, links in graph.degree if links == 1]
    graph.add_nodes_from(hosts, tier=graphs.HOST)
    return graph, [(host, rng.choice([h for h in hosts if h != host])) for host in hosts]


def _fat_tree(rng: random.Random) -> Ends:
    graph = graphs.fat_tree(PODS)
    hosts = graphs.nodes_of(graph, graphs.HOST)
    pod = {host: number * PODS // len(hosts) for number, host in enumerate(hosts)}
    return graph, [(host, rng.choice([h for h in hosts if pod[h] != pod[host]])) for host in hosts]


def _abilene(_: random.Random) -> Ends:
    # The paper's figure is what named its ends, so these are our choice.
    return nx.Graph(_ABILENE), [("Seattle", "Washington"), ("New York", "Sunnyvale")] * 2


def _lines(*lines: Sequence[float]) -> list[Function]:
    """Functions with these ratios, each after the one before it in its line."""
    return [
        function_of(str(ratio), Fraction(str(ratio)), (str(line[place - 1]),) if place else ())
        for line in lines
        for place, ratio in enumerate(line)
    ]


@dataclass(frozen=True)
class Case:
    """Rates and capacities are in Mbit/s. Each flow has one of `chains`."""

    ends: Callable[[random.Random], Ends]
    chains: Sequence[Sequence[Function]]
    methods: Mapping[str, Mapping[str, Any]]
    top_rate: float
    slots: int
    capacity: int = 100
    is_bursty: bool = True
    reorder: bool = False


_PLACEMENTS = {name: {"placement": name} for name in PLACEMENTS}
_ROUTINGS = {name: {"routing": name} for name in ROUTINGS}
_USUAL = _lines([1.2, 0.7, 1.1, 0.8])
CASES = {
    "unordered": Case(
        _quad_tree,
        [_lines([0.7], [0.8], [1.1], [1.2]), _lines([0.8], [0.9], [1.1], [1.3])],
        _PLACEMENTS,
        top_rate=12.5,
        slots=13,
        reorder=True,
    ),
    "ordered": Case(
        _quad_tree, [_lines([0.8, 1.1, 0.7, 1.2]), _USUAL], _PLACEMENTS, top_rate=12.5, slots=13
    ),
    "partly-ordered": Case(
        _quad_tree,
        [_lines([1.1, 0.8], [1.2, 0.7]), _lines([1.1, 1.2], [1.3, 0.7])],
        {"lookahead-1": {"lookahead": 1}, "lookahead-2": {"lookahead": 2}, "optimal": {}},
        top_rate=12.5,
        slots=13,
        reorder=True,
    ),
    "fat-tree": Case(
        _fat_tree, [_USUAL, _lines([1.3, 0.7, 1.1, 1.2])], _ROUTINGS, top_rate=100, slots=8
    ),
    "abilene": Case(
        _abilene, [_USUAL], _ROUTINGS, top_rate=10, slots=3, capacity=10, is_bursty=False
    ),
}


def measure(seed: int, *, case: str, slots: int, rate: float, method: str) -> Sample:
    given, rng = CASES[case], random.Random(seed)
    graph, ends = given.ends(rng)
    kbit = Fraction(rate) * KBIT_PER_MBIT
    flows = [Flow(*pair, kbit, rng.choice(given.chains), given.reorder) for pair in ends]
    moments = [[1.0] * len(flows)]
    if given.is_bursty:
        moments = [
            [rng.randrange(2) * rng.uniform(0.5, 1.5) for _ in flows] for _ in range(MOMENTS)
        ]
    capacity = given.capacity * KBIT_PER_MBIT
    network = Network(graph, weights.eigrp, slots=slots, capacity=capacity, overload=True)
    router, routes = Router(network, rng=rng, **given.methods[method]), {}
    for number, flow in enumerate(flows):
        with contextlib.suppress(errors.DoesNotFit):
            routes[number] = router.admit(flow)
    delay, loss = _queueing(network, capacity, routes, moments)
    return {
        "routed": 100 * len(routes) / len(flows),
        "traffic": statistics.fmean(sum(route.rates) / kbit for route in routes.values()),
        "peak": 100 * max(link.load for link in network.links.values()) / capacity,
        "delay": 1000 * delay,
        "loss": 100 * loss,
    }


def queue(offered: float) -> tuple[float, float]:
    """An M/M/1/K queue: a packet's mean stay in service times, and the share that is lost."""
    ratio = min(offered, 1 / offered) if offered else 0.0
    if math.isclose(ratio, 1, abs_tol=1e-6):
        return (QUEUE + 1) / 2, 1 / (QUEUE + 1)
    # An overloaded queue is the mirror image of one at the inverse load.
    ahead = ratio / (1 - ratio) - QUEUE * ratio**QUEUE / (1 - ratio**QUEUE)
    empty = (1 - ratio) / (1 - ratio ** (QUEUE + 1))
    return (1 + ahead, empty * ratio**QUEUE) if offered < 1 else (QUEUE - ahead, empty)


def _queueing(
    network: Network, capacity: int, routes: Mapping[int, Route], moments: Sequence[Sequence[float]]
) -> tuple[float, float]:
    """A packet's mean delay in seconds, and the share lost. A moment scales each flow's rate."""
    links = {number: network.links_along(route.nodes) for number, route in routes.items()}
    sent = delivered = delay = 0.0
    for scales in moments:
        loads: dict[Link, float] = defaultdict(float)
        for number, route in routes.items():
            for link, rate in zip(links[number], route.rates, strict=True):
                loads[link] += rate * scales[number]
        queues = {link: queue(load / capacity) for link, load in loads.items()}
        for number, own in links.items():
            arriving = scales[number] * math.prod(1 - queues[link][1] for link in own)
            sent += scales[number]
            delivered += arriving
            delay += arriving * sum(queues[link][0] for link in own) * PACKET_KBIT / capacity
    return delay / delivered, 1 - delivered / sent


def evaluation(args: argparse.Namespace) -> Evaluation:
    points: list[Point] = []
    for name, case in CASES.items():
        tenths = [5] if args.small else range(1, 11)
        rates = [case.top_rate * tenth / 10 for tenth in tenths]
        points += grid(case=[name], slots=[case.slots], rate=rates, method=case.methods)
    # With the first of the rows above, these are the paper's Table I.
    points += grid(case=["fat-tree"], slots=[6, 7], rate=[10.0], method=ROUTINGS)
    charts = [
        Chart("delay", "rate", "Mbit/s of a flow", "method", {"case": n, "slots": c.slots}, n)
        for n, c in CASES.items()
    ]
    where = {"case": "fat-tree", "rate": 10.0}
    charts.append(Chart("routed", "slots", "slots of a switch", "method", where, "fat-tree"))
    return Evaluation(
        measure,
        points,
        {
            "routed": Metric("flows routed (%)", 2),
            "traffic": Metric("a flow's load summed over its links, as a multiple of its rate", 2),
            "peak": Metric("load of the busiest link with all flows on (%)"),
            "delay": Metric("mean delay (ms)", 2),
            "loss": Metric("packets lost (%)", 2),
        },
        charts,
        "The three ordering cases run on a quad-tree. Delay and loss come from a queueing model, "
        f"not from packets: each link is an M/M/1/K queue of {QUEUE} packets of 1500 bytes. Links "
        "may be overloaded, and a flow is refused only for want of slots.",
        seeds=4,
    )
