"""Real arrivals, sizes and lifetimes, with each batch as the app behind a synthetic chain.

A batch is one app of its commonest flavor, and stays until its last VM ends. Its one to three
functions take a vCPU an instance. Memory is not counted.
"""

from __future__ import annotations

import argparse
import itertools
import math
import random
import statistics
from collections.abc import Sequence
from fractions import Fraction
from functools import partial
from pathlib import Path

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.formats.trace import Batch, read_trace
from nova_vnf_scheduler.model.chain import APP
from nova_vnf_scheduler.model.topology import Topology
from nova_vnf_scheduler.planning import planner
from nova_vnf_scheduler.simulation import baselines, metrics, workloads
from nova_vnf_scheduler.simulation.cloud import Cloud, Tenant
from nova_vnf_scheduler.simulation.evaluation import Chart, Evaluation, Metric, Sample, grid
from nova_vnf_scheduler.simulation.timeline import Timeline

STRATEGIES = ("auto", "emb", "preplanned", "stratos", *baselines.NOVA)
INTERNAL, EXTERNAL = 100, 25  # the mean Mbit/s for each of an app's vCPUs
MAX_SERVERS = 1000  # of one app; a larger batch is cut short
PODS, HOSTS_PER_RACK, VCPUS_PER_HOST = 4, 16, 64
SMALL_BATCHES = 100


def _vcpus(batch: Batch) -> int:
    """An app has one flavor."""
    return statistics.mode(batch.vcpus)


def _end(batch: Batch) -> float:
    return batch.time + max(batch.lifetimes)


def _topology(demands: Sequence[tuple[Batch, int]]) -> Topology:
    """The least that has the vCPUs for the peak: 10 Gbit/s hosts, 4:1 at a rack, 2:1 at a pod."""
    changes = [change for b, vcpus in demands for change in ((b.time, vcpus), (_end(b), -vcpus))]
    peak = max(itertools.accumulate(vcpus for _, vcpus in sorted(changes)))
    racks = math.ceil(peak / (PODS * HOSTS_PER_RACK * VCPUS_PER_HOST))
    rack = HOSTS_PER_RACK * 10_000 // 4
    uplinks = (racks * rack // 2, rack, 10_000)
    return workloads.tree((PODS, racks, HOSTS_PER_RACK), uplinks, VCPUS_PER_HOST)


def measure(seed: int, strategy: str, batches: Sequence[Batch]) -> Sample:
    rng, tenants, demands = random.Random(seed), [], []
    for batch in batches:
        vcpus, servers = _vcpus(batch), min(len(batch.vcpus), MAX_SERVERS)
        chain = workloads.emb_chain(rng, INTERNAL * vcpus, EXTERNAL * vcpus, (servers, servers))
        tenants.append(Tenant(chain, slots_each={APP: vcpus}))
        demands.append((batch, sum(planner.sized(chain).counts) + servers * (vcpus - 1)))
    cloud, timeline = Cloud(_topology(demands)), Timeline()
    placer, accepted, bandwidth = baselines.placer(strategy, seed), 0, Fraction(0)
    for batch, tenant in zip(batches, tenants, strict=True):
        timeline.advance(batch.time)
        if cloud.admit(tenant, placer):
            timeline.at(_end(batch), partial(cloud.lift, tenant))
            accepted += 1
            bandwidth += tenant.chain.ingress
    return {
        "hosts": len(cloud.topology.hosts),
        "accepted": 100 * accepted / len(tenants),
        "bandwidth": float(100 * bandwidth / sum(tenant.chain.ingress for tenant in tenants)),
        "slots": cloud.slot_use(),
        **cloud.link_use(),
    }


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="FOLDER", help="where the trace's files are")
    parser.add_argument("--hours", type=float, help="replay only its first hours (default: all)")


def evaluation(args: argparse.Namespace) -> Evaluation:
    if args.hours is not None and not args.hours > 0:
        raise errors.InvalidInput("--hours must be above 0")
    batches = read_trace(args.folder)
    end = batches[0].time + 3600 * (args.hours or math.inf)
    batches = [batch for batch in batches if batch.time <= end]
    batches = batches[:SMALL_BATCHES] if args.small else batches
    return Evaluation(
        partial(measure, batches=batches),
        grid(strategy=STRATEGIES),
        {
            "hosts": Metric(f"hosts, of {VCPUS_PER_HOST} slots that are a vCPU each", 0),
            "accepted": Metric("batches accepted, %"),
            "bandwidth": Metric("bandwidth accepted, %"),
            **metrics.USES,
        },
        [
            Chart(metric, "strategy", series="")
            for metric in ("accepted", "bandwidth", "rack_links")
        ],
        f"{len(batches)} batches of {sum(len(batch.vcpus) for batch in batches)} VMs. Arrivals, "
        "sizes and lifetimes are the trace's; the chains, the bandwidths and the topology are "
        f"synthetic. Uses are those at the end. {baselines.NOVA_NOTE}",
        seeds=3,
    )
