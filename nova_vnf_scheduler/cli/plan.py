"""nova-vnf plan: admit chains in turn on a topology, without a cloud."""

from __future__ import annotations

import argparse
import json
from collections.abc import Sequence

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.cli import drawing, plan_output
from nova_vnf_scheduler.cli.plan_output import Outcome
from nova_vnf_scheduler.formats.chain import read_chain
from nova_vnf_scheduler.formats.numbers import quote
from nova_vnf_scheduler.formats.topology import read_topology
from nova_vnf_scheduler.model.chain import Chain
from nova_vnf_scheduler.model.demand import members_of
from nova_vnf_scheduler.planning import planner
from nova_vnf_scheduler.planning.offline import Datacenter, conversation
from nova_vnf_scheduler.planning.problem import Plan


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--topology", required=True, metavar="FILE", help="the topology file")
    parser.add_argument(
        "--chain",
        required=True,
        action="extend",
        nargs="+",
        metavar="FILE",
        help="a chain file; several are admitted in turn",
    )
    parser.add_argument(
        "--strategy",
        choices=planner.strategy_names(),
        help="for all chains (default: each chain's own, else auto)",
    )
    parser.add_argument("-f", "--format", choices=("tree", "json"), default="tree")
    parser.add_argument("--plot", metavar="FILE", help="also draw it, as .png, .svg or .pdf")
    parser.epilog = "Exits 0 when all chains fit, 1 when one is refused, and 2 on bad input."


def run(args: argparse.Namespace) -> int:
    if args.plot is not None:
        drawing.check(args.plot)
    datacenter = Datacenter(read_topology(args.topology))
    chains = [read_chain(path) for path in args.chain]
    for number, chain in enumerate(chains):
        planner.check(datacenter.problem(planner.sized(chain)), args.strategy)
        _check_targets(chain, chains[:number])
    outcomes = []
    open_plans: dict[str | None, Plan] = {}
    for path, chain in zip(args.chain, chains, strict=True):
        try:
            plan = _admit(datacenter, chain, open_plans, args.strategy)
        except errors.DoesNotFit as refusal:
            outcomes.append(Outcome(path, planner.sized(chain).chain, None, str(refusal)))
            continue
        outcomes.append(Outcome(path, plan.sized.chain, plan, None))
        if chain.accepts:
            open_plans[chain.name] = plan
    if args.plot is not None:
        drawing.draw(args.plot, datacenter.fabric, _drawn(outcomes))
    if args.format == "json":
        print(json.dumps({"chains": list(map(plan_output.as_data, outcomes))}, indent=2))
    else:
        topology = datacenter.fabric.topology
        print("\n\n".join(plan_output.as_tree(topology, outcome) for outcome in outcomes))
    return 0 if all(outcome.plan for outcome in outcomes) else 1


def _drawn(outcomes: Sequence[Outcome]) -> list[drawing.DrawnChain]:
    return [
        drawing.DrawnChain(
            each.chain.name or each.file, members_of(each.plan.sized.roles, each.plan.placement)
        )
        for each in outcomes
        if each.plan
    ]


def _check_targets(chain: Chain, earlier: Sequence[Chain]) -> None:
    # Without a cloud there are no projects, so a chain that accepts anyone accepts all.
    for name in chain.talks_to:
        if not any(other.name == name and other.accepts for other in earlier):
            cause = f'no earlier chain is named {quote(name)} and has "accepts"'
            raise chain.invalid("talks_to", cause)


def _admit(
    datacenter: Datacenter, chain: Chain, open_plans: dict[str | None, Plan], strategy: str | None
) -> Plan:
    for name in chain.talks_to:
        if name not in open_plans:
            raise errors.DoesNotFit(f"It talks to {quote(name)}, which was refused.")
    conversations = [conversation(chain, open_plans[name]) for name in chain.talks_to]
    plan = planner.plan(datacenter.problem(planner.sized(chain), conversations), strategy)
    datacenter.reserve(plan)
    return plan
