"""What several evaluations measure."""

from collections.abc import Collection

from nova_vnf_scheduler.simulation.evaluation import Metric

SLOTS = {"slots": Metric("slots used, %")}
USES = SLOTS | {
    f"{level}_links": Metric(f"downward use of {level} links, %")
    for level in ("host", "rack", "pod")
}
OUTSIDE_NOTE = (
    "outside=root charges a chain's outside traffic on every link up to the root, as the "
    "scheduler does; outside=subtree only below the top switch of the chain's subtree."
)


def excesses(costs: Collection[tuple[float, float, float]]) -> list[float]:
    """Of plans' (cost, best, fixed), the share by which each costs more than the best."""
    return [cost / best - 1 for cost, best, _ in costs]


def avoidable_excess(costs: Collection[tuple[float, float, float]]) -> float | None:
    """The same for all of them together, of the cost beyond the fixed."""
    best = sum(best - fixed for _, best, fixed in costs)
    return sum(cost - fixed for cost, _, fixed in costs) / best - 1 if best > 1e-6 else None
