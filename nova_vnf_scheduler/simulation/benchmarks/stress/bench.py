"""A run from start to verdict."""

from __future__ import annotations

import contextlib
import dataclasses
import itertools
import logging
import os
import tempfile
import time
import uuid
from collections import Counter
from collections.abc import Sequence
from typing import Any

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.ledger import schema
from nova_vnf_scheduler.ledger.transaction import Reader
from nova_vnf_scheduler.model.load import difference, total
from nova_vnf_scheduler.sandbox import databases
from nova_vnf_scheduler.sandbox.processes import interrupt_on_signals
from nova_vnf_scheduler.service.operations import reload
from nova_vnf_scheduler.service.operations.reconcile import reconcile
from nova_vnf_scheduler.simulation.benchmarks.stress import audit
from nova_vnf_scheduler.simulation.benchmarks.stress.cloud import PROJECT, shared_cloud
from nova_vnf_scheduler.simulation.benchmarks.stress.faults import Supervisor
from nova_vnf_scheduler.simulation.benchmarks.stress.galera import Node, cluster
from nova_vnf_scheduler.simulation.benchmarks.stress.worker import Run
from nova_vnf_scheduler.simulation.benchmarks.stress.workload import TOPOLOGY, WORKERS

FAULTS = (
    "links_over_capacity",
    "hosts_over_capacity",
    "off_their_slots",
    "lost_updates",
    "stale_reads",
    "leaked",
    "wrong_refusals",
)


def measure(requests: int, seed: int, database: str | None, galera: bool = False) -> dict[str, Any]:
    if database and galera:
        raise errors.InvalidInput("--galera starts its own servers, so it takes no --database.")
    # These log a traceback for each failure, and here failures are the point.
    for name in ("oslo_db", "sqlalchemy.pool"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    with interrupt_on_signals(), contextlib.ExitStack() as stack:
        cloud = stack.enter_context(shared_cloud())
        nodes = stack.enter_context(cluster()) if galera else []
        run = Run(cloud, _empty_ledger(stack, database, nodes), requests, seed)
        ledger = run.service(run.urls[0]).ledger
        schema.upgrade(ledger)
        reload.load_topology(ledger, TOPOLOGY, force=False, dry_run=False)
        # A forked worker must not share this process's connections.
        ledger.engine.dispose()
        run.warm_up()

        supervisor, started = Supervisor(run, nodes), time.monotonic()
        supervisor.supervise()
        load = os.getloadavg()[1]
        verdict = audit.judge(seed, cloud.events())
        leaked = _leaks(run)

    times = [started, *verdict.successes]
    seconds = max(times[-1] - started, 0.1)
    outcomes, by_outcome = verdict.outcomes, Counter[str]()
    for (_, outcome), count in outcomes.items():
        by_outcome[outcome] += count
    return {
        "database": "galera" if galera else ledger.engine.name,
        "processes": WORKERS,
        "requests": sum(n for (operation, _), n in outcomes.items() if operation == "admit"),
        # A look at a new chain is a check, and no operation.
        "operations": sum(n for (operation, _), n in outcomes.items() if operation != "show"),
        "admitted": outcomes["admit", "done"],
        "refused": outcomes["admit", "refused"],
        "released": outcomes["release", "done"],
        "boots": outcomes["boot", "done"],
        "moves": outcomes["move", "done"] + outcomes["drain_move", "done"],
        "drains": outcomes["drain", "done"],
        "conflicts": by_outcome["conflict"],
        "unavailable": by_outcome["unavailable"],
        "kills": 0,
        **supervisor.faults,
        "seconds": round(seconds, 1),
        "admissions_a_second": round(outcomes["admit", "done"] / seconds, 1),
        "longest_stall": round(max((b - a for a, b in itertools.pairwise(times)), default=0), 1),
        "load_average": round(load, 1),
        "links_over_capacity": len(verdict.links_over_capacity),
        "hosts_over_capacity": len(verdict.hosts_over_capacity),
        "off_their_slots": verdict.off_their_slots,
        "lost_updates": verdict.lost_updates,
        "stale_reads": by_outcome["stale"],
        "leaked": leaked,
        "wrong_refusals": len(verdict.wrong_refusals),
    }


def _empty_ledger(
    stack: contextlib.ExitStack, database: str | None, nodes: Sequence[Node]
) -> list[str]:
    """Its URL through each node."""
    if not (servers := [database] if database else [node.url for node in nodes]):
        return [f"sqlite:///{stack.enter_context(tempfile.TemporaryDirectory())}/ledger.sqlite"]
    prefix = f"vnf_stress_{uuid.uuid4().hex[:8]}"
    url = stack.enter_context(databases.on_server(servers[0], prefix, ["ledger"]))["ledger"]
    return [f"{node.url}/{prefix}_ledger" for node in nodes] or [url]


def _leaks(run: Run) -> int:
    """What differs from the cloud, on any node, after one late pass of the reconciler."""
    services = [run.service(url) for url in run.urls]
    late = time.time() + services[0].options.lease_timeout + 1
    reconcile(dataclasses.replace(services[0], clock=lambda: late))
    groups = {group.id for group in run.cloud.groups_of_project(PROJECT)}
    servers = {(name, *machine.hosts) for name, machine in run.cloud.members().items()}
    wrong = 0
    for ledger in (service.ledger for service in services):
        entries = ledger.read(Reader.entries)
        slots = [slot for entry in entries for slot in entry.slots]
        recount = total(
            audit.traffic(run.seed, entry.id, tuple((slot.role, slot.host) for slot in entry.slots))
            for entry in entries
        )
        wrong += (
            len(difference(ledger.read(Reader.reserved), recount))
            + len(groups ^ {entry.id for entry in entries})
            + len(servers ^ {(slot.server, slot.host) for slot in slots if not slot.is_free})
            + sum(slot.is_in_flight or bool(slot.goal) for slot in slots)
            + len(ledger.read(Reader.intents))
        )
        ledger.engine.dispose()
    return wrong


def has_failed(results: dict[str, Any]) -> bool:
    return any(results[fault] for fault in FAULTS)


def describe(results: dict[str, Any]) -> str:
    return "\n".join(f"{name.replace('_', ' '):20} {value}" for name, value in results.items())
