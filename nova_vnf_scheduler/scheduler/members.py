"""The filter's rounds for the members of a chain."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import Any

from nova_vnf_scheduler.cloud import requests
from nova_vnf_scheduler.cloud.adapter import in_scheduler, single_hint
from nova_vnf_scheduler.cloud.hosts import zone_of
from nova_vnf_scheduler.ledger.entry import Entry
from nova_vnf_scheduler.model.topology import Topology
from nova_vnf_scheduler.scheduler.claims import with_every_candidate
from nova_vnf_scheduler.scheduler.request import Round, group_of, is_directed, is_move, state_of
from nova_vnf_scheduler.service.context import Service
from nova_vnf_scheduler.service.hosts.candidates import Request
from nova_vnf_scheduler.service.operations import lease, move
from nova_vnf_scheduler.service.operations.boot import ROLE_HINT


def begin(service: Service, hosts: Sequence[Any], spec: Any) -> Round | None:
    """Charge for the whole request at once. None if the server is in no chain after all."""
    request = _request(hosts, spec)
    with service.breaker.watching():
        if is_move(spec):
            host = move.move(in_scheduler(service, spec), request)
            leased = [host] if host else None
        else:
            leased = lease.lease(in_scheduler(service, spec), _boot(request, spec))
    if not leased:
        return None
    # One host leaves Nova no alternate, on which it would retry without asking us.
    return _only(leased[0]) if len(leased) == 1 else _Batch(service, request, leased)


def lease_ahead(
    service: Service, hosts: Collection[Any], spec: Any, topology: Topology, entry: Entry
) -> Any:
    """Before Nova looks for hosts: the one of these that a single server gets, if as planned."""
    with service.breaker.watching():
        leasing = lease.Leasing.of(service, _boot(_request(hosts, spec), spec), topology, entry)
        leased = service.ledger.write(leasing.as_planned)
    if not leased:
        return None
    [name], state = leasing.hosts(leased), state_of(spec)
    state.next_round, state.is_member = _only(name), True
    return next(host for host in hosts if host.host == name)


def _request(hosts: Collection[Any], spec: Any) -> Request:
    group = group_of(spec)
    return Request(
        server=spec.instance_uuid,
        project_id=spec.project_id,
        group_id=group.uuid if group else None,
        resources=requests.resources_of_server(spec),
        zones={host.host: zone_of(host.aggregates) for host in hosts},
    )


def _boot(request: Request, spec: Any) -> lease.Boot:
    return lease.Boot(
        **vars(request),
        role=single_hint(spec, ROLE_HINT),
        count=spec.num_instances,
        is_directed=is_directed(spec),
        is_narrowed=state_of(spec).is_narrowed,
    )


def _only(name: str) -> Round:
    return lambda hosts, spec: with_every_candidate(host for host in hosts if host.host == name)


class _Batch:
    """A multi-create, where the hosts that one round returns are all that the next one gets.

    So each round returns the hosts of all slots still open. Nova picks one, and the next round
    learns which from the group's host list. The last server has one slot left, and so one host.
    """

    def __init__(self, service: Service, request: Request, hosts: Sequence[str]) -> None:
        self._service = service
        self._request = request
        self._open = list(hosts)
        self._server = request.server

    def __call__(self, hosts: Sequence[Any], spec: Any) -> list[Any]:
        # The round for alternates repeats the last server.
        if spec.instance_uuid != self._server:
            chosen = spec.instance_group.hosts[-1]
            self._open.remove(chosen)
            named = {self._server: chosen}
            self._server = spec.instance_uuid
            if len(self._open) == 1:
                named[self._server] = self._open[0]
            chain_id = self._request.group_id or ""
            lease.name_servers(self._service, chain_id, self._request.server, named)
        return with_every_candidate(host for host in hosts if host.host in self._open)
