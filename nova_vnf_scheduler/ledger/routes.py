"""What the ledger holds about the routes that a steered chain's members were given."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from nova_vnf_scheduler.model.chain import Chain
from nova_vnf_scheduler.model.sizing import SizedChain


class Hop(NamedTuple):
    """A member that traffic can be routed to."""

    server: str
    role: str
    host: str
    address: str
    mac: str


@dataclass(frozen=True)
class Routes:
    """All that one steering table is made from. With no hops, the chain is closed to traffic."""

    chain: Chain
    hops: tuple[Hop, ...] = ()

    @cached_property
    def sized(self) -> SizedChain:
        counts = Counter(hop.role for hop in self.hops)
        return SizedChain(self.chain, {role.name: counts[role.name] for role in self.chain.roles})

    @cached_property
    def by_role(self) -> dict[str, list[Hop]]:
        return {role: [hop for hop in self.hops if hop.role == role] for role in self.sized.roles}

    @cached_property
    def servers(self) -> frozenset[str]:
        return frozenset(hop.server for hop in self.hops)


@dataclass(frozen=True)
class Routing:
    """Members learn new routes one by one, so the earlier ones stay in force for a while."""

    in_force: tuple[Routes, ...] = ()  # the newest last
    due: float | None = None  # when every member can have the newest, once they are published
    problems: tuple[str, ...] = ()  # in words for the tenant

    @property
    def newest(self) -> Routes | None:
        return self.in_force[-1] if self.in_force else None

    @property
    def status(self) -> str:
        """The state as users see it."""
        if len(self.in_force) > 1:
            return "changing"
        return "open" if self.newest and self.newest.hops else "closed"

    def has(self, server: str | None) -> bool:
        return any(server in routes.servers for routes in self.in_force)
