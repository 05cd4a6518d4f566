"""What a flavor asks of Placement, worked out by Nova's own code."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

from nova import exception, objects
from nova.scheduler import request_filter
from nova.scheduler import utils as scheduler_utils

from nova_vnf_scheduler.model.room import Resources


def bare_spec(flavor: Any, **fields: Any) -> Any:
    """A request for the flavor alone: no image properties, ports or hints."""
    image = objects.ImageMeta(properties=objects.ImageMetaProps())
    return objects.RequestSpec(flavor=flavor, image=image, scheduler_hints={}, **fields)


def resources_of_spec(spec: Any) -> Resources:
    return dict(scheduler_utils.ResourceRequest.from_request_spec(spec).merged_resources())


def resources_of(flavor: Any, *, boots_from_volume: bool = False) -> Resources:
    return resources_of_spec(bare_spec(flavor, is_bfv=boots_from_volume))


def resources_of_server(spec: Any) -> Resources:
    """By its flavor alone, as a role's are counted."""
    return resources_of(spec.flavor, boots_from_volume=bool("is_bfv" in spec and spec.is_bfv))


def query_for(context: Any, flavor: Any, project_id: str, zone: str | None) -> str | None:
    """The query that nova-scheduler would send, without its limit. None if no host can match."""
    # As a boot from a volume, since one of the prefilters would look for an image's format.
    spec = bare_spec(flavor, project_id=project_id, availability_zone=zone, is_bfv=True)
    spec.requested_destination = None
    try:
        request_filter.process_reqspec(context, spec)
    except exception.RequestFilterFailed:
        return None
    spec.is_bfv = False
    spec.scheduler_hints = {"group": [""]}  # lifts max_placement_results
    return str(_request(context, spec).to_querystring())


def query_within(context: Any, spec: Any, aggregates: Collection[str]) -> str:
    """The query for a real request, limited to any of the aggregates."""
    request = _request(context, spec)
    group = request.get_request_group(None)
    group.aggregates = [*group.aggregates, list(aggregates)]
    return str(request.to_querystring())


def _request(context: Any, spec: Any) -> Any:
    # The host manager is needed only for a request that names its host.
    return scheduler_utils.resources_from_request_spec(context, spec, host_manager=None)
