"""nova-vnf bench assign: LB-MAP at scale, and against the paper's construction. Times are CPU."""

from __future__ import annotations

import random
import time
from typing import Any

import networkx as nx

from nova_vnf_scheduler.routing import graphs
from nova_vnf_scheduler.routing.assignment import Instance, Pair, assign, capacities_of
from nova_vnf_scheduler.routing.energy import MODELS, Energy
from nova_vnf_scheduler.routing.transport import Ints

SEED = 1
PODS = 16
INSTANCES = 16
MANY_PAIRS = 50_000
PAIRS_FOR_NETWORKX = 4_000


def random_case(
    rng: random.Random, graph: nx.Graph, pairs: int, instances: int, functions: int = 1
) -> tuple[list[Pair], dict[str, list[Instance]]]:
    """As in the paper: pairs on random hosts, and instances with even shares on random switches."""
    hosts = graphs.nodes_of(graph, graphs.HOST)
    switches = graphs.nodes_of(graph, graphs.EDGE, graphs.AGGREGATION, graphs.CORE)
    chain = {
        f"f{number}": [Instance(node, node) for node in rng.sample(switches, instances)]
        for number in range(functions)
    }
    return [Pair(rng.choice(hosts), rng.choice(hosts)) for _ in range(pairs)], chain


def plain_min_cost_flow(costs: Ints, capacities: Ints | list[int]) -> int:
    """The least energy by networkx, with a node for each pair and each instance (III-B)."""
    flow = nx.DiGraph()
    flow.add_node("source", demand=-len(costs))
    flow.add_node("sink", demand=len(costs))
    for instance, capacity in enumerate(capacities):
        flow.add_edge(~instance, "sink", capacity=int(capacity), weight=0)
    for pair, own in enumerate(costs.tolist()):
        flow.add_edge("source", pair, capacity=1, weight=0)
        for instance, cost in enumerate(own):
            flow.add_edge(pair, ~instance, capacity=1, weight=cost)
    return int(nx.cost_of_flow(flow, nx.min_cost_flow(flow)))


def measure() -> dict[str, Any]:
    graph = graphs.fat_tree(PODS)
    cases = [(PAIRS_FOR_NETWORKX, 1), (MANY_PAIRS, 1), (MANY_PAIRS, 3)]
    return {"runs": [_run(graph, model, *case) for case in cases for model in MODELS]}


def _run(graph: nx.Graph, model: str, count: int, functions: int) -> dict[str, Any]:
    pairs, chain = random_case(random.Random(SEED), graph, count, INSTANCES, functions)
    start = time.process_time()
    energy = Energy(graph, model)
    found = assign(energy, pairs, chain)
    run = {"model": model, "pairs": count, "functions": functions}
    run |= {"seconds": time.process_time() - start, "energy": found.energy}
    run |= {"lower_bound": found.lower_bound}
    if count == PAIRS_FOR_NETWORKX:
        # networkx is given the costs, which our own time includes.
        [instances] = chain.values()
        nodes = [instance.node for instance in instances]
        costs = energy.reaching(nodes)[:, [energy.number[pair.source] for pair in pairs]]
        costs += energy.leaving(nodes)[:, [energy.number[pair.destination] for pair in pairs]]
        start = time.process_time()
        run["networkx_energy"] = plain_min_cost_flow(costs.T, capacities_of(instances, count))
        run["networkx_seconds"] = time.process_time() - start
    return run


def describe(results: dict[str, Any]) -> str:
    lines = [f"A fat tree with k = {PODS}, and {INSTANCES} instances of each function"]
    for run in results["runs"]:
        gap = run["energy"] / run["lower_bound"] - 1
        lines.append(
            f"{run['pairs']} pairs, {run['functions']} function(s), {run['model']}: "
            f"{run['seconds']:.2f} s, energy {run['energy']}, "
            + (f"at most {gap:.2%} above the optimum" if gap else "optimal")
        )
        if "networkx_seconds" in run:
            lines.append(
                f"  networkx: {run['networkx_seconds']:.2f} s, energy {run['networkx_energy']}; "
                f"ours is {run['networkx_seconds'] / run['seconds']:.0f} times as fast"
            )
    return "\n".join(lines)
