"""Starting, killing and clearing up after the workers."""

from __future__ import annotations

import contextlib
import dataclasses
import multiprocessing
import random
import tempfile
import time
import uuid
from multiprocessing.process import BaseProcess
from pathlib import Path
from typing import Any

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.ledger import schema
from nova_vnf_scheduler.ledger.transaction import Reader
from nova_vnf_scheduler.model.load import difference, total
from nova_vnf_scheduler.sandbox import databases
from nova_vnf_scheduler.sandbox.processes import interrupt_on_signals
from nova_vnf_scheduler.service.context import Service
from nova_vnf_scheduler.service.operations import reload
from nova_vnf_scheduler.service.operations.reconcile import reconcile
from nova_vnf_scheduler.simulation.benchmarks.stress import audit
from nova_vnf_scheduler.simulation.benchmarks.stress.worker import (
    TOPOLOGY,
    WORKERS,
    GroupFolder,
    Run,
)

SECONDS_BETWEEN_KILLS = 1.0
SECONDS_PER_REQUEST_AT_MOST = 5
FAULTS = ("links_over_capacity", "hosts_over_capacity", "leaked", "wrong_refusals")


def measure(requests: int, seed: int, database: str | None) -> dict[str, Any]:
    with interrupt_on_signals(), contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        url = f"sqlite:///{folder}/ledger.sqlite"
        if database:
            prefix = f"vnf_stress_{uuid.uuid4().hex[:8]}"
            url = stack.enter_context(databases.on_server(database, prefix, ["ledger"]))["ledger"]
        run = Run(folder, url, requests, seed)
        service = run.service()
        stack.callback(service.ledger.engine.dispose)
        schema.upgrade(service.ledger)
        reload.load_topology(service.ledger, TOPOLOGY, force=False, dry_run=False)

        started = time.monotonic()
        kills = _supervise(run, service)
        seconds = time.monotonic() - started
        records = [record for worker in range(WORKERS) for record in run.journal(worker)]
        lives = audit.lives_of(seed, records)
        links, hosts = audit.overfull(lives)
        return {
            "database": service.ledger.engine.name,
            "processes": WORKERS,
            "requests": len(lives),
            **{
                e: sum(e in life.times for life in lives)
                for e in ("admitted", "refused", "released")
            },
            "kills": kills,
            "seconds": round(seconds, 1),
            "links_over_capacity": len(links),
            "hosts_over_capacity": len(hosts),
            "leaked": _leaks(run, service, lives),
            "wrong_refusals": audit.wrong_refusals(lives),
        }


def _supervise(run: Run, service: Service) -> int:
    def start(worker: int) -> BaseProcess:
        # A forked worker must not share this process's connections.
        service.ledger.engine.dispose()
        process = multiprocessing.get_context("fork").Process(target=run.work, args=[worker])
        process.start()
        return process

    draw, kills = random.Random(run.seed), 0
    deadline = time.monotonic() + 60 + SECONDS_PER_REQUEST_AT_MOST * run.requests
    running = {worker: start(worker) for worker in range(WORKERS)}
    try:
        while running:
            time.sleep(draw.uniform(0, 2 * SECONDS_BETWEEN_KILLS))
            if time.monotonic() > deadline or any(each.exitcode for each in running.values()):
                raise errors.Unavailable("A worker failed or hung.")
            if running := {n: each for n, each in running.items() if each.exitcode != 0}:
                victim = draw.choice(sorted(running))
                running[victim].kill()
                running[victim].join()
                kills += 1
                _close_journal(run, service, victim)
                running[victim] = start(victim)
    finally:
        for process in running.values():
            process.kill()
            process.join()
    return kills


def _close_journal(run: Run, service: Service, worker: int) -> None:
    """Note how the request that a worker died in turned out. Its debris is the reconciler's."""
    for last in run.journal(worker)[-1:]:
        number = last["number"]
        # As a writer, so as to wait for a commit that the worker had already sent.
        entry = service.ledger.write(lambda writer: writer.entry(str(number)))  # noqa: B023
        if last["event"] == "admitting" and entry:
            run.note(worker, "admitted", number, entry)
        elif last["event"] == "releasing":
            service.cloud.delete_group(str(number))
            reconcile(service)
            run.note(worker, "released", number)


def _leaks(run: Run, service: Service, lives: list[audit.Life]) -> int:
    """Chains, groups, intents and links that differ from the journals after one late pass."""
    late = time.time() + service.options.lease_timeout + 1
    reconcile(dataclasses.replace(service, clock=lambda: late))
    held = [life for life in lives if life.hosts and "released" not in life.times]
    chains = service.ledger.read(Reader.chain_ids)
    wrong = difference(service.ledger.read(Reader.reserved), total(life.charges for life in held))
    stray = set(chains) ^ set(GroupFolder(run.folder).group_ids())
    return (
        len(wrong)
        + len(stray)
        + abs(len(chains) - len(held))
        + len(service.ledger.read(Reader.intents))
    )


def has_failed(results: dict[str, Any]) -> bool:
    return any(results[fault] for fault in FAULTS)


def describe(results: dict[str, Any]) -> str:
    return "\n".join(f"{name.replace('_', ' '):20} {value}" for name, value in results.items())
