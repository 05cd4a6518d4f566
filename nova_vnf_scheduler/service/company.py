"""Re-planning a member that cannot leave alone, together with the slots that send nothing now.

Members that are close may exchange more than the links further out can carry. But free and
shelved slots send nothing, and nor do members whose host is down. So an unshelve or an evacuation
can take them along, and charge all where they will go.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

from nova_vnf_scheduler.ledger.entry import Entry, Slot
from nova_vnf_scheduler.model.chain import STANDBY
from nova_vnf_scheduler.model.room import Resources
from nova_vnf_scheduler.model.topology import Topology
from nova_vnf_scheduler.service.cloud import Server
from nova_vnf_scheduler.service.context import Service
from nova_vnf_scheduler.service.market import Market, largest_needs, rehosted, solve
from nova_vnf_scheduler.service.snapshot import Snapshot


@dataclass(frozen=True)
class Company:
    options: Any
    market: Market
    down_hosts: Collection[str]  # none for an unshelve, which moves no other server
    sizes: Mapping[str, Resources]  # of the servers on them

    @classmethod
    def survey(cls, service: Service, topology: Topology, entry: Entry, server: Server) -> Company:
        names = (server.host, *service.cloud.down_hosts()) if server.host else ()
        down = set(map(topology.host_name, names))
        sizes = {
            name: service.cloud.resources_of(name)
            for name, slot in entry.slot_of.items()
            if slot.host in down
        }
        return cls(service.options, Market.survey(service, entry), down, sizes)

    def replan(
        self, snapshot: Snapshot, entry: Entry, leader: Slot, hosts: Collection[str]
    ) -> Entry | None:
        """With the leader bound for one of `hosts`. None if no other slot can go with it."""
        if entry.pending_moves or leader.retiring or (entry.may_return and not self.down_hosts):
            return None
        lost = [slot for slot in entry.free_slots(STANDBY) if slot.destination in self.down_hosts]
        entry = entry.with_slots([leader], lost)
        company = [
            dataclasses.replace(slot, size=self.sizes.get(slot.server or "") or slot.size)
            for slot in entry.planned_slots
            if slot == leader or slot.is_idle or self._is_down(slot)
        ]
        if len(company) == 1:
            return None
        needs = {role: largest_needs(entry, role, company) for role in entry.sized.roles}
        rest = entry.with_slots((), company)
        market = self.market.allowing({leader.role: hosts})
        plan = solve(self.options, market.problem(snapshot, rest, entry.sized, needs=needs))

        is_first = not any(slot.is_stranded for slot in entry.slots)
        may_return = bool(self.down_hosts) and (is_first or entry.may_return)
        bound = [
            dataclasses.replace(slot, goal=None if host == slot.host else host)
            for slot, host in rehosted(company, plan)
        ]
        # While a host may come back with all its servers, idle slots too must be able to stay.
        entry = entry.with_slots(
            slot.at_goal() if not self.down_hosts or (slot.is_idle and not may_return) else slot
            for slot in bound
        )
        return dataclasses.replace(entry, may_return=may_return, optimal=False)

    def _is_down(self, slot: Slot) -> bool:
        return slot.host in self.down_hosts and not slot.moving_to
