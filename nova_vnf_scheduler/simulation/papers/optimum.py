"""How close the heuristics come to the programme, on a sample of the preplanned requests."""

from __future__ import annotations

import argparse
import statistics
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from nova_vnf_scheduler.planning import planner
from nova_vnf_scheduler.planning.problem import Problem
from nova_vnf_scheduler.planning.strategies.milp import Milp, require_highs
from nova_vnf_scheduler.simulation.cloud import Cloud, Placer, Tenant
from nova_vnf_scheduler.simulation.evaluation import Chart, Evaluation, Metric, Sample, grid
from nova_vnf_scheduler.simulation.metrics import avoidable_excess, excesses
from nova_vnf_scheduler.simulation.papers import preplanned
from nova_vnf_scheduler.simulation.timeline import WARM, Timeline, steady_arrivals

BMAX = 800
SAMPLE = 10  # requests in each run
SECONDS = 2.0
RIVALS = ("preplanned", "auto", "uneven")


def _problems(cloud: Cloud, seed: int, load: int) -> Iterator[Problem]:
    """Each request after the warm-up, in a cloud that `preplanned` has filled."""
    timeline = Timeline()
    for arrival in steady_arrivals(seed, cloud.slots, load, BMAX):
        timeline.advance(arrival.time)
        tenant = Tenant(arrival.chain)
        if arrival.time > WARM:
            yield replace(cloud.problem(tenant, planner.sized(tenant.chain)), min_utilisation=None)
        if cloud.admit(tenant, Placer("preplanned")):
            timeline.at(arrival.departure, partial(cloud.lift, tenant))


def measure(seed: int, load: int, small: bool = False) -> Sample:
    from nova_vnf_scheduler.planning.strategies.uneven import plan_uneven

    cloud = Cloud(preplanned.topology(small))
    costs: dict[str, list[tuple[float, float, float]]] = {name: [] for name in RIVALS}
    proven = []
    for problem in _problems(cloud, seed, load):
        if best := cloud.plan(problem, Placer(Milp(SECONDS))):
            proven.append(best.optimal)
            fixed = problem.demand.fixed_cost()
            for name in RIVALS:
                uneven = name == "uneven"
                plan = (
                    plan_uneven(problem, seconds=SECONDS)
                    if uneven
                    else cloud.plan(problem, Placer(name))
                )
                costs[name] += [(plan.cost, best.cost, fixed)] if plan else []
        if len(proven) == SAMPLE:
            break
    if not proven:
        return {}
    sample = {"proven": 100 * statistics.fmean(proven)}
    for name, found in costs.items():
        sample[f"{name}_missed"] = len(proven) - len(found)
        if found:
            sample[f"{name}_cost"] = 100 * statistics.fmean(excesses(found))
        if (excess := avoidable_excess(found)) is not None:
            sample[f"{name}_avoidable"] = 100 * excess
    return sample


def evaluation(args: argparse.Namespace) -> Evaluation:
    require_highs()
    metrics = {"proven": Metric("milp's plans that are proven optimal, %", 0)}
    for name in RIVALS:
        metrics[f"{name}_missed"] = Metric(f"requests of the sample that {name} refuses")
        metrics[f"{name}_cost"] = Metric(f"cost of {name} over milp's, %")
        metrics[f"{name}_avoidable"] = Metric("the same, less what the outside traffic must cost")
    return Evaluation(
        partial(measure, small=args.small),
        grid(load=[80] if args.small else [50, 80]),
        metrics,
        [Chart(f"{name}_cost", "load", "load, %") for name in RIVALS],
        f"Each run gives the others the first {SAMPLE} requests that milp accepts after the "
        f"warm-up. uneven is milp with an uneven load split. Both stop after {SECONDS:g} s, so a "
        "run may not repeat exactly.",
        seeds=3,
    )
