"""Bounded polling, and how a long job tells of its progress."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import TypeVar

from nova_vnf_scheduler import errors

# Seconds. Builds, deletions and migrations wait on a hypervisor, the rest on an API.
SERVER_TIMEOUT = 3600
LEDGER_TIMEOUT = 300
FAULT_TIMEOUT = 10
# An agent starts only after the guest has booted and set itself up.
ROUTE_TIMEOUT = 900
_FIRST_PAUSE = 0.2
_LONGEST_PAUSE = 5

Progress = Callable[[str], None]
T = TypeVar("T")


def silent(message: str) -> None:
    """Progress that goes nowhere."""


def wait_until(probe: Callable[[], T | None], what: str, timeout: float) -> T:
    """The probe's first answer that is true."""
    deadline = time.monotonic() + timeout
    pause = _FIRST_PAUSE
    while not (answer := probe()):
        if time.monotonic() >= deadline:
            raise errors.Unavailable(f"Gave up after waiting {timeout:g} s for {what}.")
        time.sleep(pause)
        pause = min(pause * 1.25, _LONGEST_PAUSE)
    return answer
