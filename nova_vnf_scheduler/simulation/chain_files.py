"""A user's own chains on their own topology, admitted and changed as a cloud would."""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from dataclasses import replace

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.formats.numbers import quote
from nova_vnf_scheduler.model.chain import Chain
from nova_vnf_scheduler.model.topology import Topology
from nova_vnf_scheduler.planning import planner
from nova_vnf_scheduler.planning.problem import Plan, Proposal
from nova_vnf_scheduler.planning.validator import validate
from nova_vnf_scheduler.simulation.cloud import Cloud, Tenant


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
        metavar="NAME",
        help="for all chains, such as exact or milp (default: each chain's own, else auto)",
    )


class CloudOfFiles(Cloud):
    """Chains talk to each other by name. With no projects, one that accepts anyone accepts all."""

    def __init__(self, topology: Topology, strategy: str | None = None) -> None:
        super().__init__(topology)
        self._strategy = strategy
        self._listening: dict[str | None, Tenant] = {}

    def check(self, chains: Sequence[Chain], changes: Sequence[Chain] = ()) -> None:
        """Raise InvalidInput for what is wrong, before anything is planned."""
        for chain in (*chains, *changes):
            planner.check(self.datacenter.problem(planner.sized(chain)), self._strategy)
        for number, chain in enumerate(chains):
            for name in chain.talks_to:
                if not any(other.name == name and other.accepts for other in chains[:number]):
                    cause = f'no earlier chain is named {quote(name)} and has "accepts"'
                    raise chain.invalid("talks_to", cause)
        for change in changes:
            _check_change(change, chains)

    def add(self, chain: Chain) -> tuple[Tenant, Plan]:
        """Raises DoesNotFit."""
        if refused := [name for name in chain.talks_to if name not in self._listening]:
            raise errors.DoesNotFit(f"It talks to {quote(refused[0])}, which was refused.")
        tenant = Tenant(chain, [self._listening[name] for name in chain.talks_to])
        plan = planner.plan(self.problem(tenant, planner.sized(chain)), self._strategy)
        self.enter(tenant, plan)
        if chain.accepts:
            self._listening.setdefault(chain.name, tenant)
        return tenant, plan

    def change(self, tenant: Tenant, chain: Chain, *, is_unified: bool = False) -> Plan:
        """Moves are made, and surplus servers deleted, at once. Raises DoesNotFit."""
        # The service is slow to import, and most plans have no change.
        from nova_vnf_scheduler.simulation import change

        try:
            proposal = change.decide(self, tenant, chain, self._strategy, is_unified=is_unified)
        except errors.Conflict as conflict:
            raise errors.DoesNotFit(str(conflict)) from None
        self.lift(tenant)
        tenant.chain = proposal.sized.chain
        decided = replace(self.problem(tenant, proposal.sized), pinned=proposal.new)
        plan = validate(decided, Proposal(proposal.sized, {}))
        self.settle(tenant, plan)
        return plan


def _check_change(change: Chain, chains: Sequence[Chain]) -> None:
    namesakes = [chain for chain in chains if change.name and chain.name == change.name]
    if len(namesakes) != 1:
        raise change.invalid("name", "a change needs the name of exactly one --chain")
    if set(change.talks_to) != set(namesakes[0].talks_to):
        raise change.invalid("talks_to", "without a cloud, a change keeps the chain's targets")
    if not change.accepts and any(change.name in chain.talks_to for chain in chains):
        raise change.invalid("name", 'without a cloud, a chain with clients must keep "accepts"')
