"""Fig. 8 of the preplanned paper: migrations when each tenant's traffic doubles."""

from __future__ import annotations

import argparse
import itertools
import statistics
from functools import partial

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.model.chain import Chain
from nova_vnf_scheduler.planning.milp import Milp, has_highs
from nova_vnf_scheduler.simulation import baselines, preplanned, scaling
from nova_vnf_scheduler.simulation.cloud import Cloud, Placer, Tenant
from nova_vnf_scheduler.simulation.evaluation import Chart, Evaluation, Metric, Sample, grid
from nova_vnf_scheduler.simulation.scaling import Scaler
from nova_vnf_scheduler.simulation.timeline import WARM, Timeline, steady_arrivals

BMAX = 800
MILP_METHODS = ("milp-beta", "milp")
MILP_SAMPLE = 12  # scalings in each run
MILP_SECONDS = 2.0


def _scalers() -> dict[str, Scaler]:
    # Not at the top, where every evaluation would wait for the ledger's libraries to load.
    from nova_vnf_scheduler.service.unified import DEFAULT_MIGRATION_COST as BETA

    auto, milp = Placer("auto"), Placer(Milp(MILP_SECONDS))
    return {
        "incremental": partial(scaling.incremental, placer=auto),
        "unified": partial(scaling.unified, placer=auto, migration_cost=BETA),
        "milp-beta": partial(scaling.unified, placer=milp, migration_cost=BETA),
        "milp": partial(scaling.unified, placer=milp, migration_cost=None),
        "elastic": scaling.elastic,
    }


def measure(seed: int, load: int, method: str, small: bool = False) -> Sample:
    cloud, timeline = Cloud(preplanned.topology(small)), Timeline()
    placer = baselines.placer("stratos" if method == "elastic" else "auto", seed)
    scalers, is_sampled = _scalers(), method in MILP_METHODS
    moves: list[int | None] = []
    levels = []

    def double(tenant: Tenant, peak: Chain, time: float) -> None:
        if is_sampled and (time <= WARM or len(moves) == MILP_SAMPLE):
            scalers["incremental"](cloud, tenant, peak)
            return
        moved = scalers[method](cloud, tenant, peak)
        if time > WARM and tenant.plan:
            moves.append(moved)
            levels.extend([tenant.plan.level] * (moved is not None))

    arrivals = steady_arrivals(seed, cloud.slots, load, BMAX)
    for arrival in itertools.takewhile(
        lambda _: not is_sampled or len(moves) < MILP_SAMPLE, arrivals
    ):
        timeline.advance(arrival.time)
        tenant = Tenant(scaling.scaled(arrival.chain, preplanned.MINIMUM))
        if cloud.admit(tenant, placer):
            halfway = (arrival.time + arrival.departure) / 2
            timeline.at(halfway, partial(double, tenant, arrival.chain, halfway))
            timeline.at(arrival.departure, partial(cloud.lift, tenant))
    if not levels:
        return {"refused": 100} if moves else {}
    return {
        "migrations": statistics.fmean(moved for moved in moves if moved is not None),
        "refused": 100 * moves.count(None) / len(moves),
        "past_a_rack": 100 * statistics.fmean(level > 1 for level in levels),
    }


def evaluation(args: argparse.Namespace) -> Evaluation:
    if not has_highs():
        raise errors.InvalidInput("this needs HiGHS: install nova-vnf-scheduler[optimal]")
    metrics = {
        "migrations": Metric("migrations in a scaling", 2),
        "refused": Metric("scalings refused, %"),
        "past_a_rack": Metric("scaled chains that span racks, %"),
    }
    return Evaluation(
        partial(measure, small=args.small),
        grid(load=[80] if args.small else [50, 80, 110], method=_scalers()),
        metrics,
        [Chart(metric, "load", "load, %", series="method") for metric in metrics],
        f"Each of the preplanned paper's tenants doubles from a mean of {BMAX // 2} Mbit/s halfway "
        f"through its stay. The milp rows solve {MILP_SAMPLE} scalings in each run, in at most "
        f"{MILP_SECONDS:g} s each, so they may not repeat exactly.",
        seeds=3,
    )
