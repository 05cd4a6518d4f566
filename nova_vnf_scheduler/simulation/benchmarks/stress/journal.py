"""What happens in a stress run, in the one order in which the cloud hears of it."""

from __future__ import annotations

import sys
import uuid
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar, cast

from nova_vnf_scheduler.ledger.database import Ledger
from nova_vnf_scheduler.ledger.entry import Entry, Slot
from nova_vnf_scheduler.ledger.transaction import Writer
from nova_vnf_scheduler.model.load import Charges

T = TypeVar("T")

REMOVED = sys.maxsize


class Version(NamedTuple):
    """A chain as one transaction wrote it."""

    chain: str
    number: int
    slots: Sequence[Slot]
    charges: Charges


class Proposed(NamedTuple):
    """Just before a commit. If nothing follows, nobody knows whether it took effect."""

    transaction: str
    versions: Sequence[Version]


class Ended(NamedTuple):
    transaction: str
    is_committed: bool


class Located(NamedTuple):
    """Where a server runs, and then where it is going. With no hosts, it is gone."""

    server: str
    chain: str
    hosts: tuple[str, ...]


class Closed(NamedTuple):
    host: str
    is_closed: bool


class Deleted(NamedTuple):
    """A chain's server group."""

    chain: str


class Began(NamedTuple):
    worker: int
    operation: str
    chain: str = ""
    subject: str = ""  # the role that boots, or the server that moves


class Finished(NamedTuple):
    worker: int
    outcome: str  # done, refused, conflict, unavailable, stale or killed
    time: float


Event = Proposed | Ended | Located | Closed | Deleted | Began | Finished


class _NotingWriter:
    def __init__(self, writer: Writer) -> None:
        self._writer = writer
        self.written: list[Version] = []

    def __getattr__(self, name: str) -> Any:
        return getattr(self._writer, name)

    def save(self, old: Entry | None, new: Entry) -> None:
        self.written.append(Version(new.id, new.version, new.slots, new.charges))
        self._writer.save(old, new)

    def remove(self, chain_id: str) -> None:
        self.written.append(Version(chain_id, REMOVED, (), {}))
        self._writer.remove(chain_id)


class JournalledLedger(Ledger):
    """Tells of each change to a chain before its commit, and again after."""

    def __init__(self, url: str, timeout: int, note: Callable[[Event], None]) -> None:
        super().__init__(url, timeout)
        self._note = note

    def write(self, work: Callable[[Writer], T]) -> T:
        open_ones: list[str] = []

        def attempt(writer: Writer) -> T:
            if open_ones:
                self._note(Ended(open_ones.pop(), is_committed=False))
            noting = _NotingWriter(writer)
            result = work(cast(Writer, noting))
            if noting.written:
                open_ones.append(uuid.uuid4().hex)
                self._note(Proposed(open_ones[0], noting.written))
            return result

        result = super().write(attempt)
        if open_ones:
            self._note(Ended(open_ones.pop(), is_committed=True))
        return result
