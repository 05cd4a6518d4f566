"""The last step of every import: one root, distinct names, and capacities."""

from __future__ import annotations

import itertools
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from nova_vnf_scheduler.formats.fields import MAX_TEXT, suggestion
from nova_vnf_scheduler.formats.importers.job import Job
from nova_vnf_scheduler.formats.numbers import quote
from nova_vnf_scheduler.model.load import describe
from nova_vnf_scheduler.model.sizing import MAX_RATE
from nova_vnf_scheduler.model.topology import (
    DEFAULT_LEVEL_NAMES,
    DEFAULT_SLOTS,
    MAX_DEPTH,
    Node,
    Topology,
    name_levels,
)

ROOT = "core"


@dataclass(eq=False, slots=True)
class Draft:
    """A node whose name may still clash with another's. Level 0 is a host."""

    name: str
    level: int
    parent: Draft | None = None
    capacity: int | None = None
    slots: int | None = None


def finish(job: Job, hosts: Sequence[Draft], level_names: Sequence[str] = ()) -> Topology:
    """The tree above `hosts`."""
    if not hosts:
        raise job.error(None, "no hosts were found")
    if odd := [host.name for host in hosts if not re.fullmatch(r"[\w.:-]+", host.name)]:
        job.warn("these hosts have a space or a sign in their name, as Nova's seldom do", *odd)
    job.warn_of_idle_patterns()
    children = _children(hosts)
    root = _root(job, children)
    drafts = list(_from_the_top(root, children))
    job.check_size(None, nodes=len(drafts))
    if level_names and len(level_names) <= root.level and ROOT not in level_names:
        level_names = [*level_names, ROOT]
    levels = name_levels(level_names, root.level)[: root.level + 1]
    _set_capacities(job, drafts, levels)
    _rename_switches(job, drafts)
    are_usual = levels == name_levels((), root.level)[: len(levels)]
    return Topology(map(_node, drafts), () if are_usual else levels)


def _node(draft: Draft) -> Node:
    parent = draft.parent.name if draft.parent else None
    slots = DEFAULT_SLOTS if draft.slots is None else draft.slots
    return Node(draft.name, parent, not draft.level, draft.capacity, slots=slots)


def natural(name: str) -> list[str]:
    """A key that sorts host2 before host10."""
    pieces = re.split(r"([0-9]+)", name.casefold())
    return [piece.zfill(20) if index % 2 else piece for index, piece in enumerate(pieces)]


def _children(hosts: Sequence[Draft]) -> dict[Draft | None, list[Draft]]:
    children: dict[Draft | None, list[Draft]] = defaultdict(list)
    found = list(hosts)
    for draft in found:
        if draft.parent and draft.parent not in children:
            found.append(draft.parent)
        children[draft.parent].append(draft)
    for siblings in children.values():
        siblings.sort(key=lambda draft: natural(draft.name))
    return children


def _root(job: Job, children: dict[Draft | None, list[Draft]]) -> Draft:
    root, *others = tops = children[None]
    if others:
        job.note("Added a root above the top switches", *(top.name for top in tops))
        root = Draft(ROOT, 1 + max(top.level for top in tops))
        children[root] = tops
        for top in tops:
            top.parent = root
    if root.level > MAX_DEPTH:
        raise job.error(None, f"the tree is deeper than the limit of {MAX_DEPTH} levels")
    return root


def _from_the_top(root: Draft, children: dict[Draft | None, list[Draft]]) -> Iterator[Draft]:
    yield root
    for child in children.get(root, ()):
        yield from _from_the_top(child, children)


def _set_capacities(job: Job, drafts: Sequence[Draft], levels: Sequence[str]) -> None:
    given = {}
    for level, capacity in job.uplinks.items():
        known = [*levels, *map(str, range(len(levels)))]
        if level in known:
            given[known.index(level) % len(levels)] = capacity
        elif level in DEFAULT_LEVEL_NAMES or level.isdecimal():
            job.warn(f"--uplink {level} has no effect, as the levels are", *levels)
        else:
            cause = f"--uplink: there is no level {quote(level)}{suggestion(level, levels)}"
            raise job.error(None, cause)
    for draft in drafts:
        if draft.capacity is None:
            draft.capacity = given.get(draft.level)
        if draft.capacity is None and draft.parent:
            option = f"--uplink {levels[draft.level]}=BANDWIDTH"
            job.warn(f"these links are unlimited without {option}", draft.name)
        if (draft.capacity or 0) > MAX_RATE:
            cause = f"the uplink of {quote(draft.name)} is past the limit of {describe(MAX_RATE)}"
            raise job.error(None, cause)


def _rename_switches(job: Job, drafts: Sequence[Draft]) -> None:
    """Hosts keep their names, which Nova knows. Brackets would be read as a range."""
    taken = {draft.name.casefold() for draft in drafts if not draft.level}
    numbers = itertools.count(2)
    for draft in drafts:
        if not draft.level:
            continue
        name = stem = draft.name.replace("[", "(").replace("]", ")")[: MAX_TEXT - 10].strip()
        while name.casefold() in taken:
            name = f"{stem}-{next(numbers)}"
        taken.add(name.casefold())
        if name != draft.name:
            job.note("Renamed", f"{draft.name} to {name}")
            draft.name = name
