"""From a request's chain to what the service admits, in the caller's own context."""

from __future__ import annotations

from typing import Any

from nova import conf as nova_conf
from nova import exception, objects, quota
from nova.compute import api as compute_api
from nova.image import glance
from oslo_utils import uuidutils

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.api import policy
from nova_vnf_scheduler.api.call import Call
from nova_vnf_scheduler.cloud import hosts, requests
from nova_vnf_scheduler.formats.chain import parse_chain
from nova_vnf_scheduler.formats.numbers import quote
from nova_vnf_scheduler.ledger.entry import Entry, Flavor
from nova_vnf_scheduler.model.chain import Chain, Role, Steering


def read_chain(call: Call, given: Any) -> Chain:
    chain = parse_chain(given)
    # Before the nodes are looked up, or the answer would tell a tenant which names exist.
    if chain.source:
        call.authorize(policy.TRANSIT)
    if chain.strategy:
        call.authorize(policy.STRATEGY)
    if chain.address:
        call.authorize(policy.STEER)
    zone = chain.availability_zone
    is_named = zone not in (None, nova_conf.CONF.default_availability_zone)
    if zone and is_named and zone not in hosts.by_zone(call.context.elevated()):
        raise chain.invalid("availability_zone", f"there is no zone {quote(zone)}")
    return chain


def steered(call: Call, chain: Chain, old: Entry | None = None) -> Chain:
    """A chain that names no steering keeps the one it has. If it is new, it gets the operator's."""
    default = old.chain.steering if old else Steering(call.service.options.steering)
    return chain.with_default_steering(default)


def flavors_of(call: Call, chain: Chain, project_id: str) -> dict[str, Flavor]:
    found: dict[object, Flavor] = {}
    flavors = {}
    for role in chain.roles:
        key = (role.flavor, role.image, role.boot_from_volume)
        found[key] = found.get(key) or _flavor(call.context, chain, role, project_id)
        flavors[role.name] = found[key]
    return flavors


def _flavor(context: Any, chain: Chain, role: Role, project_id: str) -> Flavor:
    key = f"{role.name}.flavor"
    if role.flavor is None:
        raise chain.invalid(key, f'role {role.name} needs a "flavor" in a cloud')
    flavor = requests.find_flavor(context, role.flavor)
    if flavor is None or flavor.disabled:
        raise chain.invalid(key, f"there is no flavor {quote(role.flavor)}")
    image = find_image(context, role.image) if role.image else None
    volume = role.boot_from_volume
    root = objects.BlockDeviceMapping(destination_type="volume", volume_size=volume)
    try:
        compute_api.API._validate_flavor_image_nostatus(
            context, image, flavor, root if volume else None
        )
        spec = requests.new_spec(
            context,
            flavor,
            image,
            project_id=project_id,
            zone=chain.availability_zone,
            boots_from_volume=bool(volume),
        )
        return Flavor(flavor.flavorid, requests.resources_of(spec), requests.as_text(spec))
    # Nova's checks of extra specs raise its plain exceptions too, and some let a ValueError by.
    except (exception.NovaException, ValueError) as error:
        raise chain.invalid(key, f"Nova cannot use it: {error}") from None


def find_image(context: Any, id_or_name: str) -> dict[str, Any] | None:
    """None unless there is exactly one. A role's image need not exist before it boots."""
    images = glance.API()
    try:
        found = [images.get(context, id_or_name)] if uuidutils.is_uuid_like(id_or_name) else []
    except (exception.NotFound, exception.ImageNotAuthorized):
        found = []
    except Exception as error:
        raise _no_glance(error) from error
    try:
        # Glance reads a name that starts with "in:" as a list.
        named = () if found else images.get_all(context, filters={"name": id_or_name})
    except (exception.Invalid, exception.Forbidden):
        named = ()
    except Exception as error:
        raise _no_glance(error) from error
    found += [image for image in named if image["name"] == id_or_name]
    return found[0] if len(found) == 1 else None


def _no_glance(error: Exception) -> errors.Unavailable:
    return errors.Unavailable(
        f"Glance is unavailable: {error}", for_tenant="Glance is unavailable; try again later."
    )


def member_quota(call: Call, project_id: str) -> int | None:
    context = call.context.elevated()
    quotas = quota.QUOTAS.get_user_quotas(context, project_id, context.user_id, usages=False)
    limit = int(quotas["server_group_members"]["limit"])
    # Unified limits report 0 for a limit that nobody has registered.
    is_unset = limit == 0 and "UnifiedLimits" in nova_conf.CONF.quota.driver
    return None if limit < 0 or is_unset else limit
