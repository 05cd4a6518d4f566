"""Empty databases for the services, on SQLite or on a MariaDB server."""

import contextlib
import sqlite3
from collections.abc import Iterator
from pathlib import Path

import sqlalchemy

from nova_vnf_scheduler import errors


def on_sqlite(directory: Path, names: list[str]) -> dict[str, str]:
    """Create a file for each name, and return their URLs."""
    urls = {}
    for name in names:
        path = directory / "db" / f"{name}.sqlite"
        with contextlib.closing(sqlite3.connect(path)) as connection:
            # Readers in other processes, such as the reconciler, then never wait for a writer.
            connection.execute("PRAGMA journal_mode = WAL")
        urls[name] = f"sqlite:///{path}?timeout=60"
    return urls


@contextlib.contextmanager
def on_server(server_url: str, prefix: str, names: list[str]) -> Iterator[dict[str, str]]:
    """Create a database for each name, yield their URLs, and drop them."""
    with contextlib.ExitStack() as stack:
        try:
            server = sqlalchemy.make_url(server_url)
            engine = sqlalchemy.create_engine(server, poolclass=sqlalchemy.NullPool)
            urls = {}
            for name in names:
                database = f"{prefix}_{name}"
                _execute(engine, f"CREATE DATABASE {database} CHARACTER SET utf8")
                stack.callback(_execute, engine, f"DROP DATABASE {database}")
                urls[name] = server.set(database=database).render_as_string(hide_password=False)
        except (sqlalchemy.exc.SQLAlchemyError, ImportError) as error:
            cause = getattr(error, "orig", error)
            raise errors.Unavailable(f"Cannot create the sandbox's databases: {cause}") from error
        yield urls


def _execute(engine: sqlalchemy.Engine, statement: str) -> None:
    with engine.begin() as connection:
        connection.exec_driver_sql(statement)
