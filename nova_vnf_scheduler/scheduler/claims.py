"""Letting Nova try more than one of Placement's candidates on a member's host.

Nova claims a host's first candidate, and goes on to the next host if that fails. Members that share
a host would all claim the same GPU, and have no next host. So the host is listed once for each
candidate.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from typing import Any

MAX_CANDIDATES = 64


class _Listing:
    """A host's state with candidates of its own. Being equal to it, it is never its alternate."""

    def __init__(self, state: Any, candidate: Any) -> None:
        self.state = state
        self.allocation_candidates = [candidate]

    def __getattr__(self, name: str) -> Any:
        return getattr(self.state, name)

    def __eq__(self, other: object) -> bool:
        return self.state is getattr(other, "state", other)

    def __hash__(self) -> int:
        return id(self.state)

    def __repr__(self) -> str:
        return repr(self.state)


def with_every_candidate(hosts: Iterable[Any]) -> list[Any]:
    listed = []
    for host in hosts:
        candidates = _spread(host.allocation_candidates)
        listed += [_Listing(host, each) for each in candidates] if len(candidates) > 1 else [host]
    return listed


def _spread(candidates: list[Any]) -> list[Any]:
    """Those that share the fewest providers with earlier ones come first."""
    # Nova appends candidates that count pinned CPUs as shared, for hosts that report no others.
    left = [each for each in candidates if _classes(each) == _classes(candidates[0])]
    used, spread = Counter[str](), list[Any]()
    while left and len(spread) < MAX_CANDIDATES:
        best = min(left, key=lambda each: sum(used[uuid] for uuid in each["allocations"]))
        left.remove(best)
        used.update(best["allocations"].keys())
        spread.append(best)
    return spread


def _classes(candidate: Any) -> set[str]:
    return {name for each in candidate["allocations"].values() for name in each["resources"]}
