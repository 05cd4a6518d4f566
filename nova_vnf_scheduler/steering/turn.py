"""Steering one chain: first the ledger, then the limits, the router and the members."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Mapping

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.cloud import guests as nova_guests
from nova_vnf_scheduler.cloud.interfaces import ports_of
from nova_vnf_scheduler.cloud.neutron import Refused
from nova_vnf_scheduler.ledger.entry import Entry
from nova_vnf_scheduler.ledger.routes import Hop
from nova_vnf_scheduler.ledger.transaction import Reader
from nova_vnf_scheduler.model.chain import APP
from nova_vnf_scheduler.policing.police import police_of
from nova_vnf_scheduler.service.cloud import Guest
from nova_vnf_scheduler.service.context import Service
from nova_vnf_scheduler.service.operations import reroute, settle
from nova_vnf_scheduler.service.rules import routes
from nova_vnf_scheduler.steering import orders
from nova_vnf_scheduler.steering.network import Claim, Network, Port, Site

_UNAVAILABLE = "Its routes cannot be kept up to date; the operator's log says why."


class Turn:
    def __init__(self, service: Service, network: Callable[[], Network]) -> None:
        self._service = service
        self._network = network
        self.changes: list[str] = []
        self.problems: list[str] = []

    def take(self, chain_id: str) -> None:
        if not (entry := settle.settled_entry(self._service, chain_id)):
            return
        try:
            self._take(entry)
        except (errors.Unavailable, Refused):
            if now := self._service.ledger.read(lambda reader: reader.entry(chain_id)):
                reroute.conclude(self._service, now, [_UNAVAILABLE], is_published=False)
            raise

    def _take(self, entry: Entry) -> None:
        guests, ports = nova_guests.read(entry.slot_of), ports_of(entry.slot_of)
        if not len(guests) == len(ports) == len(entry.slot_of):
            raise errors.Unavailable("A cell of Nova's does not answer.")
        if entry.chain.address:
            entry, is_published = self._steer(entry, guests, ports)
        else:
            entry, is_published = self._close(entry), True
            self._tell(entry, guests, {})
        reroute.conclude(self._service, entry, self.problems, is_published=is_published)

    def _close(self, entry: Entry) -> Entry:
        """Members keep their last routes, which nothing enters any more."""
        self._remove_entries(entry)
        return reroute.reroute(self._service, entry, {})[0]

    def _steer(
        self, entry: Entry, guests: Mapping[str, Guest], ids: Mapping[str, list[str]]
    ) -> tuple[Entry, bool]:
        chain, network = entry.chain, self._network()
        assert chain.address and chain.network
        try:
            site = network.site(entry.project_id, chain.network, chain.address)
            ports = network.ports(entry.project_id, site, ids)
            claim = Claim(site.router["id"], entry.id, str(chain.address))
            network.check_entry(site, claim, [port.address for port in ports.values()])
        except errors.Conflict as error:
            self.problems.append(f"It cannot be steered. {error}")
            # A network that was merely renamed should not stop the traffic.
            if any(orders.is_ready(chain, guest) for guest in guests.values()):
                return entry, False
            return self._close(entry), True
        hops = [
            Hop(server, slot.role, slot.host, ports[server].address, ports[server].mac)
            for server, slot in entry.slot_of.items()
            if server in ports
        ]
        ready = {hop.server: hop for hop in hops if self._is_ready(entry, hop, guests, ports)}
        self.problems += _obstacles(site, guests, ports)
        entry, problems = reroute.reroute(self._service, entry, ready)
        self.problems += problems
        self.changes += police_of(self._service).follow([entry.id])
        self._remove_entries(entry, but=claim)
        is_entered = self._enter(site, claim, routes.first_addresses(entry.routing, hops))
        topology = self._service.ledger.read(Reader.topology)
        told = orders.for_members(topology, chain, entry.routing, hops, guests, site.gateway)
        self._tell(entry, guests, told)
        return entry, is_entered

    def _is_ready(
        self, entry: Entry, hop: Hop, guests: Mapping[str, Guest], ports: Mapping[str, Port]
    ) -> bool:
        """A port is opened only for an agent that has reported, which the tenant installed."""
        address, network, port = entry.chain.address, self._network(), ports[hop.server]
        if not (address and orders.is_ready(entry.chain, guests[hop.server])):
            return False
        try:
            if network.open(port, address, forwards=hop.role != APP):
                self.changes.append(f"opened the port of member {hop.server}")
        except Refused as refusal:
            self.problems.append(f"Neutron would not open the port of {hop.server}: {refusal}")
            return False
        return True

    def _enter(self, site: Site, claim: Claim, first: Collection[str]) -> bool:
        try:
            if self._network().set_entry(site, claim, first):
                self.changes.append(f"routed {claim.address} to {', '.join(first) or 'nobody'}")
        except Refused as refusal:
            self.problems.append(f"Neutron would not change the router's routes: {refusal}")
            return False
        return True

    def _remove_entries(self, entry: Entry, but: Claim | None = None) -> None:
        for router in self._network().routers(project_id=entry.project_id):
            stale = self._network().remove_entries(
                router, lambda c: c.chain == entry.id and c != but
            )
            self.changes += map(removal, stale)

    def _tell(
        self, entry: Entry, guests: Mapping[str, Guest], told: Mapping[str, Mapping[str, str]]
    ) -> None:
        for server, guest in guests.items():
            items = told.get(server, {})
            # Nova takes no new report while it has one.
            is_outdated = orders.has_report(guest) and not orders.is_ready(entry.chain, guest)
            if guest.host and (items != guest.items or is_outdated):
                changed = {**dict.fromkeys(guest.items), **items}
                nova_guests.write(server, changed, clears_posted=is_outdated)
                self.changes.append(f"gave member {server} its routes")


def _obstacles(site: Site, guests: Mapping[str, Guest], ports: Mapping[str, Port]) -> Iterator[str]:
    if site.rewrites_replies:
        yield "The router has SNAT on, which can break replies to clients beyond its gateway."
    for server, guest in guests.items():
        if guest.is_running and server not in ports:
            yield f"Member {server} has no port of the project's on the chain's subnet."
        elif guest.posted and not orders.has_report(guest):
            yield f"Member {server} cannot report that it is ready until its password is cleared."


def removal(claim: Claim) -> str:
    return f"removed the routes to {claim.address} from router {claim.router}"
