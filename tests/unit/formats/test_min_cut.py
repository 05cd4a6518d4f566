"""Clos fabrics with all that real cable lists add to them, against networkx's minimum cuts."""

import itertools
import random

import networkx as nx
import pytest

from nova_vnf_scheduler.formats.importers.cables import import_cables
from tests.unit.formats.imports import Imported


class Clos:
    def __init__(self, rng, *, is_named):
        self.rng, self.is_named = rng, is_named
        self.numbers = iter(rng.sample(range(1000), 1000))
        self.racks, self.spines, self.fabric, self.extras = {}, [], [], []
        pods, leaves = rng.choice([1, 1, 2, 3]), rng.randint(1, 2)
        self.cores = self.devices("core", rng.randint(1, 2) * (pods > 1))
        for _ in range(pods):
            self.spines += (spines := self.devices("spine", rng.randint(1, 3)))
            self.fabric += mesh(spines, self.cores, 100)
            for _ in range(rng.randint(2, 5)):
                rack = self.devices("leaf", leaves)
                self.racks[rack] = [f"node{next(self.numbers)}" for _ in range(rng.randint(2, 5))]
                self.fabric += mesh(self.racks[rack], rack, 25) + mesh(rack, spines, 40)
                self.fabric += [(*rack, 100)] * (leaves == 2 and rng.random() < 0.5)
        self.hosts = [host for hosts in self.racks.values() for host in hosts]

    def devices(self, word, count):
        return tuple(f"{word if self.is_named else 'd'}{next(self.numbers)}" for _ in range(count))

    def add_extra(self):
        rng, rack = self.rng, self.rng.choice(list(self.racks))
        some = rng.sample(self.hosts, rng.randint(1, len(self.hosts)))
        match rng.randrange(6):
            case 0:
                routers = self.devices("router", rng.randint(1, 2))
                self.extras += mesh(rack, routers, 100)
                self.extras += mesh(routers, self.devices("isp", rng.randint(0, 1)), 10)
            case 1:
                ends = [rack[0], rng.choice(self.spines)]
                self.extras += mesh(ends, self.devices("fw", 1), 100)
            case 2:
                self.extras += mesh(some, self.devices("storage-sw", rng.randint(1, 2)), 100)
            case 3:
                ends = [*some, rng.choice(self.spines)]
                self.extras += mesh(ends, self.devices("backup-sw", 1), 10)
            case 4:
                ends = [*self.hosts, *itertools.chain(*self.racks), *self.spines]
                self.extras += mesh(ends, self.devices("oob", 1), 1)
            case 5:
                self.extras += mesh(some, self.devices("wan", 1), 1)

    def damage(self):
        """Pull or slow down some of the leaves' uplinks, but none to a pod's first spine."""
        for rack in self.racks:
            uplinks = [c for c in self.fabric if c[0] == rack[0] and c[1] in self.spines]
            for cable in uplinks[1:]:
                if self.rng.random() < 0.2:
                    self.fabric.remove(cable)
                    self.fabric += [(*cable[:2], 10)] * self.rng.randint(0, 1)

    def imported(self, **options):
        rows = [(*self.rng.sample(c[:2], 2), f"{c[2]}G") for c in self.fabric + self.extras]
        self.rng.shuffle(rows)
        return Imported(import_cables, "\n".join(["a,b,speed", *map(",".join, rows)]), **options)

    def cut(self, inside, outside):
        """In Gbit/s. Hosts forward nothing, and the extras carry no chain's traffic."""
        side = dict.fromkeys(outside, "outside") | dict.fromkeys(inside, "inside")
        graph = nx.Graph()
        for *ends, gbit in self.fabric:
            if ends[0] in side or ends[0] not in self.hosts:
                a, b = (side.get(end, end) for end in ends)
                before = graph.get_edge_data(a, b, {"capacity": 0})["capacity"]
                graph.add_edge(a, b, capacity=before + gbit)
        return nx.minimum_cut_value(graph, "inside", "outside")


def mesh(lower, upper, gbit):
    return [(a, b, gbit) for a in lower for b in upper]


def check(seed):
    rng = random.Random(seed)
    clos = Clos(rng, is_named=seed % 2)
    for _ in range(rng.randint(1, 3)):
        clos.add_extra()
    if is_damaged := seed % 3 == 0:
        clos.damage()
    topology = clos.imported(hosts=["node*"] * (seed % 4 != 1)).topology

    def gbit(node):
        return topology.nodes[node].uplink / 10**6

    node_of = {rack: topology.nodes[hosts[0]].parent for rack, hosts in clos.racks.items()}
    for rack, hosts in clos.racks.items():
        assert sorted(topology.hosts_below(node_of[rack])) == sorted(hosts)
        assert {gbit(host) for host in hosts} == {clos.cut(hosts[:1], rack)}
    for one, other in itertools.combinations(clos.racks, 2):
        way = {*topology.path(node_of[one])} ^ {*topology.path(node_of[other])}
        assert 0 < min(map(gbit, way)) <= clos.cut(one, other)
    for node in () if is_damaged else itertools.chain(*topology.by_level[1:]):
        below = [rack for rack in clos.racks if node in topology.path(node_of[rack])]
        if len(below) == 1:
            # Nothing is understated either.
            assert gbit(node) == clos.cut(below[0], clos.spines)
        elif len(below) < len(clos.racks):
            own = {b for a, b, _ in clos.fabric if a in below[0] and b in clos.spines}
            assert gbit(node) == clos.cut(own, clos.cores)


@pytest.mark.parametrize("seed", range(120))
def test_no_imported_link_exceeds_the_real_minimum_cut(seed):
    check(seed)
