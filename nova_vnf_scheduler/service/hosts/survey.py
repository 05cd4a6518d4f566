"""What the cloud offers to chains, asked for once in an operation and only as it is needed."""

from __future__ import annotations

import functools
from collections.abc import Collection, Iterable, Mapping, Sequence

from nova_vnf_scheduler.ledger.entry import Entry, Hold, Slot
from nova_vnf_scheduler.ledger.transaction import Reader
from nova_vnf_scheduler.model.chain import STANDBY
from nova_vnf_scheduler.model.room import Resources
from nova_vnf_scheduler.model.topology import Topology
from nova_vnf_scheduler.service.cloud import Ask, Cloud, Rooms
from nova_vnf_scheduler.service.hosts import holds
from nova_vnf_scheduler.service.hosts.vetting import Vetting


class Survey:
    """Hosts have the topology's names here. The ledger is read before Placement is.

    One that is `within` a node knows nothing of other hosts, their holds and their links.
    """

    def __init__(self, cloud: Cloud, topology: Topology, within: str | None = None) -> None:
        self.among = frozenset(topology.hosts_below(within)) if within else None
        self.links = self.among and self.among.union(*topology.by_level[1:])
        self.holds_before: Sequence[Hold] = ()
        self.versions_before: Mapping[str, int] = {}
        self.names: dict[str, str] = {}  # Nova's, of the hosts that are known to be in service
        self.offered: dict[Ask, frozenset[str]] = {}
        self.rooms = Rooms({})
        self._cloud = cloud.within(topology, within) if within else cloud
        self.vetting = Vetting(self._cloud.try_hosts, self.names)
        self._topology = topology
        self._sizes: dict[str, Resources] = {}

    def note_ledger(self, reader: Reader) -> None:
        _, self.holds_before = reader.topology_and_holds(self.among)
        self.versions_before = reader.versions()

    def renew_rooms(self) -> None:
        names = {host: self.names[host] for host in self.rooms.free.keys() & self.names}
        self.rooms = Rooms({})
        self.vetting.forget_vetoes()
        self._note(names, self._cloud.rooms(names.values()))

    def _note(self, names: Mapping[str, str], rooms: Rooms) -> None:
        found = holds.in_topology(self._topology, rooms)
        self.names.update(names)
        self.rooms = Rooms({**found.free, **self.rooms.free}, found.pools)

    def include(self, asks: Iterable[Ask]) -> None:
        if unknown := {ask for ask in asks if ask not in self.offered}:
            offers = self._cloud.offers(unknown)
            self._note(self._topology.match_hosts(offers.in_service), offers.rooms)
            self._sizes = {**offers.sizes, **self._sizes}
            ours = {self.names[h]: h for h in self.names.keys() & (self.among or self.names)}
            renamed = functools.cache(lambda names: frozenset(ours[n] for n in names if n in ours))
            self.offered |= {ask: renamed(frozenset(offers.hosts[ask])) for ask in unknown}

    def include_roles(self, entry: Entry) -> None:
        self.include(holds.asks_of_roles(entry))

    def include_request(self, server: str, size: Resources, names: Mapping[str, str]) -> None:
        """For the server being scheduled, Nova has named the hosts, and its filters have run."""
        self._note(names, self._cloud.rooms(names.values()))
        self.offered[Ask(server)], self._sizes[server] = frozenset(names), size
        self.vetting.trust(Ask(server), names)

    def hosts(self, ask: Ask) -> frozenset[str]:
        self.include([ask])
        return self.offered[ask]

    def hosts_of_role(self, entry: Entry, role: str) -> Collection[str]:
        users = [f.name for f in entry.chain.functions if f.extra and role == STANDBY] or [role]
        return frozenset.intersection(*(self.hosts(holds.ask_of_role(entry, n)) for n in users))

    def size(self, entry: Entry, slot: Slot) -> Resources:
        """A server keeps its flavor when its role's changes."""
        if slot.server and slot.server not in self._sizes:
            self._sizes[slot.server] = self._cloud.resources_of(slot.server)
        return self._sizes.get(slot.server or "") or entry.flavors[slot.role].resources
