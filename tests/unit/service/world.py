"""The service on a real ledger, with a cloud in memory behind its `Cloud` interface.

These tests are about the ledger's rules. How Nova behaves is tested in tests/functional.
"""

import dataclasses
import itertools
from collections import Counter

from nova_vnf_scheduler import conf
from nova_vnf_scheduler.formats.chain import parse_chain
from nova_vnf_scheduler.formats.topology import parse_topology
from nova_vnf_scheduler.ledger import schema
from nova_vnf_scheduler.ledger.database import Ledger
from nova_vnf_scheduler.ledger.entry import Flavor, GroupPolicy
from nova_vnf_scheduler.service.cloud import (
    Group,
    HostState,
    Offers,
    Rooms,
    Server,
    ServerState,
    Veto,
)
from nova_vnf_scheduler.service.context import Service
from nova_vnf_scheduler.service.hosts.candidates import Request
from nova_vnf_scheduler.service.operations import admit, lease, move, reload
from nova_vnf_scheduler.service.operations.reconcile import reconcile

VCPUS = {"small": 1, "large": 2, "huge": 3}
HOST_VCPUS = 4
PARENTS = {
    "core": None,
    **{f"rack{rack}": "core" for rack in range(3)},
    **{f"h{host}": f"rack{host // 2}" for host in range(6)},
}
HOSTS = [name for name in PARENTS if name.startswith("h")]


def topology_of(parents=PARENTS, **uplinks):
    document = {"switches": {"core": {}}, "hosts": {}}
    for name, parent in parents.items():
        if parent:
            section = document["hosts" if name in HOSTS else "switches"]
            section[name] = {"parent": parent, "uplink": uplinks.get(name, 2000)}
    return parse_topology(document)


def function(name="fw", capacity=1000, flavor="small", **keys):
    return {"name": name, "capacity": capacity, "flavor": flavor, **keys}


def tight(count=2, flavor="small", internal=5000, **keys):
    """A chain whose app servers exchange more than a link carries."""
    app = {"count": count, "internal": internal, "external": 10, "flavor": flavor}
    return {"app": app | keys}


@dataclasses.dataclass
class Machine:
    group: str
    role: str
    vcpus: int
    state: ServerState = ServerState.SCHEDULING
    host: str | None = None
    target: str | None = None
    is_evacuating: bool = False

    @property
    def hosts(self):
        return [host for host in (self.host, self.target) if host]


class MemoryCloud:
    def __init__(self):
        self.machines = {}
        self.group_by_id = {}
        self.disabled = set()
        self.down = set()
        self.cell_is_down = False
        self.trials = []
        self.refuses = lambda host, vcpus: False

    def free(self):
        used = Counter()
        for machine in self.machines.values():
            used.update(dict.fromkeys(machine.hosts, machine.vcpus))
        return {host: {"VCPU": HOST_VCPUS - used[host]} for host in HOSTS}

    def fitting(self, vcpus):
        free = self.free()
        return [h for h in HOSTS if free[h]["VCPU"] >= vcpus and h not in self.disabled | self.down]

    def vcpus(self, ask):
        return self.machines[ask.server].vcpus if ask.server else VCPUS[ask.flavor_id]

    def within(self, topology, node):
        return self

    def offers(self, asks):
        hosts = {ask: self.fitting(self.vcpus(ask)) for ask in asks}
        rooms = self.rooms({host for some in hosts.values() for host in some})
        return Offers(hosts, rooms, set(HOSTS) - self.disabled - self.down)

    def rooms(self, hosts):
        return Rooms({host: self.free()[host] for host in hosts})

    def try_hosts(self, trials):
        self.trials.append(trials)
        return list(map(self._veto, trials))

    def _veto(self, trial):
        for size in range(1, len(trial.new) + 1):
            for some in itertools.combinations(trial.new, size):
                if sum(map(self.vcpus, some)) > self.free()[trial.host]["VCPU"]:
                    return Veto(some, "Placement")
                if self.refuses(trial.host, sorted(map(self.vcpus, (*trial.held, *some)))):
                    return Veto(some, "TestFilter")
        return None

    def hosts(self, names=None):
        states = dict.fromkeys(HOSTS, HostState.IN_SERVICE)
        states |= dict.fromkeys(self.disabled, HostState.DISABLED)
        return states | dict.fromkeys(self.down, HostState.DOWN)

    def groups(self, ids):
        return {
            group.id: dataclasses.replace(group, members=self.members(group.id))
            for group in self.group_by_id.values()
            if group.id in ids
        }

    def members(self, group_id):
        return tuple(name for name, machine in self.machines.items() if machine.group == group_id)

    def groups_of_project(self, project_id):
        return self.groups(self.group_by_id).values()

    def delete_group(self, group_id):
        self.group_by_id.pop(group_id, None)

    def servers(self, ids):
        return {name: self._server(self.machines.get(name)) for name in ids}

    def _server(self, machine):
        if self.cell_is_down:
            return Server(ServerState.UNKNOWN)
        if machine is None:
            return Server(ServerState.GONE)
        ends = tuple(machine.hosts) if machine.target else ()
        return Server(machine.state, machine.host, "project", ends, ends, machine.is_evacuating)

    def resources_of(self, server):
        return {"VCPU": self.machines[server].vcpus}

    def set_role(self, server, role):
        self.machines[server].role = role

    def role_of(self, server):
        return self.machines[server].role


class World:
    def __init__(self, url="sqlite://", **overrides):
        self.now = 1000.0
        self.cloud = MemoryCloud()
        self.ledger = Ledger(url, timeout=60)
        self.service = Service(self.ledger, self.cloud, conf.defaults(**overrides), self._tick)
        self._numbers = itertools.count()
        schema.upgrade(self.ledger)
        self.load(topology_of())

    def _tick(self):
        self.now += 0.001
        return self.now

    def load(self, topology, force=False):
        return reload.load_topology(self.ledger, topology, force=force, dry_run=False)

    def entry(self, chain_id):
        return self.ledger.read(lambda reader: reader.entry(chain_id))

    def links(self):
        reserved = self.ledger.read(lambda reader: reader.reserved())
        return {link: tuple(rate / 1000 for rate in load.peak) for link, load in reserved.items()}

    def reconcile(self):
        return reconcile(self.service)

    def leave_room(self, **vcpus):
        """Other servers take all that is free but this."""
        for host, free in self.cloud.free().items():
            taken = free["VCPU"] - vcpus.get(host, 0)
            self.cloud.machines[f"other-{host}"] = Machine("", "", taken, ServerState.PLACED, host)

    def create_group(self, policy=None):
        name = f"g{next(self._numbers)}"
        group = Group(name, name, "project", "user", policy or GroupPolicy(), (), self.now)
        self.cloud.group_by_id[name] = group
        return name

    def admit(self, spec, policy=None):
        name = self.create_group(policy)
        try:
            self.put(name, spec)
        except Exception:
            self.cloud.delete_group(name)
            raise
        return name

    def put(self, chain_id, spec, dry_run=False, **options):
        chain = parse_chain(spec)
        flavors = {r.name: Flavor(r.flavor, {"VCPU": VCPUS[r.flavor]}) for r in chain.roles}
        group = self.cloud.groups([chain_id])[chain_id]
        application = admit.Application(group, chain, flavors, **options)
        return admit.admit(self.service, application, dry_run=dry_run).entry

    def _request(self, name, hosts):
        machine = self.cloud.machines[name]
        zones = dict.fromkeys(hosts, "nova")
        return Request(name, "project", machine.group, {"VCPU": machine.vcpus}, zones)

    def create(self, chain_id, role):
        name = f"s{next(self._numbers)}"
        vcpus = self.entry(chain_id).flavors[role].resources["VCPU"]
        self.cloud.machines[name] = Machine(chain_id, role, vcpus)
        return name

    def lease(self, name, count=1):
        machine = self.cloud.machines[name]
        request = self._request(name, self.cloud.fitting(machine.vcpus))
        return lease.lease(
            self.service, lease.Boot(**vars(request), role=machine.role, count=count)
        )

    def land(self, name, host):
        machine = self.cloud.machines[name]
        machine.state, machine.host, machine.target = ServerState.PLACED, host, None
        machine.is_evacuating = False

    def boot(self, chain_id, role, count=1):
        names = [self.create(chain_id, role) for _ in range(count)]
        try:
            # Reversed, as Nova may take the hosts in any order.
            hosts = dict(zip(names, reversed(self.lease(names[0], count)), strict=True))
        except Exception:
            for name in names:
                self.cloud.machines[name].state = ServerState.REFUSED
            raise
        if count > 1:
            lease.name_servers(self.service, chain_id, names[0], hosts)
        for name, host in hosts.items():
            self.land(name, host)
        return names

    def fill(self, chain_id):
        slots = [slot for slot in self.entry(chain_id).slots if slot.is_free]
        return [self.boot(chain_id, slot.role)[0] for slot in slots if slot.role != "standby"]

    def start_move(self, name, to=HOSTS, evacuate=False):
        machine = self.cloud.machines[name]
        before = dataclasses.replace(machine)
        machine.state, machine.is_evacuating = ServerState.MOVING, evacuate
        if evacuate:
            self.cloud.down.add(machine.host)
        hosts = [h for h in self.cloud.fitting(machine.vcpus) if h != machine.host and h in to]
        try:
            machine.target = move.move(self.service, self._request(name, hosts))
        finally:
            if not machine.target:
                self.cloud.machines[name] = before
        return machine.target

    def migrate(self, name, to=HOSTS):
        self.land(name, self.start_move(name, to))

    def evacuate(self, name):
        self.land(name, self.start_move(name, evacuate=True))

    def shelve(self, name):
        machine = self.cloud.machines[name]
        machine.state, machine.host = ServerState.SHELVED, None
