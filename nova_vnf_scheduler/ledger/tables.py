"""The ledger's tables. A change here needs a migration."""

from __future__ import annotations

from typing import Any

import sqlalchemy as sa
from sqlalchemy.dialects import mysql

metadata = sa.MetaData()

# The binary collation keeps MariaDB from taking two names that differ by an accent for one.
_OPTIONS: dict[str, Any] = {
    "mysql_engine": "InnoDB",
    "mysql_charset": "utf8mb4",
    "mysql_collate": "utf8mb4_bin",
}
_ID = sa.String(36)
_NAME = sa.String(255)
_JSON = sa.Text().with_variant(mysql.MEDIUMTEXT(), "mysql", "mariadb")
_BLOB = sa.LargeBinary().with_variant(mysql.LONGBLOB(), "mysql", "mariadb")


def _table(name: str, *columns: sa.Column[Any]) -> sa.Table:
    return sa.Table(name, metadata, *columns, **_OPTIONS)


# One row. Every writer first raises `version`, and so takes its turn.
state = _table(
    "ledger_state",
    sa.Column("id", sa.Integer, primary_key=True, autoincrement=False),
    sa.Column("version", sa.BigInteger, nullable=False),
    sa.Column("topology_digest", sa.String(64)),
    sa.Column("reconciled_at", sa.Double),
)

# At most one row, apart from the state so that writers do not rewrite it.
topologies = _table(
    "topologies",
    sa.Column("digest", sa.String(64), primary_key=True),
    sa.Column("document", _BLOB, nullable=False),  # JSON, compressed
)

# The sum of all chains' charges, in kbit/s. An idle link has no row.
links = _table(
    "links",
    sa.Column("name", _NAME, primary_key=True),
    sa.Column("up", sa.BigInteger, nullable=False),
    sa.Column("down", sa.BigInteger, nullable=False),
    sa.Column("hours", _JSON),  # only where they differ; `up` and `down` are then the peaks
)

chains = _table(
    "chains",
    sa.Column("id", _ID, primary_key=True),
    sa.Column("project_id", _NAME, nullable=False, index=True),
    sa.Column("name", _NAME, nullable=False),
    sa.Column("state", sa.String(16), nullable=False),
    sa.Column("generation", sa.Integer, nullable=False),
    sa.Column("version", sa.BigInteger, nullable=False),
    sa.Column("definition", _JSON, nullable=False),
    sa.Column("flavors", _JSON, nullable=False),
    sa.Column("one_host", sa.Boolean, nullable=False),
    sa.Column("max_per_host", sa.Integer),
    sa.Column("earlier", _JSON, nullable=False),
    sa.Column("may_return", sa.Boolean, nullable=False),  # for processes of release 1
    sa.Column("empty_since", sa.Double),
    sa.Column("optimal", sa.Boolean, nullable=False),
    sa.Column("charges", _JSON, nullable=False),
    # What counts toward the project's limits.
    sa.Column("ingress", sa.BigInteger, nullable=False),
    sa.Column("free_slots", sa.Integer, nullable=False),
    sa.Column("requests", _JSON),
    sa.Column("transition", _JSON),
    sa.Column("routing", _JSON),
)


def _chain_id() -> sa.Column[str]:
    return sa.Column("chain_id", _ID, sa.ForeignKey("chains.id"), primary_key=True)


slots = _table(
    "slots",
    _chain_id(),
    sa.Column("number", sa.Integer, primary_key=True, autoincrement=False),
    sa.Column("role", _NAME, nullable=False),
    sa.Column("host", _NAME, nullable=False),
    sa.Column("state", sa.String(16), nullable=False),
    sa.Column("server", _ID, index=True),
    sa.Column("lease", _ID),
    sa.Column("filled_at", sa.Double),
    sa.Column("changed_at", sa.Double),
    sa.Column("moving_to", _JSON, nullable=False),
    sa.Column("goal", _NAME),
    sa.Column("turn", sa.Integer),
    sa.Column("retiring", sa.Boolean, nullable=False),
    sa.Column("failed_on", _JSON, nullable=False),
    sa.Column("size", _JSON),
    sa.Column("is_surge", sa.Boolean),
    sa.Column("fault", sa.String(16)),
)

# Derived from the slots, so that one small query tells which room is spoken for.
holds = _table(
    "holds",
    _chain_id(),
    sa.Column("slot", sa.Integer, primary_key=True, autoincrement=False),
    sa.Column("host", _NAME, primary_key=True),
    sa.Column("server", _ID),
    sa.Column("is_leased", sa.Boolean, nullable=False),
    sa.Column("resources", _JSON, nullable=False),
)

# Derived from `talks_to`, so that a chain finds its clients.
conversations = _table(
    "conversations",
    _chain_id(),
    sa.Column("target_id", _NAME, primary_key=True, index=True),
)

intents = _table(
    "intents",
    sa.Column("id", _ID, primary_key=True),
    sa.Column("project_id", _NAME, nullable=False),
    sa.Column("user_id", _NAME, nullable=False),
    sa.Column("name", _NAME, nullable=False),
    sa.Column("created_at", sa.Double, nullable=False),
)
