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
from nova_vnf_scheduler.model.topology import Topology
from nova_vnf_scheduler.planning import planner
from nova_vnf_scheduler.planning.problem import DEFAULT_MIGRATION_COST, Plan, Problem
from nova_vnf_scheduler.simulation import scaling
from nova_vnf_scheduler.simulation.cloud import Cloud, Placer, Tenant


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
        "--change",
        action="append",
        default=[],
        metavar="FILE",
        help="then scale the chain of the same name to this definition; may be repeated",
    )
    parser.add_argument("--unified", action="store_true", help="let a change move members")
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
    cloud = _Rehearsal(read_topology(args.topology))
    chains, changes = ([read_chain(path) for path in paths] for paths in (args.chain, args.change))
    for chain in (*chains, *changes):
        planner.check(cloud.datacenter.problem(planner.sized(chain)), args.strategy)
    for number, chain in enumerate(chains):
        _check_targets(chain, chains[:number])
    for change in changes:
        _check_change(change, chains)
    if args.unified and not changes:
        raise errors.InvalidInput("--unified needs --change")
    placer = Placer(args.strategy)
    outcomes = [cloud.add(*each, placer) for each in zip(args.chain, chains, strict=True)]
    for path, change in zip(args.change, changes, strict=True):
        outcomes.append(cloud.change(path, change, placer, is_unified=args.unified))
    if args.plot is not None:
        drawn = [drawing.DrawnChain(t.chain.name or path, t.members) for path, t in cloud.tenants]
        drawing.draw(args.plot, cloud.fabric, drawn)
    if args.format == "json":
        print(json.dumps({"chains": list(map(plan_output.as_data, outcomes))}, indent=2))
    else:
        print("\n\n".join(plan_output.as_tree(cloud.topology, outcome) for outcome in outcomes))
    return 0 if all(outcome.plan for outcome in outcomes) else 1


def _check_targets(chain: Chain, earlier: Sequence[Chain]) -> None:
    # Without a cloud there are no projects, so a chain that accepts anyone accepts all.
    for name in chain.talks_to:
        if not any(other.name == name and other.accepts for other in earlier):
            cause = f'no earlier chain is named {quote(name)} and has "accepts"'
            raise chain.invalid("talks_to", cause)


def _check_change(change: Chain, chains: Sequence[Chain]) -> None:
    namesakes = [chain for chain in chains if change.name and chain.name == change.name]
    if len(namesakes) != 1:
        raise change.invalid("name", "a change needs the name of exactly one --chain")
    if set(change.talks_to) != set(namesakes[0].talks_to):
        raise change.invalid("talks_to", "without a cloud, a change keeps the chain's targets")


class _Rehearsal(Cloud):
    """The simulator's cloud, keeping the last plan or the reason that there was none."""

    def __init__(self, topology: Topology) -> None:
        super().__init__(topology)
        self.tenants: list[tuple[str, Tenant]] = []
        self._last: tuple[Plan | None, str | None] = None, None

    def plan(self, problem: Problem, placer: Placer) -> Plan | None:
        try:
            self._last = planner.plan(problem, placer.strategy), None
        except errors.DoesNotFit as refusal:
            self._last = None, str(refusal)
        return self._last[0]

    def add(self, path: str, chain: Chain, placer: Placer) -> Outcome:
        listening = {each.chain.name: each for _, each in self.tenants if each.chain.accepts}
        if refused := [name for name in chain.talks_to if name not in listening]:
            self._last = None, f"It talks to {quote(refused[0])}, which was refused."
        elif self.admit(tenant := Tenant(chain, [listening[n] for n in chain.talks_to]), placer):
            self.tenants.append((path, tenant))
        return Outcome(path, planner.sized(chain).chain, *self._last)

    def change(self, path: str, chain: Chain, placer: Placer, *, is_unified: bool) -> Outcome:
        tenant = next((each for _, each in self.tenants if each.chain.name == chain.name), None)
        before = tenant.members if tenant else []
        if tenant is None:
            self._last = None, "The chain that it changes was refused."
        elif is_unified:
            scaling.unified(self, tenant, chain, placer, DEFAULT_MIGRATION_COST)
        else:
            scaling.incremental(self, tenant, chain, placer)
        return Outcome(path, planner.sized(chain).chain, *self._last, before)
