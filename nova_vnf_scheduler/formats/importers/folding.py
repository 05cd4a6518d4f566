"""Fold a network, in which a device may have several parents, into a tree.

The parents of one node become one node, over and over: a dual-homed host joins its MLAG pair,
the pair joins its spines, and so on upward.
"""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import networkx as nx

from nova_vnf_scheduler.formats.importers.draft import Draft, finish, natural
from nova_vnf_scheduler.formats.importers.job import Job, some
from nova_vnf_scheduler.model.topology import MAX_DEPTH, Topology

_LONGEST_NAME = 60


class Device(NamedTuple):
    name: str
    is_host: bool = False


class Link(NamedTuple):
    lower: Device
    upper: Device
    capacity: int | None
    line: int | None


def fold(
    job: Job,
    links: Sequence[Link],
    peer_links: Sequence[Link],
    limits: Mapping[str, int] | None = None,
) -> Topology:
    """`links` lead upward and hold no cycle. `peer_links` join switches of one tier.

    `limits` has, by one of its switches, the most that a node's links carry in all.
    """
    graph = _above_hosts(job, links)
    groups = _Groups(graph)
    drafts = _drafts(job, groups)
    unknown = []
    for link in links:
        if link.lower not in graph:
            continue
        draft = drafts[groups[link.lower]]
        if draft.parent is not drafts[groups[link.upper]]:
            job.note("Dropped links that skip a tier", _ends(link))
        elif link.capacity is None:
            unknown.append((draft, link))
        else:
            draft.capacity = (draft.capacity or 0) + link.capacity
    for name, limit in (limits or {}).items():
        if Device(name) in graph and (draft := drafts[groups[Device(name)]]).capacity:
            draft.capacity = min(draft.capacity, limit)
    for draft, link in unknown:
        if draft.capacity is not None:
            job.warn("cables without a speed add nothing to their link", _ends(link))
    _drop_peer_links(job, peer_links, {device: drafts[groups[device]] for device in graph})
    return finish(job, [draft for draft in drafts.values() if not draft.level])


def _ends(link: Link) -> str:
    return f"{link.lower.name} to {link.upper.name}"


def _above_hosts(job: Job, links: Sequence[Link]) -> nx.DiGraph[Device]:
    graph: nx.DiGraph[Device] = nx.DiGraph()
    graph.add_edges_from((link.lower, link.upper) for link in links)
    hosts = [device for device in graph if device.is_host]
    reached = {device for layer in nx.bfs_layers(graph, hosts) for device in layer}
    if idle := [device for device in graph if device not in reached]:
        job.note("Left out switches with no host below", *(device.name for device in idle))
        graph.remove_nodes_from(idle)
    if sum(1 for _ in nx.topological_generations(graph)) > MAX_DEPTH + 1:
        raise job.error(None, f"the tree is deeper than the limit of {MAX_DEPTH} levels")
    return graph


class _Groups:
    """The devices that fold into each node, which goes by one of them."""

    def __init__(self, graph: nx.DiGraph[Device]) -> None:
        self._sets = nx.utils.UnionFind(graph)
        self._parents = {device: set(graph[device]) for device in graph}
        self._lowest: dict[frozenset[Device], set[Device]] = {}
        self.members: dict[Device, list[Device]] = defaultdict(list)
        for device in graph:
            self._merge_upward(self[device])
        for device in graph:
            self.members[self[device]].append(device)

    def __getitem__(self, device: Device) -> Device:
        group: Device = self._sets[device]
        return group

    def parents(self, group: Device) -> set[Device]:
        return {self[parent] for parent in self._parents[group]}

    def _merge_upward(self, group: Device) -> None:
        while True:
            parents = self._parents[group] = self._without_ancestors(self.parents(group))
            if len(parents) < 2:
                return
            grandparents = set().union(*map(self._parents.pop, parents))
            # Sorted, so that the result does not depend on the order of a set.
            self._sets.union(*sorted(parents))
            group = self[min(parents)]
            self._parents[group] = grandparents

    def _without_ancestors(self, parents: set[Device]) -> set[Device]:
        """A link to a parent's own ancestor skips a tier; merging the two would make a cycle."""
        if len(parents) < 2:
            return parents
        key = frozenset(parents)
        if key not in self._lowest:
            ancestors: set[Device] = set()
            tier = parents
            while tier := set().union(*map(self.parents, tier)) - ancestors:
                ancestors |= tier
            self._lowest[key] = parents - ancestors
        return self._lowest[key]


def _drafts(job: Job, groups: _Groups) -> dict[Device, Draft]:
    drafts = {}
    for group, members in groups.members.items():
        names = sorted((member.name for member in members), key=natural)
        drafts[group] = Draft(_joint_name(names), level=0)
        if len(names) > 1:
            job.note(f"Folded {len(names)} switches into {drafts[group].name}", *names)
    for group, draft in drafts.items():
        draft.parent = next((drafts[parent] for parent in groups.parents(group)), None)
    for draft in drafts.values():
        while draft.parent and draft.parent.level <= draft.level <= MAX_DEPTH:
            draft.parent.level = draft.level + 1
            draft = draft.parent
    return drafts


def _joint_name(names: Sequence[str]) -> str:
    """leaf-1a and leaf-1b make leaf-1a+1b."""
    stems = (names[0][: match.end()] for match in re.finditer("[-_/]", names[0]))
    start = max((len(s) for s in stems if all(name.startswith(s) for name in names)), default=0)
    name = "+".join([names[0], *(other[start:] for other in names[1:])])
    is_short = len(names) == 1 or len(name) <= _LONGEST_NAME
    return name if is_short else f"{names[0]}+{len(names) - 1}-more"


def _drop_peer_links(job: Job, links: Iterable[Link], drafts: dict[Device, Draft]) -> None:
    between_tops: nx.MultiGraph[Draft] = nx.MultiGraph()
    for link in links:
        one, other = drafts.get(link.lower), drafts.get(link.upper)
        if one and other and one is not other and not (one.parent or other.parent):
            between_tops.add_edge(one, other, link=link)
        else:
            job.note("Dropped peer links", _ends(link))
    for tops in nx.connected_components(between_tops):
        joining = [link for *_, link in between_tops.edges(tops, data="link")]
        names = sorted(top.name for top in tops)
        if len(tops) > 2:
            raise job.error(
                min((link.line for link in joining if link.line), default=None),
                f"no tree can be told: {some(names)} are joined in a cycle, line or mesh, "
                "with no switch above them",
            )
        job.note("Took the links between two top switches as the uplink of both", *names)
        known = [link.capacity for link in joining if link.capacity is not None]
        for top in tops:
            top.capacity = sum(known) if known else None
