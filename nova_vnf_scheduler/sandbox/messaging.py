"""An oslo.messaging driver that joins a sandbox's processes without a broker.

Each RPC server listens on a Unix socket, FOLDER/TOPIC/SERVER. A connection carries one request and
its reply, encoded as on RabbitMQ. The folder is the transport URL's virtual host. A pool of
notification listeners has FOLDER/TOPIC/POOL, and misses what is sent while nobody listens.
"""

import contextlib
import hashlib
import os
import random
import socket
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import oslo_messaging
from oslo_messaging._drivers import base, common
from oslo_serialization import jsonutils

# How long a cast waits for a server to appear, and a server for the rest of a request.
PATIENCE = 60


class SocketDriver(base.BaseDriver):
    def send(
        self,
        target: Any,
        ctxt: Any,
        message: Any,
        wait_for_reply: bool | None = None,
        timeout: float | None = None,
        call_monitor_timeout: float | None = None,
        retry: int | None = None,
        transport_options: Any = None,
    ) -> Any:
        request = {"context": ctxt, "message": message}
        if target.fanout:
            for connection in self._connections(target):
                with connection, contextlib.suppress(ConnectionError):
                    _write(connection, request)
            return None
        try:
            with self._connect(target, timeout or PATIENCE) as connection:
                _write(connection, request)
                if not wait_for_reply:
                    return None
                reply = _read(connection)
        except (OSError, ValueError) as error:
            # Behind a broker, a server that has died looks the same as a slow one.
            raise oslo_messaging.MessagingTimeout(f"No reply on topic {target.topic}") from error
        if reply["failure"]:
            raise common.deserialize_remote_exception(reply["failure"], self._allowed_remote_exmods)
        return reply["result"]

    def listen(self, target: Any, batch_size: int, batch_timeout: float | None) -> Any:
        listener = _Listener(self._folder(target) / _file_name(target.server))
        return base.PollStyleListenerAdapter(listener, batch_size, batch_timeout)

    def send_notification(
        self, target: Any, ctxt: Any, message: Any, version: float, retry: int | None = None
    ) -> None:
        # The message names its priority too, and listeners drop those that they do not want.
        topic, _, _priority = target.topic.rpartition(".")
        self.send(oslo_messaging.Target(topic=topic, fanout=True), ctxt, message)

    def listen_for_notifications(
        self, targets_and_priorities: Any, pool: str, batch_size: int, batch_timeout: float | None
    ) -> Any:
        [target] = {target for target, _ in targets_and_priorities}
        return self.listen(target(server=pool or target.topic), batch_size, batch_timeout)

    def cleanup(self) -> None:
        """No connection outlives its message."""

    def _folder(self, target: Any) -> Path:
        return Path(self._url.virtual_host, target.topic)

    def _connect(self, target: Any, timeout: float) -> socket.socket:
        deadline = time.monotonic() + timeout
        while (left := deadline - time.monotonic()) > 0:
            if connection := next(self._connections(target), None):
                connection.settimeout(left)
                return connection
            time.sleep(0.05)
        raise TimeoutError

    def _connections(self, target: Any) -> Iterator[socket.socket]:
        """One to each live server that the target names, in random order."""
        named = target.server and not target.fanout
        paths = list(self._folder(target).glob(_file_name(target.server) if named else "*"))
        random.shuffle(paths)
        for path in paths:
            connection = socket.socket(socket.AF_UNIX)
            try:
                with _address(path) as address:
                    connection.connect(address)
            except (ConnectionRefusedError, FileNotFoundError):
                connection.close()
            else:
                yield connection


class _Listener(base.PollStyleListener):
    def __init__(self, path: Path) -> None:
        super().__init__()
        path.parent.mkdir(parents=True, exist_ok=True)
        path.unlink(missing_ok=True)
        self._socket = socket.socket(socket.AF_UNIX)
        with _address(path) as address:
            self._socket.bind(address)
        self._socket.listen(socket.SOMAXCONN)

    @base.batch_poll_helper
    def poll(self, timeout: float | None = None) -> "_Request | None":
        self._socket.settimeout(timeout)
        try:
            connection, _ = self._socket.accept()
            connection.settimeout(PATIENCE)
            return _Request(connection)
        except (OSError, ValueError):
            # We have been stopped, or the sender has died.
            return None

    def stop(self) -> None:
        self._socket.shutdown(socket.SHUT_RDWR)

    def cleanup(self) -> None:
        self._socket.close()


class _Request(base.RpcIncomingMessage):
    def __init__(self, connection: socket.socket) -> None:
        request = _read(connection)
        super().__init__(request["context"], request["message"])
        self._connection = connection

    def reply(self, reply: Any = None, failure: Any = None) -> None:
        failure = failure and common.serialize_remote_exception(failure)
        # Nobody listens for the reply to a cast, or to a call that has timed out.
        with self._connection, contextlib.suppress(ConnectionError):
            _write(self._connection, {"result": reply, "failure": failure})

    def requeue(self) -> None:
        """There is no queue to go back to."""

    def heartbeat(self) -> None:
        """A caller sees a server die by its socket."""


def _file_name(server: str) -> str:
    """A host's name may be too long for a socket's, or have a slash in it."""
    return hashlib.sha256(server.encode()).hexdigest()[:16]


@contextlib.contextmanager
def _address(path: Path) -> Iterator[str]:
    """A socket's address has at most 107 bytes, however deep its folder lies."""
    folder = os.open(path.parent, os.O_PATH)
    try:
        yield f"/proc/self/fd/{folder}/{path.name}"
    finally:
        os.close(folder)


def _write(connection: socket.socket, document: dict[str, Any]) -> None:
    connection.sendall(jsonutils.dump_as_bytes(document) + b"\n")


def _read(connection: socket.socket) -> Any:
    with connection.makefile("rb") as stream:
        return jsonutils.loads(stream.readline())
