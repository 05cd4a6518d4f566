"""The ledger, for the commands that only look at it."""

from __future__ import annotations

import argparse
import contextlib
import os
from typing import NamedTuple

import sqlalchemy as sa
from oslo_config import cfg

from nova_vnf_scheduler import conf, errors
from nova_vnf_scheduler.cli.management.setup import open_ledger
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


def open_existing_ledger(args: argparse.Namespace) -> Ledger:
    ledger = open_ledger(args)
    require_file()
    return ledger


def require_file() -> None:
    """SQLite would create a missing file, and if root looked first, Nova could not write it."""
    # The ledger has a better message for a bad URL.
    with contextlib.suppress(sa.exc.ArgumentError, ValueError):
        url = sa.make_url(cfg.CONF[conf.GROUP].connection)
        if url.get_backend_name() != "sqlite" or not url.database or "uri" in url.query:
            return
        if not os.path.exists(url.database):
            raise errors.LedgerUnavailable(
                f"{url.database} is missing or out of this user's reach; "
                "run nova-vnf-manage db sync as Nova's user"
            )
