"""The one check that every proposal passes, in exact arithmetic, before it becomes a plan."""

from __future__ import annotations

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.model.demand import Placement, add, counts_below
from nova_vnf_scheduler.model.sizing import SizedChain
from nova_vnf_scheduler.planning.problem import Plan, Problem, Proposal
from nova_vnf_scheduler.planning.searching.layout import layout_of


class InvalidProposal(errors.DoesNotFit):
    """A strategy proposed something that breaks a rule."""

    def __init__(self, cause: str) -> None:
        failed = "The strategy's proposal failed validation"
        super().__init__(f"{failed}: {cause}.", for_tenant=f"{failed}; try another strategy.")


def validate(problem: Problem, proposal: Proposal) -> Plan:
    _check_sizes(problem, proposal.sized)
    problem = problem.resized(proposal.sized)
    topology = problem.topology
    new = {host: counts for host, counts in proposal.new.items() if any(counts)}
    _check_room(problem, new)
    _check_counts(problem, new)
    placement = with_pinned(problem, new)
    subtree = topology.subtree_of(placement)
    level = topology.level[subtree]
    if level > problem.highest_level:
        raise InvalidProposal(f"it spans {subtree}, which is above the level allowed")
    charges = problem.demand.charges_at(placement)
    if shortfalls := problem.fabric.shortfalls(charges):
        raise InvalidProposal(shortfalls[0].describe(names=True))
    return Plan(
        sized=proposal.sized,
        new={host: counts for host in placement if (counts := new.get(host))},
        placement=placement,
        subtree=subtree,
        level=level,
        cost=problem.demand.cost(placement),
        charges=charges,
        optimal=proposal.optimal,
        gap=0.0 if proposal.optimal else proposal.gap,
    )


def with_pinned(problem: Problem, new: Placement) -> Placement:
    """All members, by host from left to right."""
    nobody = (0,) * len(problem.wanted)
    hosts = sorted({*new, *problem.pinned}, key=layout_of(problem.topology).index.__getitem__)
    merged = {host: add(new.get(host, nobody), problem.pinned.get(host, nobody)) for host in hosts}
    return {host: counts for host, counts in merged.items() if any(counts)}


def _check_sizes(problem: Problem, sized: SizedChain) -> None:
    given = problem.sized
    if sized == given:
        return
    if problem.min_utilisation is None or (sized.chain, sized.roles) != (given.chain, given.roles):
        raise InvalidProposal("it changes the chain")
    for role, count in sized.members.items():
        may_grow = role in given.chain.order
        if count < given.members[role] or (count > given.members[role] and not may_grow):
            raise InvalidProposal(f'it changes the number of "{role}" members')
    if sum(sized.counts) > problem.member_limit:
        raise InvalidProposal(f"it has more than {problem.member_limit} members")


def _check_room(problem: Problem, new: Placement) -> None:
    room, index = problem.room, layout_of(problem.topology).index
    for host, counts in new.items():
        if index.get(host, len(room.free)) >= len(room.free):
            raise InvalidProposal(f"{host} is not a host")
        if len(counts) != len(room.needs) or min(counts) < 0:
            raise InvalidProposal(f"its counts for {host} are not one for each role")
        if not problem.has_room(host, counts):
            raise InvalidProposal(f"{host} lacks the room, or is not allowed for one of its roles")


def _check_counts(problem: Problem, new: Placement) -> None:
    topology = problem.topology
    below = counts_below(topology, new)
    if below.get(topology.root, (0,) * len(problem.wanted)) != problem.wanted:
        raise InvalidProposal("it does not place each member once")
    for node, counts in below.items():
        if not problem.is_spread(node, counts):
            raise InvalidProposal(f"{node} has more members than max_per allows")
