"""Synthetic hosts and servers, written straight into Nova's and Placement's databases.

Through the APIs, a thousand hosts would take longer to create than to measure.
"""

from __future__ import annotations

import json
import uuid
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import sqlalchemy as sa
from nova import objects
from nova.db.api import models as api
from nova.db.main import models as cell
from nova.objects import service as service_object
from oslo_utils import timeutils
from placement.db.sqlalchemy import models as placement

from nova_vnf_scheduler.cloud.aggregates import aggregate_of
from nova_vnf_scheduler.ledger.entry import Entry
from nova_vnf_scheduler.model.topology import Topology

PROJECT = "bench"
SERVER = {"VCPU": 4, "MEMORY_MB": 8192, "DISK_GB": 40}
SERVERS_PER_HOST = 8
HOST = {name: amount * SERVERS_PER_HOST for name, amount in SERVER.items()}
NUMA_CELLS = 2


def node_of(host: str) -> str:
    return str(uuid.uuid5(uuid.NAMESPACE_DNS, host))


class Records:
    def __init__(self, urls: Mapping[str, str], *, is_pinned: bool) -> None:
        self._is_pinned = is_pinned
        self._api, self._cell, self._placement = (
            sa.create_engine(urls[name], poolclass=sa.NullPool)
            for name in ("nova_api", "cell1", "placement")
        )
        self._cell_id = self._ids(self._api, api.CellMapping.name)["cell1"]
        self._classes = self._ids(self._placement, placement.ResourceClass.name)
        if is_pinned:
            self._classes["VCPU"] = self._classes["PCPU"]

    @staticmethod
    def _insert(engine: sa.Engine, model: Any, rows: Sequence[Mapping[str, Any]]) -> None:
        if rows:
            with engine.begin() as connection:
                connection.execute(sa.insert(model.__table__), rows)

    @staticmethod
    def _ids(engine: sa.Engine, column: Any) -> dict[str, int]:
        with engine.connect() as connection:
            return dict(connection.execute(sa.select(column, column.class_.id)).tuples().all())

    def add_hosts(self, topology: Topology, hosts: Sequence[str], servers: int) -> None:
        """Each host is recorded as running that many servers, as its resource tracker would."""
        service = {
            "binary": "nova-compute",
            "topic": "compute",
            "version": service_object.SERVICE_VERSION,
            "last_seen_up": timeutils.utcnow(),
        }
        services = [service | {"host": host, "uuid": str(uuid.uuid4())} for host in hosts]
        self._insert(self._cell, cell.Service, services)
        numa = {"numa_topology": _numa_topology(servers) if self._is_pinned else None}
        self._insert(self._cell, cell.ComputeNode, [_node(host, servers) | numa for host in hosts])
        mappings = [{"host": host, "cell_id": self._cell_id} for host in hosts]
        self._insert(self._api, api.HostMapping, mappings)
        self._add_providers(topology, hosts)

    def _add_providers(self, topology: Topology, hosts: Sequence[str]) -> None:
        engine = self._placement
        first = len(self._ids(engine, placement.ResourceProvider.name)) + 1
        ids = dict(zip(hosts, range(first, first + len(hosts)), strict=True))
        providers = [
            {"id": id_, "root_provider_id": id_, "uuid": node_of(host), "name": host}
            for host, id_ in ids.items()
        ]
        self._insert(engine, placement.ResourceProvider, providers)
        units = {"reserved": 0, "min_unit": 1, "step_size": 1, "allocation_ratio": 1.0}
        inventories = [
            {"resource_provider_id": id_, "resource_class_id": self._classes[name]}
            | {"total": total, "max_unit": total, **units}
            for id_ in ids.values()
            for name, total in HOST.items()
        ]
        self._insert(engine, placement.Inventory, inventories)
        if owner := self._ids(engine, placement.Trait.name).get("OWNER_NOVA"):
            traits = [{"trait_id": owner, "resource_provider_id": id_} for id_ in ids.values()]
            self._insert(engine, placement.ResourceProviderTrait, traits)
        racks = {host: aggregate_of(topology, host) for host in hosts}
        new = set(racks.values()) - self._ids(engine, placement.PlacementAggregate.uuid).keys()
        self._insert(engine, placement.PlacementAggregate, [{"uuid": each} for each in new])
        aggregates = self._ids(engine, placement.PlacementAggregate.uuid)
        members = [
            {"resource_provider_id": id_, "aggregate_id": aggregates[racks[host]]}
            for host, id_ in ids.items()
        ]
        self._insert(engine, placement.ResourceProviderAggregate, members)

    def add_chains(self, entries: Sequence[Entry]) -> None:
        """Their groups, and their servers with their allocations."""
        owner = {"project_id": PROJECT, "user_id": PROJECT}
        groups = [{"uuid": entry.id, "name": entry.name, **owner} for entry in entries]
        self._insert(self._api, api.InstanceGroup, groups)
        ids = self._ids(self._api, api.InstanceGroup.uuid)
        policies = [{"group_id": ids[entry.id], "policy": "soft-affinity"} for entry in entries]
        self._insert(self._api, api.InstanceGroupPolicy, policies)
        members = [{"group_id": ids[e.id], "instance_uuid": s} for e in entries for s in e.slot_of]
        self._insert(self._api, api.InstanceGroupMember, members)
        hosts = {server: slot.host for entry in entries for server, slot in entry.slot_of.items()}
        self.add_servers(hosts)
        providers = self._ids(self._placement, placement.ResourceProvider.name)
        allocations = [
            {"resource_provider_id": providers[host], "consumer_id": server}
            | {"resource_class_id": self._classes[name], "used": amount}
            for server, host in hosts.items()
            for name, amount in SERVER.items()
        ]
        self._insert(self._placement, placement.Allocation, allocations)

    def add_requests(self, specs: Sequence[Any]) -> None:
        rows = [
            {"instance_uuid": spec.instance_uuid, "spec": json.dumps(spec.obj_to_primitive())}
            for spec in specs
        ]
        self._insert(self._api, api.RequestSpec, rows)

    def add_servers(self, hosts: Mapping[str, str]) -> None:
        owner = {"project_id": PROJECT, "user_id": PROJECT}
        instances = [
            {"uuid": server, "host": host, "node": host, "vm_state": "active", **owner}
            for server, host in hosts.items()
        ]
        self._insert(self._cell, cell.Instance, instances)
        mappings = [
            {"instance_uuid": server, "cell_id": self._cell_id, **owner} for server in hosts
        ]
        self._insert(self._api, api.InstanceMapping, mappings)


def _numa_topology(servers: int) -> str:
    """The servers are spread over the cells."""
    cpus, memory = (HOST[name] // NUMA_CELLS for name in ("VCPU", "MEMORY_MB"))
    cells = []
    for number in range(NUMA_CELLS):
        own, here = (
            range(number * cpus, (number + 1) * cpus),
            len(range(number, servers, NUMA_CELLS)),
        )
        used = here * SERVER["MEMORY_MB"]
        pages = objects.NUMAPagesTopology(
            size_kb=4, total=memory * 256, used=used * 256, reserved=0
        )
        cells.append(
            objects.NUMACell(
                id=number,
                cpuset=set(),
                pcpuset=set(own),
                pinned_cpus=set(own[: here * SERVER["VCPU"]]),
                siblings=[{cpu} for cpu in own],
                cpu_usage=0,
                memory=memory,
                memory_usage=used,
                mempages=[pages],
                socket=number,
            )
        )
    return json.dumps(objects.NUMATopology(cells=cells).obj_to_primitive())


def _node(host: str, servers: int) -> dict[str, Any]:
    used = Counter({name: amount * servers for name, amount in SERVER.items()})
    return {
        "uuid": node_of(host),
        "host": host,
        "hypervisor_hostname": host,
        "hypervisor_type": "fake",
        "hypervisor_version": 1,
        "cpu_info": "{}",
        "supported_instances": json.dumps([["x86_64", "fake", "hvm"]]),
        "stats": json.dumps({"num_instances": servers}),
        "metrics": "[]",
        "mapped": 1,
        "vcpus": HOST["VCPU"],
        "vcpus_used": used["VCPU"],
        "memory_mb": HOST["MEMORY_MB"],
        "memory_mb_used": used["MEMORY_MB"],
        "free_ram_mb": HOST["MEMORY_MB"] - used["MEMORY_MB"],
        "local_gb": HOST["DISK_GB"],
        "local_gb_used": used["DISK_GB"],
        "free_disk_gb": HOST["DISK_GB"] - used["DISK_GB"],
        **{f"{name}_allocation_ratio": 1.0 for name in ("cpu", "ram", "disk")},
    }
