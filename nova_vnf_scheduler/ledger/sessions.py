"""What each connection asks of its database: time limits, and no stale reads."""

from __future__ import annotations

import contextlib
import math
from typing import Any

import sqlalchemy as sa

_MYSQL = ("mysql", "mariadb")
_TIMEOUT_PARAMETERS = {
    "sqlite": ("timeout",),
    "postgresql": ("connect_timeout",),
    **dict.fromkeys(_MYSQL, ("connect_timeout", "read_timeout", "write_timeout")),
}
# Galera's bits for reads and for updates. A write needs it too, or it could refuse on old data.
_CATCH_UP_FIRST = 1 | 2


def with_parameters(url: sa.URL, timeout: int) -> sa.URL:
    """How long this process waits for the database."""
    backend = url.get_backend_name()
    defaults = dict.fromkeys(_TIMEOUT_PARAMETERS.get(backend, ()), str(timeout))
    # Names may hold any character, whatever the charset that Nova's own URLs ask for.
    charset = {"charset": "utf8mb4"} if backend in _MYSQL else {}
    return url.set(query={**defaults, **url.query, **charset})


def limit(engine: sa.Engine, timeout: int) -> None:
    """How long the database waits for this process, which may freeze or lose its power.

    A writer that is silent for `timeout` is rolled back and cut off. Those queued behind it may
    have frozen with it, so they leave the queue sooner: or each would hold the lock in its turn.
    """
    if engine.name not in _MYSQL:
        return

    def set_variables(connection: Any, _: object) -> None:
        with contextlib.closing(connection.cursor()) as cursor:
            cursor.execute(
                "SHOW VARIABLES WHERE Variable_name IN "
                "('idle_transaction_timeout', 'wsrep_sync_wait')"
            )
            known = dict(cursor.fetchall())
            # MySQL has only the limit that also ends idle connections, which the pool replaces.
            idle = "idle_transaction" if "idle_transaction_timeout" in known else "wait"
            values = {f"{name}_timeout": timeout for name in (idle, "net_read", "net_write")}
            values["innodb_lock_wait_timeout"] = math.ceil(timeout / 3)
            if "wsrep_sync_wait" in known:
                values["wsrep_sync_wait"] = int(known["wsrep_sync_wait"]) | _CATCH_UP_FIRST
            cursor.execute("SET SESSION " + ", ".join(f"{k} = {v}" for k, v in values.items()))

    sa.event.listen(engine, "connect", set_variables)
    # oslo.db has already made a connection, to test it.
    engine.dispose()
