"""A half-full cloud in this process, with a stock scheduler and one that has the plugin."""

from __future__ import annotations

import contextlib
import dataclasses
import time
import uuid
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from typing import Any
from unittest import mock

import numpy as np
import oslo_messaging
from nova import context, objects, rpc
from nova.conf import CONF
from nova.objects.base import NovaObjectSerializer
from nova.scheduler import manager, rpcapi

from nova_vnf_scheduler.cloud import requests
from nova_vnf_scheduler.cloud.adapter import process_service
from nova_vnf_scheduler.formats.chain import parse_chain
from nova_vnf_scheduler.formats.topology import parse_topology
from nova_vnf_scheduler.ledger.entry import Entry, Flavor, GroupPolicy, Slot, SlotState
from nova_vnf_scheduler.ledger.transaction import Reader, Writer
from nova_vnf_scheduler.model import sizing
from nova_vnf_scheduler.model.demand import members_of
from nova_vnf_scheduler.model.fabric import Fabric
from nova_vnf_scheduler.model.room import Room
from nova_vnf_scheduler.model.topology import Topology
from nova_vnf_scheduler.planning import planner
from nova_vnf_scheduler.planning.problem import Problem
from nova_vnf_scheduler.scheduler import prefilter
from nova_vnf_scheduler.service import reservations
from nova_vnf_scheduler.service.operations import admit, drain, intents, reload
from nova_vnf_scheduler.service.operations.boot import ROLE_HINT
from nova_vnf_scheduler.simulation.benchmarks.scheduler import records
from nova_vnf_scheduler.simulation.benchmarks.scheduler.records import (
    PROJECT,
    SERVER,
    SERVERS_PER_HOST,
)

RACK_HOSTS = 40
POD_RACKS = 5
# One chain in this many has no servers yet, so that ordinary servers meet held room.
UNBOOTED_EVERY = 10
# 20 members. The firewalls' flavor differs, so admission asks Placement twice.
CHAIN = {
    "ingress": "2G",
    "functions": [
        {"name": "fw", "capacity": "500M", "flavor": "firewall"},
        {"name": "ids", "capacity": "500M", "ratio": 0.8, "flavor": "server"},
    ],
    "app": {"count": 12, "internal": "300M", "external": "150M", "flavor": "server"},
}
# 8 members, so that 20 of these take half of a rack.
SMALL_CHAIN = {
    "ingress": "1G",
    "functions": [{"name": "fw", "capacity": "500M", "flavor": "server"}],
    "app": {"count": 6, "internal": "300M", "external": "150M", "flavor": "server"},
}


def topology_of(hosts: int) -> Topology:
    racks = range(-(-hosts // RACK_HOSTS))
    switches: dict[str, Any] = {"core": {}}
    switches |= {f"pod{r // POD_RACKS}": {"parent": "core", "uplink": "160G"} for r in racks}
    switches |= {f"rack{r}": {"parent": f"pod{r // POD_RACKS}", "uplink": "40G"} for r in racks}
    below = {
        f"host{h}": {"parent": f"rack{h // RACK_HOSTS}", "uplink": "10G"} for h in range(hosts)
    }
    return parse_topology({"switches": switches, "hosts": below})


class BenchCloud:
    def __init__(self, urls: Mapping[str, str], *, is_pinned: bool) -> None:
        # As in nova-api, it puts its questions to the scheduler over RPC.
        self.service = process_service()
        self.context = context.get_admin_context()
        self.context.project_id = self.context.user_id = PROJECT
        self.hosts = 0
        self.chains = 0
        self._flavors = {name: self._flavor(name, is_pinned) for name in _RAM}
        self._with_plugin = manager.SchedulerManager()
        self._stock = _stock_scheduler()
        # Placement fills its tables of classes and traits as it starts.
        self._records = records.Records(urls, is_pinned=is_pinned)

    def _flavor(self, name: str, is_pinned: bool) -> Any:
        sizes = {"vcpus": SERVER["VCPU"], "memory_mb": _RAM[name], "root_gb": SERVER["DISK_GB"]}
        flavor = objects.Flavor(self.context, name=name, flavorid=name, ephemeral_gb=0, **sizes)
        flavor.extra_specs = {"hw:cpu_policy": "dedicated"} if is_pinned else {}
        flavor.create()
        return objects.Flavor.get_by_flavor_id(self.context, name)

    @contextlib.contextmanager
    def serving(self) -> Iterator[None]:
        target = oslo_messaging.Target(topic=rpcapi.RPC_TOPIC, server=CONF.host)
        server = rpc.get_server(target, [self._with_plugin], NovaObjectSerializer())
        server.start()
        try:
            yield
        finally:
            server.stop()
            server.wait()

    def grow(self, hosts: int, chain: Any = CHAIN, *, is_booted: bool = False) -> list[Entry]:
        """Add hosts up to that number, and chains that take half of each new host."""
        topology = topology_of(hosts)
        reload.load_topology(self.service.ledger, topology, force=False, dry_run=False)
        entries = list(self._fill(topology, chain, is_booted))
        booted = Counter(slot.host for entry in entries for slot in entry.slot_of.values())
        for servers in range(SERVERS_PER_HOST):
            new = [host for host in topology.hosts[self.hosts :] if booted[host] == servers]
            self._records.add_hosts(topology, new, servers)
        self._records.add_chains(entries)

        def write(writer: Writer) -> None:
            for entry in entries:
                reservations.record(writer, None, entry)

        self.service.ledger.write(write)
        self.hosts, self.chains = hosts, self.chains + len(entries)
        if CONF.filter_scheduler.track_instance_changes:
            self._tell_schedulers(topology)
        return entries

    def add_rack_to_drain(self) -> str:
        """With small chains, whose servers have the stored requests by which Nova moves them."""
        rack = -(-self.hosts // RACK_HOSTS)
        self.grow(rack * RACK_HOSTS)
        entries = self.grow((rack + 1) * RACK_HOSTS, SMALL_CHAIN, is_booted=True)
        self._records.add_requests(
            [self._member_spec(e, slot.role, slot.server) for e in entries for slot in e.slots]
        )
        return f"rack{rack}"

    def plan_drain(self, rack: str) -> int:
        """The number of moves."""
        return len(drain.drain(self.service, rack, dry_run=True).moves)

    def _fill(self, topology: Topology, chain: Any, is_booted: bool) -> Iterator[Entry]:
        sized = sizing.size(parse_chain(chain))
        fabric = Fabric(topology, self.service.ledger.read(Reader.reserved))
        free = np.full(len(topology.hosts), SERVERS_PER_HOST // 2, np.int64)
        free[: self.hosts] = 0
        needs = dict.fromkeys(sized.roles, self._planned_flavor("server"))
        for number in range(int(free.sum()) // sum(sized.counts)):
            plan = planner.plan(Problem(fabric, sized, Room.of_slots(free, len(sized.roles))))
            fabric.reserve(plan.charges)
            slots = [Slot(n, *each) for n, each in enumerate(members_of(sized.roles, plan.new))]
            for slot in slots:
                free[topology.span[slot.host]] -= 1
            if is_booted or number % UNBOOTED_EVERY:
                placed = SlotState.PLACED
                slots = [dataclasses.replace(s, state=placed, server=_new_id()) for s in slots]
            yield Entry(
                _new_id(), PROJECT, "filler", sized.chain, needs, GroupPolicy(), tuple(slots)
            )

    def _tell_schedulers(self, topology: Topology) -> None:
        """As compute services do. Until they have, Nova makes a query for each host."""
        on_host = defaultdict(list)
        for entry in self.service.ledger.read(Reader.entries):
            for server, slot in entry.slot_of.items():
                on_host[slot.host].append(server)
        for host in topology.hosts:
            servers = [objects.Instance(uuid=server) for server in on_host[host]]
            for scheduler in (self._stock, self._with_plugin):
                scheduler.update_instance_info(
                    self.context, host, objects.InstanceList(objects=servers)
                )
                scheduler.sync_instance_info(self.context, host, on_host[host])

    def _planned_flavor(self, name: str) -> Flavor:
        flavor = requests.find_flavor(self.context, name)
        spec = requests.new_spec(self.context, flavor, project_id=PROJECT)
        return Flavor(name, requests.resources_of(spec), requests.as_text(spec))

    def admit(self) -> Entry:
        """What nova-api does for a group with a chain."""
        chain = parse_chain(CHAIN)
        found = {name: self._planned_flavor(name) for name in _RAM}
        owner = {"project_id": PROJECT, "user_id": PROJECT}
        intent_id = intents.announce(self.service, PROJECT, PROJECT, "measured")
        group = objects.InstanceGroup(
            self.context, name="measured", policy="soft-affinity", **owner
        )
        group.create()
        needs = {role.name: found[role.flavor or ""] for role in chain.roles}
        ours = self.service.cloud.groups([group.uuid])[group.uuid]
        return admit.admit(
            self.service, admit.Application(ours, chain, needs, intent_id=intent_id)
        ).entry

    def forget_summary(self) -> None:
        self.service = dataclasses.replace(self.service)

    def release(self, entry: Entry) -> None:
        self.service.cloud.delete_group(entry.id)
        self.service.ledger.write(lambda w: reservations.erase(w, w.entry(entry.id) or entry))

    def _spec(self, flavor: str, server: str | None = None) -> Any:
        spec = requests.new_spec(self.context, self._flavors[flavor], project_id=PROJECT)
        spec.instance_uuid, spec.user_id = server or _new_id(), PROJECT
        return spec

    def _member_spec(self, entry: Entry, role: str, server: str | None = None) -> Any:
        spec = self._spec(entry.flavors[role].id or "", server)
        spec.instance_group = objects.InstanceGroup.get_by_uuid(self.context, entry.id)
        spec.instance_group.hosts = []
        spec.scheduler_hints = {"group": [entry.id], ROLE_HINT: [role]}
        return spec

    def _select(self, scheduler: Any, spec: Any) -> tuple[float, str]:
        started = time.perf_counter()
        [[selection, *_]] = scheduler.select_destinations(
            self.context,
            spec_obj=spec,
            instance_uuids=[spec.instance_uuid],
            return_objects=True,
            return_alternates=True,
        )
        return time.perf_counter() - started, selection.service_host

    def schedule_ordinary(self, *, is_stock: bool, host: str | None = None) -> float:
        spec = self._spec("server")
        spec.requested_destination = objects.Destination(host=host) if host else None
        with _without_prefilter() if is_stock else contextlib.nullcontext():
            seconds, _ = self._select(self._stock if is_stock else self._with_plugin, spec)
        self._stock.placement_client.delete_allocation_for_instance(
            self.context, spec.instance_uuid, force=True
        )
        return seconds

    def schedule_without_other_services(self, host: str) -> float:
        """What the floor would be if Nova loaded only its candidates' services."""

        def only_its_own(cell: Any, *_: Any, **__: Any) -> list[Any]:
            return [objects.Service.get_by_compute_host(cell, host)]

        with mock.patch.object(objects.ServiceList, "get_by_binary", only_its_own):
            return self.schedule_ordinary(is_stock=True, host=host)

    def schedule_member(self, entry: Entry, role: str) -> float:
        server = _new_id()
        objects.InstanceGroup.add_members(self.context, entry.id, [server])
        spec = self._member_spec(entry, role, server)
        seconds, host = self._select(self._with_plugin, spec)
        self._records.add_servers({spec.instance_uuid: host})
        return seconds


_RAM = {"server": SERVER["MEMORY_MB"], "firewall": SERVER["MEMORY_MB"] // 2}


def _new_id() -> str:
    return str(uuid.uuid4())


def _stock_scheduler() -> Any:
    options = CONF.filter_scheduler
    enabled = [name for name in options.enabled_filters if name != "VnfChainFilter"]
    CONF.set_override("enabled_filters", enabled, "filter_scheduler")
    CONF.set_override("weight_classes", options.weight_classes[:1], "filter_scheduler")
    return manager.SchedulerManager()


@contextlib.contextmanager
def _without_prefilter() -> Iterator[None]:
    (prefilter.novas_prefilters() or []).remove(prefilter.narrow)
    try:
        yield
    finally:
        prefilter.install()
