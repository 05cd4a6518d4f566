"""Ledgers as release 1 wrote them. The JSON files beside this must never be edited."""

import json
from pathlib import Path

import sqlalchemy as sa
from alembic import command

from nova_vnf_scheduler.ledger import schema


def stored(name):
    return json.loads(Path(__file__).with_name(name).read_text())


def write(ledger, tables):
    with ledger.engine.begin() as connection:
        command.upgrade(schema.alembic_config(connection), "1")
        first = sa.MetaData()
        first.reflect(connection)
        connection.execute(first.tables["ledger_state"].delete())
        for name, rows in tables.items():
            if name == "topologies":
                rows = [row | {"document": bytes.fromhex(row["document"])} for row in rows]
            connection.execute(first.tables[name].insert(), rows)
