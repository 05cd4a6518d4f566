"""Which hosts Nova would give to servers. It runs in nova-scheduler, with that one's options."""

from __future__ import annotations

import contextlib
import functools
from collections import defaultdict
from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from nova import conf as nova_conf
from nova.scheduler import filters

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.cloud import cells, hosts, requests
from nova_vnf_scheduler.cloud.placement import Answer, Placement
from nova_vnf_scheduler.cloud.servers import read_servers
from nova_vnf_scheduler.cloud.trials import Applicant, Hearing, Host
from nova_vnf_scheduler.model.room import Resources
from nova_vnf_scheduler.service.cloud import Ask, HostState, Offers, Rooms, Trial, Veto

OUR_FILTER = "VnfChainFilter"
# What these refuse on one host, they refuse on any with the same cells and devices.
_HARDWARE_FILTERS = ("NUMATopologyFilter", "PciPassthroughFilter")
_NOWHERE = Answer({}, {}, {})
# For more hosts than this, servers that are arriving on them are not looked for.
_FEW_HOSTS = 32


@functools.cache
def _filters(available: tuple[str, ...], enabled: tuple[str, ...]) -> list[Any]:
    classes = {c.__name__: c for c in filters.HostFilterHandler().get_matching_classes(available)}
    return [classes[name]() for name in enabled if name != OUR_FILTER]


def _enabled_filters() -> list[Any]:
    options = nova_conf.CONF.filter_scheduler
    return _filters(tuple(options.available_filters), tuple(options.enabled_filters))


def passing(context: Any, spec: Any, candidates: Mapping[str, list[Any]]) -> list[Any]:
    """The states of those of the hosts that Nova will leave for the request that it has in hand."""
    states = [each.state for each in hosts.load(context, candidates).values() if each.is_in_service]
    for state in states:
        state.allocation_candidates = candidates[state.host]
    for each in _enabled_filters():
        states = list(each.filter_all(states, spec) or ())
    return states


class _Request(NamedTuple):
    spec: Any  # with the constraints of the prefilters
    query: str
    resources: Resources


@dataclass(frozen=True)
class Judge:
    placement: Placement
    # Requests being scheduled, by server. They are newer than the stored ones.
    specs: Mapping[str, Any] = field(default_factory=dict)
    racks: Sequence[str] = ()  # if any, the aggregates outside which it does not look
    # With `racks`: what Placement said for the offers, by query, which saves asking for a trial.
    answers: dict[str, Answer] = field(default_factory=dict)

    def _requests(self, context: Any, asks: Collection[Ask]) -> dict[Ask, _Request]:
        """Without those that Nova no longer has, or that no host can match."""

        @functools.cache
        def request(ask: Ask) -> _Request | None:
            own = self.specs.get(ask.server or "") or requests.spec_of(context, ask)
            if not (spec := own and requests.prefiltered(context, own)):
                return None
            query = requests.query_for(context, spec, self.racks)
            return _Request(spec, query, requests.resources_of_server(own) if ask.server else {})

        stored = {ask.server for ask in asks if ask.server} - self.specs.keys()
        like, found = requests.lookalikes(context, stored) if len(stored) > 1 else {}, {}
        for ask in asks:
            if each := request(Ask(like[ask.server]) if ask.server in like else ask):
                found[ask] = each._replace(spec=requests.copy_of(each.spec))
                found[ask].spec.instance_uuid = ask.server or each.spec.instance_uuid
        return found

    def offers(self, asks: Collection[Ask]) -> Offers:
        answers, free = dict[str, Answer](), dict[str, Resources]()
        with cells.admin_context() as context:
            found = self._requests(context, asks)
            for ask, request in found.items():
                try:
                    if request.query not in answers:
                        answers[request.query] = self.placement.candidates(request.query)
                except errors.InvalidInput:
                    # A server that Placement no longer understands must not stop the others.
                    if not ask.server:
                        raise
            names = {host for each in answers.values() for host in each.free}
            by_cell = {
                cell: {host for host, state in states.items() if state is HostState.IN_SERVICE}
                for cell, states in hosts.by_cell(context, names if self.racks else None).items()
            }
            in_service = set().union(*by_cell.values())

            @functools.cache
            def able(query: str, cell: str | None, zone: str | None) -> frozenset[str]:
                rooms = answers.get(query, _NOWHERE).free
                # Nova moves a server within its cell.
                some = rooms.keys() & (by_cell.get(cell, ()) if cell else in_service)
                some = hosts.in_zone(context, some, zone) if zone else some
                free.update({host: rooms[host] for host in some})
                return frozenset(some)

            cell_of = cells.of_servers(context, [ask.server for ask in asks if ask.server])
            offered = dict.fromkeys(asks, frozenset[str]()) | {
                ask: able(each.query, cell_of.get(ask.server or ""), each.spec.availability_zone)
                for ask, each in found.items()
            }
        if self.racks:
            self.answers.update(answers)
        # No pool is in a rack's aggregate, so no candidate there draws on one.
        rooms = Rooms(free) if self.racks else self.placement.with_pools(free)
        sizes = {ask.server: each.resources for ask, each in found.items() if ask.server}
        return Offers(offered, rooms, in_service, sizes)

    def try_hosts(self, trials: Sequence[Trial]) -> list[Veto | None]:
        if not trials:
            return []
        enabled, names = _enabled_filters(), {trial.host for trial in trials}
        with cells.admin_context() as context:
            loaded = hosts.load(context, names)
            self.placement.learn({each.state.uuid: name for name, each in loaded.items()})
            asked = self._requests(context, {a for t in trials for a in (*t.held, *t.new)})
            answers = self._answers(asked, trials)
            providers = {u: free for each in answers.values() for u, free in each.providers.items()}
            known: dict[Hashable, Veto] = {}

            def applicant(ask: Ask, host: str) -> Applicant:
                if ask not in asked:
                    return Applicant(None, (), False)
                spec, query, _ = asked[ask]
                candidates = answers[query].candidates.get(host, ())
                return Applicant(spec, candidates, requests.is_intricate(spec))

            def hear(trial: Trial) -> Veto | None:
                if trial.host not in loaded:
                    return Veto(trial.new[:1], "ComputeFilter")
                state, held = loaded[trial.host].state, trial.held
                found = {ask: applicant(ask, trial.host) for ask in {*held, *trial.new}}
                used = {u for a in found.values() for c in a.candidates for u in c["allocations"]}
                host = Host(state, {uuid: providers[uuid] for uuid in used})
                is_intricate = any(each.is_intricate for each in found.values())
                if any(ask.server for ask in held) or (is_intricate and len(names) <= _FEW_HOSTS):
                    claimed = self.placement.consumers(state.uuid)
                    held = tuple(ask for ask in held if ask.server not in claimed)
                    for spec in _arriving(context, state, claimed):
                        host = host.with_server(spec)
                key = (loaded[trial.host].hardware, host.use, held, trial.new, trial.is_now)
                hearing = Hearing(enabled, host, found.__getitem__)
                veto = known.get(key) or hearing.veto(held, trial.new, is_now=trial.is_now)
                if veto and veto.by in _HARDWARE_FILTERS:
                    known[key] = veto
                return veto

            return list(map(hear, trials))

    def _answers(self, asked: Mapping[Ask, _Request], trials: Sequence[Trial]) -> dict[str, Answer]:
        wanted = defaultdict(set)
        for trial in trials:
            for ask in asked.keys() & {*trial.held, *trial.new}:
                wanted[asked[ask].query].add(trial.host)
        answers = dict.fromkeys(wanted, _NOWHERE) | self.answers
        may_share = not self.racks and bool(self.placement.sharing_providers())
        for query in wanted.keys() - self.answers.keys():
            # A held slot may ask for a trait or a class that has been deleted since.
            with contextlib.suppress(errors.InvalidInput):
                answers[query] = self.placement.candidates_on(
                    query, wanted[query], may_share=may_share
                )
        return answers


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
