"""Settling a chain as soon as Nova tells of a change to it, between the reconciler's passes.

A notification only says where to look. So one that is lost, late or repeated does no harm.
"""

from __future__ import annotations

import threading
import time
from collections.abc import Callable
from typing import NoReturn

from oslo_log import log as logging

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.ledger import schema
from nova_vnf_scheduler.policing.police import police_of
from nova_vnf_scheduler.service.context import Service
from nova_vnf_scheduler.service.operations.settle import settle

LOG = logging.getLogger(__name__)

# Seconds from the news to each look. Nova tells of a move's end before it has recorded all of it.
LOOKS = (0, 3, 15)
# A burst of news about one chain, as when a stack is deleted, settles it once in this time.
_TICK = 0.5


class Agenda:
    """When to look at each server or group that was heard of. Any thread may use it."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._lock = threading.Lock()
        self._looks: dict[str, list[float]] = {}

    def hear(self, subject: str) -> None:
        with self._lock:
            self._looks[subject] = [self._clock() + delay for delay in LOOKS]

    def take_due(self) -> list[str]:
        with self._lock:
            now = self._clock()
            due = [subject for subject, times in self._looks.items() if times[0] <= now]
            for subject in due:
                if later := [when for when in self._looks.pop(subject) if when > now]:
                    self._looks[subject] = later
            return due


def start(service: Service) -> None:
    """Listen until the process ends, if Nova's configuration says that there is news."""
    # This imports Nova, which only `open_service` makes safe.
    from nova_vnf_scheduler.cloud import notifications

    def run() -> None:
        agenda = Agenda()
        try:
            notifications.listen(agenda.hear)
        except Exception as error:
            LOG.error("Cannot listen to Nova's notifications, so only the passes run: %r", error)
            return
        LOG.info("Listening to Nova's notifications.")
        _serve(service, agenda, notifications.group_of)

    if notifications.are_sent():
        # Neither a broker that is down nor a long pass may hold up the other.
        threading.Thread(target=run, name="listener", daemon=True).start()


def _serve(service: Service, agenda: Agenda, group_of: Callable[[str], str | None]) -> NoReturn:
    while True:
        time.sleep(_TICK)
        try:
            if subjects := agenda.take_due():
                # A reconciler that an upgrade forgot must leave the new schema alone.
                schema.require_current(service.ledger)
                _settle(service, _chains(service, subjects, group_of))
        except errors.Error as error:
            # The passes report a lasting problem, once.
            LOG.debug("Left to the next pass: %s", error)
        except Exception:
            LOG.exception("News from Nova is left to the next pass.")


def _chains(
    service: Service, subjects: list[str], group_of: Callable[[str], str | None]
) -> list[str]:
    known = service.ledger.read(
        lambda r: {s: s if r.has_chain(s) else r.chain_of_server(s) for s in subjects}
    )
    # Only Nova knows of a member whose boot was forced.
    groups = {chain or group_of(subject) for subject, chain in known.items()}
    return service.ledger.read(lambda r: sorted(g for g in groups if g and r.has_chain(g)))


def _settle(service: Service, ids: list[str]) -> None:
    for chain_id in ids:
        # One at a time, so that a chain in trouble does not hold up the others.
        try:
            changes = [text for each in settle(service, [chain_id]) for text in each.changes]
            for change in changes:
                LOG.info("chain %s: %s", chain_id, change)
            for change in police_of(service).follow([chain_id]):
                LOG.info("%s", change)
        except errors.Unavailable:
            raise
        except Exception:
            LOG.exception("Chain %s is left to the next pass.", chain_id)
