"""The service's `Cloud`, on Nova's own objects and configuration."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from nova import conf as nova_conf
from nova import exception, objects

from nova_vnf_scheduler import conf
from nova_vnf_scheduler.cloud import cells, hosts, requests
from nova_vnf_scheduler.cloud.aggregates import aggregates_of
from nova_vnf_scheduler.cloud.judge import Judge
from nova_vnf_scheduler.cloud.placement import Placement
from nova_vnf_scheduler.cloud.rpc import RemoteJudge
from nova_vnf_scheduler.cloud.servers import read_servers
from nova_vnf_scheduler.ledger.database import Ledger
from nova_vnf_scheduler.ledger.entry import GroupPolicy
from nova_vnf_scheduler.model.room import Resources
from nova_vnf_scheduler.model.sizing import MAX_MEMBERS
from nova_vnf_scheduler.model.topology import Topology
from nova_vnf_scheduler.service.cloud import (
    Ask,
    Group,
    HostState,
    Offers,
    Rooms,
    Server,
    ServerState,
    Trial,
    Veto,
)
from nova_vnf_scheduler.service.context import Service
from nova_vnf_scheduler.service.operations.boot import ROLE_HINT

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
    return Service(ledger, NovaCloud(placement(), RemoteJudge(), options), options)


def in_scheduler(service: Service, spec: Any = None) -> Service:
    """The same service, for a process that can judge hosts itself, perhaps during a request."""
    judge = Judge(placement(), {spec.instance_uuid: spec} if spec else {})
    return dataclasses.replace(service, cloud=NovaCloud(placement(), judge, service.options))


def single_hint(spec: Any, name: str) -> str | None:
    """Hints are the tenant's own JSON, so anything but one text counts as none."""
    value = spec.get_scheduler_hint(name)
    return value if isinstance(value, str) else None


class NovaCloud:
    def __init__(self, placement: Placement, judge: Judge | RemoteJudge, options: Any) -> None:
        self._placement = placement
        self._judge = judge
        self._options = options

    def within(self, topology: Topology, node: str) -> NovaCloud:
        racks = aggregates_of(topology, topology.hosts_below(node))
        return NovaCloud(self._placement, RemoteJudge(racks), self._options)

    def offers(self, asks: Collection[Ask]) -> Offers:
        return self._judge.offers(asks)

    def try_hosts(self, trials: Sequence[Trial]) -> Sequence[Veto | None]:
        return self._judge.try_hosts(trials)

    def hosts(self, names: Collection[str] | None = None) -> Mapping[str, HostState]:
        return hosts.states(names)

    def rooms(self, hosts: Collection[str]) -> Rooms:
        return self._placement.rooms(hosts)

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
        return requests.resources_of_server(spec) if spec else {}

    def role_of(self, server: str) -> str | None:
        spec = _request_spec(server)
        return single_hint(spec, ROLE_HINT) if spec else None

    def set_role(self, server: str, role: str) -> None:
        with cells.admin_context() as context, contextlib.suppress(exception.RequestSpecNotFound):
            spec = objects.RequestSpec.get_by_instance_uuid(context, server)
            if single_hint(spec, ROLE_HINT) != role:
                spec.scheduler_hints = {**(spec.scheduler_hints or {}), ROLE_HINT: [role]}
                spec.save()


def _request_spec(server: str) -> Any:
    with cells.admin_context() as context:
        return requests.stored_spec(context, server)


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
