"""Link weights, for the entry points of `nova_vnf_scheduler.link_weights`."""

from __future__ import annotations

from nova_vnf_scheduler.model.load import to_mbit
from nova_vnf_scheduler.model.sizing import MAX_RATE
from nova_vnf_scheduler.routing.network import Link

_EIGRP_BANDWIDTH = 10**7  # kbit/s


def eigrp(link: Link, load: int) -> float:
    """EIGRP's metric with K2 alone, not rounded: a full link weighs 256 times an idle one."""
    capacity = link.capacity or MAX_RATE
    used = load / capacity
    # EIGRP's load ends at a full link. Past that, more still has to weigh more.
    congestion = 256 / (256 - 255 * used) if used < 1 else 256 * used
    return _EIGRP_BANDWIDTH / capacity * congestion


def traffic(link: Link, load: int) -> float:
    """The link's cost for each Mbit/s on it."""
    return link.cost * to_mbit(load)


def fixed(link: Link, load: int) -> float:
    """The link's cost whatever its load, as in OSPF."""
    return link.cost
