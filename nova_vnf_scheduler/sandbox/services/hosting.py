"""What every service's process does: take its arguments, serve, and say that it is ready."""

import os
import socket
import sys
from pathlib import Path
from typing import Any

import sqlalchemy
import waitress


def set_up(service: str) -> list[str]:
    """Point the service at its configuration, and take the arguments that it would misread."""
    os.environ[f"OS_{service.upper()}_CONFIG_DIR"] = os.getcwd()
    arguments = sys.argv[1:]
    del sys.argv[1:]
    return arguments


def database_file(name: str) -> sqlalchemy.Engine:
    url = sqlalchemy.URL.create("sqlite", database=f"db/{name}.sqlite")
    engine = sqlalchemy.create_engine(url, poolclass=sqlalchemy.NullPool)
    sqlalchemy.event.listen(engine, "connect", lambda db, _: db.execute("PRAGMA synchronous = OFF"))
    return engine


def queue_sqlite_transactions() -> None:
    """SQLite fails at once when two readers both turn into writers, so begin each as a writer.

    The ledger is left alone: it must cope by itself, as it does in a real cloud.
    """
    folder = os.path.join(os.getcwd(), "db", "")

    @sqlalchemy.event.listens_for(sqlalchemy.Engine, "before_cursor_execute", retval=True)
    def begin_immediate(
        connection: sqlalchemy.Connection, cursor: Any, statement: str, parameters: Any, *_: Any
    ) -> tuple[str, Any]:
        if statement == "BEGIN" and (connection.engine.url.database or "").startswith(folder):
            statement = "BEGIN IMMEDIATE"
        return statement, parameters


def report_ready() -> None:
    Path(os.environ["SANDBOX_READY_FILE"]).touch()


def serve(application: Any) -> None:
    listener = socket.socket(fileno=int(os.environ["SANDBOX_LISTENER"]))
    server = waitress.create_server(
        application, sockets=[listener], threads=16, connection_limit=900, channel_timeout=3600
    )
    report_ready()
    server.run()
