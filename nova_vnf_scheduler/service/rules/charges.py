"""What a chain is charged, from where its slots are."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping

from nova_vnf_scheduler.ledger.entry import ChainState, EarlierPlan, Entry, Slot
from nova_vnf_scheduler.model.chain import APP, Chain
from nova_vnf_scheduler.model.demand import Conversation, Demand, Position
from nova_vnf_scheduler.model.load import Charges, covering
from nova_vnf_scheduler.model.topology import Topology


def listens_to(target: Entry, project_id: str) -> bool:
    return target.state is not ChainState.EXPIRED and target.chain.accepts_project(project_id)


def positions_of_role(entry: Entry, role: str) -> list[Position]:
    """Everywhere that its members are or are going, as another chain must reckon with them."""
    return [(*slot.position, slot.destination) for slot in entry.planned_slots if slot.role == role]


def conversations(chain: Chain, project_id: str, targets: Iterable[Entry]) -> list[Conversation]:
    """What a chain sends to those of `targets` that it talks to and that accept it."""
    return [
        Conversation(
            APP,
            positions_of_role(target, target.chain.entry),
            chain.app.outflow,
            chain.steering,
            outbound=True,
        )
        for target in targets
        if chain.app and target.id in chain.talks_to and listens_to(target, project_id)
    ]


def charges_of(entry: Entry, topology: Topology, targets: Iterable[Entry]) -> Charges:
    """Enough for the plan, for every move in flight, and for plans still being left behind."""
    if entry.state is ChainState.EXPIRED:
        return {}
    targets = list(targets)
    demand = Demand(topology, entry.sized, conversations(entry.chain, entry.project_id, targets))
    planned = ((s.role, (s.goal,) if s.goal else s.position) for s in entry.planned_slots)
    charges = [demand.charges(_by_role(planned))]
    if entry.may_return:
        charges.append(demand.charges(_by_role((s.role, _at_home(s)) for s in entry.planned_slots)))
    for plan in entry.earlier:
        demand = Demand(topology, plan.sized, conversations(plan.chain, entry.project_id, targets))
        charges += [demand.charges(_earlier_positions(plan, step)) for step in _steps(entry)]
    return covering(charges)


def _at_home(slot: Slot) -> Position:
    return (slot.host,) if slot.is_stranded else slot.position


def _steps(entry: Entry) -> Iterator[Mapping[int | None, Position]]:
    """The slots' positions now, after a return, and during each pending move in its turn."""
    positions: dict[int | None, Position] = {slot.number: slot.charged_at for slot in entry.slots}
    yield positions
    if entry.may_return:
        yield {slot.number: _at_home(slot) for slot in entry.slots}
    for slot in entry.pending_moves:
        yield positions | {slot.number: (*slot.position, slot.destination)}
        positions = positions | {slot.number: (slot.destination,)}


def _earlier_positions(
    plan: EarlierPlan, positions: Mapping[int | None, Position]
) -> Mapping[str, list[Position]]:
    return _by_role((slot.role, positions.get(slot.number, (slot.host,))) for slot in plan.slots)


def _by_role(members: Iterable[tuple[str, Position]]) -> Mapping[str, list[Position]]:
    positions = defaultdict(list)
    for role, position in members:
        positions[role].append(position)
    return positions
