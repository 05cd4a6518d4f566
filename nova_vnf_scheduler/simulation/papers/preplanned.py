"""Section IV of the preplanned paper: refused bandwidth and slot use, with Poisson arrivals.

The paper leaves open the warm-up (see `timeline`), how chains divide (see `workloads`), and the
order of a level's subtrees, for which `preplanned` uses the planner's. Link use is that at the end.
"""

from __future__ import annotations

import argparse
import statistics
from fractions import Fraction
from functools import partial

from nova_vnf_scheduler.model.topology import Topology
from nova_vnf_scheduler.simulation import baselines, metrics, workloads
from nova_vnf_scheduler.simulation.cloud import Cloud, Tenant
from nova_vnf_scheduler.simulation.evaluation import Chart, Contest, Evaluation, Metric, Sample
from nova_vnf_scheduler.simulation.papers import scaling
from nova_vnf_scheduler.simulation.timeline import WARM, Timeline, steady_arrivals

STRATEGIES = ("auto", "preplanned", "stratos", "elastic", *baselines.NOVA)
CONTEST = Contest("auto", ("preplanned", "stratos", "elastic"), "refused", is_more_better=False)
MINIMUM = Fraction(1, 2)  # of a request's peak, as in the paper's Fig. 8


def topology(small: bool) -> Topology:
    if small:
        return workloads.tree((2, 2, 8), (4_000, 4_000, 1_000))
    return workloads.preplanned_topology()


def _admit_elastic(cloud: Cloud, tenant: Tenant) -> bool:
    """It is placed for its minimum, and counts as refused unless it then reaches its peak."""
    peak = tenant.chain
    tenant.chain = scaling.scaled(peak, MINIMUM)
    if not cloud.admit(tenant, baselines.placer("stratos", 0)):
        return False
    if scaling.elastic(cloud, tenant, peak) is None:
        cloud.lift(tenant)
    return tenant.plan is not None


def measure(
    seed: int, outside: str, bmax: int, load: int, strategy: str, small: bool = False
) -> Sample:
    cloud, timeline = Cloud(topology(small), from_subtree=outside == "subtree"), Timeline()
    admit = partial(cloud.admit, placer=baselines.placer(strategy, seed))
    if strategy == "elastic":
        admit = partial(_admit_elastic, cloud)
    asked, refused, slots = Fraction(0), Fraction(0), []
    for arrival in steady_arrivals(seed, cloud.slots, load, bmax):
        timeline.advance(arrival.time)
        tenant, used = Tenant(arrival.chain), cloud.slot_use()
        if admit(tenant):
            timeline.at(arrival.departure, partial(cloud.lift, tenant))
        if arrival.time > WARM:
            asked += arrival.chain.ingress
            refused += 0 if tenant.plan else arrival.chain.ingress
            slots.append(used)  # Poisson arrivals see the average over time.
    if not asked:
        return {}
    share = float(100 * refused / asked)
    return {"refused": share, "slots": statistics.fmean(slots), **cloud.link_use()}


def evaluation(args: argparse.Namespace) -> Evaluation:
    pairs = [(bmax, 80) for bmax in (200, 800, 1400)] + [(800, load) for load in (50, 100)]
    if not args.small:
        pairs += [(1200, load) for load in (50, 80, 100)] + [(1400, 50)]
    points = [
        {"outside": outside, "bmax": bmax, "load": load, "strategy": strategy}
        for outside in ("subtree", "root")
        for bmax, load in sorted(set(pairs))
        for strategy in STRATEGIES
    ]

    def chart(metric: str, x: str, **where: object) -> Chart:
        title = ", ".join(f"{name}={value}" for name, value in where.items())
        return Chart(
            metric, x, {"bmax": "Bmax, Mbit/s", "load": "load, %"}[x], where=where, title=title
        )

    return Evaluation(
        partial(measure, small=args.small),
        points,
        {"refused": Metric("bandwidth refused, %"), **metrics.USES, **CONTEST.metrics},
        [
            each
            for outside in ("subtree", "root")
            for each in (
                chart("refused", "bmax", outside=outside, load=80),
                chart("refused", "load", outside=outside, bmax=800),
                chart("slots", "load", outside=outside, bmax=800),
            )
        ],
        f"The preplanned paper's requests. {metrics.OUTSIDE_NOTE} {baselines.NOVA_NOTE}",
        seeds=3,
        contest=CONTEST,
    )
