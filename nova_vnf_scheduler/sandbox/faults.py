"""Switches that make the sandbox misbehave, as flag files that any process can set."""

import enum
import logging
import time
from collections.abc import Callable, Collection
from pathlib import Path

from nova_vnf_scheduler import errors

LOG = logging.getLogger(__name__)

HOLD_LIMIT = 120
WAIT_LIMIT = 60


class Fault(enum.Enum):
    FAIL_BUILD = "fail-build"
    """Builds on the host fail, in the way that makes Nova try an alternate."""

    HOLD_BUILD = "hold-build"
    """Builds on the host wait; so do rebuilds, evacuations and unshelves onto it."""

    HOLD_CONDUCTOR = "hold-conductor"
    """Boots wait between the scheduler's answer and their record in a cell. It takes no host."""

    HOLD_LIVE_MIGRATION = "hold-live-migration"
    """Live migrations away from the host wait."""

    FAIL_LIVE_MIGRATION = "fail-live-migration"
    """Live migrations away from the host roll back, after any hold."""

    LINGER = "linger"
    """Nova pauses wherever an operation looks finished, though it may not be. It takes no host."""


class Faults:
    """A fault is on while faults/FAULT.HOST exists, or faults/FAULT for all hosts."""

    def __init__(self, directory: Path) -> None:
        self._folder = directory / "faults"

    def set(self, fault: Fault, host: str | None = None) -> None:
        self._flag(fault, host).touch()

    def unset(self, fault: Fault, host: str | None = None) -> None:
        self._flag(fault, host).unlink(missing_ok=True)

    def clear(self) -> None:
        for fault in Fault:
            for flag in self._folder.glob(f"{fault.value}*"):
                flag.unlink(missing_ok=True)

    def wait_until_held(self, server: str) -> None:
        """Wait until an operation on the server with this ID has reached a hold."""
        if not _wait(self._held(server).exists, WAIT_LIMIT):
            raise errors.Unavailable(f"Server {server} reached no hold in {WAIT_LIMIT} s.")

    def restart(self, host: str) -> None:
        """Have a compute service start over, which Nova requires after an evacuation from it."""
        request = self._folder / f"restart.{host}"
        request.touch()
        if not _wait(lambda: not request.exists(), WAIT_LIMIT):
            raise errors.Unavailable(f"Host {host} did not restart in {WAIT_LIMIT} s.")

    def serve_restarts(
        self, restart: Callable[[str], None], elsewhere: Collection[str] = ()
    ) -> None:
        """A compute process's side of `restart`. The hosts `elsewhere` are another one's."""
        for request in self._folder.glob("restart.*"):
            if (host := request.name.removeprefix("restart.")) in elsewhere:
                continue
            try:
                restart(host)
            except Exception:
                # Such as a mistyped host, which must not end all later restarts.
                LOG.exception("%s failed.", request)
            request.unlink(missing_ok=True)

    def is_set(self, fault: Fault, host: str | None) -> bool:
        return self._flag(fault, host).exists() or self._flag(fault, None).exists()

    def hold(self, fault: Fault, host: str | None, server: str) -> None:
        """Nova's side of a hold: return once it is unset, or after HOLD_LIMIT."""
        if self.is_set(fault, host):
            self._held(server).touch()
            _wait(lambda: not self.is_set(fault, host), HOLD_LIMIT)
            self._held(server).unlink(missing_ok=True)

    def _flag(self, fault: Fault, host: str | None) -> Path:
        return self._folder / (f"{fault.value}.{host}" if host else fault.value)

    def _held(self, server: str) -> Path:
        return self._folder / f"held.{server}"


def _wait(condition: Callable[[], bool], seconds: float) -> bool:
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.02)
    return True
