"""A topology as arrays, to ask about every subtree at once."""

from __future__ import annotations

import itertools
import weakref

import numpy as np
from numpy.typing import NDArray

from nova_vnf_scheduler.model.topology import Topology

Ints = NDArray[np.int64]
Floats = NDArray[np.float64]


class Layout:
    """Nodes are numbered level by level, so a host's number is its place in `Topology.hosts`."""

    def __init__(self, topology: Topology) -> None:
        self.names = list(itertools.chain.from_iterable(topology.by_level))
        self.index = {name: number for number, name in enumerate(self.names)}
        ends = itertools.accumulate(map(len, topology.by_level), initial=0)
        self.levels = [slice(*pair) for pair in itertools.pairwise(ends)]
        self.first_host = np.array([topology.span[name].start for name in self.names])
        parents = [topology.nodes[name].parent for name in self.names[:-1]]
        self.parent = np.array([self.index[parent] for parent in parents if parent], np.intp)
        capacities = (topology.nodes[name].capacity for name in self.names)
        self.capacity = np.array([np.inf if rate is None else rate for rate in capacities], float)
        # What one Mbit/s costs from each node to the outside.
        self.path_cost = np.array([topology.cost(name) for name in self.names])
        for nodes in self.levels[-2::-1]:
            self.path_cost[nodes] += self.path_cost[self.parent[nodes]]

    def summed(self, per_host: Ints, ceilings: Ints | None = None) -> Ints:
        """For each node the sum over its children, cut off at its own and all higher ceilings."""
        sums = np.zeros(len(self.names), np.int64)
        sums[self.levels[0]] = per_host
        for nodes in self.levels:
            if ceilings is not None:
                np.minimum(sums[nodes], ceilings[nodes], out=sums[nodes])
            if nodes != self.levels[-1]:
                np.add.at(sums, self.parent[nodes], sums[nodes].copy())
        if ceilings is not None:
            for nodes in self.levels[-2::-1]:
                np.minimum(sums[nodes], sums[self.parent[nodes]], out=sums[nodes])
        return sums


_LAYOUTS: weakref.WeakKeyDictionary[Topology, Layout] = weakref.WeakKeyDictionary()


def layout_of(topology: Topology) -> Layout:
    if topology not in _LAYOUTS:
        _LAYOUTS[topology] = Layout(topology)
    return _LAYOUTS[topology]
