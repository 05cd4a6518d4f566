"""Creating and upgrading the ledger's tables."""

from __future__ import annotations

from pathlib import Path

import sqlalchemy as sa
from alembic import command, config, migration, script, util

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.ledger.database import Ledger


def alembic_config(connection: sa.Connection | None = None) -> config.Config:
    settings = config.Config(attributes={"connection": connection})
    location = str(Path(__file__).with_name("migrations"))
    settings.set_main_option("script_location", location.replace("%", "%%"))
    return settings


def latest_version() -> str | None:
    return script.ScriptDirectory.from_config(alembic_config()).get_current_head()


def version(ledger: Ledger) -> str | None:
    with ledger.failures_as_unavailable(), ledger.engine.connect() as connection:
        return migration.MigrationContext.configure(connection).get_current_revision()


def upgrade(ledger: Ledger) -> None:
    with ledger.failures_as_unavailable(), ledger.engine.begin() as connection:
        try:
            command.upgrade(alembic_config(connection), "head")
        except util.CommandError as error:
            raise errors.Conflict(
                f"The database has a schema that this release does not know ({error}). "
                "The ledger needs a database of its own."
            ) from None
