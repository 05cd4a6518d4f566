"""From a chain's description to its flows and the number of members of each role."""

from __future__ import annotations

import graphlib
import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple, TypeVar

from nova_vnf_scheduler.model.chain import APP, STANDBY, Chain, Extra, Function, Replies
from nova_vnf_scheduler.model.load import describe

T = TypeVar("T")

MAX_MEMBERS = 5000
# A member's routes must fit in its server's metadata.
MAX_STEERED_MEMBERS = 100
MAX_RATE = 10**12  # kbit/s; keeps sums on a link far inside the ledger's 64 bits

# How many members of each role, in the order of `SizedChain.roles`.
Counts = tuple[int, ...]


class Edge(NamedTuple):
    """Traffic between two roles; None is the outside."""

    sender: str | None
    receiver: str | None
    rate: Fraction


def edges_of(chain: Chain, ingress: Fraction) -> list[Edge]:
    """The traffic model's edges when `ingress` enters the chain: those onward, then those back."""
    return [edge for edge in (*onward_edges(chain, ingress), *_edges_back(chain)) if edge.rate]


def onward_edges(chain: Chain, ingress: Fraction) -> list[Edge]:
    """From the outside to the app or the last function, upstream first."""
    functions = {function.name: function for function in chain.functions}
    shares = _shares(chain)
    edges = [Edge(None, chain.entry, ingress)]
    edges += [Edge(None, function.name, function.ingress) for function in chain.functions]
    inflow = inflows(edges)
    for name in _upstream_first(chain, shares):
        outflow = inflow[name] * functions[name].ratio
        if outflow > MAX_RATE:
            raise chain.invalid(
                f"{name}.", f"its outflow is past the limit of {describe(MAX_RATE)}"
            )
        whole = sum(shares[name].values())
        for successor, share in shares[name].items():
            edges.append(Edge(name, successor, outflow * share / whole))
            inflow[successor] += edges[-1].rate
    return [edge for edge in edges if edge.rate]


def _edges_back(chain: Chain) -> list[Edge]:
    """The app's outside traffic.

    With `through`, each role divides the replies among its senders as it receives from them in
    the busiest hour. No function's ratio applies to them.
    """
    if not chain.app:
        return []
    if chain.replies is Replies.DIRECT:
        return [Edge(APP, None, chain.app.outflow)]
    onward = onward_edges(chain, chain.day()[0].ingress)
    inflow = inflows(onward)
    if not inflow[APP]:
        raise chain.invalid("replies", "no traffic reaches the app, so it has no way back")
    replies: dict[str | None, Fraction] = defaultdict(Fraction, {APP: chain.app.outflow})
    edges = []
    for sender, receiver, rate in reversed(onward):
        edges.append(Edge(receiver, sender, replies[receiver] * rate / inflow[receiver]))
        replies[sender] += edges[-1].rate
    return edges


def inflows(edges: Iterable[Edge]) -> dict[str | None, Fraction]:
    inflow: dict[str | None, Fraction] = defaultdict(Fraction)
    for edge in edges:
        inflow[edge.receiver] += edge.rate
    return inflow


def rates_between(edges: Iterable[Edge]) -> dict[tuple[str | None, str | None], Fraction]:
    """By sender and receiver. The first function may have an ingress beside the chain's."""
    rates: dict[tuple[str | None, str | None], Fraction] = defaultdict(Fraction)
    for sender, receiver, rate in edges:
        rates[sender, receiver] += rate
    return rates


def _shares(chain: Chain) -> dict[str, dict[str | None, Fraction]]:
    end = APP if chain.app else None
    shares: dict[str, dict[str | None, Fraction]] = {}
    for function, following in zip(chain.functions, [*chain.order[1:], end], strict=False):
        default = following if function.next is None else end
        shares[function.name] = dict((function.next or {}).items()) or {default: Fraction(1)}
    return shares


def _upstream_first(chain: Chain, shares: Mapping[str, Iterable[str | None]]) -> list[str]:
    successors = {
        name: [other for other in others if other and other != APP]
        for name, others in shares.items()
    }
    try:
        return list(graphlib.TopologicalSorter(successors).static_order())[::-1]
    except graphlib.CycleError as error:
        cycle = error.args[1][::-1]
        culprit = next(f.name for f in chain.functions if f.next and f.name in cycle)
        raise chain.invalid(
            f"{culprit}.next", f"traffic runs in a cycle: {' -> '.join(cycle)}"
        ) from None


def instances_needed(function: Function, inflow: Fraction) -> int:
    return max(function.count, math.ceil(inflow / function.capacity))


def standby_size(extras: Iterable[Extra], risk: Fraction) -> int:
    """The least pool that the extras outgrow with probability at most `risk` (EMB, Eq. 11)."""
    # Whole weights over one denominator keep this exact and far quicker than fractions.
    weights, whole = [1], 1
    for extra in extras:
        happens, outcomes = extra.probability.as_integer_ratio()
        padding = [0] * extra.count
        weights = [
            without * (outcomes - happens) + with_extra * happens
            for without, with_extra in zip(weights + padding, padding + weights, strict=True)
        ]
        whole *= outcomes
    size, beyond = len(weights) - 1, 0
    while size and beyond + weights[size] <= risk * whole:
        beyond += weights[size]
        size -= 1
    return size


def members_needed(chain: Chain, ingress: Fraction) -> dict[str, int]:
    """The least members of each role that carry `ingress`, standby aside."""
    inflow = inflows(edges_of(chain, ingress))
    needed = {f.name: instances_needed(f, inflow[f.name]) for f in chain.functions}
    return needed | ({APP: chain.app.count} if chain.app else {})


@dataclass(frozen=True)
class SizedChain:
    """A chain with its members counted: functions in order, then the app, then standby."""

    chain: Chain
    members: Mapping[str, int]

    @cached_property
    def roles(self) -> tuple[str, ...]:
        return tuple(self.members)

    @cached_property
    def counts(self) -> Counts:
        return tuple(self.members.values())

    @cached_property
    def edges(self) -> list[Edge]:
        """At the busiest hour."""
        return edges_of(self.chain, self.chain.day()[0].ingress)

    def resized(self, members: Mapping[str, int]) -> SizedChain:
        return SizedChain(self.chain, {**self.members, **members})

    def first_of_each_role(self, members: Iterable[T], role_of: Callable[[T], str]) -> list[T]:
        """As many as it has of that role."""
        left, first = Counter(self.members), []
        for member in members:
            if left[role_of(member)] > 0:
                left[role_of(member)] -= 1
                first.append(member)
        return first


def size(chain: Chain) -> SizedChain:
    """The chain at its least counts for its busiest hour."""
    members = members_needed(chain, chain.day()[0].ingress)
    extras = [function.extra for function in chain.functions if function.extra]
    most = Counter(members) + Counter({f.name: f.extra.count for f in chain.functions if f.extra})
    if chain.address and most.total() > MAX_STEERED_MEMBERS:
        raise chain.invalid(
            "address",
            f"the chain needs {most.total()} members, and one that is steered may have "
            f"{MAX_STEERED_MEMBERS}",
        )
    if most.total() > MAX_MEMBERS:
        [(largest, count)] = most.most_common(1)
        raise chain.invalid(
            f"{largest}.",
            f"the chain needs more than the limit of {MAX_MEMBERS} members, "
            f"{count} of them for this role{' with its extra' * (count > members[largest])}",
        )
    if extras:
        members[STANDBY] = standby_size(extras, chain.standby_risk)
    return SizedChain(chain, members)
