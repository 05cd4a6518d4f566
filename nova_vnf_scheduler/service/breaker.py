"""Keeps a ledger that is down or hanging from holding up work that can do without it."""

from __future__ import annotations

import contextlib
import threading
from collections.abc import Callable, Iterator
from concurrent import futures
from typing import TypeVar

from oslo_log import log as logging

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.ledger.database import Ledger
from nova_vnf_scheduler.ledger.transaction import Reader

LOG = logging.getLogger(__name__)

T = TypeVar("T")

# Long enough for a ledger that has recovered to answer, too short to matter if it has not.
_GLANCE = 0.1


class Breaker:
    def __init__(self, ledger: Ledger, wait: float) -> None:
        self._ledger = ledger
        self._wait = wait
        self._lock = threading.Lock()
        self._is_down = False
        self._probe: futures.Future[object] | None = None

    def read(self, work: Callable[[Reader], T]) -> T:
        """Read, or raise Unavailable after a short wait. Only the first caller waits so long."""
        with self._lock:
            if self._is_down and self._probe and not self._probe.done():
                raise errors.LedgerUnavailable("it has not answered since it went down")
            reading = self._start(work)
            if self._is_down:
                self._probe = reading  # type: ignore[assignment]
            wait = _GLANCE if self._is_down else self._wait
        return self._result(reading, wait)

    def require(self) -> None:
        """For work that needs the ledger: fail soon if it is known to be down, and still is."""
        if self._is_down:
            self._result(self._start(Reader.topology), self._wait)

    @contextlib.contextmanager
    def watching(self) -> Iterator[None]:
        """As `require`, and it learns of an outage from the work too."""
        self.require()
        try:
            yield
        except errors.LedgerUnavailable as error:
            self.mark_down(error)
            raise

    def mark_down(self, error: errors.Unavailable) -> None:
        if not self._is_down:
            LOG.error("Ordinary servers go on without the ledger, and members fail. %s", error)
        self._is_down = True

    def _start(self, work: Callable[[Reader], T]) -> futures.Future[T]:
        """On a daemon thread: an executor would keep Nova from exiting while a read hangs."""
        reading: futures.Future[T] = futures.Future()

        def run() -> None:
            try:
                result = self._ledger.read(work)
            except Exception as error:
                reading.set_exception(error)
                return
            if self._is_down:
                LOG.info("The ledger answers again.")
            self._is_down = False
            reading.set_result(result)

        threading.Thread(target=run, name="vnf-ledger-read", daemon=True).start()
        return reading

    def _result(self, reading: futures.Future[T], wait: float) -> T:
        try:
            return reading.result(wait)
        except futures.TimeoutError:
            failure: errors.Unavailable = errors.LedgerUnavailable(f"no answer in {wait} s")
        except errors.Unavailable as error:
            failure = error
        self.mark_down(failure)
        raise failure
