"""A program that sends paced UDP from one server, and counts what arrives there.

It reads its orders as a line of JSON and prints "ready". After another line it sends, and prints
how many packets of each stream. After a third it prints how many of each have arrived.
"""

import heapq
import json
import random
import select
import socket
import sys
import time
from collections import Counter
from typing import Any

PORT = 5001
_SO_RCVBUFFORCE = 33


def _receive(listener: socket.socket, arrived: Counter[int], seconds: float) -> None:
    deadline = time.monotonic() + seconds
    while select.select([listener], [], [], max(deadline - time.monotonic(), 0))[0]:
        arrived[int.from_bytes(listener.recv(4), "big")] += 1


def _send(orders: dict[str, Any], listener: socket.socket, arrived: Counter[int]) -> Counter[int]:
    sent: Counter[int] = Counter()
    start = time.monotonic()
    # Each packet leaves at a random time within its gap. Streams in a fixed rhythm would meet a
    # limit in the same order every time, and one of them would get all of it.
    chance = random.Random(str(orders))
    due = [(gap * chance.random(), *stream, gap) for *stream, gap in orders["streams"]]
    heapq.heapify(due)
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as sender:
        while due and due[0][0] < orders["seconds"]:
            moment, number, address, mark, gap = due[0]
            following = gap * (sent[number] + 1 + chance.random())
            heapq.heapreplace(due, (following, number, address, mark, gap))
            _receive(listener, arrived, start + moment - time.monotonic())
            sender.setsockopt(socket.IPPROTO_IP, socket.IP_TOS, mark << 2)
            sender.sendto(number.to_bytes(4, "big").ljust(orders["payload"]), (address, PORT))
            sent[number] += 1
    return sent


def main() -> None:
    orders = json.loads(input())
    arrived: Counter[int] = Counter()
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as listener:
        listener.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, 2**25)
        listener.bind(("", PORT))
        print("ready", flush=True)
        input()
        print(json.dumps(_send(orders, listener, arrived)), flush=True)
        # What arrives meanwhile waits in the socket.
        sys.stdin.readline()
        _receive(listener, arrived, 0)
    print(json.dumps(arrived))


if __name__ == "__main__":
    main()
