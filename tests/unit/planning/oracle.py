"""The rules of a plan and a brute-force planner, written apart from the code under test.

Members are (role, host) pairs. Only a chain's edges and its members' number come from the model.
"""

import itertools
import math
from collections import Counter
from fractions import Fraction

from nova_vnf_scheduler.model.sizing import edges_of


def listed(problem, placement):
    return [
        (role, host)
        for host, counts in placement.items()
        for role, count in zip(problem.sized.roles, counts, strict=True)
        for _ in range(count)
    ]


def ancestors(topology, node):
    return [node, *ancestors(topology, topology.nodes[node].parent)] if node else []


def crossing(steering, rate, sender, receiver):
    if steering.value == "local":
        return rate * max(0, sender - receiver), rate * max(0, receiver - sender)
    if steering.value == "any":
        return rate * sender * (receiver < 1), rate * (1 - sender) * (receiver > 0)
    return rate * sender * (1 - receiver), rate * receiver * (1 - sender)


class Oracle:
    def __init__(self, problem):
        self.problem = problem
        self.topology = problem.topology
        self.chain = problem.sized.chain
        self.pinned = listed(problem, problem.pinned)
        self.above = {node: ancestors(self.topology, node) for node in self.topology.nodes}
        self.ingress = [self.chain.ingress] * 24
        for period in self.chain.periods:
            for hour in period.hours:
                self.ingress[hour] = period.ingress
        self.edges = {rate: edges_of(self.chain, rate) for rate in set(self.ingress)}
        self.known = {}

    def parts(self, link, below, ingress):
        """(up, down) of the chain's own traffic, and of each conversation."""
        chain, members = self.chain, self.problem.sized.members

        def share(role, terminal=None):
            if role is None:
                outside = terminal or self.topology.outside
                return int(outside is not None and link in self.above[outside])
            return Fraction(below.count(role), members[role])

        own = [
            crossing(chain.steering, rate, share(u, chain.source), share(v, chain.destination))
            for u, v, rate in self.edges[ingress]
        ]
        if chain.app:
            inside = below.count("app")
            own.append((min(inside, chain.app.count - inside) * chain.app.internal,) * 2)
        yield sum(up for up, _ in own), sum(down for _, down in own)
        for talk in self.problem.conversations:
            peers = Fraction(sum(link in self.above[at] for (at,) in talk.peers), len(talk.peers))
            ends = (share(talk.role), peers) if talk.outbound else (peers, share(talk.role))
            yield crossing(talk.steering, talk.rate, *ends)

    def link_cost(self, link, below):
        """Infinite if the link is overfilled in any hour."""
        if (link, below) not in self.known:
            parts = {rate: list(self.parts(link, below, rate)) for rate in self.edges}
            node, reserved = self.topology.nodes[link], self.problem.fabric.reserved.get(link)
            weight = 2 ** self.topology.level[link] if node.cost is None else node.cost
            cost = float(weight * sum(map(sum, parts[max(parts)])) / 1000)
            for hour, way in itertools.product(range(24), range(2)):
                load = sum(math.ceil(part[way]) for part in parts[self.ingress[hour]])
                before = reserved.at(hour)[way] if reserved else 0
                if (
                    load
                    and node.uplink is not None
                    and before + load > node.uplink * node.reservable
                ):
                    cost = math.inf
            self.known[link, below] = cost
        return self.known[link, below]

    def subtree(self, new):
        paths = [self.above[host] for _, host in (*new, *self.pinned)]
        return next(node for node in paths[0] if all(node in path for path in paths))

    def level_number(self, level):
        return level if isinstance(level, int) else ["host", "rack", "pod", "core"].index(level)

    def has_room(self, new):
        room, roles = self.problem.room, self.problem.sized.roles
        for host in {host for _, host in new}:
            number = self.topology.hosts.index(host)
            here = [roles.index(role) for role, at in new if at == host]
            needs = sum(room.needs[role] for role in here)
            if not room.allowed[here, number].all() or (needs > room.free[number]).any():
                return False
        return True

    def is_spread(self, new):
        for role in self.chain.roles:
            counted = {role.name, "standby"} if getattr(role, "extra", None) else {role.name}
            for level, most in role.max_per.items():
                added, fixed = (
                    Counter(n for name, host in some if name in counted for n in self.above[host])
                    for some in (new, self.pinned)
                )
                for node, count in added.items():
                    limited = self.topology.level[node] <= self.level_number(level)
                    if limited and count + fixed[node] > most:
                        return False
        return True

    def cost(self, new):
        """Infinite if the new members break any rule."""
        members = sorted([*new, *self.pinned])
        within = math.inf if self.chain.within is None else self.level_number(self.chain.within)
        if not (
            Counter(role for role, _ in members) == +Counter(self.problem.sized.members)
            and self.topology.level[self.subtree(new)] <= within
            and self.has_room(new)
            and self.is_spread(new)
        ):
            return math.inf
        return sum(
            self.link_cost(link, tuple(role for role, host in members if link in self.above[host]))
            for link in self.topology.nodes
        )

    def with_migrations(self, new):
        """Up to a constant."""
        stayed = Counter(new) & Counter(listed(self.problem, self.problem.previous))
        return self.cost(new) - self.problem.migration_cost * stayed.total()

    def optima(self):
        """For each subtree, the least cost of the plans that span exactly it."""
        fixed = Counter(role for role, _ in self.pinned)
        by_role = [
            [
                [(role, host) for host in hosts]
                for hosts in itertools.combinations_with_replacement(
                    self.topology.hosts, count - fixed[role]
                )
            ]
            for role, count in self.problem.sized.members.items()
        ]
        best = {}
        for choice in itertools.product(*(list(filter(self.has_room, ways)) for ways in by_role)):
            new = list(itertools.chain(*choice))
            if (cost := self.with_migrations(new)) < best.get(self.subtree(new), math.inf):
                best[self.subtree(new)] = cost
        return best
