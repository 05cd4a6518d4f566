"""Bringing entries in line with where Nova's servers are."""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Collection, Mapping

from oslo_log import log as logging

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.ledger.entry import Entry, Hold
from nova_vnf_scheduler.ledger.transaction import Reader, Writer
from nova_vnf_scheduler.model.topology import Topology
from nova_vnf_scheduler.service import reservations
from nova_vnf_scheduler.service.cloud import Group, ServerState
from nova_vnf_scheduler.service.context import Service
from nova_vnf_scheduler.service.rules.slot_states import Settlement, Settler, Sighting

LOG = logging.getLogger(__name__)

_ADOPTED = (
    "Server %s joined chain %s without a lease, so its host was not planned. Either its boot was "
    "forced, or VnfChainFilter is not enabled."
)


def settle(
    service: Service,
    ids: Collection[str],
    groups: Mapping[str, Group] | None = None,
    *,
    dry_run: bool = False,
) -> list[Settlement]:
    """Settle those of the chains that exist. Any `groups` were read after the chains' IDs."""
    topology, entries = service.ledger.read(lambda r: (r.topology(), r.entries(ids)))
    if groups is None:
        groups = service.cloud.groups([entry.id for entry in entries])
    settlements = []
    for entry, sighting in zip(entries, _look(service, entries, groups), strict=True):
        settlement = Settler(service, topology, sighting).settle(entry)
        if settlement.entry != entry and not dry_run:
            settlement = service.ledger.write(
                lambda writer: _commit(service, writer, entry, sighting)  # noqa: B023
            )
            for server in settlement.adopted:
                LOG.warning(_ADOPTED, server, entry.id)
        settlements.append(settlement)
    return settlements


def settled_entry(service: Service, chain_id: str) -> Entry | None:
    return next((settlement.entry for settlement in settle(service, [chain_id])), None)


def settled_holds(service: Service) -> tuple[Topology, list[Hold]]:
    """Until a lease is settled, its room counts both as held and as used in Placement."""
    topology, holds = service.ledger.read(Reader.topology_and_holds)
    if unsettled := {hold.chain_id for hold in holds if hold.is_leased}:
        # Counting twice errs on the safe side, so another chain's trouble need not stop ours.
        with contextlib.suppress(errors.Unavailable):
            settle(service, unsettled)
        return service.ledger.read(Reader.topology_and_holds)
    return topology, holds


def _look(service: Service, entries: list[Entry], groups: Mapping[str, Group]) -> list[Sighting]:
    wanted = {
        entry.id: {
            *entry.slot_of,
            *(slot.lease for slot in entry.slots if slot.lease),
            *(groups[entry.id].members if entry.id in groups else ()),
        }
        for entry in entries
    }
    found = service.cloud.servers(set().union(*wanted.values()))
    is_any_stranded = any(slot.is_stranded for entry in entries for slot in entry.slots)
    is_up = service.cloud.liveness() if is_any_stranded else {}
    sightings = []
    for entry in entries:
        servers = {server: found[server] for server in sorted(wanted[entry.id])}
        roles = {
            name: service.cloud.role_of(name)
            for name, server in servers.items()
            if name not in entry.slot_of and (server.host or server.state is ServerState.SHELVED)
        }
        measured = {name for name, slot in entry.slot_of.items() if slot.is_idle}
        sizes = {
            name: service.cloud.resources_of(name)
            for name, server in servers.items()
            if server.state is ServerState.SHELVED and name not in measured
        }
        sightings.append(Sighting(groups.get(entry.id), servers, roles, sizes, is_up))
    return sightings


def _commit(service: Service, writer: Writer, seen: Entry, sighting: Sighting) -> Settlement:
    entry = writer.entry(seen.id)
    if entry is None:
        return Settlement(seen.id, None, sighting)
    # What Nova said of a server is out of date if its slot has changed since.
    servers = {
        name: server
        for name, server in sighting.servers.items()
        if entry.slot_of.get(name) == seen.slot_of.get(name)
    }
    current = dataclasses.replace(sighting, servers=servers)
    settlement = Settler(service, writer.topology(), current).settle(entry)
    settlement.sighting = sighting
    if settlement.entry is None:
        reservations.erase(writer, entry)
    elif settlement.entry != entry:
        # Where the servers are is a fact, even if it overdraws a link.
        settlement.entry = reservations.record(writer, entry, settlement.entry, force=True)
    return settlement
