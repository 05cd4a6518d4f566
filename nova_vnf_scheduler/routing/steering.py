"""What a controller must do for a chain's traffic to load links as the traffic model says."""

from __future__ import annotations

import itertools
import math
from collections import defaultdict, deque
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from typing import NamedTuple

import networkx as nx

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.model.chain import Chain, Steering
from nova_vnf_scheduler.model.sizing import Edge, SizedChain, onward_edges, rates_between
from nova_vnf_scheduler.model.topology import Topology
from nova_vnf_scheduler.routing import assignment, graphs
from nova_vnf_scheduler.routing.assignment import Assignment, Instance, Pair
from nova_vnf_scheduler.routing.energy import Energy

MAX_ROWS = 20_000
MAX_PAIRS = 1000
MAX_INSTANCES = 128
# No node has this name.
OUTSIDE = ""


class Row(NamedTuple):
    """Members are numbered within their role. The outside, or a terminal, is member 0 of None."""

    edge: Edge
    sender: int
    receiver: int
    rate: Fraction
    share: Fraction  # of what the sender sends along this edge


def table(topology: Topology, sized: SizedChain, hosts: Mapping[str, Sequence[str]]) -> list[Row]:
    """Who sends how much to whom at the busiest hour, given the hosts of each role's members.

    A chain with `any` needs no table. It gets the even split, as one of the many that hold.
    """
    chain = sized.chain
    source, destination = chain.terminals(topology)
    rows = itertools.chain.from_iterable(
        (_nearest if chain.steering is Steering.LOCAL else _evenly)(
            topology,
            edge,
            hosts[edge.sender] if edge.sender else [source or OUTSIDE],
            hosts[edge.receiver] if edge.receiver else [destination or OUTSIDE],
        )
        for edge in (Edge(*ends, rate) for ends, rate in rates_between(sized.edges).items())
    )
    found = list(itertools.islice(rows, MAX_ROWS + 1))
    if len(found) > MAX_ROWS:
        raise errors.Conflict(f"The chain's steering table is past the limit of {MAX_ROWS} rows.")
    return found


def _evenly(
    _: Topology, edge: Edge, senders: Sequence[str], receivers: Sequence[str]
) -> Iterator[Row]:
    rate = edge.rate / (len(senders) * len(receivers))
    for ends in itertools.product(range(len(senders)), range(len(receivers))):
        yield Row(edge, *ends, rate, Fraction(1, len(receivers)))


def _nearest(
    topology: Topology, edge: Edge, senders: Sequence[str], receivers: Sequence[str]
) -> Iterator[Row]:
    """Match senders with receivers in each subtree, so that only its surplus leaves it."""
    # In units that make every share whole, a sender has one for each receiver, and vice versa.
    unit = edge.rate / (len(senders) * len(receivers))
    left = [len(receivers)] * len(senders), [len(senders)] * len(receivers)
    waiting: dict[str, tuple[deque[int], deque[int]]] = defaultdict(lambda: (deque(), deque()))
    for side, nodes in enumerate((senders, receivers)):
        for member, node in enumerate(nodes):
            waiting[node if node in topology.nodes else OUTSIDE][side].append(member)
    inside = {above for node in waiting if node for above in topology.path(node)}
    matches = []
    for node in [*sorted(inside, key=lambda name: (topology.level[name], name)), OUTSIDE]:
        queues = waiting.pop(node, (deque(), deque()))
        while all(queues):
            units = min(left[side][queue[0]] for side, queue in enumerate(queues))
            share = Fraction(units, len(receivers))
            matches.append(Row(edge, queues[0][0], queues[1][0], units * unit, share))
            for side, queue in enumerate(queues):
                left[side][queue[0]] -= units
                if not left[side][queue[0]]:
                    queue.popleft()
        for side, queue in enumerate(queues if node else ()):
            waiting[topology.nodes[node].parent or OUTSIDE][side].extend(queue)
    return iter(sorted(matches, key=lambda row: (row.sender, row.receiver)))


def assign_pairs(
    topology: Topology,
    chain: Chain,
    hosts: Mapping[str, Sequence[str]],
    pairs: Sequence[tuple[str, str]],
    rate: Fraction | None,
) -> Assignment:
    """Give each pair of nodes a member of each function, passing the fewest switches in all.

    A member takes as many pairs as its capacity holds at `rate` each, or else an even share.
    """
    _check_line(chain)
    if sum(len(hosts[name]) for name in chain.order) > MAX_INSTANCES:
        raise errors.InvalidInput(f"Pairs can be assigned to at most {MAX_INSTANCES} members.")

    def known(node: str) -> str:
        return node if node in topology.nodes else OUTSIDE

    functions = {}
    for function in chain.functions:
        if not hosts[function.name]:
            raise errors.DoesNotFit(f'"{function.name}" needs at least one booted member.')
        capacity = None
        if rate is not None:
            capacity = min(len(pairs), math.floor(function.capacity / rate) if rate else len(pairs))
            rate *= function.ratio
        functions[function.name] = [
            Instance(function.name, known(host), capacity) for host in hosts[function.name]
        ]
    ends = [Pair(known(source), known(destination)) for source, destination in pairs]
    nodes = {node for pair in ends for node in pair[:2]}
    nodes |= {instance.node for own in functions.values() for instance in own}
    energy = Energy(_tree_over(topology, sorted(map(str, nodes - {OUTSIDE}))))
    return assignment.assign(energy, ends, functions, rounds=1)


def _check_line(chain: Chain) -> None:
    end = chain.app.name if chain.app else None
    line = set(itertools.pairwise([None, *chain.order, end]))
    edges = {edge[:2] for edge in onward_edges(chain, Fraction(1)) if edge.sender}
    if not chain.functions:
        raise errors.InvalidInput("The chain has no functions to assign pairs to.")
    if edges - line:
        raise errors.InvalidInput(
            "Pairs can be assigned only in a chain whose functions follow one another as listed."
        )


def _tree_over(topology: Topology, nodes: Sequence[str]) -> nx.Graph:
    graph = nx.Graph()
    for node in nodes:
        nx.add_path(graph, [*topology.path(node), OUTSIDE])
    graph.add_node(OUTSIDE)
    for node, data in graph.nodes(data=True):
        data["tier"] = graphs.tier_at(topology.level.get(node, 0))
    return graph
