"""What the API says of chains and links. Host and switch names pass through `Viewer.name`."""

from __future__ import annotations

import contextlib
import dataclasses
import datetime
import functools
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.api import policy
from nova_vnf_scheduler.api.call import Call
from nova_vnf_scheduler.cloud import requests
from nova_vnf_scheduler.ledger.entry import Entry, Slot, SlotState
from nova_vnf_scheduler.ledger.routes import Routing
from nova_vnf_scheduler.model import sizing
from nova_vnf_scheduler.model.load import IDLE, KBIT_PER_MBIT, Charges, Load, to_mbit
from nova_vnf_scheduler.model.topology import Topology
from nova_vnf_scheduler.policing.police import QUICK_TIMEOUT, police_of
from nova_vnf_scheduler.service.context import Service
from nova_vnf_scheduler.service.operations.admit import Outcome
from nova_vnf_scheduler.service.rules import takeover
from nova_vnf_scheduler.service.rules.slot_states import expires_at

Json = dict[str, Any]


def _rates(load: Load) -> Json:
    return {"up": to_mbit(load.up), "down": to_mbit(load.down)}


def cost_of(topology: Topology, entry: Entry) -> float:
    cost = sum(topology.cost(link) * sum(load.peak) for link, load in entry.charges.items())
    return round(cost / KBIT_PER_MBIT, 3)


def links(topology: Topology, reserved: Charges) -> list[Json]:
    return [
        {
            "name": node.name,
            "parent": node.parent,
            "level": topology.level_names[topology.level[node.name]],
            "capacity": None if node.capacity is None else to_mbit(node.capacity),
            "uplink": None if node.uplink is None else to_mbit(node.uplink),
            **_rates(reserved.get(node.name, IDLE).peak),
        }
        for node in topology.nodes.values()
    ]


@dataclass(frozen=True)
class Viewer:
    service: Service
    topology: Topology
    sees_names: bool
    flavor_id: Callable[[str | None, str | None], str | None]

    @classmethod
    def of(cls, call: Call, topology: Topology) -> Viewer:
        @functools.cache
        def flavor_id(planned: str | None, given: str | None) -> str | None:
            """Flavors cannot be edited, so operators delete them and make them again."""
            found = (requests.find_flavor(call.context, name) for name in (planned, given) if name)
            return next((flavor.flavorid for flavor in found if flavor), planned)

        return cls(call.service, topology, call.may(policy.NAMES), flavor_id)

    def name(self, node: str | None) -> str | None:
        return node if self.sees_names else None

    def chain(self, entry: Entry) -> Json:
        return self.chains([entry])[0]

    def chains(self, entries: Sequence[Entry]) -> list[Json]:
        policed = self._policed(entries)
        return [self._chain(entry, policed) for entry in entries]

    def _policed(self, entries: Sequence[Entry]) -> Mapping[str | None, bool]:
        """By server. Empty with policing off, and when Neutron cannot tell."""
        if not self.service.options.police:
            return {}
        try:
            unpoliced = police_of(self.service, QUICK_TIMEOUT).unpoliced(entries)
        except errors.Unavailable:
            return {}
        return {server: server not in unpoliced for entry in entries for server in entry.slot_of}

    def _chain(self, entry: Entry, policed: Mapping[str | None, bool]) -> Json:
        deadline = expires_at(entry, self.service.options)
        loads = {link: _rates(load.peak) for link, load in sorted(entry.charges.items())}
        # In the view, a null is a name that is hidden.
        definition = {k: value for k, value in entry.chain.document.items() if value is not None}
        if entry.chain.source and not self.sees_names:
            definition |= dict.fromkeys(("source", "destination"))
        return {
            "id": entry.id,
            "name": entry.name,
            "project_id": entry.project_id,
            "generation": entry.generation,
            "status": entry.status,
            "expires_at": deadline and _timestamp(deadline),
            **self._place(entry),
            "optimal": entry.optimal,
            "guarantee": float(entry.share),
            "routes": entry.routing.status if entry.chain.address else None,
            "warnings": [*_warnings(entry), *entry.routing.problems],
            "order": entry.chain.order,
            "roles": [
                {
                    "name": role.name,
                    "count": entry.sized.members[role.name],
                    "flavor_id": self.flavor_id(entry.flavors[role.name].id, role.flavor),
                    "image": role.image,
                    "boot_from_volume": role.boot_from_volume,
                    "networks": list(entry.chain.networks_of(role)),
                    "surge": role.surge,
                }
                for role in entry.chain.roles
            ],
            "members": [
                {
                    "slot": slot.number,
                    "state": slot.status,
                    "fault": slot.fault,
                    "surge": slot.is_surge,
                    **self._member(slot),
                }
                | ({"policed": policed.get(slot.server)} if self.service.options.police else {})
                | ({"routed": entry.routing.has(slot.server)} if entry.chain.address else {})
                for slot in entry.slots
            ],
            "periods": _periods(entry),
            "links": loads if self.sees_names else None,
            "migrations": self._migrations(entry),
            "definition": definition,
        }

    def _place(self, entry: Entry) -> Json:
        if not entry.slots:
            return dict.fromkeys(("level", "level_name", "subtree", "cost"))
        subtree = entry.subtree(self.topology)
        level = self.topology.level[subtree]
        return {
            "level": level,
            "level_name": self.topology.level_names[level],
            "subtree": self.name(subtree),
            "cost": cost_of(self.topology, entry),
        }

    def _member(self, slot: Slot) -> Json:
        return {"role": slot.role, "server": slot.server, "host": self.name(slot.host)}

    def _migrations(self, entry: Entry) -> list[Json]:
        moves = [
            slot for slot in entry.pending_moves if slot.state is SlotState.PLACED or slot.moving_to
        ]
        novas = {}
        # The change is made by now, so a failure here must not pass for a refusal.
        with contextlib.suppress(errors.Unavailable):
            novas = self.topology.match_hosts(self.service.cloud.hosts()) if moves else {}
        return [
            {
                "role": slot.role,
                "server": slot.server,
                "from": self.name(novas.get(slot.host, slot.host)),
                "to": self.name(novas.get(slot.destination, slot.destination)),
            }
            for slot in moves
        ]

    def change(self, outcome: Outcome) -> Json:
        old, new = outcome.before.entries.get(outcome.entry.id), outcome.entry
        old_slots = old.planned_slots if old else []
        at_rest = [dataclasses.replace(s.at_goal(), moving_to=()) for s in new.planned_slots]
        final = dataclasses.replace(new, slots=tuple(at_rest), earlier=(), routing=Routing())
        after = outcome.before.posting([final])
        before, charges = old.charges if old else {}, after.entries[new.id].charges
        changes = {
            link: Load(*(a - b for a, b in zip(*peaks, strict=True)))
            for link in sorted({*before, *charges}, key=lambda n: (self.topology.level[n], n))
            if len(set(peaks := [each.get(link, IDLE).peak for each in (charges, before)])) > 1
        }
        return {
            "add": list(map(self._member, _beyond(new.planned_slots, old_slots))),
            "remove": list(map(self._member, _beyond(old_slots, new.planned_slots))),
            "move": self._migrations(new),
            "links": [
                {
                    "name": self.name(link),
                    "level": self.topology.level_names[self.topology.level[link]],
                    **_rates(load),
                }
                for link, load in changes.items()
            ],
        }


def _beyond(slots: list[Slot], others: list[Slot]) -> list[Slot]:
    """The servers that `others` lacks, and the free slots past its number of the same role."""
    servers = {slot.server for slot in others}
    spare = Counter(slot.role for slot in others if not slot.server)
    beyond = []
    for slot in slots:
        spare[slot.role] -= not slot.server
        if slot.server not in servers if slot.server else spare[slot.role] < 0:
            beyond.append(slot)
    return beyond


def _warnings(entry: Entry) -> list[str]:
    return [
        f"A retiring server of role {role.name} cannot take over its free slot, as a link, "
        "within or max_per does not allow it. Boot another before you delete it."
        for role in entry.chain.roles
        if takeover.heirs(entry, role.name)
    ]


def _periods(entry: Entry) -> list[Json]:
    return [
        {
            "hours": period.describe_hours(),
            "ingress": float(period.ingress / KBIT_PER_MBIT),
            "members": sizing.members_needed(entry.chain, period.ingress),
        }
        for period in (entry.chain.day() if entry.chain.periods else ())
    ]


def _timestamp(seconds: float) -> str:
    moment = datetime.datetime.fromtimestamp(seconds, datetime.timezone.utc)
    return moment.strftime("%Y-%m-%dT%H:%M:%SZ")
