import random
from collections import Counter
from fractions import Fraction

import networkx as nx
import pytest

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.routing import graphs, weights
from nova_vnf_scheduler.routing.network import Flow, Network
from nova_vnf_scheduler.routing.router import PLACEMENTS, ROUTINGS, Router
from nova_vnf_scheduler.simulation.papers import tapim
from tests.unit.routing.cases import functions_of, network, random_functions


def flow(ends, *ratios, rate=1000):
    return Flow(*ends, Fraction(rate), functions_of(*ratios))


def path_of(net, wanted, **options):
    return "".join(Router(net, **options).admit(wanted).nodes)


@pytest.mark.parametrize(
    ("slots", "tasar", "ecmp"), [(6, 93.75, 88.9), (7, 100, 96.3), (8, 100, 100)]
)
def test_table_1_of_the_paper(slots, tasar, ecmp):
    def routed(method):
        return tapim.measure(1, case="fat-tree", slots=slots, rate=10, method=method)["routed"]

    assert routed("tasar") == tasar
    assert routed("ecmp") == pytest.approx(ecmp, abs=3)


def test_tasar_detours_for_slots_and_counts_a_node_once():
    slots = {"b": 1, "x": 1, "y": 1}
    assert path_of(network("abcd", "bx", "cy", slots=slots), flow("ad", 1, 1, 1)) == "abxbcycd"
    with pytest.raises(errors.DoesNotFit, match="its path has 1 of the 3 slot"):
        path_of(network("abcd", "bx", "cy", slots=slots), flow("ad", 1, 1, 1), routing="ecmp")


def test_tasar_spreads_flows_by_load_until_links_are_full():
    net = network("abd", "acd", slots=0, capacity=2000)
    paths = [path_of(net, flow("ad")) for _ in range(4)]
    assert set(paths[:2]) == set(paths[2:]) == {"abd", "acd"}
    with pytest.raises(errors.DoesNotFit, match=r"link from a to . is 1 Mbit/s short"):
        path_of(net, flow("ad"))


def test_a_link_that_fits_only_the_shrunken_flow_is_used():
    assert path_of(network("ab", slots=1, capacity=500), flow("ab", 0.5)) == "ab"


def test_tasar_does_not_enter_a_dead_end():
    net = network("abcd", "ax", slots={"x": 1, "c": 1}, kind=nx.DiGraph)
    assert path_of(net, flow("ad", 1)) == "abcd"
    with pytest.raises(errors.DoesNotFit, match="within its reach have 0 of the 1 slot"):
        path_of(net, flow("ad", 1))
    with pytest.raises(errors.DoesNotFit, match="no path leads from d to a"):
        path_of(net, flow("da"))


def test_parallel_links_add_up():
    net = network("aba", slots=0, kind=nx.MultiGraph, capacity=600)
    assert path_of(net, flow("ab", rate=1200)) == "ab"


def test_ecmp_uses_every_shortest_path():
    router = Router(Network(graphs.fat_tree(4), weights.fixed), "ecmp")
    paths = {tuple(router.admit(flow(["host0", "host15"])).nodes) for _ in range(40)}
    assert paths == set(map(tuple, nx.all_shortest_paths(graphs.fat_tree(4), "host0", "host15")))


def test_no_node_or_link_is_ever_overfilled():
    answers = Counter()
    for seed in range(40):
        rng = random.Random(seed)
        graph = nx.gnp_random_graph(7, 0.4, seed, directed=bool(seed % 2))
        net = Network(graph, weights.eigrp, slots=2, capacity=3000)
        router = Router(net, rng.choice(ROUTINGS), rng.choice(PLACEMENTS))
        used, loads = Counter(), Counter()
        for _ in range(8):
            functions = random_functions(rng, rng.randrange(5), after=0.3)
            wanted = Flow(*rng.choices(range(7), k=2), Fraction(1000), functions, reorder=True)
            try:
                route = router.admit(wanted)
            except errors.DoesNotFit:
                answers["refused"] += 1
                continue
            answers["routed"] += 1
            assert (route.nodes[0], route.nodes[-1]) == (wanted.source, wanted.destination)
            used.update(route.nodes[hop] for hop in route.hops)
            for link, rate in zip(net.links_along(route.nodes), route.rates, strict=True):
                loads[link] += rate
        assert all(net.slots[node] == 2 - used[node] >= 0 for node in graph)
        assert all(link.load == loads[link] <= 3000 for link in net.links.values())
    assert min(answers["routed"], answers["refused"]) > 50


@pytest.mark.parametrize("offered", [0, 0.5, 0.99, 1, 1.01, 3])
def test_the_queue_equals_its_markov_chain(offered):
    weight = [offered**packets for packets in range(tapim.QUEUE + 1)]
    stay = sum((ahead + 1) * each for ahead, each in enumerate(weight[:-1])) / sum(weight[:-1])
    assert tapim.queue(offered) == pytest.approx((stay, weight[-1] / sum(weight)))
