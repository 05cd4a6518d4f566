"""Putting servers on a host one after another, on paper, past the scheduler's enabled filters."""

from __future__ import annotations

import copy
from collections import Counter
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, NamedTuple

from nova_vnf_scheduler.cloud.requests import copy_of
from nova_vnf_scheduler.model.room import Resources, lacking, less
from nova_vnf_scheduler.service.cloud import Ask, Veto

PLACEMENT = "Placement"
# Past this many placings, the other orders in which servers may come are taken on trust.
MAX_PLACINGS = 400


class Applicant(NamedTuple):
    """A server, with Placement's candidates for it on the host."""

    spec: Any
    candidates: Sequence[Any]
    is_intricate: bool


class Host(NamedTuple):
    state: Any  # Nova's HostState
    providers: Mapping[str, Resources]  # what is free on each
    # What is in use, which tells whether two orders have led to the same place.
    use: Hashable = None

    def with_server(self, spec: Any, candidate: Any = None) -> Host:
        state, spec = _copy(self.state), copy_of(spec, "numa_topology", "requested_resources")
        for group in (spec.requested_resources or ()) if candidate else ():
            group.provider_uuids = candidate["mappings"].get(group.requester_id, [])
        state.consume_from_request(spec)
        taken = candidate["allocations"] if candidate else {}
        left = {uuid: less(self.providers[uuid], each["resources"]) for uuid, each in taken.items()}
        providers = {**self.providers, **left}
        cells = state.numa_topology.cells if state.numa_topology else ()
        use = (
            [(c.cpu_usage, c.memory_usage, sorted(c.pinned_cpus)) for c in cells],
            [pages.used for cell in cells for pages in cell.mempages],
            [pool["count"] for pool in state.pci_stats.pools] if state.pci_stats else (),
            providers,
        )
        return Host(state, providers, repr(use))

    def has_room(self, candidate: Any) -> bool:
        taken = candidate["allocations"].items()
        return not any(lacking(each["resources"], self.providers[uuid]) for uuid, each in taken)


def _copy(state: Any) -> Any:
    """Consuming replaces a state's NUMA topology, but changes its devices in place."""
    state = copy.copy(state)
    state.limits = dict(state.limits)
    if state.pci_stats:
        state.pci_stats = copy.copy(state.pci_stats)
        state.pci_stats.pools = copy.deepcopy(state.pci_stats.pools)
    return state


class _Refused(Exception):
    """Its argument is the filter's name."""


class Hearing:
    """One host's trial."""

    def __init__(
        self, filters: Sequence[Any], host: Host, find: Callable[[Ask], Applicant]
    ) -> None:
        self._filters = filters
        self._host = host
        self._find = find
        self._placed: dict[Hashable, Host] = {}

    def veto(self, held: Sequence[Ask], new: Sequence[Ask], *, is_now: bool) -> Veto | None:
        def refusal(held: Sequence[Ask], new: Sequence[Ask]) -> str | None:
            return self._refusal(new, held) if is_now else self._refusal((), [*held, *new])

        by = refusal(held, new)
        if by and held and self._refusal((), held):
            # A slot that can no longer boot here will be planned again, and blocks nobody.
            viable: list[Ask] = []
            for ask in held:
                viable += [] if self._refusal((), [*viable, ask]) else [ask]
            held, by = viable, refusal(viable, new)
        if not by:
            return None
        fewest = list(new)
        for ask in dict.fromkeys(new):
            while ask in fewest and len(fewest) > 1:
                fewer = list(fewest)
                fewer.remove(ask)
                if not (still := refusal(held, fewer)):
                    break
                fewest, by = fewer, still
        return Veto(tuple(fewest), by)

    def _refusal(self, first: Sequence[Ask], later: Sequence[Ask]) -> str | None:
        """Nova fits each server into cells as it comes, so the `later` are tried in every order."""
        plain = [ask for ask in later if not self._find(ask).is_intricate]
        try:
            host = self._host
            for number, ask in enumerate((*first, *plain)):
                host = self._place(host, ask, is_now=number < len(first))
            stack, seen = [(host, Counter(later) - Counter(plain))], set[Hashable]()
            while stack and len(seen) < MAX_PLACINGS + len(later) ** 2:
                host, left = stack.pop()
                for ask in left:
                    after, rest = self._place(host, ask), left - Counter([ask])
                    if (key := (after.use, frozenset(rest.items()))) not in seen:
                        seen.add(key)
                        stack.append((after, rest))
        except _Refused as refused:
            return str(refused)
        return None

    def _place(self, host: Host, ask: Ask, *, is_now: bool = False) -> Host:
        key = (host.use, host.state.num_instances, ask, is_now)
        if key not in self._placed:
            spec, candidates, _ = self._find(ask)
            state = _copy(host.state)
            # The builds of the moment are over by the time that a later server comes.
            state.num_io_ops *= is_now
            state.allocation_candidates = list(filter(host.has_room, candidates))
            if not state.allocation_candidates:
                raise _Refused(PLACEMENT)
            for each in self._filters:
                if not list(each.filter_all([state], spec) or ()):
                    raise _Refused(type(each).__name__)
            first = state.allocation_candidates[0]
            self._placed[key] = host._replace(state=state).with_server(spec, first)
        return self._placed[key]
