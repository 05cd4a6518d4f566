"""Fig. 8 of the preplanned paper: migrations when a tenant's traffic doubles.

`preplanned` with incremental scaling runs the cloud, with outside traffic charged up to the root.
Every method then starts from that same state, but for `elastic`, whose cloud Stratos has filled.
Unlike the paper's, our incremental scaling refuses rather than migrates. A unified plan's
migrations are only counted: no safe order is sought for them, as the scheduler would.
"""

from __future__ import annotations

import argparse
import random
import statistics
from functools import lru_cache, partial

from nova_vnf_scheduler.model.chain import Chain
from nova_vnf_scheduler.planning.problem import DEFAULT_MIGRATION_COST as BETA
from nova_vnf_scheduler.planning.strategies.milp import Milp, require_highs
from nova_vnf_scheduler.simulation import baselines
from nova_vnf_scheduler.simulation.cloud import Cloud, Placer, Tenant
from nova_vnf_scheduler.simulation.evaluation import Chart, Evaluation, Metric, Sample, grid
from nova_vnf_scheduler.simulation.papers import preplanned, scaling
from nova_vnf_scheduler.simulation.papers.scaling import Scaler
from nova_vnf_scheduler.simulation.timeline import END, Timeline, steady_arrivals

BMAX = 800
SAMPLE = 100  # scalings in each run
MILP_SAMPLE = 10
MILP_SECONDS = 2.0


def _scalers() -> dict[str, Scaler]:
    auto, milp = Placer("auto"), Placer(Milp(MILP_SECONDS))
    return {
        "incremental": partial(scaling.incremental, placer=auto),
        "unified": partial(scaling.unified, placer=auto, migration_cost=BETA),
        "milp-beta": partial(scaling.unified, placer=milp, migration_cost=BETA),
        "milp": partial(scaling.unified, placer=milp, migration_cost=None),
        "elastic": scaling.elastic,
    }


@lru_cache(maxsize=8)  # four methods share it, and each leaves it as it was
def _steady_cloud(
    seed: int, load: int, is_elastic: bool, small: bool
) -> tuple[Cloud, list[tuple[Tenant, Chain]]]:
    """A cloud at its load, and the tenants in it that have yet to reach their peak."""
    cloud, timeline = Cloud(preplanned.topology(small)), Timeline()
    placer = baselines.placer("stratos" if is_elastic else "preplanned", seed)
    scale: Scaler = scaling.elastic if is_elastic else partial(scaling.incremental, placer=placer)
    waiting = []
    for arrival in steady_arrivals(seed, cloud.slots, load, BMAX):
        timeline.advance(arrival.time)
        tenant = Tenant(scaling.scaled(arrival.chain, preplanned.MINIMUM))
        if cloud.admit(tenant, placer):
            halfway = (arrival.time + arrival.departure) / 2
            timeline.at(halfway, partial(scale, cloud, tenant, arrival.chain))
            timeline.at(arrival.departure, partial(cloud.lift, tenant))
            waiting += [(tenant, arrival.chain)] if halfway > END else []
    random.Random(seed).shuffle(waiting)
    return cloud, waiting


def measure(seed: int, load: int, method: str, small: bool = False) -> Sample:
    cloud, waiting = _steady_cloud(seed, load, method == "elastic", small)
    sample = waiting[: MILP_SAMPLE if method.startswith("milp") else SAMPLE]
    scale, moves, levels = _scalers()[method], [], []
    for tenant, peak in sample:
        before, members = tenant.plan, tenant.members
        moved, after = scale(cloud, tenant, peak), cloud.lift(tenant)
        tenant.members = members
        assert before, "it has not left yet"
        cloud.settle(tenant, before)
        if moved is not None:
            moves.append(moved)
            levels.append(after.level)
    if not moves:
        return {"refused": 100} if sample else {}
    return {
        "migrations": statistics.fmean(moves),
        "refused": 100 * (1 - len(moves) / len(sample)),
        "past_a_rack": 100 * statistics.fmean(level > 1 for level in levels),
    }


def evaluation(args: argparse.Namespace) -> Evaluation:
    require_highs()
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
        f"through its stay. At the end of a run, each method tries up to {SAMPLE} of the doublings "
        f"still to come. milp tries {MILP_SAMPLE}, for {MILP_SECONDS:g} s each, so its rows may "
        "not repeat exactly.",
        seeds=3,
    )
