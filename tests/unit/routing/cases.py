"""Functions and networks for the routing tests."""

from fractions import Fraction

import networkx as nx

from nova_vnf_scheduler.routing import weights
from nova_vnf_scheduler.routing.network import Network, function_of


def function(name, ratio, *after):
    return function_of(name, Fraction(str(ratio)), after)


def functions_of(*ratios):
    return [function(f"f{number}", ratio) for number, ratio in enumerate(ratios)]


def random_functions(rng, count, after=0):
    functions = [
        function(
            f"f{number}",
            rng.choice([0, 0.1, 0.5, 0.7, 0.8, 0.9, 1, 1, 1.1, 1.3, 1.5, 2, 3]),
            *(f"f{other}" for other in range(number) if rng.random() < after),
        )
        for number in range(count)
    ]
    return rng.sample(functions, count)


def network(*paths, slots, kind=nx.Graph, capacity=None):
    """Each path is a word whose letters are nodes."""
    graph = kind()
    for path in paths:
        nx.add_path(graph, path)
    nx.set_node_attributes(graph, slots, "slots")
    return Network(graph, weights.eigrp, capacity=capacity)
