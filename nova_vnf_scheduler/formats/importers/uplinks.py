"""Which links between switches lead from a rack to the other racks, and what they carry.

Tier by tier, the switches above are sorted into sets that serve the same nodes, and each node
keeps its links to one set. The sets are the next tier's nodes.
"""

from __future__ import annotations

import itertools
from collections import Counter, defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import NamedTuple

import networkx as nx

from nova_vnf_scheduler.formats.importers import kinds
from nova_vnf_scheduler.formats.importers.draft import natural
from nova_vnf_scheduler.formats.importers.job import Job, some
from nova_vnf_scheduler.formats.importers.kinds import Kind
from nova_vnf_scheduler.formats.importers.racks import SLOW, Switches
from nova_vnf_scheduler.model.topology import MAX_DEPTH

# A switch that reaches this many nodes and misses one lacks a cable. With fewer, it is in doubt.
_MANY = 3

# A node's links by the switch above, in kbit/s; 0 where the speed is not known.
Row = Mapping[str, int]


class _Sort(NamedTuple):
    """Only switches of one sort share a node's traffic. The lowest is the likeliest spine."""

    is_named_apart: bool
    is_slow: bool
    is_no_spine: bool


@dataclass(eq=False)
class _Set:
    sort: _Sort
    below: frozenset[Switches]  # what its first switch is cabled to
    switches: list[str] = field(default_factory=list)


class Uplinks:
    """`switches` has only switches. `racks` are those with hosts, at whatever tier."""

    def __init__(
        self, switches: nx.Graph[str], tier: Mapping[str, int], racks: Sequence[Switches], job: Job
    ) -> None:
        self.upward: set[tuple[str, str]] = set()  # (lower, upper)
        self.peers: set[tuple[str, str]] = set()  # both ways
        self.limits: dict[str, int] = {}  # by one switch of a node that cannot use all its links
        self._graph, self._tier, self._job = switches, tier, job
        self._serving = {switch for rack in racks for switch in rack}
        nodes: list[Switches] = []
        for level in range(1, max(tier.values(), default=0) + 1):
            taken = {switch for node in nodes for switch in node}
            nodes += [r for r in racks if tier[min(r)] == level and taken.isdisjoint(r)]
            if nodes and level > MAX_DEPTH:
                raise job.error(None, f"the tree is deeper than the limit of {MAX_DEPTH} levels")
            if nodes:
                nodes = self._rise(nodes, level)
        self._check_still_joined(racks)

    def _rise(self, nodes: Sequence[Switches], level: int) -> list[Switches]:
        node_of = {switch: node for node in nodes for switch in node}
        rows: dict[Switches, Counter[str]] = {node: Counter() for node in nodes}
        beside: dict[Switches, list[tuple[str, str]]] = defaultdict(list)
        below: dict[str, set[Switches]] = defaultdict(set)
        for switch, node in sorted(node_of.items()):
            for other, link in self._graph[switch].items():
                if other in node_of:
                    self.peers.add((switch, other))
                    beside[node] += [(switch, other)] * (other not in node)
                elif self._tier[other] > level:
                    rows[node][other] += link["capacity"]
                    below[other].add(node)
        reach = self._reach(below, level)
        set_of = self._sets(below, rows)
        ranks = {
            each: (-max(map(reach.__getitem__, each.switches)), each.sort, -len(each.below), number)
            for number, each in enumerate(dict.fromkeys(set_of.values()))
        }
        chosen: dict[_Set, dict[Switches, Row]] = defaultdict(dict)
        for node, row in rows.items():
            best = min((set_of[switch] for switch in row), key=ranks.__getitem__, default=None)
            if best is None:
                continue
            # What leads to no other node may still be the way out, from the top of the tree.
            is_top = len(nodes) == 1 or not (beside[node] or best.sort.is_named_apart)
            if is_top or max(map(reach.__getitem__, best.switches)) > 1:
                chosen[best][node] = {s: rate for s, rate in row.items() if set_of[s] is best}
        above = [self._join(own, below, reach) for own in chosen.values()]
        self._report(rows, {switch for node in above for switch in node})
        self._hang(beside, node_of, {node for own in chosen.values() for node in own})
        return above

    def _reach(self, below: Mapping[str, set[Switches]], level: int) -> dict[str, int]:
        """For each switch above, how many nodes it leads to without coming down on the way."""
        higher = self._graph.subgraph(s for s in self._graph if self._tier.get(s, 0) > level)
        reach: dict[str, int] = {}
        for network in nx.connected_components(higher):
            nodes = {node for switch in network for node in below.get(switch, ())}
            further = [s for s in network & self._serving if s not in below]
            reach |= dict.fromkeys(network, len(nodes) + len(further))
        return reach

    def _sets(
        self, below: Mapping[str, set[Switches]], rows: Mapping[Switches, Row]
    ) -> dict[str, _Set]:
        set_of: dict[str, _Set] = {}
        first: dict[tuple[_Sort, Switches], _Set] = {}
        for switch in sorted(below, key=lambda name: (-len(below[name]), natural(name))):
            nodes = below[switch]
            is_slow = 0 < max(rows[node][switch] for node in nodes) <= SLOW
            sort = _Sort(kinds.is_apart(switch), is_slow, kinds.of_device(switch) is not Kind.SPINE)
            shared = Counter(first[sort, node] for node in nodes if (sort, node) in first)
            like = (each for each, count in shared.items() if 2 * count > len(each.below))
            set_of[switch] = next(like, None) or _Set(sort, frozenset(nodes))
            set_of[switch].switches.append(switch)
            for node in nodes:
                first.setdefault((sort, node), set_of[switch])
        return set_of

    def _join(
        self,
        rows: Mapping[Switches, Row],
        below: Mapping[str, set[Switches]],
        reach: Mapping[str, int],
    ) -> Switches:
        """Put nodes below those switches of their set that carry their traffic."""
        cabled = {switch for row in rows.values() for switch in row}
        near = len({node for switch in cabled for node in below[switch]})
        # Where some lead on to further racks, those that do not are dead ends.
        onward = {switch for switch in cabled if reach[switch] > near} or cabled
        missed = {switch: rows.keys() - below[switch] for switch in onward}
        counted = {node: _counted(row, rows, missed) for node, row in rows.items()}
        used = frozenset(itertools.chain.from_iterable(counted.values()))
        usual = {s: _commonest([row[s] for row in rows.values() if row.get(s)]) for s in used}
        for node, row in rows.items():
            self.upward.update(itertools.product(node, used & row.keys()))
            known = [row[switch] for switch in used & row.keys() if row[switch]]
            limit = _in_proportion(counted[node], usual) or min(known, default=0)
            if limit < sum(known):
                self.limits[min(node)] = limit
                why = "as its links are not those of the other racks"
                self._job.warn(f"lowered the uplink of each of these, {why}", min(node))
        for switch in sorted(used):
            if lacking := sorted(map(min, missed.get(switch, ()))):
                self._job.warn("no cable joins", *(f"{name} to {switch}" for name in lacking))
        return used

    def _report(self, rows: Mapping[Switches, Row], used: Collection[str]) -> None:
        for node, row in rows.items():
            for switch in row:
                if switch not in used:
                    self._job.warn(
                        "left out switches that are no spines, as they do not lead to the other "
                        "racks or their names say so. If outside traffic enters at one, add it to "
                        'the topology below its switch, and name it as "outside"',
                        f"{switch} on {min(node)}",
                    )
                elif (min(node), switch) not in self.upward:
                    self._job.warn("left out links to a second pod", f"{min(node)} to {switch}")

    def _hang(
        self,
        beside: Mapping[Switches, Sequence[tuple[str, str]]],
        node_of: Mapping[str, Switches],
        placed: set[Switches],
    ) -> None:
        """A node with no way up goes below a neighbour that has one."""
        waiting = sorted(placed, key=min)
        for node in waiting:
            for switch, other in beside.get(node, ()):
                if (lower := node_of[other]) not in placed:
                    placed.add(lower)
                    waiting.append(lower)
                    self.upward.update(ends for ends in beside[lower] if ends[1] in node)
                    self._job.note("Put below a switch of their own tier", f"{other} on {switch}")

    def _check_still_joined(self, racks: Sequence[Switches]) -> None:
        """Or the tree would join them by links of no limit."""
        lowers = {lower for lower, _ in self.upward}
        kept = nx.utils.UnionFind()
        for ends in (*racks, *self.upward, *(p for p in self.peers if lowers.isdisjoint(p))):
            kept.union(*ends)
        for network in nx.connected_components(self._graph):
            parts = {kept[switch]: switch for switch in sorted(network & self._serving)}
            if len(parts) > 1:
                raise self._job.error(
                    None,
                    f"no tree can be told: {some(sorted(parts.values()))} are joined only by links "
                    "that were left out; add the cables that are missing, or use --exclude",
                )


def _counted(row: Row, rows: Mapping[Switches, Row], missed: Mapping[str, set[Switches]]) -> Row:
    """A node's links to the switches that reach all the others, or else its slowest link.

    A switch may miss one of many, if all that this one can take fits on the links that reach it.
    """

    def leads_to_all(switch: str) -> bool:
        if len(missed[switch]) != 1 or len(rows) <= _MANY:
            return not missed[switch]
        lacking = rows[next(iter(missed[switch]))]
        return sum(lacking.values()) <= sum(row.get(other, 0) for other in lacking)

    counted = {
        switch: rate for switch, rate in row.items() if switch in missed and leads_to_all(switch)
    }
    return counted or dict([min(row.items(), key=lambda link: (link[0] not in missed, link[1]))])


def _commonest(rates: Sequence[int]) -> int:
    counts = Counter(rates)
    return min(counts, key=lambda rate: (-counts[rate], rate), default=0)


def _in_proportion(row: Row, usual: Row) -> int:
    """What a node's links carry when every node divides its traffic among them in one ratio.

    Their sum would overstate a node whose fast link leads to the other nodes' slow ones.
    """
    known = [switch for switch, rate in row.items() if rate]
    scale = min((Fraction(row[switch], usual[switch]) for switch in known), default=0)
    return int(scale * sum(usual[switch] for switch in known))
