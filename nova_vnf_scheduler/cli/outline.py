"""Which part of a topology a picture shows, so that any size stays readable."""

from __future__ import annotations

import heapq
import itertools
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from nova_vnf_scheduler.model.fabric import Fabric
from nova_vnf_scheduler.model.load import IDLE

MAX_ROWS = 48
# Of a switch whose children do not all fit, this many of the fullest are shown.
SAMPLE = 6
# Up to this many hosts, idle ones are shown too.
SMALL_TREE = 16

# By host, how many members carry each label.
Members = Mapping[str, Counter[str]]


@dataclass
class Branch:
    """One node, or several siblings folded together. Without children, it is a row."""

    nodes: Sequence[str]
    members: Counter[str]
    hosts: int
    fullest: float  # the highest utilisation at or below the nodes
    is_idle: bool
    below: Branch | None = None  # all of a switch's children, folded
    children: list[Branch] = field(default_factory=list)

    def rows(self) -> Iterator[Branch]:
        if not self.children:
            yield self
        for child in self.children:
            yield from child.rows()


def utilisation(fabric: Fabric, link: str) -> float:
    """Of the busier direction at the busiest hour. An unlimited link has none."""
    capacity = fabric.topology.nodes[link].capacity
    peak = max(fabric.reserved.get(link, IDLE).peak)
    if capacity is None or not peak:
        return 0.0
    return peak / capacity if capacity else float("inf")


def outline(fabric: Fabric, members: Members) -> Branch:
    """Unfold the tree from the top, the fullest branches first, while rows are left."""
    topology = fabric.topology
    branches: dict[str, Branch] = {}
    for name in itertools.chain.from_iterable(topology.by_level):
        below = _folded([branches[child] for child in topology.children[name]])
        branches[name] = Branch(
            [name],
            below.members + members.get(name, Counter()),
            below.hosts + topology.nodes[name].is_host,
            max(below.fullest, utilisation(fabric, name)),
            below.is_idle and not members.get(name) and not fabric.reserved.get(name),
            below if below.nodes else None,
        )
    show_idle = len(topology.hosts) <= SMALL_TREE
    rows_left = MAX_ROWS - 1
    waiting = [(0, 0.0, topology.root)]
    while waiting:
        depth, _, name = heapq.heappop(waiting)
        children = [branches[child] for child in topology.children[name]]
        shown = [child for child in children if show_idle or not child.is_idle]
        if not shown:
            continue
        if len(shown) > rows_left:
            if rows_left < SAMPLE:
                continue
            count = SAMPLE if depth else rows_left
            shown = heapq.nlargest(count, shown, key=lambda child: child.fullest)
        kept = {child.nodes[0] for child in shown}
        rest = [child for child in children if child.nodes[0] not in kept]
        branch = branches[name]
        branch.children = [child for child in children if child.nodes[0] in kept]
        branch.children += [_folded(rest)] if rest else []
        rows_left -= len(branch.children) - 1
        for child in shown:
            heapq.heappush(waiting, (depth + 1, -child.fullest, child.nodes[0]))
    return branches[topology.root]


def _folded(branches: Sequence[Branch]) -> Branch:
    if len(branches) == 1:
        return branches[0]
    members: Counter[str] = Counter()
    for branch in branches:
        members.update(branch.members)
    return Branch(
        [name for branch in branches for name in branch.nodes],
        members,
        sum(branch.hosts for branch in branches),
        max((branch.fullest for branch in branches), default=0.0),
        all(branch.is_idle for branch in branches),
    )
