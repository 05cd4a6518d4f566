"""Where one more member may go without passing its role's `max_per`."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable

from nova_vnf_scheduler.model.chain import Chain
from nova_vnf_scheduler.model.topology import Topology


class Crowding:
    """Members are (role, host) pairs. A host that the topology lacks is below no node."""

    def __init__(
        self, topology: Topology, chain: Chain, members: Iterable[tuple[str, str]] = ()
    ) -> None:
        self._topology = topology
        self._limits = {role.name: chain.max_per(topology, role) for role in chain.roles}
        self._below: Counter[tuple[str, str]] = Counter()
        for role, host in members:
            self.add(role, host)

    def _limited(self, role: str, host: str) -> dict[str, int]:
        limits, level = self._limits.get(role), self._topology.level
        if not limits or host not in level:
            return {}
        return {n: limits[level[n]] for n in self._topology.path(host) if level[n] in limits}

    def allows(self, role: str, host: str) -> bool:
        return all(self._below[role, n] < most for n, most in self._limited(role, host).items())

    def add(self, role: str, host: str) -> None:
        self._below.update((role, node) for node in self._limited(role, host))

    def add_if_allowed(self, role: str, host: str) -> bool:
        if is_allowed := self.allows(role, host):
            self.add(role, host)
        return is_allowed
