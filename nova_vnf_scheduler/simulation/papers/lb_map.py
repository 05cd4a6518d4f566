"""nova-vnf simulate lb-map: the paper's heuristics against minimum-cost flow, on fat trees."""

from __future__ import annotations

import argparse
import functools
import random

import networkx as nx

from nova_vnf_scheduler.routing import graphs, transport
from nova_vnf_scheduler.routing.assignment import assign
from nova_vnf_scheduler.routing.energy import MODELS, Energy
from nova_vnf_scheduler.simulation.benchmarks.assign import random_case
from nova_vnf_scheduler.simulation.evaluation import Chart, Evaluation, Metric, Sample, grid

USUAL_PAIRS = 300
USUAL_INSTANCES = 3


@functools.cache
def _fat_tree(k: int, model: str) -> tuple[nx.Graph, Energy]:
    graph = graphs.fat_tree(k)
    return graph, Energy(graph, model)


def measure(seed: int, *, k: int, model: str, pairs: int, instances: int, method: str) -> Sample:
    graph, energy = _fat_tree(k, model)
    found = assign(energy, *random_case(random.Random(seed), graph, pairs, instances), method)
    # For one function, the bound is the optimum.
    return {"energy": found.energy, "excess": 100 * (found.energy / found.lower_bound - 1)}


def evaluation(args: argparse.Namespace) -> Evaluation:
    sizes = [(pairs, USUAL_INSTANCES) for pairs in range(100, 501, 200 if args.small else 100)]
    sizes += [(USUAL_PAIRS, instances) for instances in range(1, USUAL_INSTANCES)]
    settings = grid(k=[4] if args.small else [8, 16], model=MODELS)
    return Evaluation(
        measure,
        [
            {**setting, "pairs": pairs, "instances": instances, "method": method}
            for setting in settings
            for pairs, instances in sizes
            for method in transport.METHODS
        ],
        {
            "energy": Metric("total energy", 0),
            "excess": Metric("energy above the optimum (%)", 2),
        },
        [
            Chart(
                "excess",
                "pairs",
                series="method",
                where={**setting, "instances": USUAL_INSTANCES},
                title=f"k = {setting['k']}, {setting['model']}",
            )
            for setting in settings
        ],
        "Pairs on random hosts of a fat tree, and instances of one function on random switches. "
        "Each instance takes an even share of the pairs, rounded up.",
        seeds=10,
    )
