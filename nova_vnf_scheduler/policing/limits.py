"""What each member may send and take in. Rates are in kbit/s."""

from __future__ import annotations

import math
from collections.abc import Collection
from fractions import Fraction
from typing import NamedTuple

from nova_vnf_scheduler.ledger.entry import Entry, Slot
from nova_vnf_scheduler.model.chain import APP
from nova_vnf_scheduler.model.sizing import SizedChain, edges_of
from nova_vnf_scheduler.service.rules import charges

# Neutron reads 0 as no limit, and a member that declares nothing still needs ARP and DHCP.
MIN_RATE = 64
# The most that Neutron stores.
MAX_RATE = 2**31 - 1
BURST_SECONDS = Fraction(1, 10)
# In kbit. A bucket that is smaller than a jumbo frame would never pass one.
MIN_BURST = 150


class Limit(NamedTuple):
    """The rules of one QoS policy. The direction is as the member sees it."""

    direction: str
    rate: int
    burst: int
    mark: int | None = None

    @classmethod
    def of(cls, direction: str, share: Fraction, mark: int | None = None) -> Limit:
        rate = min(max(math.ceil(share), MIN_RATE), MAX_RATE)
        return cls(direction, rate, max(math.ceil(rate * BURST_SECONDS), MIN_BURST), mark)


class Share(NamedTuple):
    sends: Fraction
    # From the outside. None for a role that the chain's ingress does not reach directly.
    takes: Fraction | None


def shares(entry: Entry, targets: Collection[Entry], hour: int) -> dict[str, Share]:
    """By server. `targets` holds at least the chains that this one talks to."""
    by_kind: dict[tuple[int, str], Share] = {}

    def share(sized: SizedChain, role: str) -> Share:
        if (kind := (id(sized), role)) not in by_kind:
            by_kind[kind] = _share(entry, sized, role, targets, hour)
        return by_kind[kind]

    found = {}
    for server, slot in entry.slot_of.items():
        # Routes over fewer members give each more, and the ledger has charged for that.
        routed = (routes.sized for routes in entry.routing.in_force if server in routes.servers)
        own = [share(sized, slot.role) for sized in (_plan_of(entry, slot), *routed)]
        found[server] = max(own, key=lambda each: each.sends)
    return found


def _plan_of(entry: Entry, slot: Slot) -> SizedChain:
    """A retiring member keeps its share of the last plan that had it."""
    plans = list(reversed(entry.earlier)) if slot.retiring else []
    had_it = (plan for plan in plans if any(each.number == slot.number for each in plan.slots))
    return next((plan.sized for plan in had_it), entry.sized)


def _share(
    entry: Entry, sized: SizedChain, role: str, targets: Collection[Entry], hour: int
) -> Share:
    chain, members = sized.chain, sized.members.get(role)
    if not members:
        return Share(Fraction(0), None)
    ingress = next(period.ingress for period in chain.day() if hour in period.hours)
    edges = edges_of(chain, ingress)
    talks = charges.conversations(chain, entry.project_id, targets, charges.now)
    sent = [edge.rate for edge in edges if edge.sender == role]
    sent += [talk.rate for talk in talks if talk.role == role]
    if role == APP and chain.app and members > 1:
        sent.append(chain.app.internal * members)
    taken = [edge.rate for edge in edges if edge.sender is None and edge.receiver == role]
    part = entry.share / members
    return Share(part * sum(sent), part * sum(taken) if taken or role == chain.entry else None)
