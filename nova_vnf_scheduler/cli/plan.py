"""nova-vnf plan: admit chains in turn on a topology, without a cloud."""

from __future__ import annotations

import argparse
import json

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.cli import drawing, plan_output
from nova_vnf_scheduler.cli.plan_output import Outcome
from nova_vnf_scheduler.formats.chain import read_chain
from nova_vnf_scheduler.formats.topology import read_topology
from nova_vnf_scheduler.model.chain import Chain
from nova_vnf_scheduler.planning import planner
from nova_vnf_scheduler.simulation import chain_files
from nova_vnf_scheduler.simulation.cloud import Tenant


def add_arguments(parser: argparse.ArgumentParser) -> None:
    chain_files.add_arguments(parser)
    parser.add_argument(
        "--change",
        action="append",
        default=[],
        metavar="FILE",
        help="then scale the chain of the same name to this definition; may be repeated",
    )
    parser.add_argument("--unified", action="store_true", help="let a change move members")
    parser.add_argument("-f", "--format", choices=("text", "json"), default="text")
    parser.add_argument("--plot", metavar="FILE", help="also draw it, as .png, .svg or .pdf")
    parser.epilog = "Exits 0 when all chains fit, 1 when one is refused, and 2 on bad input."


def run(args: argparse.Namespace) -> int:
    if args.plot is not None:
        drawing.check(args.plot)
    if args.unified and not args.change:
        raise errors.InvalidInput("--unified needs --change")
    cloud = chain_files.CloudOfFiles(read_topology(args.topology), args.strategy)
    chains, changes = ([read_chain(path) for path in paths] for paths in (args.chain, args.change))
    cloud.check(chains, changes)
    outcomes: list[Outcome] = []
    tenants: list[tuple[str, Tenant]] = []
    for path, chain in zip(args.chain, chains, strict=True):
        try:
            tenant, plan = cloud.add(chain)
        except errors.DoesNotFit as refusal:
            outcomes.append(_refused(path, chain, refusal))
        else:
            tenants.append((path, tenant))
            outcomes.append(Outcome(path, tenant.chain, plan))
    named = {tenant.chain.name: tenant for _, tenant in tenants}
    for path, chain in zip(args.change, changes, strict=True):
        outcomes.append(_change(cloud, path, named.get(chain.name), chain, args.unified))
    if args.plot is not None:
        drawn = [drawing.DrawnChain(t.chain.name or path, t.members) for path, t in tenants]
        drawing.draw(args.plot, cloud.fabric, drawn)
    if args.format == "json":
        print(json.dumps({"chains": list(map(plan_output.as_data, outcomes))}, indent=2))
    else:
        print("\n\n".join(plan_output.as_tree(cloud.topology, outcome) for outcome in outcomes))
    return 0 if all(outcome.plan for outcome in outcomes) else 1


def _refused(path: str, chain: Chain, reason: object) -> Outcome:
    return Outcome(path, planner.sized(chain).chain, reason=str(reason))


def _change(
    cloud: chain_files.CloudOfFiles,
    path: str,
    tenant: Tenant | None,
    chain: Chain,
    is_unified: bool,
) -> Outcome:
    if tenant is None:
        return _refused(path, chain, "The chain that it changes was refused.")
    before = tenant.members
    try:
        plan = cloud.change(tenant, chain, is_unified=is_unified)
    except errors.DoesNotFit as refusal:
        return _refused(path, chain, refusal)
    return Outcome(path, tenant.chain, plan, before=before)
