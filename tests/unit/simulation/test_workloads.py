"""The papers' workloads, and the benchmark that runs on them."""

import itertools
import json
import random

import pytest

from nova_vnf_scheduler.planning import planner
from nova_vnf_scheduler.planning.offline import Datacenter
from nova_vnf_scheduler.simulation import workloads
from nova_vnf_scheduler.simulation.benchmarks import planning
from nova_vnf_scheduler.simulation.timeline import Timeline


def test_the_topologies_have_the_papers_sizes():
    assert Datacenter(workloads.preplanned_topology()).free_slots.sum() == 16_384
    assert Datacenter(workloads.emb_topology()).free_slots.sum() == 32_000


def test_arrivals_offer_the_load():
    arrivals = workloads.arrivals(random.Random(1), workloads.emb_chain, slots=5000, load=0.8)
    sample = list(itertools.islice(arrivals, 2000))
    held = sum(sum(planner.sized(a.chain).counts) * (a.departure - a.time) for a in sample)
    assert held / sample[-1].time / 5000 == pytest.approx(0.8, rel=0.1)


def test_a_tenant_that_leaves_gives_everything_back():
    datacenter = Datacenter(workloads.preplanned_topology(pods=1))
    sized, timeline = planner.sized(workloads.preplanned_chain(random.Random(1))), Timeline()
    plan = planner.plan(datacenter.problem(sized))
    datacenter.reserve(plan)
    timeline.at(2, lambda: datacenter.release(plan))
    timeline.advance(1)
    assert datacenter.free_slots.sum() == 2048 - sum(sized.counts)
    timeline.advance(2)
    assert datacenter.free_slots.sum() == 2048
    assert not any(datacenter.fabric.reserved.values())


def test_the_benchmark_runs(monkeypatch):
    pytest.importorskip("highspy")
    monkeypatch.setattr(planning, "WARM_UP", 0.02)
    monkeypatch.setattr(planning, "MILP_SECONDS", 0.2)
    results = {
        "speed": planning.speed(pods=1, requests=3),
        "quality": planning.quality(chains=1, seconds=0.5),
        "preferences": planning.preferences(requests=2),
    }
    assert "auto on 2560 hosts, 1 requests" in planning.describe(json.loads(json.dumps(results)))
