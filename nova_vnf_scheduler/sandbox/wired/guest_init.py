"""The first process of a wired server: what its image runs, and what cloud-init would start.

It stands in for Neutron's metadata proxy too, on the server's own loopback. It runs this
package's agent and never the user data, since it is root on the machine's own files.
"""

import contextlib
import http.client
import http.server
import json
import os
import runpy
import socket
import subprocess
import sys
import threading
from pathlib import Path

METADATA_SOCKET = "run/metadata.sock"
METADATA_PORT = 8775
AGENT_INTERVAL = 2
DOWNLOAD_BYTES = 100_000
# An app server echoes on the first. The firewall drops the second, so it logs what arrives there.
ECHO_PORT, FORBIDDEN_PORT = 5001, 5002
LEAK = "A packet came past the firewall."
IP_PKTINFO = 8

# Each image counts the packets that it passes on or, as the app, takes.
_RULES = """table ip image {{
    counter passed {{}}
    chain passing {{
        type filter hook {hook} priority filter
        {rules}
        iif != lo counter name passed
    }}
}}"""
_FIREWALL = f"""ct state invalid drop
        ct state new tcp flags != syn drop
        ct state new meta l4proto . th dport != {{ tcp . 80, udp . {ECHO_PORT} }} drop"""


class _Quiet(http.server.BaseHTTPRequestHandler):
    def answer(self, status: int, body: bytes) -> None:
        self.send_response(status)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_: object) -> None:
        pass


class _Download(_Quiet):
    def do_GET(self) -> None:
        self.answer(200, bytes(DOWNLOAD_BYTES))


class _Proxy(_Quiet):
    identity: dict[str, str]

    def do_GET(self) -> None:
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        with contextlib.closing(http.client.HTTPConnection("nova")) as nova:
            nova.sock = socket.socket(socket.AF_UNIX)
            nova.sock.connect(METADATA_SOCKET)
            nova.request(self.command, self.path, body, self.identity)
            response = nova.getresponse()
            self.answer(response.status, response.read())

    do_POST = do_GET


class _Server(http.server.ThreadingHTTPServer):
    request_queue_size = 128

    def server_bind(self) -> None:
        """Its parent's would ask a name server."""
        self.socket.bind(self.server_address)


def _serve(address: str, port: int, handler: type[_Quiet]) -> None:
    threading.Thread(target=_Server((address, port), handler).serve_forever).start()


def _echo(port: int) -> None:
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as listener:
        listener.setsockopt(socket.IPPROTO_IP, IP_PKTINFO, 1)
        listener.bind(("", port))
        while True:
            data, [(level, kind, info)], _, client = listener.recvmsg(2048, 64)
            if port == FORBIDDEN_PORT:
                print(LEAK, flush=True)
                continue
            # From the address that was asked, by whichever interface the routes choose.
            with contextlib.suppress(OSError):
                listener.sendmsg([data], [(level, kind, bytes(4) + info[4:])], 0, client)


def main(directory: str, runs: str, identity: str) -> None:
    """`identity` has the headers that name the server to Nova, if its user data has the agent."""
    os.chdir(directory)
    if runs:
        hook = "input" if runs == "app" else "forward"
        rules = _RULES.format(hook=hook, rules=_FIREWALL if runs == "firewall" else "")
        subprocess.run(["nft", "-f", "-"], input=rules, text=True, check=True, timeout=60)
    if runs == "app":
        _serve("", 80, _Download)
        for port in (ECHO_PORT, FORBIDDEN_PORT):
            threading.Thread(target=_echo, args=[port]).start()
    if identity:
        _Proxy.identity = json.loads(identity)
        _serve("127.0.0.1", METADATA_PORT, _Proxy)
        agent = runpy.run_path(str(Path(__file__).parents[2] / "guest" / "agent.py"))
        agent["main"]([f"127.0.0.1:{METADATA_PORT}", f"--interval={AGENT_INTERVAL}"])


if __name__ == "__main__":
    main(*sys.argv[1:])
