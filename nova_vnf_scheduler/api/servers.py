"""Refusing a boot into a chain at once, rather than as a server in ERROR."""

from __future__ import annotations

from typing import Any

import webob
from nova import exception
from nova.api.openstack import common
from oslo_utils import uuidutils

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.api import policy
from nova_vnf_scheduler.api.call import Call
from nova_vnf_scheduler.cloud import requests
from nova_vnf_scheduler.ledger.entry import Entry
from nova_vnf_scheduler.model.room import Resources
from nova_vnf_scheduler.service.operations import boot, settle


def create(call: Call) -> webob.Response:
    server = call.body.get("server")
    # In Nova's order of precedence.
    key = (
        "os:scheduler_hints" if "os:scheduler_hints" in call.body else "OS-SCH-HNT:scheduler_hints"
    )
    hints = call.body.get(key)
    if not isinstance(server, dict) or not isinstance(hints, dict):
        return call.pass_on()
    role = _single(hints.get(boot.ROLE_HINT))
    entry = _chain_of(call, _single(hints.get("group")), is_member=role is not None)
    counts = _counts(server)
    # Nova answers for itself about a group that the caller cannot see, and about bad counts.
    if not (entry and counts and call.may(policy.SHOW, entry.project_id)):
        return call.pass_on()
    if any(name.startswith("_nova") for name in hints):
        raise errors.InvalidInput("Hints that start with _nova are Nova's own.")
    # What holds up a boot may have ended since the chain was last settled.
    if entry.has_goals:
        entry = settle.settled_entry(call.service, entry.id) or entry
    role = role if boot.ROLE_HINT in hints else entry.chain.only_role
    planned = entry.flavors[role].resources if role and role in entry.flavors else {}
    role = boot.check_boot(entry, call.context.project_id, role, _resources(call, server, planned))
    fewest, most = counts
    entry = boot.with_slots_freed(call.service, entry, role, most)
    boot.check_free_slots(entry, role, fewest)
    if most > (free := max(fewest, len(entry.free_slots(role)))):
        # Nova would try for all of max_count and fail the whole batch.
        server = server | {"max_count": free}
    return call.pass_on(call.body | {"server": server, key: hints | {boot.ROLE_HINT: role}})


def _single(hint: Any) -> str | None:
    value = hint[0] if isinstance(hint, list) and len(hint) == 1 else hint
    return value if isinstance(value, str) else None


def _chain_of(call: Call, group_id: str | None, *, is_member: bool) -> Entry | None:
    if not group_id or not uuidutils.is_uuid_like(group_id):
        return None
    service, chain_id = call.service, group_id.lower()
    try:
        if is_member:
            service.breaker.require()
            return service.ledger.read(lambda reader: reader.entry(chain_id))
        return service.breaker.read(lambda reader: reader.entry(chain_id))
    except errors.Unavailable:
        if is_member:
            raise
        return None


def _counts(server: dict[str, Any]) -> tuple[int, int] | None:
    try:
        fewest = int(server.get("min_count", 1))
        most = int(server.get("max_count", fewest))
    except (TypeError, ValueError, OverflowError):
        return None
    return (fewest, most) if 0 < fewest <= most else None


def _resources(call: Call, server: dict[str, Any], planned: Resources) -> Resources:
    """Nothing for a flavor that Nova is about to refuse."""
    try:
        flavor_id = common.get_id_from_href(server.get("flavorRef"))
        flavor = flavor_id.isprintable() and requests.find_flavor(call.context, flavor_id)
        is_bfv = not server.get("imageRef")
        spec = flavor and requests.new_spec(call.context, flavor, boots_from_volume=is_bfv)
        needed = requests.resources_of(spec) if spec else {}
    except (ValueError, exception.NovaException):
        return {}
    # The image may turn these into pinned CPUs, which the filter will see.
    return {name: n for name, n in needed.items() if name != "VCPU" or name in planned}
