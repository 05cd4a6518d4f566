"""Showing a simulated tenant to the service, so that its own rules decide a change."""

from __future__ import annotations

from dataclasses import replace

from nova_vnf_scheduler import conf
from nova_vnf_scheduler.ledger.entry import Entry, Flavor, GroupPolicy, Slot, SlotState
from nova_vnf_scheduler.model.chain import ANY_PROJECT, STANDBY, Chain
from nova_vnf_scheduler.model.demand import placement_of
from nova_vnf_scheduler.model.room import SLOTS
from nova_vnf_scheduler.model.sizing import SizedChain
from nova_vnf_scheduler.planning.problem import Proposal
from nova_vnf_scheduler.service import reservations
from nova_vnf_scheduler.service.cloud import Rooms
from nova_vnf_scheduler.service.hosts.holds import held_by_host
from nova_vnf_scheduler.service.hosts.survey import Survey
from nova_vnf_scheduler.service.hosts.vetting import Vetting
from nova_vnf_scheduler.service.rules import scale, unified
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
    old = snapshot.entry
    assert old, "the tenant is in the cloud"
    asked = _as_in_a_cloud(chain, old.chain.talks_to)
    least = scale.least_size(replace(asked, strategy=strategy or chain.strategy), old)
    flavors = {**old.flavors, **dict.fromkeys(least.roles, _FLAVOR)}
    wanted = replace(old, chain=least.chain, flavors=flavors, slots=())
    scaling = scale.Scaling(_OPTIONS, 0, _survey(cloud, wanted, old), snapshot, wanted, least)
    new = unified.replanned(scaling, {}) if is_unified else scaling.incremental()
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
    own, *others = reservations.recounted([own, *clients, *targets], cloud.topology)
    neighbours = reservations.Neighbours(
        others[: len(clients)], {each.id: each for each in targets}
    )
    return Snapshot(_ID, own, cloud.fabric, (), neighbours)


def _survey(cloud: Cloud, wanted: Entry, old: Entry) -> Survey:
    """As in Placement, the room that the chain only holds counts as free."""
    held, hosts = held_by_host(old.holds()), cloud.topology.hosts
    slots = zip(hosts, cloud.datacenter.free_slots.tolist(), strict=True)
    free = {host: {SLOTS: n + held[host][SLOTS]} for host, n in slots if n or host in held}
    everywhere = frozenset(hosts)
    return Survey(
        Rooms(free),
        dict.fromkeys(wanted.flavors, everywhere),
        everywhere,
        Vetting(lambda _: [], {}),
    )
