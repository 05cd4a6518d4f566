"""What `nova-vnf plan` prints: JSON for scripts, and a tree for people."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from nova_vnf_scheduler.model import sizing
from nova_vnf_scheduler.model.chain import STANDBY, Chain
from nova_vnf_scheduler.model.demand import members_of
from nova_vnf_scheduler.model.load import IDLE, describe, to_mbit
from nova_vnf_scheduler.model.topology import Topology
from nova_vnf_scheduler.planning.problem import Plan


@dataclass(frozen=True)
class Outcome:
    file: str
    chain: Chain
    plan: Plan | None = None
    reason: str | None = None
    before: Sequence[tuple[str, str]] | None = None  # the members, if this is a change


def as_data(outcome: Outcome) -> dict[str, Any]:
    chain, plan = outcome.chain, outcome.plan
    members = members_of(plan.sized.roles, plan.placement) if plan else []
    peaks = {link: load.peak for link, load in plan.charges.items()} if plan else {}
    return {
        "name": chain.name,
        "accepted": plan is not None,
        "reason": outcome.reason,
        "subtree": plan and plan.subtree,
        "level": plan and plan.level,
        "cost": plan and round(plan.cost, 6),
        "optimal": plan and plan.optimal,
        "gap": plan and plan.gap,
        "change": _change(outcome),
        "order": chain.order,
        "members": [{"role": role, "host": host} for role, host in members],
        "links": {
            link: {"up": to_mbit(up), "down": to_mbit(down)} for link, (up, down) in peaks.items()
        },
        "periods": [
            {
                "hours": list(period.hours),
                "ingress": float(to_mbit(round(period.ingress))),
                "members": sizing.members_needed(chain, period.ingress),
            }
            for period in (chain.day() if chain.periods else ())
        ],
    }


def as_tree(topology: Topology, outcome: Outcome) -> str:
    name, plan = outcome.chain.name or outcome.file, outcome.plan
    if not plan:
        return f"{name}: refused\n  {outcome.reason}"
    quality = "not proven optimal"
    if plan.optimal:
        quality = "proven optimal"
    elif plan.gap:
        quality = f"within {plan.gap:.1%} of the least there"
    where = f"{plan.subtree} ({topology.level_names[plan.level]})"
    cost = f"{plan.cost:.3f}".rstrip("0").rstrip(".")
    lines = [*_sizes(plan), *_change_lines(outcome), "", *_table(topology, plan)]
    title = f"{name}: fits within {where} at cost {cost}, {quality}"
    return "\n".join([title, *(f"  {line}".rstrip() for line in lines)])


def _counted(members: Mapping[str, int]) -> str:
    return ", ".join(f"{count} {role}" for role, count in members.items() if count)


def _sizes(plan: Plan) -> Iterator[str]:
    chain, members = plan.sized.chain, dict(plan.sized.members)
    standby = members.pop(STANDBY, None)
    yield f"members: {_counted(members)}"
    least = sizing.members_needed(chain, chain.day()[0].ingress)
    if added := _counted({role: members[role] - least[role] for role in least}):
        yield f"of them added to fit the links: {added}"
    if standby is not None:
        yield f"standby pool: {standby}, at a risk of at most {float(chain.standby_risk):g}"
    for period in chain.day() if chain.periods else ():
        needed = _counted(sizing.members_needed(chain, period.ingress))
        yield f"{period.describe_hours()} UTC at {describe(period.ingress)} needs: {needed}"


def _change(outcome: Outcome) -> dict[str, list[dict[str, str]]] | None:
    """A member that leaves one host while its role gains another has moved."""
    if outcome.before is None or not outcome.plan:
        return None
    before = Counter(outcome.before)
    after = Counter(members_of(outcome.plan.sized.roles, outcome.plan.placement))
    arriving = list((after - before).elements())
    change: dict[str, list[dict[str, str]]] = {"add": [], "remove": [], "move": []}
    for role, host in (before - after).elements():
        if arrival := next((each for each in arriving if each[0] == role), None):
            arriving.remove(arrival)
            change["move"].append({"role": role, "from": host, "to": arrival[1]})
        else:
            change["remove"].append({"role": role, "host": host})
    change["add"] = [{"role": role, "host": host} for role, host in arriving]
    return change


def _change_lines(outcome: Outcome) -> Iterator[str]:
    for verb, members in (_change(outcome) or {}).items():
        for member in members:
            role, *hosts = member.values()
            yield f"{verb} {role}: {' -> '.join(hosts)}"


def _table(topology: Topology, plan: Plan) -> list[str]:
    shown = {node for end in (*plan.placement, *plan.charges) for node in topology.path(end)}
    rows = [("link", "up", "down", "capacity", "members")]

    def add(node: str, branch: str, indent: str) -> None:
        capacity = topology.nodes[node].capacity
        up, down = plan.charges.get(node, IDLE).peak
        members = _counted(dict(zip(plan.sized.roles, plan.placement.get(node, ()), strict=False)))
        limit = "unlimited" if capacity is None else describe(capacity)
        rows.append((branch + node, describe(up), describe(down), limit, members))
        children = [child for child in topology.children[node] if child in shown]
        for child in children:
            last = child == children[-1]
            add(child, indent + ("`- " if last else "|- "), indent + ("   " if last else "|  "))

    add(topology.root, "", "")
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join([link.ljust(widths[0]), *map(str.rjust, rates, widths[1:]), members])
        for link, *rates, members in rows
    ]
