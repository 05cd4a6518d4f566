"""How much more bandwidth a fabric accepts when chains reserve by the hour."""

from __future__ import annotations

import argparse
import random
from dataclasses import replace
from fractions import Fraction
from functools import lru_cache, partial

from nova_vnf_scheduler.model.chain import Period
from nova_vnf_scheduler.model.load import HOURS, KBIT_PER_MBIT
from nova_vnf_scheduler.planning import planner
from nova_vnf_scheduler.simulation import metrics, workloads
from nova_vnf_scheduler.simulation.cloud import Cloud, Placer, Tenant
from nova_vnf_scheduler.simulation.evaluation import Chart, Evaluation, Metric, Sample, grid
from nova_vnf_scheduler.simulation.papers import preplanned

DAY = tuple(range(8, 20))
NIGHT = tuple(hour for hour in HOURS if hour not in DAY)
QUIET = Fraction(1, 5)  # of the peak, as in the preplanned paper's example


@lru_cache  # every row is compared with the same run without periods
def _fill(seed: int, night: int | None, small: bool) -> tuple[float, float]:
    """The Gbit/s of peaks accepted and the slot use, when `night` percent peak at night."""
    cloud, rng = Cloud(preplanned.topology(small)), random.Random(seed)
    members, accepted = 0, Fraction(0)
    while members < cloud.slots:
        chain, draw = workloads.preplanned_chain(rng), rng.uniform(0, 100)
        members += sum(planner.sized(chain).counts)
        peak = chain.ingress
        if night is not None:
            busy = Period(NIGHT if draw < night else DAY, peak)
            chain = replace(chain, ingress=peak * QUIET, periods=(busy,))
        accepted += peak * cloud.admit(Tenant(chain), Placer("auto"))
    return float(accepted) / KBIT_PER_MBIT**2, cloud.slot_use()


def measure(seed: int, night: int, small: bool = False) -> Sample:
    flat, _ = _fill(seed, None, small)
    hourly, slots = _fill(seed, night, small)
    gain = 100 * (hourly / flat - 1)
    return {"flat": flat, "hourly": hourly, "gain": gain, "slots": slots}


def evaluation(args: argparse.Namespace) -> Evaluation:
    return Evaluation(
        partial(measure, small=args.small),
        grid(night=[0, 10, 25, 50]),
        {
            "flat": Metric("peaks accepted when reserved all day, Gbit/s"),
            "hourly": Metric("peaks accepted with periods, Gbit/s"),
            "gain": Metric("more bandwidth accepted with periods, %"),
            **metrics.SLOTS,
        },
        [Chart(metric, "night", "chains that peak at night, %") for metric in ("gain", "slots")],
        "The preplanned paper's chains, offered to auto until their members equal the slots. Each "
        f"needs its peak for 12 hours, and {QUIET} of it otherwise; night is the percentage whose "
        "peak is at night.",
        seeds=3,
    )
