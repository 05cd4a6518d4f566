"""The ledger, for the commands that only look at it."""

from __future__ import annotations

from typing import NamedTuple

from nova_vnf_scheduler.ledger.database import Ledger
from nova_vnf_scheduler.ledger.entry import Entry
from nova_vnf_scheduler.model.fabric import Fabric


class State(NamedTuple):
    fabric: Fabric
    entries: list[Entry]
    reconciled_at: float | None


def read_state(ledger: Ledger) -> State:
    return ledger.read(
        lambda reader: State(
            Fabric(reader.topology(), reader.reserved()), reader.entries(), reader.reconciled_at()
        )
    )
