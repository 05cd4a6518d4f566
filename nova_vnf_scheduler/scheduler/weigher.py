"""VnfTopologyWeigher."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import Any

from nova.scheduler import weights

from nova_vnf_scheduler.cloud.adapter import process_service
from nova_vnf_scheduler.model.topology import Topology
from nova_vnf_scheduler.scheduler.request import group_of, state_of

_SOFT_POLICIES = {"soft-affinity": 1, "soft-anti-affinity": -1}


class VnfTopologyWeigher(weights.BaseHostWeigher):
    """Extends the soft group policies from hosts to racks and pods, for groups with no chain."""

    # Fixed, so that Nova does not stretch a slight preference to the full multiplier.
    minval = 0.0
    maxval = 1.0

    def __init__(self) -> None:
        self._options = process_service().options

    def weight_multiplier(self, host_state: Any) -> float:
        return float(self._options.weight_multiplier)

    def _weigh_object(self, host_state: Any, weight_properties: Any) -> float:
        """Nova requires this, but a host's weight depends on the others'."""
        return self._weigh([host_state], weight_properties)[0]

    def weigh_objects(self, weighed_obj_list: Sequence[Any], weight_properties: Any) -> list[float]:
        return self._weigh([weighed.obj for weighed in weighed_obj_list], weight_properties)

    def _weigh(self, hosts: Sequence[Any], spec: Any) -> list[float]:
        state, group = state_of(spec), group_of(spec)
        applies = group.policy in _SOFT_POLICIES if group else self._options.lone_server_weight
        if state.is_member or not applies or not state.ledger_view:
            return [0.0] * len(hosts)
        topology = state.ledger_view[0]
        if group:
            return _by_group(topology, hosts, group, spec.instance_uuid)
        return [self._options.lone_server_weight * each for each in _by_fullness(topology, hosts)]


def _switches_above(topology: Topology, name: str) -> list[str]:
    """From the rack up. A host that the topology lacks is a rack of its own."""
    host = topology.find_host(name)
    return topology.path(host)[1:] if host else [f"[{name}]"]


def _by_group(topology: Topology, hosts: Sequence[Any], group: Any, server: str) -> list[float]:
    # Nova tells how many members a candidate has, and of any other host only that it has some.
    others = set(group.members) - {server}
    on_host = dict.fromkeys(group.hosts, 1)
    for host in hosts:
        known = len(others & host.instances.keys())
        on_host[host.host] = known or int(host.host in on_host and server not in host.instances)
    below: Counter[str] = Counter()
    for name, members in on_host.items():
        if members:
            below.update(dict.fromkeys(_switches_above(topology, name), members))

    def nearness(host: Any) -> tuple[int, ...]:
        counts = [below[s] for s in _switches_above(topology, host.host) if s != topology.root]
        padded = counts + [0] * (topology.height - len(counts))
        return tuple(_SOFT_POLICIES[group.policy] * count for count in padded)

    keys = [nearness(host) for host in hosts]
    rank = {key: place for place, key in enumerate(sorted(set(keys), reverse=True))}
    # By rank, so that the best rack's lead does not shrink as the group grows.
    return [0.5 ** rank[key] for key in keys]


def _by_fullness(topology: Topology, hosts: Sequence[Any]) -> list[float]:
    racks = [_switches_above(topology, host.host)[0] for host in hosts]
    free: Counter[str] = Counter()
    for rack, host in zip(racks, hosts, strict=True):
        free[rack] += max(0, host.free_ram_mb)
    most = max(*free.values(), 1)
    return [1 - free[rack] / most for rack in racks]
