import itertools
import math
import random
from collections import Counter
from fractions import Fraction

import networkx as nx
import pytest

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.routing import weights
from nova_vnf_scheduler.routing.network import Link, Network
from nova_vnf_scheduler.routing.placement import Path
from tests.unit.routing.cases import functions_of, network, random_functions

RATE = Fraction(1000)


def random_path(rng):
    graph = nx.complete_graph(rng.choice([2, 3, 6]))
    for node in graph:
        graph.nodes[node]["slots"] = rng.choice([0, 1, 1, 2, 3])
    for ends in graph.edges:
        graph.edges[ends].update(capacity=rng.choice([None, 1500, 3000]), cost=rng.randint(1, 4))
    net = Network(graph, rng.choice([weights.eigrp, weights.traffic]))
    for link in net.links.values():
        link.load = rng.randrange(700)
    nodes = rng.sample(list(graph), min(5, len(graph)))
    while len(nodes) < 6 and rng.random() < 0.75:
        nodes.append(rng.choice(list(graph[nodes[-1]])))
    return Path(net, nodes, RATE)


def cost_of(path, functions, hops):
    """Eq. 3, or infinity if Eq. 6 or 7 is broken."""
    net = path.network
    if any(n > net.slots[node] for node, n in Counter(path.nodes[h] for h in hops).items()):
        return math.inf
    cost, added = 0, Counter()
    for hop, link in enumerate(path.links):
        passed = (each.ratio for each, at in zip(functions, hops, strict=True) if at <= hop)
        rate = math.ceil(RATE * math.prod(passed))
        added[link] += rate
        if link.capacity and link.load + added[link] > link.capacity:
            return math.inf
        cost += net.weight(link, link.load + rate)
    return cost


def checked_cost(path, place, *arguments):
    try:
        route = place(*arguments)
    except errors.DoesNotFit:
        return math.inf
    assert list(route.hops) == sorted(route.hops)
    assert Counter(f.name for f in route.functions) == Counter(f.name for f in arguments[0])
    assert route.cost == pytest.approx(cost_of(path, route.functions, route.hops))
    return route.cost


def test_figure_1_of_the_paper():
    path = Path(network("abc", slots=1), "abc", RATE)
    functions = functions_of(2, 0.5)
    assert path.nosp(functions).rates == [500, 500]
    assert path.first_fit(functions).rates == [2000, 1000]
    assert path.last_fit(functions).rates == [1000, 2000]


def test_nosp_and_tosp_equal_brute_force_and_no_baseline_beats_them():
    kinds = set()
    for seed in range(200):
        rng = random.Random(seed)
        path, functions = random_path(rng), random_functions(rng, rng.randint(0, 3))
        costs = {
            hops: cost_of(path, functions, hops)
            for hops in itertools.product(range(len(path.nodes)), repeat=len(functions))
        }
        in_order = min(cost for hops, cost in costs.items() if list(hops) == sorted(hops))
        assert checked_cost(path, path.nosp, functions) == pytest.approx(min(costs.values()))
        assert checked_cost(path, path.tosp, functions) == pytest.approx(in_order)
        for place, *rest in ([path.first_fit], [path.last_fit], [path.random_fit, rng]):
            assert checked_cost(path, place, functions, *rest) >= in_order * (1 - 1e-9)
        kinds.add((len(set(path.nodes)) < len(path.nodes), in_order < math.inf))
    assert len(kinds) == 4


def test_a_repeated_node_is_kept_for_the_visit_that_gains_most():
    path = Path(network("abc", slots=1), "abcba", RATE)
    assert path.nosp(functions_of(0.9, 3)).hops == [1, 4]
    assert path.nosp(functions_of(0.1, 1.1)).hops == [0, 3]


def test_a_path_that_repeats_many_nodes_is_placed_in_bounded_work():
    there = "abcdefghijkl"
    path = Path(network(there, slots=1), there + there[-2::-1], RATE)
    assert checked_cost(path, path.tosp, functions_of(*[1.1, 0.9] * 6)) < math.inf


def test_refusals_say_what_is_short():
    path = Path(network("ab", slots=1, capacity=1500), "abab", RATE)
    with pytest.raises(errors.DoesNotFit, match="has 2 of the 3 slot"):
        path.tosp(functions_of(1, 1, 1))
    with pytest.raises(errors.DoesNotFit, match=r"from a to b is 0\.5 Mbit/s short"):
        path.tosp(functions_of(1))


@pytest.mark.parametrize("weight", [weights.eigrp, weights.traffic, weights.fixed])
@pytest.mark.parametrize("capacity", [None, 1000])
def test_no_weight_falls_as_load_rises(weight, capacity):
    found = [weight(Link("a", "b", capacity), load) for load in range(0, 2000, 50)]
    assert found == sorted(found)
