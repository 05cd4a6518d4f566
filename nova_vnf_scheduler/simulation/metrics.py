"""What several evaluations measure."""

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
