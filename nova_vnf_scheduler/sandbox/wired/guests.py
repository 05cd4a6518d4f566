"""Servers as network namespaces, each named by its ID and plugged into its host's switch."""

import dataclasses
import json
import shlex
import sys
import threading
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from nova_vnf_scheduler.sandbox.wired import guest_init
from nova_vnf_scheduler.sandbox.wired.namespaces import FIRST, Namespaces, cabling, creation
from nova_vnf_scheduler.sandbox.wired.networks import switch_of


class Interface(NamedTuple):
    port: str
    mac: str
    mtu: int
    addresses: tuple[str, ...]  # each with its prefix length
    gateway: str | None


class Software(NamedTuple):
    runs: str  # firewall, ids, app or nothing
    identity: Mapping[str, str]  # for the metadata service; empty with no agent


@dataclasses.dataclass
class _Guest:
    host: str
    ports: list[str] = dataclasses.field(default_factory=list)
    plugged_ever: int = 0


class Guests:
    """The running servers of all hosts. Addresses are set directly: there is no DHCP client."""

    def __init__(self, namespaces: Namespaces) -> None:
        self._namespaces = namespaces
        self._guests: dict[str, _Guest] = {}
        self._lock = threading.Lock()

    def run_on(
        self, host: str, server: str, interfaces: Iterable[Interface], software: Software
    ) -> None:
        """Start the server, or move it here with its processes. Plug in what it lacks."""
        with self._lock:
            if is_new := server not in self._guests:
                self._namespaces.run(FIRST, creation(server))
                self._guests[server] = _Guest(host)
            guest = self._guests[server]
            for port in guest.ports if guest.host != host else ():
                self._disconnect(guest.host, port, f"set {_tap(port)} netns {switch_of(host)}")
                self._connect(host, port)
            guest.host = host
            for interface in interfaces:
                if interface.port not in guest.ports:
                    self._plug(server, guest, interface)
            if is_new and any(software):
                self._boot(server, software)

    def unplug(self, server: str, port: str) -> None:
        with self._lock:
            if (guest := self._guests.get(server)) and port in guest.ports:
                self._disconnect(guest.host, port, f"delete {_tap(port)}")
                guest.ports.remove(port)

    def stop(self, server: str, *, on: str | None = None) -> None:
        """With `on`, a server that has moved to another host is left alone."""
        with self._lock:
            if (guest := self._guests.get(server)) and on in (None, guest.host):
                for port in guest.ports:
                    self._disconnect(guest.host, port, f"delete {_tap(port)}")
                self._namespaces.run(
                    FIRST,
                    f"kill -9 $(ip netns pids {server}) 2>/dev/null || true\n"
                    f"ip netns delete {server}",
                )
                del self._guests[server]

    def _boot(self, server: str, software: Software) -> None:
        folder = self._namespaces.folder
        identity = json.dumps(software.identity) if software.identity else ""
        arguments = [guest_init.__file__, str(folder.parent), software.runs, identity]
        command = shlex.join([sys.executable, "-IS", *arguments])
        log = shlex.quote(str(folder / f"{server}.log"))
        self._namespaces.run(server, f"setsid {command} >>{log} 2>&1 &")

    def _plug(self, server: str, guest: _Guest, interface: Interface) -> None:
        device = f"eth{guest.plugged_ever}"
        tap = switch_of(guest.host), _tap(interface.port)
        lines = [cabling((server, device), tap, interface.mtu)]
        lines.append(f"ip link set {device} address {interface.mac}")
        lines += [f"ip address add {address} dev {device}" for address in interface.addresses]
        if interface.gateway:
            route = f"via {interface.gateway} dev {device} metric {guest.plugged_ever}"
            lines.append(f"ip route add default {route}")
        self._namespaces.run(server, "\n".join(lines))
        guest.plugged_ever += 1
        self._connect(guest.host, interface.port)
        guest.ports.append(interface.port)

    def _connect(self, host: str, port: str) -> None:
        tap = _tap(port)
        self._namespaces.run(
            switch_of(host),
            f"ip link set {tap} arp off up\n{self._vsctl(host)} add-port br-int {tap} "
            f"-- set interface {tap} external_ids:iface-id={port}",
        )

    def _disconnect(self, host: str, port: str, then: str) -> None:
        script = f"{self._vsctl(host)} del-port br-int {_tap(port)}\nip link {then}"
        self._namespaces.run(switch_of(host), script)

    def _vsctl(self, host: str) -> str:
        socket = self._namespaces.folder / switch_of(host) / "db.sock"
        return shlex.join(["ovs-vsctl", f"--db=unix:{socket}", "--timeout=60"])


def _tap(port: str) -> str:
    return f"tap{port[:11]}"
