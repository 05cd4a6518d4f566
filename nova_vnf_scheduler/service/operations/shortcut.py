"""Choosing a new chain's subtree from the summary, so that only that subtree need be read."""

from __future__ import annotations

from collections.abc import Iterator

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.ledger.entry import Entry
from nova_vnf_scheduler.ledger.transaction import BATCH, Reader
from nova_vnf_scheduler.model.sizing import SizedChain
from nova_vnf_scheduler.planning.problem import Plan
from nova_vnf_scheduler.service.context import Service
from nova_vnf_scheduler.service.hosts.holds import asks_of_roles
from nova_vnf_scheduler.service.rules.placing import Placing
from nova_vnf_scheduler.service.snapshot import Snapshot

# A smaller cloud is read about as quickly as one of its racks.
FEWEST_HOSTS = 100
GUESSES = 3


def guesses(service: Service, wanted: Entry, sized: SizedChain) -> Iterator[Plan]:
    """Each from the summary as it then is. Once it has been wrong, it may not raise the level."""
    topology = service.ledger.read(Reader.topology)
    if len(topology.hosts) < FEWEST_HOSTS or not service.options.narrow_query:
        return
    # A chain that talks to others, or they to it, belongs near them.
    if wanted.targets or service.ledger.read(lambda reader: reader.clients_of([wanted.id])):
        return
    level = topology.height - 1
    for _ in range(GUESSES):
        recalled = service.summary.recall(service.cloud, asks_of_roles(wanted), service.clock())
        if not recalled or recalled[1].topology is not topology:
            return
        placing = Placing(recalled[0], Snapshot({}, recalled[1], ()), wanted)
        try:
            plan = placing.solve(service.options, placing.problem(sized), explain=False)
        except errors.DoesNotFit:
            return
        if plan.level > level or len(topology.hosts_below(plan.subtree)) > BATCH:
            return
        level = plan.level
        yield plan
