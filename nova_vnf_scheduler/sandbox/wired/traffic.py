"""Sends streams of packets between servers, and reports what arrived and what the links carried."""

import contextlib
import json
import shlex
import subprocess
import sys
import time
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.model.load import Load
from nova_vnf_scheduler.sandbox.wired import endpoint
from nova_vnf_scheduler.sandbox.wired.links import Links
from nova_vnf_scheduler.sandbox.wired.namespaces import FABRIC, TIMEOUT, Namespaces

# Rates count Ethernet frames as a server sends them, as Neutron's limits do.
FRAME = 1400
HEADERS = 42
_KBIT_PER_FRAME = FRAME * 8 / 1000
# Long enough for the links' queues to empty.
_DRAIN_SECONDS = 0.5


class Stream(NamedTuple):
    sender: str  # a server's ID, or "outside"
    receiver: str
    address: str  # the receiver's
    kbit: float
    mark: int = 0


class Delivery(NamedTuple):
    stream: Stream
    sent: int
    arrived: int
    seconds: float

    @property
    def kbit(self) -> float:
        return self.arrived * _KBIT_PER_FRAME / self.seconds


class Outcome(NamedTuple):
    deliveries: list[Delivery]
    links: dict[str, Load]  # in kbit/s, with the tunnels' headers


def loss(deliveries: Iterable[Delivery]) -> float:
    sent, arrived = map(sum, zip(*((each.sent, each.arrived) for each in deliveries), strict=True))
    return float(1 - arrived / sent)


class Traffic:
    def __init__(self, namespaces: Namespaces, links: Links) -> None:
        self._namespaces = namespaces
        self._links = links

    def settle(self) -> None:
        """Wait until every host's switch does what Neutron has told OVN so far."""
        database = f"--db=unix:{self._namespaces.folder / FABRIC / 'nb.sock'}"
        command = ["ovn-nbctl", database, "--timeout=60", "--wait=hv", "sync"]
        self._namespaces.run(FABRIC, shlex.join(command))

    def connect(self, streams: Sequence[Stream]) -> None:
        """Wait until every path works. The first packets are lost to ARP and to new flows."""
        probes = [stream._replace(kbit=10 * _KBIT_PER_FRAME) for stream in streams]
        deadline = time.monotonic() + TIMEOUT
        while probes := [e.stream for e in self.send(probes, 0.3).deliveries if not e.arrived]:
            if time.monotonic() > deadline:
                first = probes[0]
                raise errors.Unavailable(f"No packet gets from {first.sender} to {first.address}.")

    def send(self, streams: Sequence[Stream], seconds: float) -> Outcome:
        with contextlib.ExitStack() as stack:
            names = {name for stream in streams for name in (stream.sender, stream.receiver)}
            ends = {name: stack.enter_context(self._start(name)) for name in names}
            _ask({end: _orders(name, streams, seconds) for name, end in ends.items()})
            go_on = dict.fromkeys(ends.values(), "")
            before = self._links.carried(self._namespaces)
            sent = _total(_ask(go_on))
            time.sleep(_DRAIN_SECONDS)
            after = self._links.carried(self._namespaces)
            arrived = _total(_ask(go_on))
        per_kbit = 125 * seconds
        links = {
            link: Load(*(round((b - a) / per_kbit) for a, b in zip(old, after[link], strict=True)))
            for link, old in before.items()
        }
        deliveries = [
            Delivery(each, sent[n], arrived[n], seconds) for n, each in enumerate(streams)
        ]
        return Outcome(deliveries, links)

    def _start(self, name: str) -> "subprocess.Popen[str]":
        argv = self._namespaces.command(name, [sys.executable, "-IS", endpoint.__file__])
        pipe = subprocess.PIPE
        return subprocess.Popen(argv, stdin=pipe, stdout=pipe, stderr=pipe, text=True)


def _orders(name: str, streams: Sequence[Stream], seconds: float) -> str:
    own = [
        (number, each.address, each.mark, _KBIT_PER_FRAME / each.kbit)
        for number, each in enumerate(streams)
        if each.sender == name and each.kbit
    ]
    return json.dumps({"streams": own, "seconds": seconds, "payload": FRAME - HEADERS})


def _ask(lines: "dict[subprocess.Popen[str], str]") -> list[str]:
    """Give each endpoint its line, and then read each one's answer."""
    for end, line in lines.items():
        with contextlib.suppress(BrokenPipeError):
            print(line, file=end.stdin, flush=True)
    answers = []
    for end in lines:
        assert end.stdout and end.stderr
        answers.append(end.stdout.readline())
        if not answers[-1]:
            cause = end.stderr.read().strip().rpartition("\n")[2]
            raise errors.Unavailable(f"A server could not send or receive: {cause}")
    return answers


def _total(answers: Iterable[str]) -> Counter[int]:
    counts = ({int(key): count for key, count in json.loads(each).items()} for each in answers)
    return sum(map(Counter, counts), Counter())
