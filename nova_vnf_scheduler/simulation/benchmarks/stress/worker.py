"""One process of the stress run, doing to the ledger what Nova's services and the reconciler do."""

from __future__ import annotations

import contextlib
import functools
import gc
import os
import random
import signal
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from nova_vnf_scheduler import conf, errors
from nova_vnf_scheduler.ledger.entry import Entry, Flavor
from nova_vnf_scheduler.model import sizing
from nova_vnf_scheduler.model.fabric import Fabric
from nova_vnf_scheduler.model.room import Room
from nova_vnf_scheduler.planning import planner
from nova_vnf_scheduler.planning.problem import Problem
from nova_vnf_scheduler.service.context import Service
from nova_vnf_scheduler.service.hosts.candidates import Request
from nova_vnf_scheduler.service.operations import admit, drain, intents, lease, move, settle
from nova_vnf_scheduler.service.operations.reconcile import reconcile
from nova_vnf_scheduler.simulation.benchmarks.stress import journal
from nova_vnf_scheduler.simulation.benchmarks.stress.cloud import (
    PROJECT,
    USER,
    SharedCloud,
    end_with_parent,
)
from nova_vnf_scheduler.simulation.benchmarks.stress.workload import (
    HOST_SLOTS,
    LIFETIME,
    MEMBER,
    TOPOLOGY,
    chain_of,
)

T = TypeVar("T")

LEDGER_TIMEOUT = 6
# On this signal, a worker stops itself just before its next commit.
FREEZE = signal.SIGUSR1
# How likely each is to follow a request for a chain.
_BOOT, _MOVE, _DRAIN, _RECONCILE = 0.6, 0.6, 0.06, 0.1
_DRAIN_ROUNDS = 4
_SHUNNED_SECONDS = 3


class _StaleRead(Exception):
    """The ledger lacks a chain whose admission has returned."""


@dataclass(frozen=True)
class Run:
    cloud: SharedCloud
    urls: Sequence[str]  # the ledger, through each of its nodes
    requests: int
    seed: int

    def service(self, url: str, note: Callable[[journal.Event], None] | None = None) -> Service:
        ledger = journal.JournalledLedger(url, LEDGER_TIMEOUT, note or self.cloud.note)
        return Service(ledger, self.cloud, conf.defaults(ledger_timeout=LEDGER_TIMEOUT))

    def warm_up(self) -> None:
        """Load the planner before the workers fork, or each new one would spend seconds on it."""
        sized = sizing.size(chain_of(self.seed, ""))
        room = Room.of_slots(np.full(len(TOPOLOGY.hosts), HOST_SLOTS), len(sized.roles))
        planner.plan(Problem(Fabric(TOPOLOGY, {}), sized, room))
        gc.freeze()

    def work(self, number: int) -> None:
        end_with_parent()
        Worker(self, number).work()


class Worker:
    def __init__(self, run: Run, number: int) -> None:
        self._run, self._cloud, self._number = run, run.cloud, number
        self._services = [run.service(url, self._note) for url in run.urls]
        self._failed_at = dict.fromkeys(range(len(run.urls)), -float("inf"))
        self._node = number
        self._draw = random.Random()
        self._must_freeze = False
        signal.signal(FREEZE, lambda *_: setattr(self, "_must_freeze", True))

    def _note(self, event: journal.Event) -> None:
        self._cloud.note(event)
        if self._must_freeze and isinstance(event, journal.Proposed):
            self._must_freeze = False
            os.kill(os.getpid(), signal.SIGSTOP)

    def _next_service(self) -> Service:
        """Each operation goes to the next node, but for those that have just failed."""
        for _ in self._services:
            self._node = (self._node + 1) % len(self._services)
            if time.monotonic() - self._failed_at[self._node] > _SHUNNED_SECONDS:
                break
        return self._services[self._node]

    def _do(
        self, operation: str, act: Callable[[Service], T], chain: str = "", subject: str = ""
    ) -> T | None:
        self._cloud.note(journal.Began(self._number, operation, chain, subject))
        result, outcome = None, "done"
        try:
            result = act(self._next_service())
        except errors.DoesNotFit:
            outcome = "refused"
        except errors.Conflict:
            outcome = "conflict"
        except _StaleRead:
            outcome = "stale"
        except errors.Unavailable:
            outcome, self._failed_at[self._node] = "unavailable", time.monotonic()
            # Or an outage would use up the run's requests in no time.
            time.sleep(0.5)
        self._cloud.finish(self._number, outcome)
        return result

    def work(self) -> None:
        cloud, draw = self._cloud, self._draw
        while name := cloud.next_request(self._number, self._run.requests):
            self._draw.seed(f"{self._run.seed}/{name}")
            for old in cloud.owned(self._number)[:-LIFETIME]:
                self._release(old)
            if entry := self._do("admit", functools.partial(self._admit, name), name):
                self._do("show", functools.partial(self._show, name), name)
                for slot in entry.slots if draw.random() < _BOOT else ():
                    self._do(
                        "boot", functools.partial(self._boot, name, slot.role), name, slot.role
                    )
            if draw.random() < _MOVE and (servers := sorted(cloud.members())):
                self._move(draw.choice(servers), TOPOLOGY.hosts)
            if draw.random() < _DRAIN:
                self._drain(draw.choice(TOPOLOGY.hosts))
            if draw.random() < _RECONCILE:
                self._do("reconcile", self._reconcile)

    def _admit(self, name: str, service: Service) -> Entry:
        chain = chain_of(self._run.seed, name)
        flavors = {role.name: Flavor("one", MEMBER) for role in chain.roles}
        intent_id = intents.announce(service, PROJECT, USER, name)
        group = self._cloud.create_group(name)
        application = admit.Application(group, chain, flavors, intent_id=intent_id)
        try:
            return admit.admit(service, application).entry
        except errors.Error:
            self._cloud.delete_group(name)
            with contextlib.suppress(errors.Unavailable):
                intents.withdraw(service, intent_id)
            raise

    def _reconcile(self, service: Service) -> None:
        if not (report := reconcile(service)).is_complete:
            raise errors.Unavailable(report.problems[-1])

    def _show(self, name: str, service: Service) -> None:
        if not service.ledger.read(lambda reader: reader.has_chain(name)):
            raise _StaleRead

    def _release(self, name: str) -> None:
        """Of a request that was refused or killed, there may be nothing to release."""
        cloud = self._cloud
        if cloud.groups([name]):
            if not cloud.delete_chain(name):
                return
            self._do("release", lambda service: settle.settle(service, [name]), name)
        cloud.disown(self._number, name)

    def _boot(self, chain: str, role: str, service: Service) -> None:
        server = self._cloud.create_server(self._number, chain, role)
        zones = dict.fromkeys(self._cloud.candidates(), "nova")
        hosts = lease.lease(service, lease.Boot(server, PROJECT, chain, MEMBER, zones, role))
        if hosts is None:
            raise _StaleRead
        self._cloud.claim(server, hosts[0])
        self._cloud.land(server)

    def _move(self, server: str, hosts: Sequence[str]) -> bool:
        cloud = self._cloud
        if not (machine := cloud.start_move(self._number, server)):
            return False

        def act(service: Service) -> bool:
            candidates = set(cloud.candidates()).intersection(hosts).difference(machine.hosts)
            zones = dict.fromkeys(sorted(candidates), "nova")
            host = move.move(service, Request(server, PROJECT, machine.chain, MEMBER, zones))
            if host is None:
                raise _StaleRead
            cloud.claim(server, host)
            time.sleep(self._draw.uniform(0, 0.1))
            cloud.land(server)
            return True

        operation = "move" if len(hosts) > 1 else "drain_move"
        return bool(self._do(operation, act, machine.chain, server))

    def _drain(self, host: str) -> None:
        if not self._cloud.close(self._number, host):
            return
        for _ in range(_DRAIN_ROUNDS):
            plan = self._do("drain", lambda service: drain.drain(service, host))
            moves = [(m.slot.server, to) for m, to in (plan.moves if plan else ()) if m.is_running]
            if not moves:
                break
            for server, target in moves:
                if not self._move(server or "", [target]):
                    break
        self._cloud.reopen(self._number)
