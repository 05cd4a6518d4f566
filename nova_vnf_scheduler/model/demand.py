"""A sized chain's traffic laid over a topology: what each link carries in each hour."""

from __future__ import annotations

import itertools
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from nova_vnf_scheduler.model.chain import APP, Steering
from nova_vnf_scheduler.model.load import HOURS, Charges, DailyLoad, Load, total
from nova_vnf_scheduler.model.sizing import Counts, Edge, SizedChain, edges_of, rates_between
from nova_vnf_scheduler.model.topology import Topology
from nova_vnf_scheduler.model.traffic import Flow, Hose, Traffic

# Members by host. A host that is absent has none.
Placement = Mapping[str, Counts]
# The nodes where one member may be: its host, and any that it is moving to. One that the
# topology lacks lies below no link, as if above the root.
Position = Collection[str]
# A role and one of its members, by number. The outside is member 0 of None.
Member = tuple[str | None, int]


def add(first: Counts, second: Counts) -> Counts:
    return tuple(a + b for a, b in zip(first, second, strict=True))


def placement_of(roles: Sequence[str], members: Iterable[tuple[str, str]]) -> dict[str, Counts]:
    """Count (role, host) pairs."""
    found = Counter(members)
    hosts = dict.fromkeys(host for _, host in found)
    return {host: tuple(found[role, host] for role in roles) for host in hosts}


def members_of(roles: Sequence[str], placement: Placement) -> list[tuple[str, str]]:
    """The (role, host) pairs of a placement, by role."""
    return [
        (role, host)
        for index, role in enumerate(roles)
        for host, counts in placement.items()
        for _ in range(counts[index])
    ]


def counts_below(topology: Topology, placement: Placement) -> dict[str, Counts]:
    """For each link with any member below it, how many of each role."""
    below: dict[str, Counts] = {}
    for host, counts in placement.items():
        for link in topology.path(host):
            below[link] = add(below[link], counts) if link in below else counts
    return below


def _ranges_below(
    topology: Topology, parties: Sequence[Sequence[Position]], sizes: Sequence[int] = ()
) -> dict[str, tuple[list[int], list[int]]]:
    """For each link, the fewest and the most members of each party that may be below it.

    Of a party with more positions than its size, any may be the ones that count.
    """
    ranges: dict[str, tuple[list[int], list[int]]] = defaultdict(
        lambda: ([0] * len(parties), [0] * len(parties))
    )
    for party, positions in enumerate(parties):
        for position, members in Counter(map(frozenset, positions)).items():
            known = [node for node in position if node in topology.nodes]
            crossed = Counter(link for node in known for link in topology.path(node))
            for link, times in crossed.items():
                fewest, most = ranges[link]
                most[party] += members
                fewest[party] += members if times == len(position) else 0
    for party, size in enumerate(sizes):
        spare = len(parties[party]) - size
        for fewest, most in ranges.values() if spare > 0 else ():
            fewest[party], most[party] = max(0, fewest[party] - spare), min(size, most[party])
    return ranges


@dataclass(frozen=True)
class Conversation:
    """Traffic between one of a chain's roles and the members of another chain."""

    role: str
    peers: Sequence[Position]
    rate: Fraction
    steering: Steering
    outbound: bool
    spare_peers: int = 0  # any so many of them will be gone

    def traffic(self, sizes: Sequence[int], party: int) -> Traffic:
        """Among parties of `sizes`, ours being `party`, with the peers as one more."""
        ends = (party, len(sizes)) if self.outbound else (len(sizes), party)
        return Traffic(
            (*sizes, len(self.peers) - self.spare_peers), [Flow(*ends, self.rate)], self.steering
        )

    def charges(
        self, topology: Topology, members: Sequence[Position], size: int | None = None
    ) -> Charges:
        traffic = self.traffic([size or len(members)], 0)
        ranges = _ranges_below(topology, [members, self.peers], traffic.sizes)
        loads = {link: DailyLoad((traffic.cover(*ends),)) for link, ends in ranges.items()}
        return {link: load for link, load in loads.items() if load}


@dataclass(frozen=True)
class Part:
    """Traffic that is rounded and charged as one: the chain's own, or a conversation.

    Its parties are the chain's roles, then `others`, whose positions are not ours to choose.
    """

    by_period: Sequence[Traffic]
    others: Mapping[str, Counts]  # how many of them are below each link
    nobody: Counts

    def below(self, link: str, counts: Sequence[Any]) -> Sequence[Any]:
        return (*counts, *self.others.get(link, self.nobody)) if self.nobody else counts


class Demand:
    """`counts` are the members of each role below a link: numbers, or arrays of them."""

    def __init__(
        self, topology: Topology, sized: SizedChain, conversations: Sequence[Conversation] = ()
    ) -> None:
        self.topology = topology
        self.sized = sized
        self.conversations = conversations
        self.periods = sized.chain.day()
        self._period_at = {h: i for i, period in enumerate(self.periods) for h in period.hours}
        self._terminals = self._find_terminals()
        quieter = (edges_of(sized.chain, period.ingress) for period in self.periods[1:])
        self._edges = [sized.edges, *quieter]
        own = list(map(self._own_traffic, self._edges))
        self.parts = [self._part(own, [[node] for node in self._terminals])]
        for talk in conversations:
            traffic = talk.traffic(sized.counts, sized.roles.index(talk.role))
            homes = [next(iter(position)) for position in talk.peers]
            self.parts.append(self._part([traffic] * len(self.periods), [homes]))
        # Links that may carry traffic even with no member below them.
        self.anchored = {link for part in self.parts for link in part.others}

    def _find_terminals(self) -> list[str]:
        chain = self.sized.chain
        named = dict(zip(("source", "destination"), chain.terminals(self.topology), strict=True))
        for key, node in named.items():
            if node and node not in self.topology.nodes:
                raise chain.invalid(key, f'the topology has no node "{node}"')
        return [node for node in named.values() if node]

    def _own_traffic(self, edges: Iterable[Edge]) -> Traffic:
        chain, roles = self.sized.chain, self.sized.roles
        party = {role: index for index, role in enumerate(roles)}
        source, destination = (len(roles), len(roles) + 1) if self._terminals else (None, None)
        flows = [
            Flow(
                party[edge.sender] if edge.sender else source,
                party[edge.receiver] if edge.receiver else destination,
                edge.rate,
            )
            for edge in edges
        ]
        sizes = (*self.sized.counts, *(1 for _ in self._terminals))
        return Traffic(sizes, flows, chain.steering, self._hose(party.get(APP, 0)))

    def _hose(self, party: int) -> Hose | None:
        app = self.sized.chain.app
        return Hose(party, app.internal) if app and app.internal else None

    def _part(self, by_period: Sequence[Traffic], others: Sequence[Sequence[str]]) -> Part:
        ranges = _ranges_below(self.topology, [[[node] for node in nodes] for nodes in others])
        below = {link: tuple(most) for link, (_, most) in ranges.items()}
        return Part(by_period, below, nobody=(0,) * len(others))

    def _by_hour(self, by_period: Sequence[Load]) -> DailyLoad:
        if len(by_period) == 1:
            return DailyLoad((by_period[0],))
        return DailyLoad.of(by_period[self._period_at[hour]] for hour in HOURS)

    def load(self, link: str, counts: Sequence[Any], period: int = 0) -> Load:
        """In one of `periods`. No other period loads any link more than the first."""
        loads = [part.by_period[period].load(part.below(link, counts)) for part in self.parts]
        return loads[0] if len(loads) == 1 else Load(*map(sum, zip(*loads, strict=True)))

    def daily_load(self, link: str, counts: Counts) -> DailyLoad:
        return self._by_hour([self.load(link, counts, p) for p in range(len(self.periods))])

    def link_cost(self, link: str, counts: Sequence[Any]) -> Any:
        volume = sum(part.by_period[0].volume(part.below(link, counts)) for part in self.parts)
        return self.topology.cost(link) * volume

    def links_of(self, placement: Placement) -> dict[str, Counts]:
        """Every link that a placement may load, with the members below it."""
        nobody = (0,) * len(self.sized.roles)
        return dict.fromkeys(sorted(self.anchored), nobody) | counts_below(self.topology, placement)

    def cost(self, placement: Placement) -> float:
        return float(sum(itertools.starmap(self.link_cost, self.links_of(placement).items())))

    def fixed_cost(self) -> float:
        """Of its traffic with the outside, which no plan avoids where all hosts are alike."""
        return self.cost({self.topology.hosts[0]: self.sized.counts})

    def charges(self, positions: Mapping[str, Sequence[Position]]) -> Charges:
        """What to reserve so that each role's members are covered in any of their positions."""
        parties = [positions.get(role, ()) for role in self.sized.roles]
        return self._charges(self.parts[0].by_period, parties, positions)

    def charges_by_pair(
        self,
        pairs: Mapping[tuple[Member, Member], Fraction],
        at: Mapping[Member, Position],
        positions: Mapping[str, Sequence[Position]],
    ) -> Charges:
        """As `charges`, where each pair of members carries a fixed part of its edge.

        That is so while routes that were made for other positions are in force. Each routed member
        is then a party of its own. The hose and conversations are not routed: they count the
        members at `positions`.
        """
        party = {member: index for index, member in enumerate(at)}
        apps = positions.get(APP, ())
        source, destination = (len(at) + 1, len(at) + 2) if self._terminals else (None, None)
        sizes = [*(1 for _ in at), self.sized.members.get(APP, 0), *(1 for _ in self._terminals)]

        def traffic(edges: Iterable[Edge]) -> Traffic:
            rates = rates_between(edges)
            flows = [
                Flow(party.get(one, source), party.get(other, destination), part * rate)
                for (one, other), part in pairs.items()
                if (rate := rates.get((one[0], other[0])))
            ]
            return Traffic(sizes, flows, Steering.HASHED, self._hose(len(at)))

        parties = [*([position] for position in at.values()), apps]
        return self._charges(list(map(traffic, self._edges)), parties, positions)

    def _charges(
        self,
        by_period: Sequence[Traffic],
        parties: Sequence[Sequence[Position]],
        positions: Mapping[str, Sequence[Position]],
    ) -> Charges:
        parties = [*parties, *([[node]] for node in self._terminals)]
        own = {
            link: self._by_hour([traffic.cover(*ends) for traffic in by_period])
            for link, ends in _ranges_below(self.topology, parties, by_period[0].sizes).items()
        }
        talks = (
            talk.charges(self.topology, positions[talk.role], self.sized.members[talk.role])
            for talk in self.conversations
        )
        return total([{link: load for link, load in own.items() if load}, *talks])

    def charges_at(self, placement: Placement) -> Charges:
        positions = defaultdict(list)
        for role, host in members_of(self.sized.roles, placement):
            positions[role].append([host])
        return self.charges(positions)
