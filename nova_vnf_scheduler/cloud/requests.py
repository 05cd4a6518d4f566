"""What a server asks of the scheduler and of Placement, worked out by Nova's own code."""

from __future__ import annotations

import copy
import json
import uuid
from collections.abc import Collection
from typing import Any

import sqlalchemy as sa
from nova import conf as nova_conf
from nova import exception, objects
from nova.db.api import api as api_db
from nova.db.api import models
from nova.pci import request as pci_request
from nova.scheduler import request_filter
from nova.scheduler import utils as scheduler_utils
from nova.virt import hardware
from oslo_serialization import jsonutils

from nova_vnf_scheduler.ledger.transaction import batches
from nova_vnf_scheduler.model.room import Resources
from nova_vnf_scheduler.service.cloud import Ask

# Nova's filters log a server's ID, and a role has none yet.
_NO_SERVER = "00000000-0000-0000-0000-000000000000"
# Nova's code reads these of an image, whatever the request.
_NO_IMAGE = {"name": "none", "properties": {}}


def find_flavor(context: Any, id_or_name: str) -> Any:
    for find in (objects.Flavor.get_by_flavor_id, objects.Flavor.get_by_name):
        try:
            return find(context, id_or_name)
        except exception.FlavorNotFound:
            continue
    return None


def new_spec(
    context: Any,
    flavor: Any,
    image: dict[str, Any] | None = None,
    *,
    project_id: str | None = None,
    zone: str | None = None,
    boots_from_volume: bool = False,
) -> Any:
    """As Nova's API makes it for a boot without ports or hints."""
    meta = objects.ImageMeta.from_dict(image or _NO_IMAGE)
    policy = hardware.get_pci_numa_policy_constraint(flavor, meta)
    devices = pci_request.get_pci_requests_from_flavor(flavor, affinity_policy=policy)
    # Nova draws these at random, and equal requests must compare equal.
    for number, device in enumerate(devices.requests):
        device.request_id = str(uuid.UUID(int=number + 1))
    numa = hardware.numa_get_constraints(flavor, meta)
    zone = zone or nova_conf.CONF.default_schedule_zone
    spec = objects.RequestSpec.from_components(
        context, _NO_SERVER, meta, flavor, numa, devices, {}, None, zone, project_id=project_id
    )
    spec.is_bfv, spec.user_id = boots_from_volume, None
    return spec


def as_text(spec: Any) -> str:
    spec.obj_reset_changes(recursive=True)
    return str(jsonutils.dumps(spec.obj_to_primitive(), sort_keys=True, separators=(",", ":")))


def from_text(context: Any, text: str) -> Any:
    return objects.RequestSpec.obj_from_primitive(json.loads(text), context)


def stored_spec(context: Any, server: str) -> Any:
    """With its embedded flavor, and the requests for devices that Nova makes anew for a move."""
    try:
        spec = objects.RequestSpec.get_by_instance_uuid(context, server)
    except exception.RequestSpecNotFound:
        return None
    spec.requested_resources, spec.request_level_params = [], objects.RequestLevelParams()
    if "pci_requests" in spec and spec.pci_requests:
        spec.generate_request_groups_from_pci_requests()
    return spec


@api_db.context_manager.reader
def lookalikes(context: Any, servers: Collection[str]) -> dict[str, str]:
    """For each server, the first of those whose stored requests differ only in whose they are.

    Nova takes milliseconds to load a request, and the members of a role mostly have the same.
    """
    table, firsts, found = models.RequestSpec, dict[str, str](), {}
    query = sa.select(table.instance_uuid, table.spec)
    for some in batches(servers):
        for server, text in context.session.execute(query.where(table.instance_uuid.in_(some))):
            fields = json.loads(text.replace(server, _NO_SERVER), object_hook=_fields)
            for name in ("id", "instance_group"):
                fields.pop(name, None)
            (fields.get("scheduler_hints") or {}).pop("group", None)
            found[server] = firsts.setdefault(json.dumps(fields, sort_keys=True), server)
    return found


def _fields(primitive: dict[str, Any]) -> Any:
    """A tenant's hint may have the same name, but its value is a list."""
    fields = primitive.get("nova_object.data")
    return fields if isinstance(fields, dict) else primitive


def copy_of(spec: Any, *unshared: str) -> Any:
    """It shares the other fields' values, since Nova's own clone takes milliseconds."""
    spec = copy.copy(spec)
    spec._changed_fields = set(spec._changed_fields)
    for name in unshared:
        if name in spec and getattr(spec, name):
            setattr(spec, name, copy.deepcopy(getattr(spec, name)))
    return spec


def spec_of(context: Any, ask: Ask) -> Any:
    """None if Nova has no such server or flavor any more."""
    if ask.server:
        return stored_spec(context, ask.server)
    if ask.request:
        return from_text(context, ask.request)
    flavor = find_flavor(context, ask.flavor_id or "")
    try:
        return flavor and new_spec(context, flavor, project_id=ask.project_id, zone=ask.zone)
    except (exception.Invalid, exception.Forbidden):
        return None


def for_any_host(spec: Any) -> Any:
    """A copy without what ties it to one host, one attempt or its group's other members."""
    # Prefilters add to these in place.
    spec = copy_of(spec, "request_level_params", "requested_resources")
    spec.requested_destination = spec.instance_group = spec.ignore_hosts = None
    spec.reset_forced_destinations()
    # The prefilters would ask Neutron about these, which takes the tenant's own token.
    spec.requested_networks = objects.NetworkRequestList(objects=[])
    # The group hint lifts max_placement_results.
    spec.scheduler_hints = {**(spec.scheduler_hints or {}), "group": [""]}
    return spec


def resources_of(spec: Any) -> Resources:
    return dict(scheduler_utils.ResourceRequest.from_request_spec(spec).merged_resources())


def resources_of_server(spec: Any) -> Resources:
    """Without its ports' share, as a role's are counted."""
    groups = spec.requested_resources if "requested_resources" in spec else None
    devices = spec.pci_requests.requests if "pci_requests" in spec and spec.pci_requests else ()
    aliased = tuple(each.request_id for each in devices if each.alias_name and each.request_id)
    if ports := [g for g in groups or () if not (g.requester_id or "").startswith(aliased)]:
        spec = spec.obj_clone()
        spec.requested_resources = [group for group in groups or () if group not in ports]
    return resources_of(spec)


def prefiltered(context: Any, spec: Any) -> Any:
    """A copy with the constraints of this process's prefilters. None if no host can match."""
    spec = for_any_host(spec)
    # One of them would look for the format of an image that the role does not name.
    is_bfv, has_format = (
        "is_bfv" in spec and spec.is_bfv,
        spec.image and "disk_format" in spec.image,
    )
    spec.is_bfv = is_bfv or not has_format
    try:
        request_filter.process_reqspec(context, spec)
    except exception.RequestFilterFailed:
        return None
    spec.is_bfv = is_bfv
    return spec


def query_for(context: Any, spec: Any, aggregates: Collection[str] = ()) -> str:
    """What nova-scheduler would send Placement, limited to any of the aggregates."""
    # The host manager is needed only for a request that names its host.
    request = scheduler_utils.resources_from_request_spec(context, spec, host_manager=None)
    if aggregates:
        group = request.get_request_group(None)
        group.aggregates = [*group.aggregates, list(aggregates)]
    return str(request.to_querystring())


def is_intricate(spec: Any) -> bool:
    """Whether it takes parts of a host, such as cells or devices, that no total describes."""
    parts = ("numa_topology", "requested_resources")
    has_devices = "pci_requests" in spec and spec.pci_requests and spec.pci_requests.requests
    has_groups = any(key.startswith("resources") for key in spec.flavor.extra_specs)
    return bool(has_devices or has_groups or any(n in spec and getattr(spec, n) for n in parts))
