"""Chains that talk to each other are linked: each is charged for where the others' members are."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import networkx as nx

from nova_vnf_scheduler.ledger.entry import Entry


def group_of(entry: Entry, entries: Mapping[str, Entry]) -> list[Entry]:
    """It, and then those of `entries` that are linked to it."""
    groups = linked_groups({**entries, entry.id: entry}.values())
    group = next(group for group in groups if any(each is entry for each in group))
    return sorted(group, key=lambda each: each is not entry)


def linked_groups(entries: Iterable[Entry]) -> list[list[Entry]]:
    by_id = {entry.id: entry for entry in entries}
    graph = nx.Graph((e.id, other) for e in by_id.values() for other in (e.id, *e.targets))
    groups = (
        [by_id[n] for n in sorted(ids) if n in by_id] for ids in nx.connected_components(graph)
    )
    return list(groups)
