"""The rounds, and the ratios that they give."""

from __future__ import annotations

import gc
import os
import statistics
import sys
import time
import tracemalloc
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from nova_vnf_scheduler.sandbox.processes import interrupt_on_signals
from nova_vnf_scheduler.sandbox.runner import Sandbox
from nova_vnf_scheduler.sandbox.settings import Settings
from nova_vnf_scheduler.service.operations.reconcile import reconcile

if TYPE_CHECKING:
    from nova_vnf_scheduler.simulation.benchmarks.scheduler.cloud import BenchCloud

GROWTH = 10
FEWEST_HOSTS = 20
RECONCILE_PASSES = 5
# One project owns every chain here.
_NOVA_CONF = "[vnf_scheduler]\nproject_ingress_limit = -1\nproject_free_slot_limit = -1\n"

Samples = dict[str, list[float]]


def measure(hosts: int, rounds: int, untracked: bool) -> dict[str, Any]:
    """First on a tenth of the hosts and chains, and then on all."""
    text = f"{_NOVA_CONF}[filter_scheduler]\ntrack_instance_changes = {not untracked}\n"
    with interrupt_on_signals(), Sandbox(Settings(bare=True, nova_conf=text)) as sandbox:
        cloud = _start(sandbox)
        stages = []
        for size in (max(hosts // GROWTH, FEWEST_HOSTS), hosts):
            print(f"Measuring at {size} hosts...", file=sys.stderr)
            cloud.grow(size)
            stages.append(_stage(cloud, rounds, is_full=size == hosts))
    (small, small_facts), (full, facts) = stages
    median = {name: statistics.median(values) for name, values in full.items()}
    stock = median["stock"]
    return {
        **facts,
        "rounds": rounds,
        "track_instance_changes": not untracked,
        "ratio_to_stock": {
            "member": median["member"] / stock,
            "ordinary": median["ordinary"] / stock,
            "admission": median["admission"] / stock,
            "whole_chain": (median["admission"] + sum(full["chain"])) / len(full["chain"]) / stock,
        },
        "ratio_quartiles": {
            name: np.percentile(np.divide(full[name], full["stock"]), [25, 75]).tolist()
            for name in ("member", "ordinary", "admission")
        },
        "seconds": {name: _summary(values) for name, values in full.items() if name != "chain"},
        "smaller_cloud": small_facts | {"seconds": {n: _summary(small[n]) for n in _SCALED}},
        "ratio_to_smaller_cloud": {
            **{name: median[name] / statistics.median(small[name]) for name in _SCALED},
            "memory": facts["memory_mib"] / small_facts["memory_mib"],
        },
    }


_SCALED = ("member", "reconcile")


def _start(sandbox: Sandbox) -> BenchCloud:
    """Make this process one of the sandbox's Nova services."""
    os.environ["no_proxy"] = "*"
    from nova_vnf_scheduler.cloud import startup

    startup.start_nova([f"--config-file={sandbox.nova_conf}"])
    from nova_vnf_scheduler.simulation.benchmarks.scheduler.cloud import BenchCloud

    return BenchCloud(sandbox.databases)


def _timed(work: Callable[[], Any]) -> tuple[float, Any]:
    started = time.perf_counter()
    result = work()
    return time.perf_counter() - started, result


def _stage(cloud: BenchCloud, rounds: int, *, is_full: bool) -> tuple[Samples, dict[str, Any]]:
    samples: Samples = defaultdict(list)
    reconcile(cloud.service)
    samples["reconcile"] = [
        _timed(lambda: reconcile(cloud.service))[0] for _ in range(RECONCILE_PASSES)
    ]
    tracemalloc.start()
    reconcile(cloud.service)
    memory = tracemalloc.get_traced_memory()[1] / 2**20
    tracemalloc.stop()

    chain = cloud.admit()
    waiting = [slot.role for slot in chain.slots]
    samples["chain"] = []

    def member() -> float:
        nonlocal chain, waiting
        if not waiting:
            chain = cloud.admit()
            waiting = [slot.role for slot in chain.slots]
        seconds = cloud.schedule_member(chain, waiting.pop())
        if len(samples["chain"]) < len(chain.slots):
            samples["chain"].append(seconds)
        return seconds

    def admission() -> float:
        seconds, entry = _timed(cloud.admit)
        cloud.release(entry)
        return seconds

    kinds: dict[str, Callable[[], float]] = {"member": member}
    if is_full:
        kinds["stock"] = lambda: cloud.schedule_ordinary(is_stock=True)
        kinds["ordinary"] = lambda: cloud.schedule_ordinary(is_stock=False)
        kinds["admission"] = admission
        # Each has caches to fill.
        for name in ("stock", "ordinary"):
            kinds[name]()
    names = list(kinds)
    for number in range(rounds):
        for name in names if number % 2 else reversed(names):
            # Or each would pay for collecting the garbage of the one before.
            gc.collect()
            samples[name].append(kinds[name]())
    for _ in range(len(chain.slots) - len(samples["chain"])):
        member()
    return samples, {"hosts": cloud.hosts, "chains": cloud.chains, "memory_mib": memory}


def _summary(values: Sequence[float]) -> dict[str, float]:
    return {"median": statistics.median(values), "p99": float(np.percentile(values, 99))}


def describe(results: dict[str, Any]) -> str:
    smaller = results["smaller_cloud"]
    lines = [
        f"{results['hosts']} hosts, {results['chains']} chains, {results['rounds']} rounds",
        f"{'':12}{'median s':>10}{'p99 s':>10}{'/ stock':>10}  quartiles",
    ]
    for name, seconds in results["seconds"].items():
        ratio = (
            f"{results['ratio_to_stock'][name]:.3f}" if name in results["ratio_quartiles"] else ""
        )
        spread = " to ".join(f"{each:.3f}" for each in results["ratio_quartiles"].get(name, ()))
        lines.append(
            f"{name:12}{seconds['median']:10.3f}{seconds['p99']:10.3f}{ratio:>10}  {spread}"
        )
    growth = ", ".join(f"{n} x{r:.2f}" for n, r in results["ratio_to_smaller_cloud"].items())
    return "\n".join(
        [
            *lines,
            f"Whole chain / as many stock servers: {results['ratio_to_stock']['whole_chain']:.3f}",
            f"Peak memory of a reconcile pass: {results['memory_mib']:.1f} MiB",
            f"Against {smaller['hosts']} hosts and {smaller['chains']} chains: {growth}",
        ]
    )
