"""The topologies and the random requests of the EMB and preplanned papers. Rates are Mbit/s."""

from __future__ import annotations

import random
import statistics
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from fractions import Fraction

from nova_vnf_scheduler.model import sizing
from nova_vnf_scheduler.model.chain import App, Chain, Function
from nova_vnf_scheduler.model.load import KBIT_PER_MBIT
from nova_vnf_scheduler.model.topology import Node, Topology

Requests = Callable[[random.Random], Chain]


def tree(shape: tuple[int, int, int], uplinks: tuple[int, int, int], slots: int = 8) -> Topology:
    """From (pods, racks in each, hosts in each), and the uplink of a pod, a rack and a host."""
    nodes = [Node("core", None, is_host=False)]
    parents = {"core": ""}
    for letter, count, uplink in zip("prh", shape, uplinks, strict=True):
        level = [
            Node(f"{stem}{letter}{n}", parent, letter == "h", uplink * KBIT_PER_MBIT, slots=slots)
            for parent, stem in parents.items()
            for n in range(count)
        ]
        nodes += level
        parents = {node.name: node.name for node in level}
    return Topology(nodes)


def preplanned_topology(pods: int = 8) -> Topology:
    """Pods of 16 racks of 16 hosts with 1 Gbit/s, oversubscribed 2:1 at each level."""
    return tree((pods, 16, 16), (64_000, 8_000, 1_000))


def emb_topology(pods: int = 10, racks: int = 10) -> Topology:
    """Racks of 40 hosts with 10 Gbit/s, oversubscribed 4:1 at a rack and 10:1 at a pod.

    The paper gives only "30,000+" slots; ten pods of ten racks have 32,000.
    """
    return tree((pods, racks, 40), (racks * 10_000, 100_000, 10_000))


def _rate(mbit: float) -> Fraction:
    return Fraction(round(mbit) * KBIT_PER_MBIT)


def _around(rng: random.Random, mean: float, least: float = 1) -> Fraction:
    """Both papers' normal distribution, whose deviation is a third of its mean."""
    return _rate(max(least, rng.gauss(mean, mean / 3)))


def preplanned_chain(rng: random.Random, peak: float = 800) -> Chain:
    """Three to six functions of capacity 100 to 300, whose ingress has the mean `peak` (Bmax).

    Half of the chains divide into two paths. The paper does not say where or how: ours do so
    after a random function, in shares of 1 to 5 each, and the paths do not meet again.
    """
    names = [f"f{number}" for number in range(rng.randint(3, 6))]
    successors: dict[str, dict[str, Fraction]] = {}
    if rng.random() < 0.5:
        fork = rng.randrange(len(names) - 2)
        second = rng.randrange(fork + 2, len(names))
        successors[names[fork]] = {
            names[n]: Fraction(rng.randint(1, 5)) for n in (fork + 1, second)
        }
        successors[names[second - 1]] = {}
    functions = tuple(
        Function(name=name, capacity=_rate(rng.uniform(100, 300)), next=successors.get(name))
        for name in names
    )
    return Chain(functions=functions, ingress=_around(rng, peak))


def emb_chain(
    rng: random.Random,
    internal: float = 600,
    external: float = 600,
    servers: tuple[int, int] = (3, 10),
) -> Chain:
    """One to three functions of mean capacity 1,000 before an app of 3 to 10 servers.

    Capacities are cut off at 100, since one near zero would need a rack of instances.
    """
    functions = tuple(
        Function(name=f"f{number}", capacity=_around(rng, 1000, least=100))
        for number in range(rng.randint(1, 3))
    )
    app = App(
        count=rng.randint(*servers),
        internal=_around(rng, internal),
        external=_around(rng, external),
    )
    return Chain(functions=functions, app=app, ingress=app.outflow)


@dataclass(frozen=True)
class Arrival:
    """Times are in mean stays."""

    time: float
    departure: float
    chain: Chain


def arrivals(rng: random.Random, requests: Requests, slots: int, load: float) -> Iterator[Arrival]:
    """An endless Poisson process that, were nothing refused, would fill `load` of the slots."""
    sample = random.Random(0)
    members = statistics.mean(sum(sizing.size(requests(sample)).counts) for _ in range(1000))
    time = 0.0
    while True:
        time += rng.expovariate(load * slots / members)
        yield Arrival(time, time + rng.expovariate(1), requests(rng))
