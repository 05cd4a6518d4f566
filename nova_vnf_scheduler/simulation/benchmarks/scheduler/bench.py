"""The rounds, and the ratios that they give."""

from __future__ import annotations

import gc
import os
import statistics
import sys
import time
import tracemalloc
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from nova_vnf_scheduler.sandbox.config import NOVA_FILTERS
from nova_vnf_scheduler.sandbox.processes import interrupt_on_signals
from nova_vnf_scheduler.sandbox.runner import Sandbox
from nova_vnf_scheduler.sandbox.settings import Settings
from nova_vnf_scheduler.service.operations.reconcile import reconcile

if TYPE_CHECKING:
    from nova_vnf_scheduler.simulation.benchmarks.scheduler.cloud import BenchCloud

GROWTH = 10
FEWEST_HOSTS = 20
SLOW_ROUNDS = 5
_BESIDE_STOCK = ("floor", "lean_floor", "member", "ordinary", "admission")
_SCALED = ("member", "admission", "reconcile")

Samples = dict[str, list[float]]


def measure(hosts: int, rounds: int, untracked: bool, pinned: bool) -> dict[str, Any]:
    """First on a tenth of the hosts and chains, and then on all."""
    settings = Settings(bare=True, nova_conf=_nova_conf(untracked, pinned))
    with interrupt_on_signals(), Sandbox(settings) as sandbox:
        cloud = _start(sandbox, pinned)
        with cloud.serving():
            stages = []
            for size in (max(hosts // GROWTH, FEWEST_HOSTS), hosts):
                print(f"Measuring at {size} hosts...", file=sys.stderr)
                cloud.grow(size)
                stages.append(_stage(cloud, rounds, is_full=size == hosts))
            (small, small_facts), (full, facts) = stages
            slow, moves = _slow_stage(cloud, min(rounds, SLOW_ROUNDS))
    chain = full.pop("chain")
    ratios = {name: _ratio(full, name, "stock") for name in _BESIDE_STOCK}
    ratios |= {name: _ratio(slow, name, "stock") for name in ("first_admission", "drain")}
    to_floor = _ratio(full, "member", "floor")
    median = {name: statistics.median(values) for name, values in full.items()}
    return {
        **facts,
        "rounds": rounds,
        "track_instance_changes": not untracked,
        "pinned": pinned,
        "drain_moves": moves,
        "ratio_to_stock": {name: ratio for name, (ratio, _) in ratios.items()}
        | {"whole_chain": (median["admission"] + sum(chain)) / len(chain) / median["stock"]},
        "ratio_to_floor": {"member": to_floor[0]},
        "ratio_quartiles": {name: spread for name, (_, spread) in ratios.items()}
        | {"member_to_floor": to_floor[1]},
        "seconds": {name: _summary(values) for name, values in (slow | full).items()},
        "smaller_cloud": small_facts | {"seconds": {n: _summary(small[n]) for n in _SCALED}},
        "ratio_to_smaller_cloud": {
            **{name: median[name] / statistics.median(small[name]) for name in _SCALED},
            "memory": facts["memory_mib"] / small_facts["memory_mib"],
        },
    }


def _nova_conf(untracked: bool, pinned: bool) -> str:
    filters = [*NOVA_FILTERS, *["NUMATopologyFilter"] * pinned, "VnfChainFilter"]
    return f"""[vnf_scheduler]
# One project owns every chain here.
project_ingress_limit = -1
project_free_slot_limit = -1
[filter_scheduler]
track_instance_changes = {not untracked}
enabled_filters = {",".join(filters)}
"""


def _start(sandbox: Sandbox, pinned: bool) -> BenchCloud:
    """Make this process one of the sandbox's Nova services."""
    os.environ["no_proxy"] = "*"
    from nova_vnf_scheduler.cloud import startup
    from nova_vnf_scheduler.sandbox.services import hosting

    hosting.keep_connections(str(sandbox.directory / "db"))
    startup.start_nova([f"--config-file={sandbox.nova_conf}"])
    from nova_vnf_scheduler.simulation.benchmarks.scheduler.cloud import BenchCloud

    return BenchCloud(sandbox.databases, is_pinned=pinned)


def _ratio(samples: Samples, name: str, base: str) -> tuple[float, list[float]]:
    """Of the medians, and the quartiles of the single rounds' ratios."""
    quartiles = np.percentile(np.divide(samples[name], samples[base]), [25, 75]).tolist()
    return statistics.median(samples[name]) / statistics.median(samples[base]), quartiles


def _timed(work: Callable[[], Any]) -> tuple[float, Any]:
    started = time.perf_counter()
    result = work()
    return time.perf_counter() - started, result


def _in_turns(kinds: Mapping[str, Callable[[], float]], rounds: int) -> Samples:
    samples: Samples = {name: [] for name in kinds}
    for number in range(rounds):
        for name in kinds if number % 2 else reversed(list(kinds)):
            # Or each would pay for collecting the garbage of the one before.
            gc.collect()
            samples[name].append(kinds[name]())
    return samples


def _admission(cloud: BenchCloud) -> float:
    seconds, entry = _timed(cloud.admit)
    cloud.release(entry)
    return seconds


def _stage(cloud: BenchCloud, rounds: int, *, is_full: bool) -> tuple[Samples, dict[str, Any]]:
    reconcile(cloud.service)
    passes = {"reconcile": lambda: _timed(lambda: reconcile(cloud.service))[0]}
    samples = _in_turns(passes, min(rounds, SLOW_ROUNDS))
    tracemalloc.start()
    reconcile(cloud.service)
    memory = tracemalloc.get_traced_memory()[1] / 2**20
    tracemalloc.stop()

    chain = cloud.admit()
    waiting, members = [slot.role for slot in chain.slots], list[float]()

    def member() -> float:
        nonlocal chain, waiting
        if not waiting:
            chain = cloud.admit()
            waiting = [slot.role for slot in chain.slots]
        members.append(cloud.schedule_member(chain, waiting.pop()))
        return members[-1]

    kinds = {"member": member, "admission": lambda: _admission(cloud)}
    if is_full:
        host = f"host{cloud.hosts - 1}"
        baselines: dict[str, Callable[[], float]] = {
            "floor": lambda: cloud.schedule_ordinary(is_stock=True, host=host),
            "lean_floor": lambda: cloud.schedule_without_other_services(host),
            "stock": lambda: cloud.schedule_ordinary(is_stock=True),
            "ordinary": lambda: cloud.schedule_ordinary(is_stock=False),
        }
        _in_turns(baselines, 1)  # each has caches to fill
        kinds |= baselines
    samples |= _in_turns(kinds, rounds)
    while is_full and len(members) < len(chain.slots):
        member()
    samples["chain"] = members[: len(chain.slots)]
    return samples, {"hosts": cloud.hosts, "chains": cloud.chains, "memory_mib": memory}


def _slow_stage(cloud: BenchCloud, rounds: int) -> tuple[Samples, int]:
    """What reads the whole cloud. Also the number of moves in the drain."""
    rack = cloud.add_rack_to_drain()
    moves = cloud.plan_drain(rack)

    def first_admission() -> float:
        cloud.forget_summary()
        return _admission(cloud)

    kinds = {
        "first_admission": first_admission,
        "stock": lambda: cloud.schedule_ordinary(is_stock=True),
        "drain": lambda: _timed(lambda: cloud.plan_drain(rack))[0],
    }
    return _in_turns(kinds, rounds), moves


def _summary(values: Sequence[float]) -> dict[str, float]:
    return {"median": statistics.median(values), "p99": float(np.percentile(values, 99))}


def describe(results: dict[str, Any]) -> str:
    smaller = results["smaller_cloud"]
    lines = [
        f"{results['hosts']} hosts, {results['chains']} chains, {results['rounds']} rounds",
        f"{'':16}{'median s':>10}{'p99 s':>10}{'/ stock':>10}  quartiles",
    ]
    for name, seconds in results["seconds"].items():
        ratio = (
            f"{results['ratio_to_stock'][name]:.3f}" if name in results["ratio_quartiles"] else ""
        )
        spread = " to ".join(f"{each:.3f}" for each in results["ratio_quartiles"].get(name, ()))
        lines.append(
            f"{name:16}{seconds['median']:10.3f}{seconds['p99']:10.3f}{ratio:>10}  {spread}"
        )
    growth = ", ".join(f"{n} x{r:.2f}" for n, r in results["ratio_to_smaller_cloud"].items())
    return "\n".join(
        [
            *lines,
            f"Member / floor: {results['ratio_to_floor']['member']:.3f}",
            f"Moves in the drain: {results['drain_moves']}",
            f"Whole chain / as many stock servers: {results['ratio_to_stock']['whole_chain']:.3f}",
            f"Peak memory of a reconcile pass: {results['memory_mib']:.1f} MiB",
            f"Against {smaller['hosts']} hosts and {smaller['chains']} chains: {growth}",
        ]
    )
