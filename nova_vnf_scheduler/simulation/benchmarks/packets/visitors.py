"""Traffic from the outside to a chain's address, and what the links and the members saw of it."""

from __future__ import annotations

import contextlib
import json
import subprocess
import sys
from collections.abc import Iterable, Iterator
from typing import Any

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.sandbox.wired import clients, guest_init
from nova_vnf_scheduler.sandbox.wired.guest_init import ECHO_PORT, FORBIDDEN_PORT
from nova_vnf_scheduler.sandbox.wired.links import ENCAPSULATION
from nova_vnf_scheduler.sandbox.wired.namespaces import TIMEOUT
from nova_vnf_scheduler.sandbox.wired.networks import CLIENT_PREFIX, OUTSIDE
from nova_vnf_scheduler.sandbox.wired.traffic import HEADERS
from nova_vnf_scheduler.simulation.benchmarks.packets.cloud import WiredCloud, wait_for

ADDRESS = "203.0.113.10"
# Chance alone moves an even split of so many by 0.8%, and one of 512 by 2.2%.
FLOWS = 4096
FRAME = 200
_PER_SECOND = 500
_LONGEST_SECONDS = 600


class Visitors:
    def __init__(self, cloud: WiredCloud) -> None:
        self._cloud = cloud

    def connect(self) -> None:
        """Wait until every way works. The first packets are lost to ARP."""
        wait_for(lambda: not self._echo(200)["lost_at"], f"{ADDRESS} to answer")

    def links(self) -> dict[str, dict[str, float]]:
        """What each link carries each way, as a share of what enters.

        The tunnels' headers are taken off. Each packet is answered by one of its own size.
        """
        before = self._cloud.carried()
        self._echo(FLOWS)
        entered = FLOWS * (FRAME + ENCAPSULATION)
        return {
            link: {
                way: (n - getattr(before[link], way)) / entered for way, n in now._asdict().items()
            }
            for link, now in self._cloud.carried().items()
        }

    @contextlib.contextmanager
    def meanwhile(self) -> Iterator[dict[str, Any]]:
        """Send during a block, a third of it to a port that the firewall drops.

        Afterwards the result has `asked`, and in `lost_at` when each lost packet was sent.
        """
        rate = _PER_SECOND // 2
        # Their number has no factor in common with that of the flows, so each flow tries both.
        ports = [ECHO_PORT, ECHO_PORT, FORBIDDEN_PORT]
        result: dict[str, Any] = {}
        with self._start("echo", **_pace(rate * _LONGEST_SECONDS, rate, ports)) as program:
            yield result
            result |= _result(program)

    def download(self, count: int) -> list[int]:
        with self._start("download", count=count) as program:
            return list(_result(program))

    def passed(self, server: str) -> int:
        """The packets that it has passed on or, as an app server, taken."""
        listing = self._cloud.namespaces.run(server, "nft --json list counter ip image passed")
        return int(json.loads(listing)["nftables"][-1]["counter"]["packets"])

    def leaked(self, servers: Iterable[str]) -> int:
        """The packets that reached any of these app servers although the firewall drops them."""
        logs = (self._cloud.namespaces.folder / f"{server}.log" for server in servers)
        return sum(log.read_text().count(guest_init.LEAK) for log in logs)

    def _echo(self, packets: int) -> dict[str, Any]:
        with self._start("echo", **_pace(packets, _PER_SECOND, [ECHO_PORT])) as program:
            assert program.stdout
            return dict(_parsed(program.stdout.read()))

    def _start(self, job: str, **options: object) -> subprocess.Popen[str]:
        argv = [sys.executable, "-IS", clients.__file__, job, CLIENT_PREFIX, ADDRESS]
        command = self._cloud.namespaces.command(OUTSIDE, [*argv, json.dumps(options)])
        return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)


def _pace(most: int, per_second: int, ports: list[int]) -> dict[str, Any]:
    pace = {"most": most, "gap": 1 / per_second, "payload": FRAME - HEADERS}
    return pace | {"flows": FLOWS, "ports": ports}


def _result(program: subprocess.Popen[str]) -> Any:
    return _parsed(program.communicate(timeout=2 * TIMEOUT)[0])


def _parsed(output: str) -> Any:
    if not output:
        raise errors.Unavailable("The outside could not send.")
    return json.loads(output)
