"""A program for the outside, which asks a chain's address from many addresses.

`echo` sends paced UDP, a flow to each packet, until it has sent enough or its input ends.
`download` fetches over TCP. Each prints its result as JSON.
"""

import http.client
import ipaddress
import json
import select
import socket
import sys
import time
from collections.abc import Sequence
from concurrent import futures
from typing import Any

_IP_PKTINFO = 8
_SO_RCVBUFFORCE = 33
_LAST_WAIT = 1.0


def echo(
    clients: Sequence[str],
    address: str,
    *,
    ports: Sequence[int],
    flows: int,
    most: int,
    gap: float,
    payload: int,
) -> dict[str, Any]:
    """Packets go to each of `ports` in turn. Only those to the first are answered."""
    own = socket.socket(type=socket.SOCK_DGRAM)
    own.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, 2**22)
    unanswered, asked, start = set[int](), 0, time.monotonic()

    def listen(until: float, also: Sequence[Any]) -> bool:
        while ready := select.select([own, *also], [], [], max(until - time.monotonic(), 0))[0]:
            if sys.stdin in ready:
                return False
            data, (sender, _) = own.recvfrom(4)
            if sender == address:
                unanswered.discard(int.from_bytes(data, "big"))
        return True

    for number in range(most):
        if not listen(start + number * gap, [sys.stdin]):
            break
        # Flows differ by address, since the router's hash leaves out UDP's ports.
        source = bytes(4) + socket.inet_aton(clients[number % flows]) + bytes(4)
        port = ports[number % len(ports)]
        data = number.to_bytes(4, "big").ljust(payload)
        own.sendmsg([data], [(socket.IPPROTO_IP, _IP_PKTINFO, source)], 0, (address, port))
        if port == ports[0]:
            unanswered.add(number)
            asked += 1
    listen(time.monotonic() + _LAST_WAIT, [])
    return {"asked": asked, "lost_at": [number * gap for number in sorted(unanswered)]}


def download(clients: Sequence[str], address: str, *, count: int) -> list[int]:
    """The bytes that each client got."""

    def fetch(client: str) -> int:
        connection = http.client.HTTPConnection(address, timeout=10, source_address=(client, 0))
        try:
            connection.request("GET", "/")
            return len(connection.getresponse().read())
        except (OSError, http.client.HTTPException):
            return 0
        finally:
            connection.close()

    with futures.ThreadPoolExecutor(4) as pool:
        return list(pool.map(fetch, clients[:count]))


if __name__ == "__main__":
    job, prefix, target, options = sys.argv[1:]
    own = [str(each) for each in ipaddress.ip_network(prefix).hosts()]
    jobs: dict[str, Any] = {"echo": echo, "download": download}
    print(json.dumps(jobs[job](own, target, **json.loads(options))))
