"""Keeps steered chains' routes in step with their members. Any number may run at once."""

from __future__ import annotations

import contextlib
import functools
import threading
from collections.abc import Collection

from oslo_config import cfg
from oslo_log import log as logging

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.cloud import guests as nova_guests
from nova_vnf_scheduler.cloud.interfaces import ports_of
from nova_vnf_scheduler.cloud.neutron import TIMEOUT, Refused
from nova_vnf_scheduler.ledger.entry import Entry
from nova_vnf_scheduler.service.cloud import Guest
from nova_vnf_scheduler.service.context import Service
from nova_vnf_scheduler.service.operations.reconcile import Report
from nova_vnf_scheduler.steering.network import Claim, Network
from nova_vnf_scheduler.steering.turn import Turn, removal

LOG = logging.getLogger(__name__)

# Seconds before a chain whose turn failed is watched again.
_REST = 15


def is_steered(entry: Entry) -> bool:
    return bool(entry.chain.address or entry.routing.in_force or entry.routing.problems)


class Steerer:
    def __init__(self, service: Service) -> None:
        self._service = service
        self._network = functools.cache(lambda: Network(cfg.CONF, TIMEOUT))
        self._lock = threading.Lock()
        # By chain, all that its routes depended on when they were last seen to.
        self._seen: dict[str, object] = {}
        self._resting_until: dict[str, float] = {}
        self._is_swept = False

    def watch(self, entries: Collection[Entry], report: Report) -> None:
        """Steer those of all the steered chains of which something has changed.

        Nova sends no news when an agent reports, so this looks, with a few queries for them all.
        """
        if gone := self._seen.keys() - {entry.id for entry in entries}:
            self._seen = {key: state for key, state in self._seen.items() if key not in gone}
            self._sweep(report)
        if not entries:
            return
        servers, now = [s for entry in entries for s in entry.slot_of], self._service.clock()
        guests, ports = nova_guests.read(servers), ports_of(servers)
        in_use = {guest.host for guest in guests.values() if guest.host}
        hosts = self._service.cloud.hosts(in_use) if in_use else {}
        self._resting_until = {key: end for key, end in self._resting_until.items() if end > now}
        for entry in entries:
            own = {server: guests.get(server, Guest()) for server in entry.slot_of}
            members = [(g, ports.get(s), hosts.get(g.host or "")) for s, g in own.items()]
            state = entry.version, members, entry.routing.due and entry.routing.due <= now
            if state == self._seen.setdefault(entry.id, None) or entry.id in self._resting_until:
                continue
            try:
                if self._try(entry.id, report):
                    self._seen[entry.id] = state
                else:
                    self._resting_until[entry.id] = self._service.clock() + _REST
            except errors.Conflict:
                LOG.debug("Chain %s changed meanwhile, which the next look will see.", entry.id)

    def reconcile(self, report: Report) -> None:
        """Steer all, since Neutron's side may have changed too."""
        ids = self._service.ledger.read(lambda r: [e.id for e in r.entries() if is_steered(e)])
        for chain_id in ids:
            with contextlib.suppress(errors.Conflict):
                self._try(chain_id, report)
        if ids or not self._is_swept:
            self._sweep(report)

    def _sweep(self, report: Report) -> None:
        """Remove the routes into chains that are gone."""

        def is_gone(claim: Claim) -> bool:
            return not self._service.ledger.read(lambda reader: reader.has_chain(claim.chain))

        self._is_swept, refusals = False, []
        # A cloud that has never steered a chain need not even have Neutron's credentials.
        with contextlib.suppress(errors.Unavailable):
            for router in self._network().routers():
                try:
                    report.changes += map(removal, self._network().remove_entries(router, is_gone))
                except Refused as refusal:
                    refusals.append(
                        f"router {router['id']} keeps a deleted chain's routes: {refusal}"
                    )
            self._is_swept = not refusals
        report.problems += refusals

    def _try(self, chain_id: str, report: Report) -> bool:
        """One chain's trouble must not hold up the others. Raises Conflict if it lost a race."""
        turn = Turn(self._service, self._network)
        try:
            with self._lock:
                turn.take(chain_id)
        except errors.Conflict:
            raise
        except Exception as error:
            if not isinstance(error, errors.Error):
                LOG.exception("Chain %s cannot be steered.", chain_id)
            turn.problems.append(f"its routes were left as they are: {error}")
            report.is_complete = False
            return False
        finally:
            report.changes += [f"chain {chain_id}: {text}" for text in turn.changes]
            report.problems += [f"chain {chain_id}: {text}" for text in turn.problems]
        return True
