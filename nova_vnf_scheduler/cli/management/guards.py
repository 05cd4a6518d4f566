"""What a command makes sure of before it touches the ledger, with the remedy for each lack."""

from __future__ import annotations

import contextlib
import os

import sqlalchemy as sa
from alembic.script import ScriptDirectory
from oslo_config import cfg

from nova_vnf_scheduler import conf, errors
from nova_vnf_scheduler.ledger import schema
from nova_vnf_scheduler.ledger.database import Ledger


def require_current(ledger: Ledger) -> None:
    """The ledger exists and has this release's schema."""
    file = _sqlite_file()
    # SQLite would create it, and if root looked first, Nova could not write it.
    if file and not os.path.exists(file):
        raise errors.LedgerUnavailable(
            f"{file} is missing or out of this user's reach; "
            "run nova-vnf-manage db sync as Nova's user"
        )
    found, latest = known_version(ledger), schema.latest_version()
    if found != latest:
        has = f"is at version {found}" if found else "is missing"
        raise errors.Unavailable(
            f"The schema {has}, and this release needs {latest}. Run nova-vnf-manage db sync."
        )


def known_version(ledger: Ledger) -> str | None:
    """The schema's version, unless it is one that no `db sync` of this release can upgrade."""
    found = schema.version(ledger)
    migrations = ScriptDirectory.from_config(schema.alembic_config()).walk_revisions()
    if found and found not in {migration.revision for migration in migrations}:
        raise errors.Conflict(
            f"The schema is at version {found}, which this release does not know. If a newer "
            "release wrote it, install that one here. If this is another program's database, "
            "give the ledger one of its own."
        )
    return found


def require_writable() -> None:
    """SQLite's own messages name no file. It keeps its journal in the same folder."""
    if not (file := _sqlite_file()):
        return
    folder = os.path.dirname(os.path.realpath(file))
    if not os.path.isdir(folder):
        raise errors.LedgerUnavailable(f"{folder} is missing or out of this user's reach")
    for path in filter(os.path.exists, (folder, file)):
        if not os.access(path, os.W_OK):
            raise errors.LedgerUnavailable(
                f"this user cannot write to {path}; Nova's user must own it and run this command"
            )


def _sqlite_file() -> str | None:
    # The ledger has a better message for a bad URL.
    with contextlib.suppress(sa.exc.ArgumentError, ValueError):
        url = sa.make_url(cfg.CONF[conf.GROUP].connection)
        if url.get_backend_name() == "sqlite" and "uri" not in url.query:
            return url.database
    return None
