"""Finding another host for one slot while the rest of its chain stays put."""

from __future__ import annotations

import functools
from collections import Counter
from collections.abc import Callable, Collection, Iterable

import numpy as np

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.ledger.entry import Entry, Slot
from nova_vnf_scheduler.model.chain import APP, STANDBY
from nova_vnf_scheduler.model.crowding import Crowding
from nova_vnf_scheduler.model.demand import placement_of
from nova_vnf_scheduler.model.fabric import Shortfall
from nova_vnf_scheduler.model.room import Room, lacking
from nova_vnf_scheduler.model.topology import with_article
from nova_vnf_scheduler.planning.problem import Problem
from nova_vnf_scheduler.service import reservations
from nova_vnf_scheduler.service.snapshot import Snapshot


def usable_standby(entry: Entry, role: str) -> dict[str, Slot]:
    """By host, a standby slot that a member of this role can take over."""
    pool = entry.free_slots(STANDBY)
    if not pool or role == APP:
        return {}
    is_too_small = lacking(entry.flavors[role].resources, entry.flavors[STANDBY].resources)
    return {} if is_too_small else {slot.host: slot for slot in pool}


def relocate(
    snapshot: Snapshot,
    entry: Entry,
    slot: Slot,
    hosts: Collection[str],
    moved_to: Callable[[str], Entry],
    pool: Collection[str] = (),
) -> Entry:
    """`moved_to` the best of `hosts` where the links fit: lowest level, then least cost.

    First come the `pool` hosts, where it takes over a standby slot.
    """
    subject = f'This {slot.role} server of chain "{entry.name}" fits on no other host'
    topology = snapshot.topology
    shortfalls: list[Shortfall] = []
    # A link's load depends only on whether the slot goes below it, so one verdict serves many.
    too_full_inside: set[str] = set()
    too_full_outside: set[str] = set()
    for host in _ranked(snapshot, entry, slot, hosts, pool, subject):
        path = set(topology.path(host))
        if path & too_full_inside or too_full_outside - path:
            continue
        moved = moved_to(host)
        if not (found := snapshot.shortfalls(moved)):
            return moved
        shortfalls.append(found[0])
        for shortfall in found:
            (too_full_inside if shortfall.link in path else too_full_outside).add(shortfall.link)
    raise reservations.refusal(subject, min(shortfalls, key=lambda shortfall: shortfall.amount))


def _ranked(
    snapshot: Snapshot,
    entry: Entry,
    slot: Slot,
    hosts: Iterable[str],
    pool: Collection[str],
    subject: str,
) -> list[str]:
    topology, sized = snapshot.topology, entry.sized
    others = [
        (other.role, other.destination)
        for other in entry.planned_slots
        if other.number != slot.number and other.destination in topology.nodes
    ]
    problem = Problem(
        snapshot.fabric,
        sized,
        Room.of_slots(np.ones(len(topology.hosts), np.int64), len(sized.roles)),
        placement_of(sized.roles, others),
        snapshot.conversations(entry.chain, entry.project_id),
        one_host=entry.policy.one_host,
    )
    # A retiring member is no longer in the plan, so it adds nothing to the plan's counts.
    member = tuple(int(role == slot.role and not slot.retiring) for role in sized.roles)
    nobody = (0,) * len(member)
    rest = [topology.subtree_of(problem.pinned)] if others else []
    on_host = Counter(host for _, host in others) - Counter(set(pool))

    @functools.cache
    def added_cost(link: str) -> float:
        return float(problem.link_cost(link, member) - problem.link_cost(link, nobody))

    crowding = Crowding(topology, entry.chain, others)
    levels = {host: topology.level[topology.subtree_of([host, *rest])] for host in hosts}
    near = [host for host, level in levels.items() if level <= problem.highest_level]
    if not near:
        spanned, allowed = (
            with_article(topology.level_names[level])
            for level in (min(levels.values()), problem.highest_level)
        )
        raise errors.DoesNotFit(
            f"{subject}: the nearest that has room would spread the chain over {spanned}, "
            f"and it must stay within {allowed}."
        )
    most = entry.policy.max_per_host
    spread = [
        host
        for host in near
        if (slot.retiring or crowding.allows(slot.role, host))
        and not (most and on_host[host] >= most)
    ]
    if not spread:
        roles = (role for role in entry.chain.roles if role.name == slot.role and role.max_per)
        limits = [role.describe_max_per() for role in roles]
        limits += [f"the group's limit of {most} a host"] * bool(most)
        raise errors.DoesNotFit(f"{subject}: each would put one more than {' or '.join(limits)}.")
    return sorted(
        spread,
        key=lambda host: (
            host not in pool,
            levels[host],
            round(sum(map(added_cost, topology.path(host))), 6),
            host,
        ),
    )
