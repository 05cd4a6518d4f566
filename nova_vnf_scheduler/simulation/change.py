"""Showing a simulated tenant to the service, so that its own rules decide a change."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import cast

from nova_vnf_scheduler import conf
from nova_vnf_scheduler.ledger.entry import Entry, Flavor, GroupPolicy, Slot, SlotState
from nova_vnf_scheduler.model.chain import ANY_PROJECT, STANDBY, Chain
from nova_vnf_scheduler.model.demand import placement_of
from nova_vnf_scheduler.model.room import SLOTS, Resources
from nova_vnf_scheduler.model.sizing import SizedChain
from nova_vnf_scheduler.planning.problem import Proposal
from nova_vnf_scheduler.service import reservations
from nova_vnf_scheduler.service.cloud import Ask, Offers, Rooms, Trial
from nova_vnf_scheduler.service.cloud import Cloud as ServiceCloud
from nova_vnf_scheduler.service.hosts.holds import held_by_host
from nova_vnf_scheduler.service.hosts.survey import Survey
from nova_vnf_scheduler.service.operations.replan import replanned
from nova_vnf_scheduler.service.rules import scale
from nova_vnf_scheduler.service.snapshot import Snapshot
from nova_vnf_scheduler.simulation.cloud import Cloud, Tenant

_ID = "changing"
_FLAVOR = Flavor(None, {SLOTS: 1})
_OPTIONS = conf.defaults()


def decide(
    cloud: Cloud, tenant: Tenant, chain: Chain, strategy: str | None, *, is_unified: bool
) -> Proposal:
    """Where all its members are once the change is over. Raises DoesNotFit."""
    snapshot = _snapshot(cloud, tenant)
    old = snapshot.entries[_ID]
    asked = _as_in_a_cloud(chain, old.chain.talks_to)
    least = scale.least_size(replace(asked, strategy=strategy or chain.strategy), old)
    flavors = {**old.flavors, **dict.fromkeys(least.roles, _FLAVOR)}
    wanted = replace(old, chain=least.chain, flavors=flavors, slots=())
    survey = Survey(cast(ServiceCloud, _Hosts(cloud, old)), cloud.topology)
    scaling = scale.Scaling(_OPTIONS, 0, survey, snapshot, wanted, least)
    new = replanned(scaling)[0] if is_unified else scaling.incremental()
    sized = SizedChain(chain.in_order(new.chain.order), new.sized.members)
    members = ((slot.role, slot.destination) for slot in new.planned_slots)
    return Proposal(sized, placement_of(sized.roles, members))


def _as_in_a_cloud(chain: Chain, targets: tuple[str, ...]) -> Chain:
    return replace(chain, talks_to=targets, accepts=(ANY_PROJECT,), availability_zone=None)


def _entry(chain_id: str, tenant: Tenant, targets: tuple[str, ...] = ()) -> Entry:
    """Every member but the standby has a running server."""
    slots = tuple(
        Slot(number, role, host)
        if role == STANDBY
        else Slot(number, role, host, SlotState.PLACED, server=f"{chain_id}/{number}")
        for number, (role, host) in enumerate(tenant.members)
    )
    flavors = {slot.role: _FLAVOR for slot in slots}
    chain = _as_in_a_cloud(tenant.chain, targets)
    return Entry(chain_id, "", chain.name or "", chain, flavors, GroupPolicy(), slots)


def _snapshot(cloud: Cloud, tenant: Tenant) -> Snapshot:
    targets = [_entry(f"target{n}", each) for n, each in enumerate(tenant.targets)]
    clients = [_entry(f"client{n}", each, (_ID,)) for n, each in enumerate(tenant.clients)]
    own = _entry(_ID, tenant, tuple(target.id for target in targets))
    entries = reservations.recounted([own, *clients, *targets], cloud.topology)
    return Snapshot({entry.id: entry for entry in entries}, cloud.fabric, ())


class _Hosts:
    """What a survey asks of a cloud. As in Placement, the room that the chain holds is free."""

    def __init__(self, cloud: Cloud, old: Entry) -> None:
        held, self._hosts = held_by_host(old.holds()), cloud.topology.hosts
        slots = zip(self._hosts, cloud.datacenter.free_slots.tolist(), strict=True)
        self._free = {h: {SLOTS: n + held[h][SLOTS]} for h, n in slots if n or h in held}

    def offers(self, asks: Collection[Ask]) -> Offers:
        return Offers(dict.fromkeys(asks, self._hosts), Rooms(self._free), self._hosts)

    def try_hosts(self, trials: Sequence[Trial]) -> list[None]:
        return [None] * len(trials)

    def resources_of(self, server: str) -> Resources:
        return _FLAVOR.resources
