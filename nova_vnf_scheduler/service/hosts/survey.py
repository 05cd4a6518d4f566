"""What the cloud offers to chains, asked for once in an operation and only as it is needed."""

from __future__ import annotations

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
    """Hosts have the topology's names here. The ledger is read before Placement is."""

    def __init__(self, cloud: Cloud, topology: Topology) -> None:
        self.holds_before: Sequence[Hold] = ()
        self.versions_before: Mapping[str, int] = {}
        self.names: dict[str, str] = {}  # Nova's, of the hosts that are known to be in service
        self.rooms = Rooms({})
        self.vetting = Vetting(cloud.try_hosts, self.names)
        self._cloud = cloud
        self._topology = topology
        self._hosts: dict[Ask, frozenset[str]] = {}
        self._sizes: dict[str, Resources] = {}

    def note_ledger(self, reader: Reader) -> None:
        _, self.holds_before = reader.topology_and_holds()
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
        if unknown := set(asks) - self._hosts.keys():
            offers = self._cloud.offers(unknown)
            self._note(self._topology.match_hosts(offers.in_service), offers.rooms)
            ours = {name: host for host, name in self.names.items()}
            for ask in unknown:
                self._hosts[ask] = frozenset(ours[n] for n in offers.hosts[ask] if n in ours)

    def include_roles(self, entry: Entry) -> None:
        self.include(holds.ask_of_role(entry, role.name) for role in entry.chain.roles)

    def include_request(self, server: str, size: Resources, names: Mapping[str, str]) -> None:
        """For the server being scheduled, Nova has named the hosts, and its filters have run."""
        self._note(names, self._cloud.rooms(names.values()))
        self._hosts[Ask(server)], self._sizes[server] = frozenset(names), size
        self.vetting.trust(Ask(server), names)

    def hosts(self, ask: Ask) -> frozenset[str]:
        self.include([ask])
        return self._hosts[ask]

    def hosts_of_role(self, entry: Entry, role: str) -> Collection[str]:
        users = [f.name for f in entry.chain.functions if f.extra and role == STANDBY] or [role]
        return frozenset.intersection(*(self.hosts(holds.ask_of_role(entry, n)) for n in users))

    def size(self, entry: Entry, slot: Slot) -> Resources:
        """A server keeps its flavor when its role's changes."""
        if slot.server and slot.server not in self._sizes:
            self._sizes[slot.server] = self._cloud.resources_of(slot.server)
        return self._sizes.get(slot.server or "") or entry.flavors[slot.role].resources
