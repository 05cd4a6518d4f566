"""What every service's process does: take its arguments, serve, and say that it is ready."""

import json
import os
import socket
import sys
import threading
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


def all_hosts() -> list[str]:
    """The compute hosts of every cell."""
    return list(json.loads(Path("run", "hosts.json").read_bytes()))


def database_file(name: str) -> sqlalchemy.Engine:
    url = sqlalchemy.URL.create("sqlite", database=f"db/{name}.sqlite")
    engine = sqlalchemy.create_engine(url, poolclass=sqlalchemy.NullPool)
    sqlalchemy.event.listen(engine, "connect", lambda db, _: db.execute("PRAGMA synchronous = OFF"))
    return engine


def tune_sqlite() -> None:
    """The ledger is left alone: it must cope by itself, as it does in a real cloud."""
    folder = os.path.join(os.getcwd(), "db", "")
    _queue_transactions(folder)
    keep_connections(folder)


def _queue_transactions(folder: str) -> None:
    """SQLite fails at once when two readers both turn into writers, so begin each as a writer."""

    @sqlalchemy.event.listens_for(sqlalchemy.Engine, "before_cursor_execute", retval=True)
    def begin_immediate(
        connection: sqlalchemy.Connection, cursor: Any, statement: str, parameters: Any, *_: Any
    ) -> tuple[str, Any]:
        if statement == "BEGIN" and (connection.engine.url.database or "").startswith(folder):
            statement = "BEGIN IMMEDIATE"
        return statement, parameters


def keep_connections(folder: str) -> None:
    """oslo.db connects anew for each transaction, and SQLite then parses the whole schema again."""
    create_engine = sqlalchemy.create_engine

    def create_pooled_engine(url: Any, **options: Any) -> sqlalchemy.Engine:
        if (sqlalchemy.make_url(url).database or "").startswith(folder):
            options |= {"poolclass": sqlalchemy.QueuePool, "max_overflow": -1}
            options["connect_args"] = {
                **options.get("connect_args", {}),
                "check_same_thread": False,
            }
        return create_engine(url, **options)

    sqlalchemy.create_engine = create_pooled_engine


def report_ready() -> None:
    Path(os.environ["SANDBOX_READY_FILE"]).touch()


def serve_beside(application: Any, path: str) -> None:
    """On a Unix socket, which network namespaces can reach."""
    server = waitress.create_server(application, unix_socket=path, threads=4)
    threading.Thread(target=server.run, daemon=True).start()


def serve(application: Any, threads: int = 16) -> None:
    listener = socket.socket(fileno=int(os.environ["SANDBOX_LISTENER"]))
    server = waitress.create_server(
        application, sockets=[listener], threads=threads, connection_limit=900, channel_timeout=3600
    )
    report_ready()
    server.run()
