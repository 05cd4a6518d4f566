"""Creating and upgrading the ledger's tables."""

from __future__ import annotations

from pathlib import Path

import sqlalchemy as sa
from alembic import command, config, migration, script

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.ledger.database import Ledger


def alembic_config(connection: sa.Connection | None = None) -> config.Config:
    settings = config.Config(attributes={"connection": connection})
    location = str(Path(__file__).with_name("migrations"))
    settings.set_main_option("script_location", location.replace("%", "%%"))
    return settings


def _migrations() -> script.ScriptDirectory:
    return script.ScriptDirectory.from_config(alembic_config())


def latest_version() -> str | None:
    return _migrations().get_current_head()


def version(ledger: Ledger) -> str | None:
    """Raises Conflict for one that this release cannot upgrade."""
    with ledger.failures_as_unavailable(), ledger.engine.connect() as connection:
        found = migration.MigrationContext.configure(connection).get_current_revision()
    if found and found not in {each.revision for each in _migrations().walk_revisions()}:
        raise errors.Conflict(
            f"The schema is at version {found}, which this release does not know. If a newer "
            "release wrote it, install that one here. If this is another program's database, "
            "give the ledger one of its own."
        )
    return found


def require_current(ledger: Ledger) -> None:
    ledger.require_file()
    found, latest = version(ledger), latest_version()
    if found != latest:
        has = f"is at version {found}" if found else "is missing"
        raise errors.Unavailable(
            f"The schema {has}, and this release needs {latest}. Run nova-vnf-manage db sync."
        )


def upgrade(ledger: Ledger) -> None:
    if version(ledger) != latest_version():
        with ledger.failures_as_unavailable(), ledger.engine.begin() as connection:
            command.upgrade(alembic_config(connection), "head")
