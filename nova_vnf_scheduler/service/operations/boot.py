"""Whether a server may boot into a chain. nova-api asks first, and the filter again."""

from __future__ import annotations

import time

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.formats.numbers import quote
from nova_vnf_scheduler.ledger.entry import ChainState, Entry
from nova_vnf_scheduler.model.chain import STANDBY
from nova_vnf_scheduler.model.room import Resources, describe_resources, lacking
from nova_vnf_scheduler.service.context import Service
from nova_vnf_scheduler.service.operations import settle
from nova_vnf_scheduler.service.rules.scale import check_not_stranded

ROLE_HINT = "vnf_role"

# Nova answers a deletion before the server is gone, so its replacement may have to wait.
DELETION_POLLS = 40
DELETION_POLL_SECONDS = 0.25


def check_boot(entry: Entry, project_id: str, role: str | None, resources: Resources) -> str:
    """The role, if such a server belongs in the chain."""
    if project_id != entry.project_id:
        raise errors.InvalidInput("Only the project that owns a chain can boot servers into it.")
    if entry.state is ChainState.ORPHANED:
        raise errors.Conflict(f'The server group of chain "{entry.name}" is deleted.')
    if entry.state is ChainState.EXPIRED:
        raise errors.Conflict(
            f'Chain "{entry.name}" expired for want of servers. Admit it again with '
            '"openstack server chain set".'
        )
    check_not_stranded(entry)
    # Until then its free slots are not where the links are reserved for them.
    if entry.transition.is_change or any(slot.is_free for slot in entry.pending_moves):
        raise errors.Conflict(
            f'Chain "{entry.name}" is being re-planned. Boot when its migrations are done, or '
            'drop them with "openstack server chain set".'
        )
    roles = [role.name for role in entry.chain.roles]
    if role is None or role not in roles:
        problem = "No single role is given" if role is None else f"There is no role {quote(role)}"
        if role == STANDBY:
            problem = "Standby slots are not booted, but taken by scaling or replacing a function"
        raise errors.InvalidInput(
            f'{problem}: boot into chain "{entry.name}" with one hint {ROLE_HINT}=ROLE, '
            f"where ROLE is one of {', '.join(roles)}."
        )
    planned = entry.flavors[role]
    if excess := lacking(resources, planned.resources):
        raise errors.InvalidInput(
            f"The flavor is larger than planned for role {role}, by {describe_resources(excess)}. "
            f"Boot with flavor {planned.id}, or change the role's flavor in the chain."
        )
    return role


def check_free_slots(entry: Entry, role: str, wanted: int) -> None:
    free, surge = len(entry.free_slots(role)), entry.surge_left(role)
    if free + surge < wanted:
        raise errors.Conflict(
            f'Role {role} of chain "{entry.name}" has {free} of its {entry.sized.members[role]} '
            f"slots free, {wanted - free - surge} too few. Delete a server of that role (by force, "
            'if deletion is deferred here), or scale the chain with "openstack server chain set". '
            'To boot a replacement before its server is deleted, raise the role\'s "surge".'
        )


def with_slots_freed(service: Service, entry: Entry, role: str, wanted: int) -> Entry:
    """The entry, settled if it seems to have fewer than `wanted` slots free for the role."""
    for _ in range(DELETION_POLLS):
        if len(entry.free_slots(role)) >= wanted:
            break
        settlement = next(iter(settle.settle(service, [entry.id])), None)
        if not settlement or not settlement.entry:
            break
        entry, servers = settlement.entry, settlement.sighting.servers
        members = (name for name, slot in entry.slot_of.items() if slot.role == role)
        if not any(name in servers and servers[name].is_deleting for name in members):
            break
        time.sleep(DELETION_POLL_SECONDS)
    return entry
