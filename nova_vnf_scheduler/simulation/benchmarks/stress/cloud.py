"""A stand-in for Nova, in a process of its own, so that it outlives any worker."""

from __future__ import annotations

import contextlib
import ctypes
import dataclasses
import multiprocessing
import os
import signal
import threading
import time
from collections import Counter
from collections.abc import Callable, Collection, Iterator, KeysView, Mapping, Sequence, ValuesView
from dataclasses import dataclass
from multiprocessing import managers
from typing import Any, cast

from nova_vnf_scheduler.ledger.entry import GroupPolicy
from nova_vnf_scheduler.model.room import Resources
from nova_vnf_scheduler.service.cloud import (
    Ask,
    Group,
    HostState,
    Offers,
    Rooms,
    Server,
    ServerState,
    Trial,
)
from nova_vnf_scheduler.simulation.benchmarks.stress import journal
from nova_vnf_scheduler.simulation.benchmarks.stress.workload import HOST_SLOTS, MEMBER, TOPOLOGY

PROJECT, USER = "project", "user"
_PR_SET_PDEATHSIG = 1


@dataclass
class Machine:
    chain: str
    role: str
    worker: int | None  # that is booting or moving it
    hosts: tuple[str, ...] = ()

    def as_server(self) -> Server:
        if not self.hosts:
            return Server(ServerState.SCHEDULING)
        if self.worker is None:
            return Server(ServerState.PLACED, self.hosts[0], PROJECT)
        return Server(ServerState.MOVING, self.hosts[0], PROJECT, self.hosts, self.hosts)


class SharedCloud:
    """It refuses no claim, so that too many servers on a host show in the journal."""

    def __init__(self) -> None:
        self._groups: dict[str, Group] = {}
        self._machines: dict[str, Machine] = {}
        self._closed_by: dict[str, int] = {}
        self._owned: dict[int, list[str]] = {}
        self._requests = 0
        self._is_prolonged = False
        self._events: list[journal.Event] = []

    # The service's `Cloud`.

    def groups(self, ids: Collection[str]) -> Mapping[str, Group]:
        return {
            name: dataclasses.replace(self._groups[name], members=tuple(self.members(name)))
            for name in self._groups.keys() & set(ids)
        }

    def groups_of_project(self, project_id: str) -> list[Group]:
        return list(self.groups(self._groups).values())

    def delete_group(self, group_id: str) -> None:
        self._groups.pop(group_id, None)
        self.note(journal.Deleted(group_id))

    def hosts(self, names: Collection[str] | None = None) -> Mapping[str, HostState]:
        closed = dict.fromkeys(self._closed_by, HostState.DISABLED)
        return dict.fromkeys(TOPOLOGY.hosts, HostState.IN_SERVICE) | closed

    def within(self, topology: object, node: str) -> SharedCloud:
        return self

    def rooms(self, hosts: Collection[str]) -> Rooms:
        used = Counter(host for machine in self._machines.values() for host in machine.hosts)
        return Rooms({host: {"VCPU": HOST_SLOTS - used[host]} for host in hosts})

    def try_hosts(self, trials: Sequence[Trial]) -> list[None]:
        return [None] * len(trials)

    def offers(self, asks: Collection[Ask]) -> Offers:
        hosts = self.candidates()
        in_service = set(TOPOLOGY.hosts).difference(self._closed_by)
        return Offers(dict.fromkeys(asks, hosts), self.rooms(hosts), in_service)

    def servers(self, ids: Collection[str]) -> Mapping[str, Server]:
        found = {name: self._machines[name].as_server() for name in ids if name in self._machines}
        return dict.fromkeys(ids, Server(ServerState.GONE)) | found

    def resources_of(self, server: str) -> Resources:
        return MEMBER

    def role_of(self, server: str) -> str | None:
        return self._machines[server].role if server in self._machines else None

    def set_role(self, server: str, role: str) -> None:
        self._machines[server].role = role

    # What Nova itself would do.

    def candidates(self) -> list[str]:
        free = self.rooms(TOPOLOGY.hosts).free
        return [host for host in free if free[host]["VCPU"] > 0 and host not in self._closed_by]

    def members(self, chain: str | None = None) -> dict[str, Machine]:
        return {name: m for name, m in self._machines.items() if chain in (None, m.chain)}

    def create_group(self, name: str) -> Group:
        self._groups[name] = Group(name, name, PROJECT, USER, GroupPolicy(), (), time.time())
        return self._groups[name]

    def delete_chain(self, chain: str) -> bool:
        """Its group and its servers, unless one of those is moving."""
        if any(machine.worker is not None for machine in self.members(chain).values()):
            return False
        self.delete_group(chain)
        for name in self.members(chain):
            self._locate(name, ())
        return True

    def create_server(self, worker: int, chain: str, role: str) -> str:
        name = f"{chain}-{len(self._events)}"
        self._machines[name] = Machine(chain, role, worker)
        return name

    def start_move(self, worker: int, server: str) -> Machine | None:
        machine = self._machines.get(server)
        if machine is None or machine.worker is not None:
            return None
        machine.worker = worker
        return machine

    def claim(self, server: str, host: str) -> None:
        self._locate(server, (*self._machines[server].hosts, host))

    def land(self, server: str) -> None:
        self._machines[server].worker = None
        self._locate(server, self._machines[server].hosts[-1:])

    def close(self, worker: int, host: str) -> bool:
        if host in self._closed_by:
            return False
        self._closed_by[host] = worker
        self.note(journal.Closed(host, is_closed=True))
        return True

    def reopen(self, worker: int) -> None:
        for host in [host for host, closer in self._closed_by.items() if closer == worker]:
            del self._closed_by[host]
            self.note(journal.Closed(host, is_closed=False))

    def finish(self, worker: int, outcome: str) -> None:
        """A boot that the worker leaves unfinished is deleted, and a move is rolled back."""
        for name, machine in self.members().items():
            if machine.worker == worker:
                machine.worker = None
                self._locate(name, machine.hosts[:1])
        self.note(journal.Finished(worker, outcome, time.monotonic()))

    def _locate(self, server: str, hosts: tuple[str, ...]) -> None:
        machine = self._machines[server]
        machine.hosts = hosts
        if not hosts:
            del self._machines[server]
        self.note(journal.Located(server, machine.chain, hosts))

    # What a worker must not lose when it is killed.

    def prolong(self, is_prolonged: bool) -> None:
        self._is_prolonged = is_prolonged

    def next_request(self, worker: int, total: int) -> str | None:
        if self._requests >= total and not self._is_prolonged:
            return None
        self._requests += 1
        self._owned.setdefault(worker, []).append(str(self._requests))
        return str(self._requests)

    def owned(self, worker: int) -> list[str]:
        """The oldest first."""
        return self._owned.get(worker, [])

    def disown(self, worker: int, chain: str) -> None:
        self._owned[worker].remove(chain)

    def note(self, event: journal.Event) -> None:
        self._events.append(event)

    def events(self) -> list[journal.Event]:
        return self._events


class _InTurn:
    """The manager has a thread for each worker."""

    def __init__(self) -> None:
        self._cloud, self._lock = SharedCloud(), threading.Lock()

    def call(self, method: str, arguments: Sequence[Any]) -> Any:
        with self._lock:
            return getattr(self._cloud, method)(*arguments)


class _Remote:
    def __init__(self, proxy: Any) -> None:
        self._proxy = proxy

    def __getattr__(self, method: str) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            # The views of a dictionary cannot be pickled.
            views = (KeysView, ValuesView)
            sent = [list(each) if isinstance(each, views) else each for each in arguments]
            return self._proxy.call(method, sent)

        return call


class _Manager(managers.BaseManager):
    pass


_Manager.register("cloud", _InTurn)


def end_with_parent() -> None:
    """Ctrl-C is for the supervisor, whose children must not outlive it, even when stopped."""
    os.setsid()
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)


@contextlib.contextmanager
def shared_cloud() -> Iterator[SharedCloud]:
    manager: Any = _Manager(ctx=multiprocessing.get_context("fork"))
    manager.start(end_with_parent)
    with manager:
        yield cast(SharedCloud, _Remote(manager.cloud()))
