"""Which hosts Nova would give to servers. It runs in nova-scheduler, with that one's options."""

from __future__ import annotations

import contextlib
import functools
from collections import defaultdict
from collections.abc import Collection, Hashable, Mapping, Sequence
from typing import Any

from nova import conf as nova_conf
from nova import exception, objects
from nova.scheduler import filters, host_manager

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.cloud import cells, hosts, requests
from nova_vnf_scheduler.cloud.placement import Answer, Placement
from nova_vnf_scheduler.cloud.servers import read_servers
from nova_vnf_scheduler.cloud.trials import Applicant, Hearing, Host
from nova_vnf_scheduler.model.room import Resources
from nova_vnf_scheduler.service.cloud import Ask, HostState, Offers, Trial, Veto

OUR_FILTER = "VnfChainFilter"
# What these refuse on one host, they refuse on any with the same cells and devices.
_HARDWARE_FILTERS = ("NUMATopologyFilter", "PciPassthroughFilter")
_NOWHERE = Answer({}, {}, {})


@functools.cache
def _filters(available: tuple[str, ...], enabled: tuple[str, ...]) -> list[Any]:
    classes = {c.__name__: c for c in filters.HostFilterHandler().get_matching_classes(available)}
    return [classes[name]() for name in enabled if name != OUR_FILTER]


class Judge:
    """`specs` are requests being scheduled, by server. They are newer than the stored ones."""

    def __init__(self, placement: Placement, specs: Mapping[str, Any] | None = None) -> None:
        self._placement = placement
        self._specs = specs or {}

    def _prefiltered(self, context: Any, ask: Ask) -> Any:
        spec = self._specs.get(ask.server or "") or requests.spec_of(context, ask)
        return spec and requests.prefiltered(context, spec)

    def offers(self, asks: Collection[Ask]) -> Offers:
        answer = functools.cache(self._placement.candidates)
        able: dict[Ask, set[str]] = {ask: set() for ask in asks}
        free: dict[str, Resources] = {}
        with cells.admin_context() as context:
            by_cell = {
                cell: {host for host, state in states.items() if state is HostState.IN_SERVICE}
                for cell, states in hosts.by_cell(context).items()
            }
            in_service = set().union(*by_cell.values())
            cell_of = cells.of_servers(context, [ask.server for ask in asks if ask.server])
            for ask in asks:
                if spec := self._prefiltered(context, ask):
                    try:
                        found = answer(requests.query_for(context, spec)).free
                    except errors.InvalidInput:
                        # A server that Placement no longer understands must not stop the others.
                        if ask.server:
                            continue
                        raise
                    # Nova moves a server within its cell.
                    cell = cell_of.get(ask.server or "")
                    able[ask] = found.keys() & (by_cell.get(cell, ()) if cell else in_service)
                    if spec.availability_zone:
                        able[ask] = hosts.in_zone(context, able[ask], spec.availability_zone)
                    free |= {host: found[host] for host in able[ask]}
        return Offers(able, self._placement.with_pools(free), in_service)

    def try_hosts(self, trials: Sequence[Trial]) -> list[Veto | None]:
        if not trials:
            return []
        options = nova_conf.CONF.filter_scheduler
        enabled = _filters(tuple(options.available_filters), tuple(options.enabled_filters))
        names = {trial.host for trial in trials}
        with cells.admin_context() as context:
            states, hardware = _host_states(context, names)
            self._placement.learn({state.uuid: name for name, state in states.items()})
            asks = {ask for trial in trials for ask in (*trial.held, *trial.new)}
            specs = {ask: self._prefiltered(context, ask) for ask in asks}
            answers = self._answers(context, specs, trials)
            providers = {u: free for each in answers.values() for u, free in each.providers.items()}
            known: dict[Hashable, Veto] = {}

            def hear(trial: Trial) -> Veto | None:
                if trial.host not in states:
                    return Veto(trial.new[:1], "ComputeFilter")
                state, held = states[trial.host], trial.held
                found = {
                    ask: Applicant(
                        specs[ask],
                        answers[ask].candidates.get(trial.host, ()),
                        bool(specs[ask]) and requests.is_intricate(specs[ask]),
                    )
                    for ask in {*held, *trial.new}
                }
                used = {u for a in found.values() for c in a.candidates for u in c["allocations"]}
                host = Host(state, {uuid: providers[uuid] for uuid in used})
                is_intricate = any(applicant.is_intricate for applicant in found.values())
                if any(ask.server for ask in held) or (
                    is_intricate and len(names) <= hosts.FEW_HOSTS
                ):
                    claimed = self._placement.consumers(state.uuid)
                    held = tuple(ask for ask in held if ask.server not in claimed)
                    for spec in _arriving(context, state, claimed):
                        host = host.with_server(spec)
                key = (hardware[trial.host], host.use, held, trial.new, trial.is_now)
                hearing = Hearing(enabled, host, found.__getitem__)
                veto = known.get(key) or hearing.veto(held, trial.new, is_now=trial.is_now)
                if veto and veto.by in _HARDWARE_FILTERS:
                    known[key] = veto
                return veto

            return list(map(hear, trials))

    def _answers(
        self, context: Any, specs: Mapping[Ask, Any], trials: Sequence[Trial]
    ) -> dict[Ask, Answer]:
        """Asks that come to the same query share its answer."""
        queries = {ask: requests.query_for(context, spec) for ask, spec in specs.items() if spec}
        wanted = defaultdict(set)
        for trial in trials:
            for ask in queries.keys() & {*trial.held, *trial.new}:
                wanted[queries[ask]].add(trial.host)
        may_share, answers = bool(self._placement.sharing_providers()), {}
        for query, names in wanted.items():
            # A held slot may ask for a trait or a class that has been deleted since.
            with contextlib.suppress(errors.InvalidInput):
                answers[query] = self._placement.candidates_on(query, names, may_share=may_share)
        return {ask: answers.get(queries.get(ask, ""), _NOWHERE) for ask in specs}


def _arriving(context: Any, state: Any, claimed: set[str]) -> list[Any]:
    """Servers that have claimed the host in Placement, and have yet to take cells and devices."""
    absent = claimed - state.instances.keys()
    servers = read_servers(absent, nova_conf.CONF.long_rpc_timeout) if absent else {}
    coming = [
        name
        for name, server in servers.items()
        if server.is_in_flight and state.host not in (server.host, *server.ends)
    ]
    return [spec for name in sorted(coming) if (spec := requests.stored_spec(context, name))]


def _host_states(context: Any, names: set[str]) -> tuple[dict[str, Any], dict[str, Hashable]]:
    """As Nova's host manager makes them, but for these hosts only. And each one's hardware."""

    def read(cell: Any) -> list[tuple[Any, Any, list[str]]]:
        by_host = {s.host: s for s in hosts.services_in(cell, names) if s.host in names}
        nodes = []
        if len(by_host) > hosts.FEW_HOSTS:
            nodes.extend(objects.ComputeNodeList.get_all(cell))
        for name in () if nodes else by_host:
            with contextlib.suppress(exception.ComputeHostNotFound):
                nodes.extend(objects.ComputeNodeList.get_all_by_host(cell, name))
        servers = objects.InstanceList.get_uuids_by_hosts(cell, list(names)) if nodes else {}
        return [(n, by_host[n.host], servers.get(n.host, [])) for n in nodes if n.host in by_host]

    aggregates = defaultdict(list)
    for aggregate in objects.AggregateList.get_all(context):
        for name in names.intersection(aggregate.hosts):
            aggregates[name].append(aggregate)
    states, hardware = {}, dict[str, Hashable]()
    for cell, found in cells.gather(context, cells.with_hosts(context), read).items():
        for node, service, servers in found:
            state = host_manager.HostState(node.host, node.hypervisor_hostname, cell)
            instances = {server: objects.Instance(context, uuid=server) for server in servers}
            state.update(node, dict(service), aggregates[node.host], instances)
            # A node that has never reported has no state to speak of.
            if state.uuid:
                states[node.host] = state
                ratios = (node.cpu_allocation_ratio, node.ram_allocation_ratio)
                hardware[node.host] = (node.numa_topology, repr(state.pci_stats.pools), ratios)
    return states, hardware
