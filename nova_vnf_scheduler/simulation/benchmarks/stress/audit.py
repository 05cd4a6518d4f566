"""Judging a stress run from the workers' journals alone, without the ledger."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.model import sizing
from nova_vnf_scheduler.model.demand import Demand, placement_of
from nova_vnf_scheduler.model.fabric import Fabric
from nova_vnf_scheduler.model.load import Charges, total
from nova_vnf_scheduler.model.room import Room
from nova_vnf_scheduler.planning import planner
from nova_vnf_scheduler.planning.problem import Problem
from nova_vnf_scheduler.simulation.benchmarks.stress.worker import HOST_SLOTS, TOPOLOGY, chain_of


@dataclass
class Life:
    """One request. A chain is surely held from admitted to releasing, and may be for longer."""

    sized: sizing.SizedChain
    times: dict[str, float] = field(default_factory=dict)
    hosts: Counter[str] = field(default_factory=Counter)
    charges: Charges = field(default_factory=dict)

    def at(self, event: str) -> float:
        return self.times.get(event, math.inf)


def lives_of(seed: int, records: Iterable[dict[str, Any]]) -> list[Life]:
    lives: dict[int, Life] = {}
    for record in records:
        number = record["number"]
        life = lives[number] = lives.get(number) or Life(sizing.size(chain_of(seed, number)))
        life.times.setdefault(record["event"], record["time"])
        if members := [(role, host) for role, host in record.get("members", ())]:
            life.hosts = Counter(host for _, host in members)
            life.sized = life.sized.resized(Counter(role for role, _ in members))
            placement = placement_of(life.sized.roles, members)
            life.charges = Demand(TOPOLOGY, life.sized).charges_at(placement)
    return list(lives.values())


def _taken(lives: Sequence[Life]) -> tuple[Fabric, Counter[str]]:
    fabric = Fabric(TOPOLOGY, total(life.charges for life in lives))
    return fabric, sum((life.hosts for life in lives), Counter())


def overfull(lives: Sequence[Life]) -> tuple[set[str], set[str]]:
    """The links and the hosts that were, at any moment, promised more than they have."""
    admitted = [life for life in lives if life.hosts]
    links, hosts = set(), set()
    for moment in (life.at("admitted") for life in admitted):
        held = [life for life in admitted if life.at("admitted") <= moment < life.at("releasing")]
        fabric, members = _taken(held)
        links |= {overdraft.link for overdraft in fabric.overdrafts()}
        hosts |= {host for host, count in members.items() if count > HOST_SLOTS}
    return links, hosts


def wrong_refusals(lives: Sequence[Life]) -> int:
    """How many refused chains fit beside everything that may have been held meanwhile."""
    admitted = [life for life in lives if life.hosts]
    wrong = 0
    for refused in (life for life in lives if "refused" in life.times):
        fabric, members = _taken(
            [
                life
                for life in admitted
                if life.at("admitting") <= refused.at("refused")
                and life.at("released") >= refused.at("admitting")
            ]
        )
        free = np.array([max(0, HOST_SLOTS - members[host]) for host in TOPOLOGY.hosts])
        problem = Problem(fabric, refused.sized, Room.of_slots(free, len(refused.sized.roles)))
        try:
            planner.plan(problem, explain=False)
        except errors.DoesNotFit:
            continue
        wrong += 1
    return wrong
