"""An operator's own files: how many more of each chain fit, and which link fills first."""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from fractions import Fraction
from functools import partial

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.formats.chain import read_chain
from nova_vnf_scheduler.formats.numbers import parse_number
from nova_vnf_scheduler.formats.topology import read_topology
from nova_vnf_scheduler.model.chain import Chain
from nova_vnf_scheduler.model.topology import Node, Topology
from nova_vnf_scheduler.planning import planner
from nova_vnf_scheduler.planning.problem import Plan
from nova_vnf_scheduler.simulation import chain_files, metrics
from nova_vnf_scheduler.simulation.cloud import Tenant
from nova_vnf_scheduler.simulation.evaluation import Chart, Evaluation, Metric, Sample, grid
from nova_vnf_scheduler.simulation.papers import scaling

MAX_COPIES = 50_000
SMALL_COPIES = 20


class _Filling(chain_files.CloudOfFiles):
    # Of links that end equally full, the one that got there first.
    fullest: tuple[float, str] | None = None

    def enter(self, tenant: Tenant, plan: Plan) -> None:
        super().enter(tenant, plan)
        for link in sorted(plan.charges):
            if capacity := self.topology.nodes[link].capacity:
                use = 100 * max(self.fabric.reserved[link].peak) / capacity
                if use > (self.fullest[0] if self.fullest else 0):
                    self.fullest = use, link

    def can_change(self, tenant: Tenant, chain: Chain) -> bool:
        try:
            self.change(tenant, chain)
        except errors.DoesNotFit:
            return False
        return True


def measure(
    seed: int,
    chain: str,
    tree: tuple[Sequence[Node], Sequence[str], str | None],
    chains: Sequence[tuple[str, Chain]],
    strategy: str | None = None,
    factor: Fraction | None = None,
    most: int = MAX_COPIES,
) -> Sample:
    cloud = _Filling(Topology(*tree), strategy)
    for path, each in chains:
        try:
            cloud.add(each)
        except errors.DoesNotFit as refusal:
            raise errors.DoesNotFit(f"{path}: {refusal}") from None
    model, copies = dict(chains)[chain], list[Tenant]()
    limit = "The run stopped at its limit; more may fit."
    try:
        while len(copies) < most:
            copies.append(cloud.add(model)[0])
    except errors.DoesNotFit as refusal:
        limit = str(refusal)
    sample: dict[str, float | str] = {"more": len(copies), "slots": cloud.slot_use()}
    if cloud.fullest:
        sample["link_use"], sample["link"] = cloud.fullest
    if factor is not None:
        changed = scaling.scaled(model, factor)
        sample["scaled"] = sum(cloud.can_change(copy, changed) for copy in copies)
    return sample | {"limit": limit}


def _factor(text: str) -> Fraction:
    try:
        factor = parse_number(text)
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None
    if factor <= 0:
        raise argparse.ArgumentTypeError("it must be above 0")
    return factor


def add_arguments(parser: argparse.ArgumentParser) -> None:
    chain_files.add_arguments(parser)
    parser.add_argument(
        "--scale",
        type=_factor,
        metavar="FACTOR",
        help="once no more fit, multiply the ingress of each copy in turn, and count those that "
        "can scale without a migration",
    )


def evaluation(args: argparse.Namespace) -> Evaluation:
    topology = read_topology(args.topology)
    chains = [(path, read_chain(path)) for path in args.chain]
    chain_files.CloudOfFiles(topology, args.strategy).check([chain for _, chain in chains])
    for _, chain in chains if args.scale else ():
        planner.sized(scaling.scaled(chain, args.scale))
    return Evaluation(
        partial(
            measure,
            tree=(list(topology.nodes.values()), topology.given_level_names, topology.outside),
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
