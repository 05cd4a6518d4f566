"""Bringing entries in line with where Nova's servers are."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
from collections.abc import Collection, Mapping, Sequence

from oslo_log import log as logging

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.ledger.entry import Entry
from nova_vnf_scheduler.ledger.transaction import Reader, Writer
from nova_vnf_scheduler.service import reservations
from nova_vnf_scheduler.service.cloud import Group, ServerState
from nova_vnf_scheduler.service.context import Service
from nova_vnf_scheduler.service.hosts.survey import Survey
from nova_vnf_scheduler.service.rules import takeover
from nova_vnf_scheduler.service.rules.linked import linked_groups
from nova_vnf_scheduler.service.rules.slot_states import Settlement, Sighting, settled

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
    topology, together = service.ledger.read(lambda r: (r.topology(), _together(r, ids)))
    entries = [entry for some in together for entry in some]
    unread = [entry.id for entry in entries if groups is None or entry.id not in ids]
    sightings = iter(_look(service, entries, {**(groups or {}), **service.cloud.groups(unread)}))
    settlements = []
    for some in together:
        seen = [next(sightings) for _ in some]
        found = settled(service, topology, some, seen)
        is_due = [each.entry for each in found] != some or any(map(takeover.has_vacancy, some))
        if is_due and not dry_run:
            found = service.ledger.write(functools.partial(_commit, service, some, seen))
            for settlement in found:
                for server in settlement.adopted:
                    LOG.warning(_ADOPTED, server, settlement.chain_id)
                    service.cloud.set_role(server, settlement.sighting.roles[server] or "")
        settlements += found
    return sorted(settlements, key=lambda settlement: settlement.chain_id not in ids)


def settled_entry(service: Service, chain_id: str) -> Entry | None:
    return next((settlement.entry for settlement in settle(service, [chain_id])), None)


def new_survey(service: Service, within: str | None = None) -> Survey:
    """Until a lease is settled, its room counts both as held and as used in Placement."""
    topology = service.ledger.read(Reader.topology)
    if within and within not in topology.nodes:
        raise errors.DoesNotFit("The subtree has just left the topology.")
    survey = Survey(service.cloud, topology, within)
    service.ledger.read(survey.note_ledger)
    if unsettled := {hold.chain_id for hold in survey.holds_before if hold.is_leased}:
        # Counting twice errs on the safe side, so another chain's trouble need not stop ours.
        with contextlib.suppress(errors.Unavailable):
            settle(service, unsettled)
        service.ledger.read(survey.note_ledger)
    return survey


def _together(reader: Reader, ids: Collection[str]) -> list[list[Entry]]:
    entries = reader.entries(ids)
    moving = reader.linked([entry.id for entry in entries if entry.has_goals])
    return [[entry] for entry in entries if entry.id not in moving] + linked_groups(moving.values())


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
    hosts = service.cloud.hosts({s.host for s in found.values() if s.host}) if found else {}
    sightings = []
    for entry in entries:
        servers = {server: found[server] for server in sorted(wanted[entry.id])}
        roles = {
            name: service.cloud.role_of(name) or entry.chain.only_role
            for name, server in servers.items()
            if name not in entry.slot_of and (server.host or server.state is ServerState.SHELVED)
        }
        measured = {name for name, slot in entry.slot_of.items() if slot.is_idle}
        sizes = {
            name: service.cloud.resources_of(name)
            for name, server in servers.items()
            if server.state is ServerState.SHELVED and name not in measured
        }
        sightings.append(Sighting(groups.get(entry.id), servers, roles, sizes, hosts))
    return sightings


def _commit(
    service: Service, seen: Sequence[Entry], sightings: Sequence[Sighting], writer: Writer
) -> list[Settlement]:
    found = {entry.id: entry for entry in writer.entries([entry.id for entry in seen])}
    pairs = [(found[e.id], e, s) for e, s in zip(seen, sightings, strict=True) if e.id in found]
    # What Nova said of a server is out of date if its slot has changed since.
    current = [
        dataclasses.replace(
            sighting,
            servers={
                name: server
                for name, server in sighting.servers.items()
                if entry.slot_of.get(name) == then.slot_of.get(name)
            },
        )
        for entry, then, sighting in pairs
    ]
    settlements = settled(service, writer.topology(), [entry for entry, _, _ in pairs], current)
    changed = [each for each in settlements if each.entry != found[each.chain_id]]
    old, new = [found[each.chain_id] for each in changed], [s.entry for s in changed if s.entry]
    # Where the servers are is a fact, even if it overdraws a link.
    recorded = {e.id: e for e in reservations.record_all(writer, old, new, force=True)}
    for settlement, (_, _, sighting) in zip(settlements, pairs, strict=True):
        settlement.entry = recorded.get(settlement.chain_id, settlement.entry)
        settlement.sighting = sighting
        _fill_vacancies(writer, settlement)
    return settlements


def _fill_vacancies(writer: Writer, settlement: Settlement) -> None:
    """Unlike a fact, a takeover is refused if it would overdraw a link."""
    if not (settlement.entry and takeover.has_vacancy(settlement.entry)):
        return
    # Another chain's takeover may just have changed this one's charges.
    entry = writer.entry(settlement.chain_id) or settlement.entry
    for role in (each.name for each in entry.chain.roles if takeover.heirs(entry, each.name)):
        cause = "that would break its within or max_per."
        for new in takeover.takeovers(writer.topology(), entry, role):
            try:
                entry = reservations.record(writer, entry, new)
            except errors.DoesNotFit as error:
                cause = error.for_tenant
            else:
                settlement.changes.append(f"gave a freed slot of {role} to a retiring server")
                break
        if takeover.heirs(entry, role):
            settlement.problems.append(
                f"a retiring server cannot take over the free slot of {role}, so boot one "
                f"before you delete it: {cause}"
            )
    settlement.entry = entry
