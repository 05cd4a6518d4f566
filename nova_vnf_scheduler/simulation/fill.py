"""An operator's own files: how many more of each chain fit, and which link fills first."""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from fractions import Fraction
from functools import partial

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.formats.chain import read_chain
from nova_vnf_scheduler.formats.numbers import parse_number, quote
from nova_vnf_scheduler.formats.topology import read_topology
from nova_vnf_scheduler.model.chain import Chain
from nova_vnf_scheduler.model.load import IDLE
from nova_vnf_scheduler.model.topology import Node, Topology
from nova_vnf_scheduler.planning import planner
from nova_vnf_scheduler.simulation import metrics, scaling
from nova_vnf_scheduler.simulation.cloud import Cloud, Placer, Tenant
from nova_vnf_scheduler.simulation.evaluation import Chart, Evaluation, Metric, Sample, grid

MAX_COPIES = 50_000
SMALL_COPIES = 20


def _refusal(cloud: Cloud, tenant: Tenant, placer: Placer) -> str:
    try:
        planner.plan(cloud.problem(tenant, planner.sized(tenant.chain)), placer.strategy)
    except errors.DoesNotFit as refusal:
        return str(refusal)
    return "The run stopped at its limit; more would fit."


class _Filling:
    def __init__(self, topology: Topology, strategy: str | None) -> None:
        self.cloud, self.placer = Cloud(topology), Placer(strategy)
        self.listening: dict[str | None, Tenant] = {}
        self.fullest: tuple[float, str] | None = None

    def tenant(self, chain: Chain) -> Tenant:
        return Tenant(chain, [self.listening[name] for name in chain.talks_to])

    def admit(self, tenant: Tenant) -> bool:
        """Of links that end equally full, `fullest` keeps the one that got there first."""
        if not self.cloud.admit(tenant, self.placer):
            return False
        topology = self.cloud.topology
        hosts = {host for each in (tenant, *tenant.targets) for _, host in each.members}
        for link in sorted({link for host in hosts for link in topology.path(host)}):
            if capacity := topology.nodes[link].capacity:
                use = 100 * max(self.cloud.fabric.reserved.get(link, IDLE).peak) / capacity
                if use > (self.fullest[0] if self.fullest else 0):
                    self.fullest = use, link
        return True


def measure(
    seed: int,
    chain: str,
    tree: tuple[Sequence[Node], Sequence[str]],
    chains: Sequence[tuple[str, Chain]],
    strategy: str | None = None,
    factor: Fraction | None = None,
    most: int = MAX_COPIES,
) -> Sample:
    filling = _Filling(Topology(*tree), strategy)
    cloud, placer = filling.cloud, filling.placer
    for path, each in chains:
        if not filling.admit(tenant := filling.tenant(each)):
            raise errors.DoesNotFit(f"{path}: {_refusal(cloud, tenant, placer)}")
        if each.accepts:
            filling.listening[each.name] = tenant
    model = dict(chains)[chain]
    copies: list[Tenant] = []
    while len(copies) < most and filling.admit(tenant := filling.tenant(model)):
        copies.append(tenant)
    sample: dict[str, float | str] = {"more": len(copies), "slots": cloud.slot_use()}
    sample["limit"] = _refusal(cloud, filling.tenant(model), placer)
    if filling.fullest:
        sample["link_use"], sample["link"] = filling.fullest
    if factor is not None:
        changed = scaling.scaled(model, factor)
        outcomes = [scaling.incremental(cloud, copy, changed, placer) for copy in copies]
        sample["scaled"] = len(outcomes) - outcomes.count(None)
    return sample


def _factor(text: str) -> Fraction:
    try:
        factor = parse_number(text)
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None
    if factor <= 0:
        raise argparse.ArgumentTypeError("it must be above 0")
    return factor


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--topology", required=True, metavar="FILE", help="the topology file")
    parser.add_argument(
        "--chain",
        required=True,
        action="extend",
        nargs="+",
        metavar="FILE",
        help="a chain file; all are admitted in turn, and then each has a run of its own",
    )
    parser.add_argument(
        "--strategy",
        choices=planner.strategy_names(),
        help="for all chains (default: each chain's own, else auto)",
    )
    parser.add_argument(
        "--scale",
        type=_factor,
        metavar="FACTOR",
        help="once no more fit, multiply the ingress of each copy in turn",
    )


def evaluation(args: argparse.Namespace) -> Evaluation:
    topology = read_topology(args.topology)
    chains = [(path, read_chain(path)) for path in args.chain]
    cloud = Cloud(topology)
    listening: set[str] = set()
    for _, chain in chains:
        planner.check(cloud.problem(Tenant(chain), planner.sized(chain)), args.strategy)
        planner.sized(scaling.scaled(chain, args.scale or Fraction(1)))
        for name in set(chain.talks_to) - listening:
            cause = f'no earlier chain is named {quote(name)} and has "accepts"'
            raise chain.invalid("talks_to", cause)
        listening |= {chain.name} if chain.name and chain.accepts else set()
    return Evaluation(
        partial(
            measure,
            tree=(list(topology.nodes.values()), topology.given_level_names),
            chains=chains,
            strategy=args.strategy,
            factor=args.scale,
            most=SMALL_COPIES if args.small else MAX_COPIES,
        ),
        grid(chain=dict(chains)),
        {
            "more": Metric("further copies that fit", 0),
            "scaled": Metric("copies that could then scale without a migration", 0),
            **metrics.SLOTS,
            "link": Metric("the fullest link; of equals, the first to get so full"),
            "link_use": Metric("its use in its busiest hour and direction, %"),
            "limit": Metric("why the next copy is refused", is_remark=True),
        },
        [Chart("more", "chain")],
        "With every chain admitted once, copies of one chain are added until one is refused.",
        seeds=1,
    )
