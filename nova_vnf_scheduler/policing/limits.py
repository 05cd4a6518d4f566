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
    by_kind: dict[tuple[int, int, str], Share] = {}

    def share(planned: SizedChain, routed: SizedChain, role: str) -> Share:
        if (kind := (id(planned), id(routed), role)) not in by_kind:
            along = _along_edges(routed, role, hour)
            sends = along.sends + _beside_edges(entry, planned, role, targets)
            takes = along.takes and along.takes * entry.share
            by_kind[kind] = Share(sends * entry.share, takes)
        return by_kind[kind]

    found = {}
    for server, slot in entry.slot_of.items():
        planned = _plan_of(entry, slot)
        # Routes over fewer members give each more, and the ledger has charged for that.
        routed = (routes.sized for routes in entry.routing.in_force if server in routes.servers)
        own = [share(planned, sized, slot.role) for sized in (planned, *routed)]
        found[server] = max(own, key=lambda each: each.sends)
    return found


def _plan_of(entry: Entry, slot: Slot) -> SizedChain:
    """The last earlier one that had it, if it is retiring or a change awaits its migrations."""
    plans = list(reversed(entry.earlier)) if slot.retiring or entry.transition.is_change else []
    had_it = (plan for plan in plans if any(each.number == slot.number for each in plan.slots))
    return next((plan.sized for plan in had_it), entry.sized)


def _along_edges(sized: SizedChain, role: str, hour: int) -> Share:
    chain, members = sized.chain, sized.members.get(role)
    if not members:
        return Share(Fraction(0), None)
    ingress = next(period.ingress for period in chain.day() if hour in period.hours)
    edges = edges_of(chain, ingress)
    sent = [edge.rate for edge in edges if edge.sender == role]
    taken = [edge.rate for edge in edges if edge.sender is None and edge.receiver == role]
    part = Fraction(1, members)
    return Share(part * sum(sent), part * sum(taken) if taken or role == chain.entry else None)


def _beside_edges(
    entry: Entry, sized: SizedChain, role: str, targets: Collection[Entry]
) -> Fraction:
    """What an app server sends to other chains, and to the app's other servers."""
    app, members = sized.chain.app, sized.members.get(role)
    if not (app and members and role == APP):
        return Fraction(0)
    talks = charges.conversations(sized.chain, entry.project_id, targets, charges.now)
    return sum((talk.rate / members for talk in talks), app.internal * (members > 1))
