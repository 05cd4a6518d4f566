"""nova-vnf bench planner: the default strategy's speed, scaling and quality. Times are CPU."""

from __future__ import annotations

import dataclasses
import itertools
import random
import sys
import time
import tracemalloc
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.model.topology import Topology
from nova_vnf_scheduler.planning import planner
from nova_vnf_scheduler.planning.offline import Datacenter
from nova_vnf_scheduler.planning.problem import Plan, Preference, Problem, Strategy
from nova_vnf_scheduler.planning.searching.budget import Budget
from nova_vnf_scheduler.planning.searching.search import Site
from nova_vnf_scheduler.planning.strategies.milp import Milp, require_highs
from nova_vnf_scheduler.simulation import workloads
from nova_vnf_scheduler.simulation.metrics import avoidable_excess, excesses
from nova_vnf_scheduler.simulation.timeline import Timeline

SEED = 1
WARM_UP = 2.5  # mean stays, which bring an empty datacenter to 92% of its load
MILP_SECONDS = 5.0
SCALE = 10


def measure() -> dict[str, Any]:
    require_highs()
    results = {}
    for part in (speed, quality, preferences):
        print(f"Measuring {part.__name__}, for a minute or two", file=sys.stderr)
        results[part.__name__] = part()
    return results


def _timed(problem: Problem, strategy: str | Strategy = "auto") -> tuple[Plan | None, float]:
    start = time.process_time()
    try:
        plan = planner.plan(problem, strategy, explain=False)
    except errors.DoesNotFit:
        plan = None
    return plan, (time.process_time() - start) * 1000


def _run(
    topology: Topology, load: float, **changes: Any
) -> Iterator[tuple[Problem, Plan | None, float]]:
    """The preplanned paper's arrivals after the warm-up, each before its plan is reserved."""
    datacenter = Datacenter(topology)
    timeline, slots = Timeline(), int(datacenter.free_slots.sum())
    for arrival in workloads.arrivals(random.Random(SEED), workloads.preplanned_chain, slots, load):
        timeline.advance(arrival.time)
        problem = dataclasses.replace(datacenter.problem(planner.sized(arrival.chain)), **changes)
        plan, milliseconds = _timed(problem)
        if arrival.time > WARM_UP:
            yield dataclasses.replace(problem), plan, milliseconds
        if plan:
            datacenter.reserve(plan)
            timeline.at(arrival.departure, partial(datacenter.release, plan))


def _repeated(problem: Problem, larger: Topology) -> Problem:
    """The same request on a tree of more pods, which are loaded in turn like the problem's."""
    datacenter, reserved = Datacenter(larger), problem.fabric.reserved
    datacenter.free_slots[:] = np.resize(problem.room.free, len(larger.hosts))
    for copies, originals in zip(larger.by_level, problem.topology.by_level, strict=True):
        pairs = zip(copies, itertools.cycle(originals))
        datacenter.fabric.reserved |= {new: reserved[old] for new, old in pairs if old in reserved}
    return datacenter.problem(problem.sized)


def _peak_bytes(problem: Problem) -> int:
    tracemalloc.start()
    try:
        _timed(dataclasses.replace(problem))
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def _summary(milliseconds: Sequence[float]) -> dict[str, float]:
    median, p99 = np.percentile(milliseconds, [50, 99])
    mean = float(np.mean(milliseconds))
    return {"requests": len(milliseconds), "median_ms": median, "mean_ms": mean, "p99_ms": p99}


def speed(pods: int = 8, requests: int = 1500) -> dict[str, Any]:
    """Every 10th request is also planned on the larger tree, and every 25th by `milp`."""
    topology, larger = map(workloads.preplanned_topology, (pods, pods * SCALE))
    times, plans, by_milp, scaled, memory = [], [], [], [], []
    for n, (problem, plan, ms) in enumerate(itertools.islice(_run(topology, 0.8), requests)):
        times.append(ms)
        plans.append(plan)
        if n % 25 == 0:
            by_milp.append((ms, _timed(problem, Milp(MILP_SECONDS))[1]))
        if n % 10 == 0:
            scaled.append((ms, _timed(_repeated(problem, larger))[1]))
        if n % 50 == 0:
            memory.append((_peak_bytes(problem), _peak_bytes(_repeated(problem, larger))))
    auto, milp = map(_summary, zip(*by_milp, strict=True))
    small, large = map(_summary, zip(*scaled, strict=True))
    least, most = np.max(memory, axis=0).tolist()
    return {
        "auto": {"hosts": len(topology.hosts), **_summary(times)},
        "accepted": np.mean([plan is not None for plan in plans]),
        "proven": np.mean([plan.optimal for plan in plans if plan]),
        "milp": milp,
        "milp_over_auto": {
            key: milp[f"{key}_ms"] / auto[f"{key}_ms"] for key in ("median", "mean")
        },
        "larger": {"hosts": len(larger.hosts), **large},
        "larger_over_auto": {
            "median": large["median_ms"] / small["median_ms"],
            "memory": most / least,
        },
        "peak_bytes": {"auto": least, "larger": most},
    }


def _large_problems() -> Iterator[Problem]:
    """Both papers' chains in turn, at 40 to 200 members, on 96 hosts of 0 to 8 free slots."""
    rng = random.Random(SEED)
    topology = workloads.tree((2, 4, 12), (100_000, 30_000, 3_000))
    for number in itertools.count():
        if number % 2:
            chain = workloads.preplanned_chain(rng, rng.uniform(1500, 6000))
        else:
            chain = workloads.emb_chain(rng, 300, 300, servers=(25, 110))
        datacenter, sized = Datacenter(topology), planner.sized(chain)
        datacenter.free_slots[:] = [rng.randint(0, 8) for _ in topology.hosts]
        if 40 <= sum(sized.counts) <= 200:
            yield dataclasses.replace(datacenter.problem(sized), min_utilisation=None)


def quality(chains: int = 15, seconds: float = MILP_SECONDS) -> dict[str, Any]:
    """The plans that `auto` cannot prove, against what HiGHS makes of the same subtree."""
    from nova_vnf_scheduler.planning.strategies.programme import Programme

    over_bound: list[tuple[float, float, float]] = []
    over_plan, times, drawn = [], [], 0
    problems = _large_problems()
    while len(over_bound) < chains:
        problem, drawn = next(problems), drawn + 1
        plan, milliseconds = _timed(problem)
        if plan and not plan.optimal:
            solution = Programme(Site(problem), plan.subtree, Budget()).model.solve(seconds)
            fixed = problem.demand.fixed_cost()
            over_bound.append((plan.cost, solution.bound, fixed))
            over_plan += [(plan.cost, solution.objective, fixed)] * (solution.values is not None)
            times.append(milliseconds)
    return {
        "drawn": drawn,
        "auto": _summary(times),
        "over_bound": _excess(over_bound),
        "over_milp_plan": _excess(over_plan),
    }


def _excess(costs: Sequence[tuple[float, float, float]]) -> dict[str, Any]:
    each = excesses(costs) or [0]
    return {"mean": np.mean(each), "worst": max(each), "avoidable": avoidable_excess(costs)}


def preferences(requests: int = 800) -> dict[str, Any]:
    """On 256 hosts with no oversubscription at 95% load, so that room is what runs out."""
    topology, results = workloads.tree((2, 8, 16), (128_000, 16_000, 1_000)), {}
    for preference in Preference:
        run = list(itertools.islice(_run(topology, 0.95, preference=preference), requests))
        asked = [(float(problem.sized.chain.ingress), plan) for problem, plan, _ in run]
        refused = sum(rate for rate, plan in asked if not plan)
        results[preference.value] = {
            "bandwidth_refused": refused / sum(rate for rate, _ in asked),
            "past_a_rack": np.mean([plan.level > 1 for _, plan in asked if plan]),
        }
    return results


def describe(results: dict[str, Any]) -> str:
    def times(name: str, of: dict[str, float]) -> str:
        return (
            f"  {name}, {of['requests']} requests: median {of['median_ms']:.1f} ms, "
            f"mean {of['mean_ms']:.1f} ms, p99 {of['p99_ms']:.0f} ms"
        )

    def excess(name: str, of: dict[str, float]) -> str:
        whole = f"  cost over milp's {name}: mean {of['mean']:+.1%}, worst {of['worst']:+.1%}"
        return whole if of["avoidable"] is None else f"{whole}; {of['avoidable']:+.1%} avoidable"

    fast, good = results["speed"], results["quality"]
    slower, larger = fast["milp_over_auto"], fast["larger_over_auto"]
    megabytes = " and ".join(f"{size / 1e6:.1f}" for size in fast["peak_bytes"].values())
    lines = [
        f"The preplanned workload at 80% load on {fast['auto']['hosts']} hosts",
        times("auto", fast["auto"]),
        f"    {fast['accepted']:.1%} accepted, {fast['proven']:.1%} of those proven optimal",
        times(f"milp (at most {MILP_SECONDS:g} s)", fast["milp"]),
        f"    {slower['median']:.1f} times auto's median on them, {slower['mean']:.1f} its mean",
        times(f"auto on {fast['larger']['hosts']} hosts", fast["larger"]),
        f"    {larger['median']:.2f} times the median on them, {larger['memory']:.2f} the peak "
        f"memory ({megabytes} MB)",
        f"Chains of 40 to 200 members that auto cannot prove, of {good['drawn']} drawn",
        times("auto", good["auto"]),
        excess("lower bound", good["over_bound"]),
        excess("best plan", good["over_milp_plan"]),
        "Which subtree of a level comes first",
    ]
    lines += [
        f"  {name}: {of['bandwidth_refused']:.1%} of bandwidth refused, "
        f"{of['past_a_rack']:.1%} of plans span racks"
        for name, of in results["preferences"].items()
    ]
    return "\n".join(lines)
