import itertools
import random
from collections import Counter

import networkx as nx
import numpy as np
import pytest

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.routing import graphs, transport
from nova_vnf_scheduler.routing.assignment import Instance, Pair, assign
from nova_vnf_scheduler.routing.energy import MODELS, Energy
from nova_vnf_scheduler.simulation.benchmarks.assign import plain_min_cost_flow

FAT_TREE = graphs.fat_tree(4)


def at(*nodes, capacity=None):
    return [Instance(node, node, capacity) for node in nodes]


@pytest.mark.parametrize(("model", "expected"), [("uniform", [3, 5]), ("skewed", [7, 22])])
def test_the_papers_paths_of_three_and_five_switches(model, expected):
    pairs = [Pair("host0", "host2"), Pair("host1", "host15")]
    found = assign(Energy(FAT_TREE, model), pairs, {"lb": at("agg0")})
    assert found.energies.tolist() == expected


@pytest.mark.parametrize(("capacity", "expected"), [(2, 8), (1, 12)])
def test_the_papers_examples_of_capacity(capacity, expected):
    pairs = [Pair("host0", "host2"), Pair("host1", "host15")]
    found = assign(Energy(FAT_TREE), pairs, {"lb": at("agg0", "edge2", capacity=capacity)})
    assert found.energy == expected


def random_costs(rng, rows, instances, most):
    costs = np.array([[rng.randrange(most) for _ in range(instances)] for _ in range(rows)])
    counts = np.array([rng.choice([1, 1, 2]) for _ in range(rows)])
    room = Counter(rng.choices(range(instances), k=counts.sum() + rng.choice([0, 0, 2])))
    return costs, counts, np.array([room[instance] for instance in range(instances)])


def checked_cost(method, costs, counts, capacities):
    rows, instances, taken = method(costs, counts, capacities)
    assert (taken > 0).all()
    assert np.bincount(rows, taken).tolist() == counts.tolist()
    assert (np.bincount(instances, taken, len(capacities)) <= capacities).all()
    return costs[rows, instances] @ taken


def test_minimum_cost_flow_equals_brute_force_and_no_heuristic_beats_it():
    for seed in range(100):
        rng = random.Random(seed)
        case = costs, counts, capacities = random_costs(rng, rng.randint(1, 4), 3, 6)
        pairs = np.repeat(costs, counts, axis=0).tolist()
        least = min(
            sum(map(list.__getitem__, pairs, choice))
            for choice in itertools.product(range(3), repeat=len(pairs))
            if all(choice.count(number) <= room for number, room in enumerate(capacities))
        )
        found = {name: checked_cost(method, *case) for name, method in transport.METHODS.items()}
        assert found["mcf"] == least == min(found.values())


def test_minimum_cost_flow_equals_the_papers_construction_and_its_prices_prove_it():
    for seed in range(20):
        rng = random.Random(seed)
        case = costs, counts, capacities = random_costs(rng, 40, 8, rng.choice([3, 1000]))
        least = plain_min_cost_flow(np.repeat(costs, counts, axis=0), capacities)
        assert checked_cost(transport.min_cost_flow, *case) == least
        prices = transport.prices(costs, transport.min_cost_flow(*case))
        assert (costs + prices).min(axis=1) @ counts - prices @ capacities == least


def test_each_heuristic_is_greedy_in_its_own_way():
    case = np.array([[5, 4, 9], [6, 1, 20], [3, 8, 7]]), np.ones(3, int), np.ones(3, int)
    assert checked_cost(transport.vm_based, *case) == 4 + 6 + 7
    assert checked_cost(transport.mb_based, *case) == 3 + 1 + 9
    case[0][0, 1] = case[0][1, 0] = 2
    assert checked_cost(transport.mb_based, *case) == 2 + 2 + 7
    assert checked_cost(transport.vm_mb_based, *case) == 1 + 3 + 9


def test_a_chain_of_functions_is_called_optimal_only_if_it_is():
    graph = FAT_TREE.to_directed()
    graph.remove_edges_from([("edge0", "agg0"), ("core3", "agg5"), ("agg2", "edge3")])
    own = {node: MODELS["skewed"][tier] for node, tier in graph.nodes(data="tier")}
    legs = dict(nx.all_pairs_dijkstra_path_length(graph, weight=lambda _, end, __: own[end]))
    energy, proofs = Energy(graph, "skewed"), Counter()

    def energy_of(pair, instances):
        way = [pair.source, *(each.node for each in instances), pair.destination]
        return own[way[0]] + sum(legs[a][b] for a, b in itertools.pairwise(way))

    for seed in range(40):
        rng = random.Random(seed)
        pairs = [Pair(*rng.sample(list(graph), 2)) for _ in range(3)]
        functions = {name: at(*rng.sample(list(graph), 3)) for name in "abc"[: 2 + seed % 2]}
        least = min(
            sum(map(energy_of, pairs, zip(*orders, strict=True)))
            for orders in itertools.product(*map(itertools.permutations, functions.values()))
        )
        for method in transport.METHODS:
            found = assign(energy, pairs, functions, method)
            assert (np.sort(found.instances) == [0, 1, 2]).all()
            ways = [map(list.__getitem__, functions.values(), way) for way in found.instances.T]
            assert found.energies.tolist() == list(map(energy_of, pairs, ways))
            assert found.lower_bound <= least <= found.energy
            proofs[method] += found.optimal
    assert 40 > proofs["mcf"] > max(20, proofs["vm"])


def test_too_little_capacity_gives_each_shortfall():
    functions = {"fw": at("agg0", "agg1", capacity=4), "lb": at("agg2"), "ids": []}
    with pytest.raises(errors.DoesNotFit, match=r'"fw" can take 8 of the 11 flows: 3 short.*"ids"'):
        assign(Energy(FAT_TREE), [Pair("host0", "host1", 11)], functions)


def test_a_pair_that_reaches_no_instance_is_named():
    graph = nx.Graph(["ab", "cd"])
    with pytest.raises(errors.DoesNotFit, match="from c to d"):
        assign(Energy(graph), [Pair(*"ab"), Pair(*"cd")], {"fw": at("a")})
