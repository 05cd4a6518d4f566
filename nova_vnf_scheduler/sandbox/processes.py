"""Child processes that cannot outlive their parent."""

import contextlib
import os
import signal
import socket
import subprocess
import sys
import sysconfig
import time
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from nova_vnf_scheduler import errors

START_TIMEOUT = 240
COMMAND_TIMEOUT = 180


@contextlib.contextmanager
def interrupt_on_signals() -> Iterator[None]:
    """Treat SIGTERM and SIGHUP like Ctrl-C, so that files and databases are cleared up too."""
    signals = [signal.SIGINT, signal.SIGTERM]
    if signal.getsignal(signal.SIGHUP) is not signal.SIG_IGN:  # as under nohup
        signals.append(signal.SIGHUP)

    def interrupt(*_: object) -> None:
        # A second signal must not cut the clearing up short.
        for number in signals:
            signal.signal(number, signal.SIG_IGN)
        raise KeyboardInterrupt

    previous = {number: signal.signal(number, interrupt) for number in signals}
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)


class Processes:
    """Runs functions, named as MODULE:FUNCTION, each in a Python process of its own.

    Each child watches a pipe whose other end only this process holds. The kernel closes that end
    however this process dies, and the child then ends itself.
    """

    def __init__(self, directory: Path) -> None:
        self._directory = directory
        self._lifeline, self._held_end = os.pipe()
        self._running: dict[str, subprocess.Popen[bytes]] = {}

    def start(
        self, name: str, function: str, *args: str, listener: socket.socket | None = None
    ) -> None:
        """Start a service. It takes over `listener`, so its port closes when it dies."""
        self._ready_file(name).unlink(missing_ok=True)
        environment = self._environment() | {"SANDBOX_READY_FILE": str(self._ready_file(name))}
        inherited = [self._lifeline]
        if listener:
            environment["SANDBOX_LISTENER"] = str(listener.fileno())
            inherited.append(listener.fileno())
        with self._log_file(name).open("ab") as log:
            self._running[name] = subprocess.Popen(
                self._command(function, args),
                cwd=self._directory,
                env=environment,
                pass_fds=inherited,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=subprocess.STDOUT,
                start_new_session=True,
            )
        if listener:
            listener.close()

    def run(
        self, function: str, args: Sequence[str], variables: Mapping[str, str]
    ) -> subprocess.CompletedProcess[str]:
        """Run a command to its end."""
        return subprocess.run(
            self._command(function, args),
            env=self._environment() | dict(variables),
            pass_fds=[self._lifeline],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=COMMAND_TIMEOUT,
            start_new_session=True,
            check=False,
        )

    def wait_until_ready(self, *names: str) -> None:
        deadline = time.monotonic() + START_TIMEOUT
        for name in names:
            while not self._ready_file(name).exists():
                self.check()
                if time.monotonic() > deadline:
                    raise self._failure(name, f"was not ready after {START_TIMEOUT} s")
                time.sleep(0.05)

    def check(self) -> None:
        """Raise if a service has stopped by itself."""
        for name, process in self._running.items():
            if process.poll() is not None:
                raise self._failure(name, f"stopped with status {process.returncode}")

    def send_signal(self, name: str, number: int) -> None:
        self._running[name].send_signal(number)

    def kill(self, name: str) -> None:
        process = self._running.pop(name)
        if process.poll() is None:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
        process.wait()

    def close(self) -> None:
        os.close(self._held_end)
        os.close(self._lifeline)
        for name in list(self._running):
            self.kill(name)

    def _command(self, function: str, args: Sequence[str]) -> list[str]:
        return [sys.executable, "-m", f"{__package__}.child", str(self._lifeline), function, *args]

    def _environment(self) -> dict[str, str]:
        environment = {
            name: value
            for name, value in os.environ.items()
            if not name.startswith("OS_") and not name.lower().endswith("_proxy")
        }
        # Compiling the services anew in each process would take most of the start-up time.
        environment.pop("PYTHONDONTWRITEBYTECODE", None)
        # Children must run this copy of the package, also when another one is installed.
        source = Path(__file__).parents[2]
        if source != Path(sysconfig.get_path("purelib")):
            paths = [str(source), environment.get("PYTHONPATH")]
            environment["PYTHONPATH"] = os.pathsep.join(filter(None, paths))
        return environment | {
            "no_proxy": "*",
            "PYTHONUNBUFFERED": "1",
            "XDG_CACHE_HOME": str(self._directory / "cache"),
        }

    def _ready_file(self, name: str) -> Path:
        return self._directory / "run" / f"{name}.ready"

    def _log_file(self, name: str) -> Path:
        return self._directory / "logs" / f"{name}.log"

    def _failure(self, name: str, what: str) -> errors.Error:
        lines = self._log_file(name).read_text(errors="replace").strip().splitlines()
        ending = "".join(f"\n  {line}" for line in lines[-3:])
        return errors.Unavailable(f"The sandbox's {name} {what}. logs/{name}.log ends:{ending}")
