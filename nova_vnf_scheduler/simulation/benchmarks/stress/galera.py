"""A Galera cluster of three nodes on loopback, and the ways in which it can fail."""

from __future__ import annotations

import contextlib
import importlib.util
import os
import pwd
import random
import secrets
import shutil
import signal
import socket
import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from nova_vnf_scheduler import errors

NODES = 3
START_SECONDS = 180
_PROVIDERS = ("/usr/lib/galera/libgalera_smm.so", "/usr/lib64/galera-4/libgalera_smm.so")
_PROGRAMS = ("mariadbd", "mariadb-install-db", "rsync", "setpriv")
_PATH = os.pathsep.join([os.environ.get("PATH", os.defpath), "/usr/sbin"])
# Below the ports of outgoing connections, which could take those of a node that is down.
_PORTS = range(20000, 32000)
_SMALL = ("--innodb-log-file-size=8M", "--innodb-buffer-pool-size=32M", "--innodb-use-native-aio=0")


def _is_installed() -> bool:
    has_programs = all(shutil.which(name, path=_PATH) for name in _PROGRAMS)
    has_driver = importlib.util.find_spec("pymysql") is not None
    return has_programs and has_driver and any(map(os.path.exists, _PROVIDERS))


class Node:
    def __init__(self, folder: Path, password: str, ports: Iterator[int]) -> None:
        self._folder = folder
        self._password = password
        self._port, self.group_port, self._ist_port, self._sst_port = (next(ports) for _ in "1234")
        self._process: subprocess.Popen[bytes] | None = None
        self.url = f"mysql+pymysql://stress:{password}@127.0.0.1:{self._port}"
        folder.mkdir()
        if not os.geteuid():
            shutil.chown(folder, "nobody")

    def _spawn(self, program: str, *options: str) -> subprocess.Popen[bytes]:
        """It reads none of the machine's own settings, and dies with this process."""
        command = ["setpriv", "--pdeathsig=KILL"]
        if not os.geteuid():
            group = pwd.getpwnam("nobody").pw_gid
            command += ["--reuid=nobody", f"--regid={group}", "--clear-groups"]
        command += [program, "--no-defaults", f"--datadir={self._folder}/data", *_SMALL, *options]
        with (self._folder / "log").open("ab") as log:
            return subprocess.Popen(
                command,
                cwd=self._folder,
                env={"PATH": _PATH, "TMPDIR": str(self._folder)},
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )

    def install(self) -> None:
        account = self._folder / "account.sql"
        account.write_text(
            f"FLUSH PRIVILEGES;\nGRANT ALL ON *.* TO stress@'127.0.0.1' "
            f"IDENTIFIED BY '{self._password}';\n"
        )
        options = ("--skip-test-db", "--skip-name-resolve", f"--extra-file={account}")
        self._process = self._spawn("mariadb-install-db", *options)
        if self._process.wait(START_SECONDS):
            raise self._failure("could not be installed")

    def start(self, peers: list[Node]) -> None:
        """With no peers, it founds the cluster. Otherwise it copies their data."""
        (self._folder / "data").mkdir(exist_ok=True)
        shutil.chown(self._folder / "data", self._folder.stat().st_uid)
        addresses = ",".join(f"127.0.0.1:{peer.group_port}" for peer in peers if peer is not self)
        self._process = self._spawn(
            "mariadbd",
            "--bind-address=127.0.0.1",
            f"--port={self._port}",
            f"--socket={self._folder}/socket",
            f"--pid-file={self._folder}/pid",
            "--skip-name-resolve",
            "--binlog-format=ROW",
            "--innodb-autoinc-lock-mode=2",
            "--wsrep-on=ON",
            f"--wsrep-provider={next(filter(os.path.exists, _PROVIDERS))}",
            f"--wsrep-cluster-name={self._folder.parent.name}",
            f"--wsrep-cluster-address=gcomm://{addresses}",
            f"--wsrep-node-name={self._folder.name}",
            f"--wsrep-node-address=127.0.0.1:{self.group_port}",
            f"--wsrep-sst-receive-address=127.0.0.1:{self._sst_port}",
            f"--wsrep-provider-options=gmcast.listen_addr=tcp://127.0.0.1:{self.group_port};"
            f"ist.recv_addr=127.0.0.1:{self._ist_port};gcache.size=32M",
        )

    def kill(self) -> None:
        if self._process:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(self._process.pid, signal.SIGKILL)
            self._process.wait()
            self._process = None

    @contextlib.contextmanager
    def cut_off(self) -> Iterator[None]:
        """From the other nodes, while clients still reach it."""
        self._run("SET GLOBAL wsrep_provider_options = 'gmcast.isolate=1'")
        yield
        self._run("SET GLOBAL wsrep_provider_options = 'gmcast.isolate=0'")

    @contextlib.contextmanager
    def lagging(self) -> Iterator[None]:
        """It answers, but applies nothing that the others commit, as during a backup."""
        with self._cursor() as cursor:
            cursor.execute("FLUSH TABLES WITH READ LOCK")
            yield
            cursor.execute("UNLOCK TABLES")

    def is_synced(self) -> bool:
        if not self._process or self._process.poll() is not None:
            raise self._failure("stopped")
        try:
            status = dict(self._run("SHOW STATUS LIKE 'wsrep%'"))
        except errors.Unavailable:
            return False
        state = (status.get("wsrep_cluster_status"), status.get("wsrep_local_state_comment"))
        return state == ("Primary", "Synced")

    def wait_until_synced(self) -> None:
        deadline = time.monotonic() + START_SECONDS
        while not self.is_synced():
            if time.monotonic() > deadline:
                raise self._failure(f"had not joined after {START_SECONDS} s")
            time.sleep(0.2)

    def _run(self, statement: str) -> list[Any]:
        with self._cursor() as cursor:
            cursor.execute(statement)
            return list(cursor.fetchall())

    @contextlib.contextmanager
    def _cursor(self) -> Iterator[Any]:
        """The driver's own: a node outside the cluster refuses SQLAlchemy's rollbacks."""
        driver = importlib.import_module("pymysql")
        login = {"host": "127.0.0.1", "user": "stress", "password": self._password}
        try:
            with driver.connect(**login, port=self._port, read_timeout=60, autocommit=None) as link:
                yield link.cursor()
        except driver.Error as error:
            raise errors.Unavailable(f"Galera's {self._folder.name} failed: {error}") from error

    def _failure(self, what: str) -> errors.Error:
        lines = (self._folder / "log").read_text(errors="replace").splitlines()
        lines = [line for line in lines if "ERROR" in line] or lines
        ending = "".join(f"\n  {line}" for line in lines[-8:])
        return errors.Unavailable(f"Galera's {self._folder.name} {what}. Its log has:{ending}")


@contextlib.contextmanager
def cluster() -> Iterator[list[Node]]:
    if not _is_installed():
        raise errors.Unavailable(
            f"A Galera cluster needs {', '.join(_PROGRAMS)}, libgalera_smm.so and PyMySQL. "
            "On Debian, install mariadb-server, galera-4 and rsync."
        )
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="galera-")))
        if not os.geteuid():
            shutil.chown(folder, "nobody")
        password, ports = secrets.token_hex(16), _free_ports()
        nodes = [Node(folder / f"node{number}", password, ports) for number in range(NODES)]
        for node in nodes:
            stack.callback(node.kill)
        nodes[0].install()
        for number, node in enumerate(nodes):
            node.start(nodes[:number])
            node.wait_until_synced()
        yield nodes


def _free_ports() -> Iterator[int]:
    for port in random.sample(_PORTS, len(_PORTS)):
        try:
            socket.create_server(("127.0.0.1", port)).close()
        except OSError:
            continue
        yield port
