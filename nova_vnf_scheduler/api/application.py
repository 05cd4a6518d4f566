"""From a request's chain to what the service admits, in the caller's own context."""

from __future__ import annotations

from typing import Any

from nova import conf as nova_conf
from nova import exception, objects, quota

from nova_vnf_scheduler.api import policy
from nova_vnf_scheduler.api.call import Call
from nova_vnf_scheduler.cloud import flavors, hosts
from nova_vnf_scheduler.formats.chain import parse_chain
from nova_vnf_scheduler.formats.numbers import quote
from nova_vnf_scheduler.ledger.entry import Flavor
from nova_vnf_scheduler.model.chain import Chain, Role


def read_chain(call: Call, given: Any) -> Chain:
    chain = parse_chain(given)
    # Before the nodes are looked up, or the answer would tell a tenant which names exist.
    if chain.source:
        call.authorize(policy.TRANSIT)
    if chain.strategy:
        call.authorize(policy.STRATEGY)
    zone = chain.availability_zone
    is_named = zone not in (None, nova_conf.CONF.default_availability_zone)
    if zone and is_named and zone not in hosts.by_zone(call.context.elevated()):
        raise chain.invalid("availability_zone", f"there is no zone {quote(zone)}")
    return chain


def flavors_of(call: Call, chain: Chain) -> dict[str, Flavor]:
    found: dict[str | None, Flavor] = {}
    for role in chain.roles:
        found[role.flavor] = found.get(role.flavor) or _flavor(call.context, chain, role)
    return {role.name: found[role.flavor] for role in chain.roles}


def _flavor(context: Any, chain: Chain, role: Role) -> Flavor:
    key = f"{role.name}.flavor"
    if role.flavor is None:
        raise chain.invalid(key, f'role {role.name} needs a "flavor" in a cloud')
    flavor = find_flavor(context, role.flavor)
    if flavor is None or flavor.disabled:
        raise chain.invalid(key, f"there is no flavor {quote(role.flavor)}")
    try:
        return Flavor(flavor.flavorid, flavors.resources_of(flavor))
    except (exception.Invalid, exception.Forbidden) as error:
        raise chain.invalid(key, f"Nova cannot use it: {error.format_message()}") from None


def find_flavor(context: Any, id_or_name: str) -> Any:
    for find in (objects.Flavor.get_by_flavor_id, objects.Flavor.get_by_name):
        try:
            return find(context, id_or_name)
        except exception.FlavorNotFound:
            continue
    return None


def member_quota(call: Call, project_id: str) -> int | None:
    context = call.context.elevated()
    quotas = quota.QUOTAS.get_user_quotas(context, project_id, context.user_id, usages=False)
    limit = int(quotas["server_group_members"]["limit"])
    # Unified limits report 0 for a limit that nobody has registered.
    is_unset = limit == 0 and "UnifiedLimits" in nova_conf.CONF.quota.driver
    return None if limit < 0 or is_unset else limit
