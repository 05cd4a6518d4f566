"""Following the ledger and the steered members every few seconds, between the passes.

Nova sends no news of a chain that is scaled or drained, nor of an agent that is ready.
"""

from __future__ import annotations

import threading
import time
from typing import NoReturn

from oslo_log import log as logging

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.ledger import schema
from nova_vnf_scheduler.ledger.entry import Entry
from nova_vnf_scheduler.ledger.transaction import Reader
from nova_vnf_scheduler.policing.police import police_of
from nova_vnf_scheduler.service.context import Service
from nova_vnf_scheduler.service.operations.reconcile import Report
from nova_vnf_scheduler.steering.steerer import Steerer, is_steered

LOG = logging.getLogger(__name__)

_TICK = 2


class Watcher:
    def __init__(self, service: Service, steerer: Steerer) -> None:
        self._service = service
        self._steerer = steerer
        self._versions: dict[str, int] | None = None
        self._steered: dict[str, Entry] = {}

    def start(self) -> None:
        threading.Thread(target=self._serve, name="watcher", daemon=True).start()

    def _serve(self) -> NoReturn:
        while True:
            time.sleep(_TICK)
            report = Report()
            try:
                self._look(report)
            except errors.Error as error:
                # The passes report a lasting problem, once.
                LOG.debug("Left to the next pass: %s", error)
            except Exception:
                LOG.exception("Changes are left to the next pass.")
            for change in report.changes:
                LOG.info("%s", change)

    def _look(self, report: Report) -> None:
        ledger, known = self._service.ledger, self._versions
        versions = ledger.read(Reader.versions)
        changed = [each for each, _ in versions.items() - (known or {}).items()]
        if changed or self._steered:
            # A reconciler that an upgrade forgot must leave the new schema alone.
            schema.require_current(ledger)
        entries = ledger.read(lambda reader: reader.entries(changed)) if changed else []
        latest = self._steered | {entry.id: entry for entry in entries}
        self._steered = {e.id: e for e in latest.values() if e.id in versions and is_steered(e)}
        self._versions = versions
        # At the start, the first pass sets all limits.
        if changed and known is not None:
            report.changes += police_of(self._service).follow(changed)
        self._steerer.watch(self._steered.values(), report)
