"""Taking the sandbox's databases away, for the length of a block."""

import contextlib

import sqlalchemy as sa

from nova_vnf_scheduler.ledger.database import Ledger
from tests.functional.harness import TIMEOUT


def _ledger_url(cloud):
    default = f"sqlite:///{cloud.sandbox.directory}/state/vnf_scheduler.sqlite"
    return cloud.sandbox.databases.get("ledger", default)


def ledger_of(cloud):
    return Ledger(_ledger_url(cloud), TIMEOUT)


def _plain_engine(url):
    """Not a Ledger's, which asks MariaDB to cut off a connection that sits on a lock."""
    options = {"timeout": TIMEOUT} if url.startswith("sqlite") else {}
    return sa.create_engine(url, poolclass=sa.NullPool, connect_args=options)


def _execute(engine, statement, **values):
    with engine.begin() as connection:
        connection.execute(sa.text(statement), values)


@contextlib.contextmanager
def _holding(engine, statement):
    """Keep the statement's locks for the block, and fail if they were lost before its end."""
    with engine.connect() as connection:
        connection.exec_driver_sql(statement)
        yield
        connection.exec_driver_sql("SELECT 1")


@contextlib.contextmanager
def ledger_down(cloud):
    engine = _plain_engine(_ledger_url(cloud))
    with contextlib.ExitStack() as stack:
        for table in ("ledger_state", "chains"):
            _execute(engine, f"ALTER TABLE {table} RENAME TO {table}_away")
            stack.callback(_execute, engine, f"ALTER TABLE {table}_away RENAME TO {table}")
        yield


def ledger_hanging(cloud, tables=("ledger_state", "chains")):
    engine = _plain_engine(_ledger_url(cloud))
    locks = ", ".join(f"{table} WRITE" for table in tables)
    return _holding(
        engine, "BEGIN EXCLUSIVE" if engine.name == "sqlite" else f"LOCK TABLES {locks}"
    )


def ledger_write_locked(cloud):
    engine = _plain_engine(_ledger_url(cloud))
    return _holding(engine, "UPDATE ledger_state SET version = version + 1")


@contextlib.contextmanager
def cell_down(cloud):
    """For processes that start inside the block; Nova's own keep their connections."""
    engine = _plain_engine(cloud.sandbox.databases["nova_api"])
    point = "UPDATE cell_mappings SET database_connection = :url WHERE name = 'cell1'"
    _execute(engine, point, url="sqlite://")
    try:
        yield
    finally:
        _execute(engine, point, url=cloud.sandbox.databases["cell1"])
