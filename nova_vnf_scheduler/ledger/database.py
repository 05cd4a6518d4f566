"""The ledger's database: connections, transactions and what their failure means."""

from __future__ import annotations

import contextlib
import os
import random
import re
import threading
import time
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import TypeVar

import sqlalchemy as sa
from oslo_db import exception as db_exception
from oslo_db.sqlalchemy import enginefacade

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.ledger import sessions, tables
from nova_vnf_scheduler.ledger.transaction import Reader, Writer
from nova_vnf_scheduler.model.topology import Topology

T = TypeVar("T")

_FIRST_PAUSE, _LONGEST_PAUSE = 0.02, 0.25

# By what a database says, since drivers have no common codes for these.
_ADVICE = {
    "no such table|doesn't exist": "run nova-vnf-manage db sync",
    "no such column|has no column|Unknown column": (
        "its schema is not one that this release can use. Run nova-vnf-manage db sync, or if a "
        "newer release has done so, install that one here"
    ),
    "database is locked": (
        "another process holds the file's lock. If it is stopped, resume or kill it"
    ),
    "Lock wait timeout": "another writer holds the lock on ledger_state",
}


class Ledger:
    def __init__(self, url: str, timeout: int) -> None:
        self._url = url
        self._timeout = timeout
        self._engine: sa.Engine | None = None
        self._lock = threading.Lock()
        self._parsed: dict[str, Topology] = {}

    @property
    def engine(self) -> sa.Engine:
        """Made on first use, because nova-scheduler forks after it builds its filters."""
        with self._lock:
            self._engine = self._engine or self._make_engine()
            return self._engine

    @cached_property
    def _file(self) -> str | None:
        """Its path, on SQLite."""
        # `engine` has a better message for a bad URL.
        with contextlib.suppress(sa.exc.ArgumentError, ValueError):
            url = sa.make_url(self._url)
            if url.get_backend_name() == "sqlite" and "uri" not in url.query:
                return None if url.database == ":memory:" else url.database
        return None

    def require_file(self) -> None:
        """SQLite would create an empty one, which hides a loss and may belong to root."""
        if self._file and not os.path.exists(self._file):
            raise errors.LedgerUnavailable(
                f"{self._file} is missing or out of this user's reach; restore it, or if there "
                "never was one, run nova-vnf-manage db sync as Nova's user"
            )

    def require_writable(self) -> None:
        """SQLite's own messages name no file. It keeps its journal in the same folder."""
        if not self._file:
            return
        folder = os.path.dirname(os.path.realpath(self._file))
        if not os.path.isdir(folder):
            raise errors.LedgerUnavailable(f"{folder} is missing or out of this user's reach")
        for path in filter(os.path.exists, (folder, self._file)):
            if not os.access(path, os.W_OK):
                raise errors.LedgerUnavailable(
                    f"this user cannot write to {path}; Nova's user must own it and run this"
                )

    def _make_engine(self) -> sa.Engine:
        try:
            url = sa.make_url(self._url)
            url.get_dialect().import_dbapi()
        except (sa.exc.ArgumentError, ValueError, ImportError) as error:
            cause = error if isinstance(error, ImportError) else "it is not a database URL"
            raise errors.LedgerUnavailable(
                f"[vnf_scheduler] connection is unusable: {cause}"
            ) from None
        backend = url.get_backend_name()
        url = sessions.with_parameters(url, self._timeout)
        context = enginefacade.transaction_context()
        context.configure(
            connection=url.render_as_string(hide_password=False),
            sqlite_fk=True,
            pool_timeout=None if backend == "sqlite" else self._timeout,
            max_retries=0,
        )
        engine: sa.Engine = context.writer.get_engine()
        sessions.limit(engine, self._timeout)
        return engine

    def read(self, work: Callable[[Reader], T]) -> T:
        """Keep `work` short: on SQLite, writers wait for it."""
        self.require_file()
        with self.failures_as_unavailable(), self.engine.begin() as connection:
            return work(Reader(connection, self._parsed))

    def write(self, work: Callable[[Writer], T]) -> T:
        """Run `work` as the only writer. It may run again, so it must change nothing else.

        Every writer starts by updating the same row. One server then runs them in turn. Galera,
        where a row lock is local to its node, fails all but one at commit, and we retry those
        until the time-out.
        """
        self.require_file()
        deadline, pause = time.monotonic() + self._timeout, _FIRST_PAUSE
        with self.failures_as_unavailable():
            while True:
                try:
                    with self.engine.begin() as connection:
                        state = tables.state
                        connection.execute(state.update().values(version=state.c.version + 1))
                        return work(Writer(connection, self._parsed))
                except db_exception.DBDeadlock:
                    if time.monotonic() > deadline:
                        raise
                time.sleep(random.uniform(0, pause))
                pause = min(2 * pause, _LONGEST_PAUSE)

    @contextlib.contextmanager
    def failures_as_unavailable(self) -> Iterator[None]:
        try:
            yield
        except (db_exception.DBError, sa.exc.SQLAlchemyError) as error:
            cause = str(error).partition("\n")[0]
            advice = [text for sign, text in _ADVICE.items() if re.search(sign, cause)]
            raise errors.LedgerUnavailable("; ".join([cause, *advice])) from error
