"""The first schema."""

from typing import Any

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects import mysql

revision = "1"
down_revision = None

ID = sa.String(36)
NAME = sa.String(255)
JSON = sa.Text().with_variant(mysql.MEDIUMTEXT(), "mysql", "mariadb")


def create(name: str, key: dict[str, Any], required: dict[str, Any], **optional: Any) -> sa.Table:
    owner = [sa.ForeignKeyConstraint(["chain_id"], ["chains.id"])] if "chain_id" in key else []
    return op.create_table(
        name,
        *(sa.Column(n, kind, primary_key=True, autoincrement=False) for n, kind in key.items()),
        *(sa.Column(n, kind, nullable=False) for n, kind in required.items()),
        *(sa.Column(n, kind) for n, kind in optional.items()),
        *owner,
        mysql_engine="InnoDB",
        mysql_charset="utf8mb4",
        mysql_collate="utf8mb4_bin",
    )


def upgrade() -> None:
    state = create(
        "ledger_state",
        key={"id": sa.Integer},
        required={"version": sa.BigInteger},
        topology_digest=sa.String(64),
        reconciled_at=sa.Double,
    )
    op.bulk_insert(state, [{"id": 1, "version": 0}])
    create(
        "topologies",
        key={"digest": sa.String(64)},
        required={"document": sa.LargeBinary().with_variant(mysql.LONGBLOB(), "mysql", "mariadb")},
    )
    create(
        "links",
        key={"name": NAME},
        required={"up": sa.BigInteger, "down": sa.BigInteger},
        hours=JSON,
    )
    create(
        "chains",
        key={"id": ID},
        required={
            "project_id": NAME,
            "name": NAME,
            "state": sa.String(16),
            "generation": sa.Integer,
            "version": sa.BigInteger,
            "definition": JSON,
            "flavors": JSON,
            "one_host": sa.Boolean,
            "earlier": JSON,
            "may_return": sa.Boolean,
            "optimal": sa.Boolean,
            "charges": JSON,
            "ingress": sa.BigInteger,
            "free_slots": sa.Integer,
        },
        max_per_host=sa.Integer,
        empty_since=sa.Double,
    )
    create(
        "slots",
        key={"chain_id": ID, "number": sa.Integer},
        required={
            "role": NAME,
            "host": NAME,
            "state": sa.String(16),
            "moving_to": JSON,
            "retiring": sa.Boolean,
            "failed_on": JSON,
        },
        server=ID,
        lease=ID,
        filled_at=sa.Double,
        changed_at=sa.Double,
        goal=NAME,
        turn=sa.Integer,
        size=JSON,
    )
    create(
        "holds",
        key={"chain_id": ID, "slot": sa.Integer, "host": NAME},
        required={"is_leased": sa.Boolean, "resources": JSON},
        server=ID,
    )
    create("conversations", key={"chain_id": ID, "target_id": NAME}, required={})
    create(
        "intents",
        key={"id": ID},
        required={"project_id": NAME, "user_id": NAME, "name": NAME, "created_at": sa.Double},
    )
    op.create_index("ix_chains_project_id", "chains", ["project_id"])
    op.create_index("ix_slots_server", "slots", ["server"])
    op.create_index("ix_conversations_target_id", "conversations", ["target_id"])
