"""Room on hosts: a vector of resource classes for each, and what each role needs of them."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nova_vnf_scheduler.model.topology import Topology

Resources = Mapping[str, int]

# The only class without a cloud.
SLOTS = "slots"

# Members that a host does not take together, though the amounts add up, as when they straddle its
# NUMA cells. Each term is some roles, by number, and how many members of those.
Exclusion = tuple[tuple[tuple[int, ...], int], ...]


def largest(all_resources: Iterable[Resources]) -> dict[str, int]:
    """The least resources that hold any one of these."""
    most: dict[str, int] = {}
    for resources in all_resources:
        for name, amount in resources.items():
            most[name] = max(amount, most.get(name, 0))
    return most


def lacking(needed: Resources, free: Resources) -> dict[str, int]:
    """By how much each class is short."""
    short = {name: amount - max(0, free.get(name, 0)) for name, amount in needed.items()}
    return {name: amount for name, amount in short.items() if amount > 0}


def less(free: Resources, held: Resources) -> dict[str, int]:
    return {name: amount - held.get(name, 0) for name, amount in free.items()}


def times(resources: Resources, count: int) -> dict[str, int]:
    return {name: amount * count for name, amount in resources.items()}


def describe_resources(resources: Resources) -> str:
    return " and ".join(f"{amount} {name}" for name, amount in sorted(resources.items()))


@dataclass(frozen=True)
class Room:
    """Hosts are in the order of `Topology.hosts`, and roles in that of `SizedChain.roles`."""

    classes: tuple[str, ...]
    free: NDArray[np.int64]  # hosts x classes
    needs: NDArray[np.int64]  # roles x classes; each role needs something
    allowed: NDArray[np.bool_]  # roles x hosts
    exclusions: Mapping[int, Sequence[Exclusion]] = field(default_factory=dict)  # by host

    def takes(self, host: int, members: Sequence[int]) -> bool:
        """Whether a host is allowed for these members of each role, and has room for them."""
        counts = np.array(members)
        is_roomy = (counts @ self.needs <= np.maximum(self.free[host], 0)).all()
        is_allowed = not counts[~self.allowed[:, host]].any()
        return bool(is_roomy and is_allowed and not self.excludes(host, counts))

    def excludes(self, host: int, cases: NDArray[np.int64]) -> Any:
        """Whether counts by role, or roles x cases, meet one of a host's exclusions."""
        met = np.zeros(cases.shape[1:], bool)
        for exclusion in self.exclusions.get(host, ()):
            met |= np.all([cases[list(roles)].sum(axis=0) >= n for roles, n in exclusion], axis=0)
        return met

    @classmethod
    def of_slots(cls, free_slots: NDArray[np.int64], roles: int) -> Room:
        """Without a cloud, every member takes one slot on any host."""
        needs = np.ones((roles, 1), np.int64)
        return cls((SLOTS,), free_slots[:, None], needs, np.ones((roles, len(free_slots)), bool))

    @classmethod
    def of_resources(
        cls,
        topology: Topology,
        free: Mapping[str, Resources],
        needs: Sequence[Resources],
        allowed: Sequence[Collection[str]],
    ) -> Room:
        classes = tuple(sorted(largest(needs)))
        table = np.zeros((len(topology.hosts), len(classes)), np.int64)
        index = topology.host_index
        known = [host for host in free if host in index]
        numbers = [index[host] for host in known]
        for column, name in enumerate(classes):
            table[numbers, column] = [free[host].get(name, 0) for host in known]
        mask = np.zeros((len(allowed), len(topology.hosts)), bool)
        for row, hosts in zip(mask, allowed, strict=True):
            row[[index[host] for host in hosts if host in index]] = True
        wanted = np.array([[need.get(name, 0) for name in classes] for need in needs], np.int64)
        return cls(classes, np.maximum(table, 0), wanted, mask)
