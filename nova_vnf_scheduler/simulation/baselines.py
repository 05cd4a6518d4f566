"""Who places a simulated chain: the scheduler's strategies, or stock Nova.

Nova sees no links. Where its placement would overdraw one, the validator refuses it: the chain
could not have its bandwidth, so it counts as refused and takes nothing.
"""

from __future__ import annotations

import numpy as np

from nova_vnf_scheduler.model.demand import placement_of
from nova_vnf_scheduler.planning.problem import Problem, Proposal
from nova_vnf_scheduler.simulation.cloud import Placer

NOVA = ("nova-spread", "nova-pack")
NOVA_NOTE = "A placement of Nova's that would overdraw a link counts as refused."


class Nova:
    """One server at a time on the emptiest host, as the default weighers choose.

    With `packs`, soft affinity outweighs them, so the hosts that the group is on come first.
    Ties fall at random, since Nova's order of hosts has nothing to do with racks.
    """

    def __init__(self, seed: int, *, packs: bool) -> None:
        self.rng = np.random.default_rng(seed)
        self.packs = packs

    def propose(self, problem: Problem) -> Proposal | None:
        sized, free = problem.sized, problem.room.free[:, 0].copy()
        weights, affinity = free + self.rng.random(len(free)), free.max(initial=0) + 1
        # Booting the roles in step is Nova's best case: neighbours in the chain share hosts.
        turns = [((n + 0.5) / all_, r) for r, all_ in enumerate(sized.counts) for n in range(all_)]
        members = []
        for _, role in sorted(turns):
            need = problem.room.needs[role, 0]
            host = np.where(free >= need, weights, -1).argmax()
            if free[host] < need:
                return None
            free[host] -= need
            weights[host] += affinity * self.packs - need
            members.append((sized.roles[role], problem.topology.hosts[host]))
        return Proposal(sized, placement_of(sized.roles, members))


def placer(name: str, seed: int) -> Placer:
    if name in NOVA:
        return Placer(Nova(seed, packs=name == "nova-pack"), knows_racks=False, knows_pods=False)
    return Placer(name, knows_pods=name != "stratos")
