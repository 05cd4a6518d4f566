"""Planning without a cloud, where every member takes one of a host's `slots`."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from nova_vnf_scheduler.model.chain import APP, Chain
from nova_vnf_scheduler.model.demand import Conversation, members_of
from nova_vnf_scheduler.model.fabric import Fabric
from nova_vnf_scheduler.model.room import Room
from nova_vnf_scheduler.model.sizing import SizedChain
from nova_vnf_scheduler.model.topology import Topology
from nova_vnf_scheduler.planning.problem import Plan, Problem


class Datacenter:
    """The links and slots that earlier plans have left."""

    def __init__(self, topology: Topology) -> None:
        self.fabric = Fabric(topology)
        self.free_slots = np.array([topology.nodes[h].slots for h in topology.hosts], np.int64)

    def problem(self, sized: SizedChain, conversations: Sequence[Conversation] = ()) -> Problem:
        """It holds until the next `reserve` or `release`."""
        room = Room.of_slots(self.free_slots, len(sized.roles))
        return Problem(self.fabric, sized, room, conversations=conversations)

    def reserve(self, plan: Plan) -> None:
        self.fabric.reserve(plan.charges)
        self._count(plan, -1)

    def release(self, plan: Plan) -> None:
        self.fabric.release(plan.charges)
        self._count(plan, 1)

    def _count(self, plan: Plan, sign: int) -> None:
        for host, counts in plan.placement.items():
            self.free_slots[self.fabric.topology.span[host]] += sign * sum(counts)


def conversation(client: Chain, target: Plan) -> Conversation:
    """What a client's app sends to the role where the target's traffic enters."""
    assert client.app, "only a chain with an app has talks_to"
    members = members_of(target.sized.roles, target.placement)
    peers = [[host] for role, host in members if role == target.sized.chain.entry]
    return Conversation(APP, peers, client.app.outflow, client.steering, outbound=True)
