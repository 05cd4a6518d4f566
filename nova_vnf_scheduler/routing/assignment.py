"""Assigning pairs to one instance of each function of a chain, at the least energy (LB-MAP).

One function is a minimum-cost flow. Several are a multi-dimensional assignment problem, which
we solve one function at a time and measure against a Lagrangian lower bound.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.routing import transport
from nova_vnf_scheduler.routing.energy import UNREACHABLE, Energy
from nova_vnf_scheduler.routing.network import Node
from nova_vnf_scheduler.routing.transport import Ints, Method

MAX_FUNCTIONS = 16
MAX_CELLS = 20_000_000
ROUNDS = 3


class Pair(NamedTuple):
    source: Node
    destination: Node
    flows: int = 1


class Instance(NamedTuple):
    name: str
    node: Node
    capacity: int | None = None  # in flows; None is an even share, rounded up


@dataclass(frozen=True)
class Assignment:
    """Arrays have an entry for each set of a pair's flows that go the same way, by pair."""

    pairs: Ints  # places in the given pairs
    flows: Ints
    instances: Ints  # functions x entries: places in each function's instances
    energies: Ints  # of one flow
    lower_bound: int = 0

    @property
    def energy(self) -> int:
        return int(self.flows @ self.energies)

    @property
    def optimal(self) -> bool:
        """Whether it is proven to be."""
        return self.energy == self.lower_bound


def capacities_of(instances: Sequence[Instance], flows: int) -> list[int]:
    even = -(-flows // max(len(instances), 1))
    return [even if each.capacity is None else each.capacity for each in instances]


def assign(
    energy: Energy,
    pairs: Sequence[Pair],
    functions: Mapping[str, Sequence[Instance]],
    method: str = transport.OPTIMAL,
    rounds: int = ROUNDS,
) -> Assignment:
    """`functions` are in traffic order. Raises DoesNotFit with each function's shortfall."""
    flows = sum(pair.flows for pair in pairs)
    _check(len(pairs), len(energy.own), flows, functions)
    stages = _Stages(energy, pairs, list(functions.values()), flows)
    if len(functions) == 1 or method != transport.OPTIMAL:
        best = stages.in_turn(transport.METHODS[method])
        bound = best.energy if method == transport.OPTIMAL else stages.reprice()
    else:
        best, bound = stages.improved(stages.in_turn(transport.min_cost_flow), rounds), 0
        for _ in range(rounds):
            known, bound = bound, stages.reprice()
            if bound in (known, best.energy):
                break
            rival = stages.improved(stages.in_turn(transport.min_cost_flow), rounds)
            best = min(best, rival, key=lambda each: each.energy)
    if (cut_off := best.energies >= UNREACHABLE).any():
        pair = pairs[best.pairs[cut_off][0]]
        raise errors.DoesNotFit(
            f"{best.flows[cut_off].sum()} flow(s) have no path through instances with room, "
            f"such as that from {pair.source} to {pair.destination}."
        )
    by_pair = np.argsort(best.pairs, kind="stable")
    return Assignment(
        best.pairs[by_pair],
        best.flows[by_pair],
        best.instances[:, by_pair],
        best.energies[by_pair],
        bound,
    )


def _check(pairs: int, nodes: int, flows: int, functions: Mapping[str, Sequence[Instance]]) -> None:
    if not (pairs and 1 <= len(functions) <= MAX_FUNCTIONS):
        raise errors.InvalidInput(f"an assignment needs pairs, and 1 to {MAX_FUNCTIONS} functions")
    instances = sum(map(len, functions.values()))
    if max(pairs, nodes) * instances > MAX_CELLS:
        raise errors.InvalidInput(
            f"{instances} instances times {pairs} pairs, or times {nodes} nodes, "
            f"are past the limit of {MAX_CELLS}"
        )
    shortfalls = [
        f'The instances of "{name}" can take {room} of the {flows} flows: {flows - room} short.'
        for name, own in functions.items()
        if (room := sum(capacities_of(own, flows))) < flows
    ]
    if shortfalls:
        raise errors.DoesNotFit(" ".join(shortfalls))


class _Stages:
    """A stage is one function's instances. Prices on them stand in for their capacities."""

    def __init__(
        self,
        energy: Energy,
        pairs: Sequence[Pair],
        stages: Sequence[Sequence[Instance]],
        flows: int,
    ) -> None:
        self._flows = np.array([pair.flows for pair in pairs], np.int64)
        self._capacities = [np.minimum(capacities_of(stage, flows), flows) for stage in stages]
        self._prices = [np.zeros(len(stage), np.int64) for stage in stages]
        nodes = [[instance.node for instance in stage] for stage in stages]
        sources, self._sources = np.unique(
            [energy.number[pair.source] for pair in pairs], return_inverse=True
        )
        destinations, self._destinations = np.unique(
            [energy.number[pair.destination] for pair in pairs], return_inverse=True
        )
        # Leg n leads to stage n, from the sources or the stage before. The last leads out.
        ends = [np.array([energy.number[node] for node in each]) for each in nodes[1:]]
        ends.append(destinations)
        self._legs = [energy.reaching(nodes[0])[:, sources].T]
        self._legs += [energy.leaving(at)[:, to] for at, to in zip(nodes, ends, strict=True)]

    def _onward(self) -> list[Ints]:
        """For each stage, destinations x instances: the least that the rest of the way costs."""
        onward = [self._legs[-1].T]
        for stage in range(len(self._prices) - 1, 0, -1):
            onward.append(_cheapest(onward[-1] + self._prices[stage], self._legs[stage].T))
        return onward[::-1]

    def in_turn(self, method: Method) -> Assignment:
        """Assign stage after stage, as if the later ones had room for all at their prices."""
        pairs, flows, visits = np.arange(len(self._flows)), self._flows, self._sources[None]
        for stage, onward in enumerate(self._onward()):
            costs = self._legs[stage][visits[-1]] + onward[self._destinations[pairs]]
            rows, instances, flows = method(costs, flows, self._capacities[stage])
            pairs, visits = pairs[rows], np.vstack([visits[:, rows], instances])
        return self._assignment(pairs, flows, visits[1:])

    def improved(self, best: Assignment, rounds: int) -> Assignment:
        """Assign each stage anew while the others stay, for as long as that saves energy."""
        for _ in range(rounds):
            before = best.energy
            for stage, capacities in enumerate(self._capacities):
                visits = self._visits(best.pairs, best.instances)
                costs = self._legs[stage][visits[stage]]
                costs = costs + self._legs[stage + 1].T[visits[stage + 2]]
                rows, chosen, flows = transport.min_cost_flow(costs, best.flows, capacities)
                instances = best.instances[:, rows]
                instances[stage] = chosen
                rival = self._assignment(best.pairs[rows], flows, instances)
                best = min(best, rival, key=lambda each: each.energy)
            if best.energy == before:
                break
        return best

    def reprice(self) -> int:
        """Give each stage in turn its best prices, and return the lower bound that they prove."""
        so_far = self._legs[0]
        for stage, onward in enumerate(self._onward()):
            if stage:
                so_far = _cheapest(so_far + self._prices[stage - 1], self._legs[stage])
            costs = so_far[self._sources] + onward[self._destinations]
            optimum = transport.min_cost_flow(costs, self._flows, self._capacities[stage])
            self._prices[stage] = transport.prices(costs, optimum)
        paid = (costs + self._prices[-1]).min(axis=1) @ self._flows
        return int(paid - sum(map(np.dot, self._prices, self._capacities)))

    def _visits(self, pairs: Ints, instances: Ints) -> Ints:
        return np.vstack([self._sources[pairs], instances, self._destinations[pairs]])

    def _assignment(self, pairs: Ints, flows: Ints, instances: Ints) -> Assignment:
        visits = self._visits(pairs, instances)
        energies = [leg[visits[n], visits[n + 1]] for n, leg in enumerate(self._legs)]
        return Assignment(pairs, flows, instances, np.sum(energies, axis=0))


def _cheapest(first: Ints, second: Ints) -> Ints:
    """The matrix product with (min, +) for (+, x): the cheapest way by any middle."""
    least: Ints = first[:, [0]] + second[0]
    for middle in range(1, len(second)):
        np.minimum(least, first[:, [middle]] + second[middle], out=least)
    return least
