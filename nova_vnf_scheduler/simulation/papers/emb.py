"""Section V of the EMB paper: offer tenants to an empty datacenter until they could fill it.

The paper stops when no tenant can be accepted. We stop when the members offered equal the slots, so
that a strategy that refuses nothing reaches 100%. Nobody leaves. It leaves open whom tenants talk
to: a client of ours picks a random open tenant that was accepted, and mutual ones come in pairs.
Each sends its app's `count` times `external`, as with `talks_to`.
"""

from __future__ import annotations

import argparse
import itertools
import random
from functools import partial

from nova_vnf_scheduler.planning import planner
from nova_vnf_scheduler.simulation import baselines, metrics, workloads
from nova_vnf_scheduler.simulation.cloud import Cloud, Tenant
from nova_vnf_scheduler.simulation.evaluation import Chart, Contest, Evaluation, Metric, Sample

STRATEGIES = ("auto", "emb", "stratos", *baselines.NOVA)
CONTEST = Contest("auto", ("emb", "stratos"), "accepted")
SHARES = {"open": 10, "client": 25, "mutual": 15, "private": 50}
USUAL = 600  # Mbit/s, for the bandwidth that is not being varied
VARIED = (200, 600, 1000, 1400)


def measure(
    seed: int, outside: str, internal: int, external: int, strategy: str, small: bool = False
) -> Sample:
    topology = workloads.emb_topology(2, 1) if small else workloads.emb_topology()
    cloud = Cloud(topology, from_subtree=outside == "subtree")
    rng, placer = random.Random(seed), baselines.placer(strategy, seed)
    open_tenants: list[Tenant] = []
    unpaired: list[Tenant] = []
    members, accepted, ingress = 0, [], []
    while members < cloud.slots:
        tenant = Tenant(workloads.emb_chain(rng, internal, external))
        members += sum(planner.sized(tenant.chain).counts)
        # Both are always drawn, so that every strategy meets the same requests.
        (kind,), choice = rng.choices(list(SHARES), list(SHARES.values())), rng.random()
        if kind == "client" and open_tenants:
            tenant.targets = [open_tenants[int(choice * len(open_tenants))]]
        elif kind == "mutual":
            tenant.targets, tenant.clients, unpaired = unpaired, list(unpaired), []
        accepted.append(cloud.admit(tenant, placer))
        ingress.append(tenant.chain.ingress)
        if accepted[-1] and kind == "open":
            open_tenants.append(tenant)
        elif accepted[-1] and kind == "mutual" and not tenant.targets:
            unpaired = [tenant]
    return {
        "accepted": 100 * sum(accepted) / len(accepted),
        "bandwidth": float(100 * sum(itertools.compress(ingress, accepted)) / sum(ingress)),
        "slots": cloud.slot_use(),
        **cloud.link_use(),
    }


def evaluation(args: argparse.Namespace) -> Evaluation:
    varied = VARIED[1::2] if args.small else VARIED
    pairs = dict.fromkeys([*((USUAL, n) for n in varied), *((n, USUAL) for n in varied)])
    points = [
        {"outside": outside, "internal": internal, "external": external, "strategy": strategy}
        for outside in ("subtree", "root")
        for internal, external in pairs
        for strategy in STRATEGIES
    ]

    def chart(metric: str, x: str, outside: str = "subtree") -> Chart:
        where = {"outside": outside, "internal" if x == "external" else "external": USUAL}
        return Chart(metric, x, f"{x}, Mbit/s", where=where, title=f"outside={outside}")

    return Evaluation(
        partial(measure, small=args.small),
        points,
        {
            "accepted": Metric("requests accepted, %"),
            "bandwidth": Metric("bandwidth accepted, %"),
            **metrics.USES,
            **CONTEST.metrics,
        },
        [
            *(chart("accepted", x) for x in ("internal", "external")),
            *(chart(metric, "external") for metric in ("slots", "pod_links", "host_links")),
            chart("accepted", "external", "root"),
        ],
        f"The EMB paper's tenants, offered until their members equal the slots. "
        f"{metrics.OUTSIDE_NOTE} {baselines.NOVA_NOTE}",
        seeds=3,
        contest=CONTEST,
    )
