"""Why a chain does not fit: what is short, and by how much."""

from __future__ import annotations

import contextlib
import dataclasses
import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.model.demand import Placement
from nova_vnf_scheduler.model.fabric import Shortfall
from nova_vnf_scheduler.model.room import describe_resources
from nova_vnf_scheduler.model.topology import with_article
from nova_vnf_scheduler.planning.problem import Problem, Proposal
from nova_vnf_scheduler.planning.searching.budget import Budget, Exhausted
from nova_vnf_scheduler.planning.searching.improve import improve
from nova_vnf_scheduler.planning.searching.layout import Ints
from nova_vnf_scheduler.planning.searching.search import Site
from nova_vnf_scheduler.planning.strategies import emb
from nova_vnf_scheduler.planning.strategies.auto import Auto
from nova_vnf_scheduler.planning.validator import with_pinned

STEPS = 1_000_000
SUBTREES_RANKED = 4096
SUBTREES_TRIED = 4


class _Text(NamedTuple):
    admin: str
    tenant: str

    @classmethod
    def public(cls, text: str) -> _Text:
        return cls(text, text)


def explain(problem: Problem, *, proven: bool, by_auto: bool) -> errors.DoesNotFit:
    """`proven` says that no placement exists, rather than that a search found none."""
    site = Site(problem)
    apart = _pinned_apart(site)
    cause = apart or _no_host(site) or _limit(site) or _room(site) or _links(site)
    sentences = [_Text.public(f"{problem.describe()} does not fit{_scope(problem)}."), cause]
    is_held = problem.highest_level < problem.topology.height
    if not apart and (is_held or not (proven or by_auto)) and (elsewhere := _elsewhere(problem)):
        sentences.append(elsewhere)
    sentences.append(_Text.public(f"This refusal is {'' if proven else 'not '}proven."))
    admin, tenant = map(" ".join, zip(*sentences, strict=True))
    return errors.DoesNotFit(admin, for_tenant=tenant)


def _level_name(problem: Problem, node: str) -> str:
    return problem.topology.level_names[problem.topology.level[node]]


def _scope(problem: Problem) -> str:
    if problem.one_host:
        return " on one host, as its group's affinity policy asks"
    if problem.highest_level == problem.topology.height:
        return ""
    return f" within {with_article(problem.topology.level_names[problem.highest_level])}"


def _closest(site: Site, node: str, rest: str, for_tenant: str | None = None) -> _Text:
    if node == site.topology.root:
        return _Text(f"The fabric {rest}.", f"The fabric {for_tenant or rest}.")
    return _Text(
        f"The closest is {node}: it {rest}.",
        f"The closest {_level_name(site.problem, node)} {for_tenant or rest}.",
    )


def _allowed_subtrees(site: Site) -> Ints:
    """The numbers of the nodes that `within` and the pinned members leave, the highest first."""
    layout, problem = site.space.layout, site.problem
    nodes = np.arange(layout.levels[problem.highest_level].stop)
    if problem.pinned:
        nodes = np.intersect1d(nodes, [layout.index[node] for node in site.over_pinned])
    return nodes[np.lexsort([nodes, -np.searchsorted([n.stop for n in layout.levels], nodes + 1)])]


def _pinned_apart(site: Site) -> _Text | None:
    if len(_allowed_subtrees(site)):
        return None
    node = site.over_pinned[0]
    said = "Its present members already span"
    return _Text(f"{said} {node}.", f"{said} {with_article(_level_name(site.problem, node))}.")


def _placing(problem: Problem) -> Iterator[tuple[int, str, int]]:
    roles = zip(itertools.count(), problem.sized.roles, problem.wanted)
    return (role for role in roles if role[2])


def _no_host(site: Site) -> _Text | None:
    for role, name, _ in _placing(site.problem):
        if not site.problem.room.allowed[role].any():
            needs = _short(site.problem, site.problem.room.needs[role])
            return _Text.public(f'No host can take a member of role "{name}", which needs {needs}.')
    return None


def _limit(site: Site) -> _Text | None:
    problem, space, nodes = site.problem, site.space, _allowed_subtrees(site)
    for spread in problem.spreads:
        wanted = spread.members(problem.wanted)
        alone = np.max([space.alone(role) for role in spread.counted], axis=0)
        most = space.layout.summed(alone, space.ceilings(spread))[nodes].max()
        if most < wanted <= space.layout.summed(alone)[nodes].max():
            room = f"room for {most} of the {wanted} to place"
            room += ", standby included" * (len(spread.counted) > 1)
            return _Text.public(f"{spread.role.describe_max_per()} leaves {room}.")
    return None


def _room(site: Site) -> _Text | None:
    problem, space, nodes = site.problem, site.space, _allowed_subtrees(site)
    if any(next(site.subtrees(level), None) for level in range(problem.highest_level + 1)):
        return None
    total, needed = space.wanted.sum(), space.wanted @ problem.room.needs
    if not space.most[nodes].any():
        return _no_member_fits(site, nodes)
    filled = np.minimum(space.most[nodes] / total, 1)
    for amount, free in zip(needed, space.by_class, strict=True):
        filled = np.minimum(filled, free[nodes] / amount if amount else 1)
    for role, _, wanted in _placing(problem):
        filled = np.minimum(filled, space.by_role[role, nodes] / wanted)
    number = nodes[np.lexsort([-space.most[nodes], -filled])[0]]
    node = space.layout.names[number]
    if short := _short(problem, needed - space.by_class[:, number]):
        return _closest(site, node, f"is {short} short")
    for role, name, wanted in _placing(problem):
        if (most := space.by_role[role, number]) < wanted:
            return _closest(site, node, f'has room for {most} of the {wanted} "{name}" members')
    return _closest(site, node, f"has room for {space.most[number]} of the {total} members")


def _short(problem: Problem, amounts: Ints) -> str:
    short = zip(problem.room.classes, amounts.tolist(), strict=True)
    return describe_resources({name: amount for name, amount in short if amount > 0})


def _no_member_fits(site: Site, nodes: Ints) -> _Text:
    problem, room = site.problem, site.problem.room
    role, name, _ = next(_placing(problem))
    near = np.zeros(len(room.free), bool)
    span = site.topology.span[site.space.layout.names[nodes[0]]]
    near[span if problem.pinned else slice(None)] = True
    missing = np.maximum(room.needs[role] - np.maximum(room.free, 0), 0)[near & room.allowed[role]]
    if len(missing):
        least = missing[(missing / np.maximum(room.needs[role], 1)).sum(axis=1).argmin()]
        if short := _short(problem, least):
            return _Text.public(f'The closest host is {short} short of one "{name}" member.')
    needs = _short(problem, room.needs[role])
    return _Text.public(f'No host there has the {needs} that another "{name}" member needs.')


def _links(site: Site) -> _Text:
    """The worst link of the placement that overfills links least, of a few that are tried."""
    problem, budget = site.problem, Budget(STEPS)
    misses: list[tuple[Placement, list[Shortfall]]] = []
    placed, total = 0, sum(problem.wanted)
    with contextlib.suppress(Exhausted):
        for node in _promising(site):
            new = emb.spread(site, node, site.space.wanted, budget) if total else {}
            placed = max(placed, count := sum(map(sum, new.values())))
            if count < total:
                continue
            budget.spend(4 * len(new) * site.costs.work(1) + 100 * len(site.costs.loaded))
            for trial in (improve(site, node, new, budget.share(0.2)), new):
                placement = with_pinned(problem, trial)
                if found := problem.fabric.shortfalls(problem.demand.charges_at(placement)):
                    misses.append((placement, found))
                    break
    if not misses:
        if placed < total:
            return _Text.public(f"The best packing found holds {placed} of the {total} members.")
        return _Text.public("Its strategy found no placement that the links can carry.")
    placement, found = min(misses, key=lambda miss: sum(short.amount for short in miss[1]))
    # Of links that are short by as much, the highest is the hardest to avoid.
    worst = max(found, key=lambda short: (short.amount, site.topology.level[short.link]))
    node = site.topology.subtree_of(placement)
    room = f"has room for all {sum(problem.sized.counts)}, but "
    texts = [room + worst.describe(names=names) for names in (True, False)]
    if worst.link == node:
        texts = [texts[0].replace(f"the uplink of {node}", "its uplink")] * 2
    return _closest(site, node, *texts)


def _promising(site: Site) -> Iterator[str]:
    for level in range(site.problem.highest_level, -1, -1):
        ranked = itertools.islice(site.subtrees(level), SUBTREES_RANKED)
        yield from sorted(ranked, key=site.excess_above)[:SUBTREES_TRIED]


def _elsewhere(problem: Problem) -> _Text | None:
    """Where the default strategy would put it, were it not held to a level."""
    chain = dataclasses.replace(problem.sized.chain, within=None)
    sized = dataclasses.replace(problem.sized, chain=chain)
    freed = dataclasses.replace(problem, sized=sized, one_host=False, min_utilisation=None)
    answer = Auto(STEPS).propose(freed)
    if not isinstance(answer, Proposal):
        return None
    node = problem.topology.subtree_of([*answer.new, *problem.pinned])
    how = "" if problem.topology.level[node] > problem.highest_level else ' with strategy "auto"'
    is_root = node == problem.topology.root
    kind = "the fabric" if is_root else with_article(_level_name(problem, node))
    return _Text(f"It would fit within {node}{how}.", f"It would fit within {kind}{how}.")
