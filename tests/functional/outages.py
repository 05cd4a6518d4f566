"""Taking the sandbox's databases away, for the length of a block."""

import contextlib

import sqlalchemy as sa

from nova_vnf_scheduler.ledger.database import Ledger


def ledger_of(cloud):
    default = f"sqlite:///{cloud.sandbox.directory}/state/vnf_scheduler.sqlite"
    return Ledger(cloud.sandbox.databases.get("ledger", default), timeout=30)


def _execute(engine, statement, **values):
    with engine.begin() as connection:
        connection.execute(sa.text(statement), values)


@contextlib.contextmanager
def ledger_down(cloud):
    engine = ledger_of(cloud).engine
    with contextlib.ExitStack() as stack:
        for table in ("ledger_state", "chains"):
            _execute(engine, f"ALTER TABLE {table} RENAME TO {table}_away")
            stack.callback(_execute, engine, f"ALTER TABLE {table}_away RENAME TO {table}")
        yield


@contextlib.contextmanager
def ledger_hanging(cloud, tables=("ledger_state", "chains")):
    engine = ledger_of(cloud).engine
    is_sqlite = engine.name == "sqlite"
    with contextlib.closing(engine.raw_connection()) as connection:
        run = connection.cursor().execute
        locks = ", ".join(f"{table} WRITE" for table in tables)
        run("BEGIN EXCLUSIVE" if is_sqlite else f"LOCK TABLES {locks}")
        try:
            yield
        finally:
            run("ROLLBACK" if is_sqlite else "UNLOCK TABLES")


@contextlib.contextmanager
def cell_down(cloud):
    """For processes that start inside the block; Nova's own keep their connections."""
    engine = sa.create_engine(cloud.sandbox.databases["nova_api"], poolclass=sa.NullPool)
    point = "UPDATE cell_mappings SET database_connection = :url WHERE name = 'cell1'"
    _execute(engine, point, url="sqlite://")
    try:
        yield
    finally:
        _execute(engine, point, url=cloud.sandbox.databases["cell1"])
