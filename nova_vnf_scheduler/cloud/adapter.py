"""The service's `Cloud`, on Nova's own objects and configuration."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
from collections.abc import Collection, Mapping
from typing import Any

from nova import conf as nova_conf
from nova import exception, objects

from nova_vnf_scheduler import conf
from nova_vnf_scheduler.cloud import cells, flavors, hosts
from nova_vnf_scheduler.cloud.placement import Placement
from nova_vnf_scheduler.cloud.servers import read_servers
from nova_vnf_scheduler.ledger.database import Ledger
from nova_vnf_scheduler.ledger.entry import GroupPolicy
from nova_vnf_scheduler.model.room import Resources
from nova_vnf_scheduler.model.sizing import MAX_MEMBERS
from nova_vnf_scheduler.service.boot import ROLE_HINT
from nova_vnf_scheduler.service.cloud import Group, Offers, Server, ServerState
from nova_vnf_scheduler.service.context import Service

# Nova has no query for a list of groups. Past this many, reading all of them is quicker.
MAX_SINGLE_GROUPS = 20


@functools.cache
def placement() -> Placement:
    return Placement()


@functools.cache
def process_service() -> Service:
    """The one service that the filter, the weigher and the API share within a process."""
    conf.register_opts(nova_conf.CONF)
    options = nova_conf.CONF[conf.GROUP]
    ledger = Ledger(options.connection, options.ledger_timeout)
    return Service(ledger, NovaCloud(placement(), options), options)


def single_hint(spec: Any, name: str) -> str | None:
    """Hints are the tenant's own JSON, so anything but one text counts as none."""
    value = spec.get_scheduler_hint(name)
    return value if isinstance(value, str) else None


class NovaCloud:
    def __init__(self, placement: Placement, options: Any) -> None:
        self._placement = placement
        self._options = options

    def offers(self, project_id: str, zone: str | None, flavor_ids: Collection[str]) -> Offers:
        zone = zone or nova_conf.CONF.default_schedule_zone
        with cells.admin_context() as context:
            usable = hosts.in_service(context)
            if zone:
                usable = hosts.in_zone(context, usable, zone)
            queries = {
                flavor: self._query(context, flavor, project_id, zone) for flavor in flavor_ids
            }
        answers = {
            query: self._placement.candidates(query) for query in set(queries.values()) if query
        }
        free: dict[str, Resources] = {}
        for answer in answers.values():
            for host in answer.keys() & usable:
                free[host] = {**free.get(host, {}), **answer[host]}
        able = {f: answers[query].keys() & usable if query else () for f, query in queries.items()}
        return Offers(able, free, usable)

    @staticmethod
    def _query(context: Any, flavor_id: str, project_id: str, zone: str | None) -> str | None:
        try:
            flavor = objects.Flavor.get_by_flavor_id(context, flavor_id)
        except exception.FlavorNotFound:
            return None
        return flavors.query_for(context, flavor, project_id, zone)

    def hosts(self) -> Collection[str]:
        with cells.admin_context() as context:
            return hosts.all_hosts(context)

    def liveness(self) -> Mapping[str, bool]:
        with cells.admin_context() as context:
            return hosts.liveness(context)

    def free_room(self, hosts: Collection[str], needed: Resources) -> Mapping[str, Resources]:
        return self._placement.free_room(hosts, needed)

    def groups(self, ids: Collection[str]) -> Mapping[str, Group]:
        found = []
        with cells.admin_context() as context:
            if len(ids) > MAX_SINGLE_GROUPS:
                wanted = set(ids)
                found = [g for g in objects.InstanceGroupList.get_all(context) if g.uuid in wanted]
            else:
                for group_id in ids:
                    with contextlib.suppress(exception.InstanceGroupNotFound):
                        found.append(objects.InstanceGroup.get_by_uuid(context, group_id))
        return {group.uuid: _group(group) for group in found}

    def groups_of_project(self, project_id: str) -> Collection[Group]:
        with cells.admin_context() as context:
            return list(
                map(_group, objects.InstanceGroupList.get_by_project_id(context, project_id))
            )

    def delete_group(self, group_id: str) -> None:
        with cells.admin_context() as context, contextlib.suppress(exception.InstanceGroupNotFound):
            objects.InstanceGroup.get_by_uuid(context, group_id).destroy()

    def servers(self, ids: Collection[str]) -> Mapping[str, Server]:
        servers = read_servers(ids, self._options.lease_timeout) if ids else {}
        for name, server in servers.items():
            if server.state in (ServerState.SCHEDULING, ServerState.MOVING):
                # Placement knows of a claim some time before Nova's own records show it.
                claimed = tuple(self._placement.claimed_hosts(name))
                servers[name] = dataclasses.replace(server, claimed=claimed)
        return servers

    def resources_of(self, server: str) -> Resources:
        spec = _request_spec(server)
        return flavors.resources_of_server(spec) if spec else {}

    def role_of(self, server: str) -> str | None:
        spec = _request_spec(server)
        return single_hint(spec, ROLE_HINT) if spec else None


def _request_spec(server: str) -> Any:
    with cells.admin_context() as context, contextlib.suppress(exception.RequestSpecNotFound):
        return objects.RequestSpec.get_by_instance_uuid(context, server)
    return None


def _group(group: Any) -> Group:
    max_per_host = 1
    # Nova stores a rule of 2.0, and then cannot read it.
    with contextlib.suppress(ValueError):
        max_per_host = group.rules.get("max_server_per_host", 1)
    policy = GroupPolicy(
        one_host=group.policy == "affinity",
        max_per_host=min(max_per_host, MAX_MEMBERS) if group.policy == "anti-affinity" else None,
    )
    return Group(
        group.uuid,
        group.name,
        group.project_id,
        group.user_id,
        policy,
        tuple(group.members or ()),
        group.created_at.timestamp(),
    )
