"""Any sequence of operations keeps the promises: a stateful property test."""

import contextlib
from collections import Counter

from hypothesis import HealthCheck, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, rule

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.ledger.entry import ChainState, GroupPolicy
from nova_vnf_scheduler.service.cloud import ServerState
from nova_vnf_scheduler.service.operations.drain import drain
from nova_vnf_scheduler.service.operations.rebalance import rebalance
from tests import recount
from tests.seeds import seeds
from tests.unit.service.world import HOSTS, PARENTS, World, function, topology_of

NUMBERS = st.integers(0, 1000)
FLAVORS = st.sampled_from(["small", "small", "large"])
POLICIES = st.sampled_from([GroupPolicy()] * 4 + [GroupPolicy(max_per_host=2)])


def sometimes(keys):
    return st.one_of(st.just({}), st.just({}), keys)


@st.composite
def chains(draw):
    first = function("fw", draw(st.sampled_from([300, 700])), draw(FLAVORS))
    first |= draw(sometimes(st.just({"extra": {"count": 1, "probability": 0.5}})))
    first |= draw(sometimes(st.sampled_from([{"max_per": {n: 1}} for n in ("host", "rack")])))
    chain = {
        "ingress": draw(st.sampled_from([100, 500, 900])),
        "steering": draw(st.sampled_from(["local", "hashed"])),
        "functions": [first, *draw(st.lists(st.just(function("ids", ratio=0.7)), max_size=1))],
        "accepts": ["*"],
    }
    app = {"count": draw(st.integers(1, 2)), "external": 150, "flavor": "small"}
    app["internal"] = draw(st.sampled_from([400, 400, 5000]))
    hours = st.sampled_from(["08-20", "20-08"])
    chain |= draw(st.sampled_from([{}, {"app": app}]))
    chain |= draw(sometimes(hours.map(lambda h: {"periods": [{"hours": h, "ingress": 1000}]})))
    return chain | draw(sometimes(st.just({"within": "rack"})))


def pick(items, number):
    items = sorted(items)
    return items[number % len(items)] if items else None


class Promises(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.world = World()
        self.cloud = self.world.cloud
        self.specs = {}
        self.parents, self.uplinks = PARENTS, {}
        self.was_forced = False
        self.displaced = set()  # chains whose max_per a forced move or re-cabling may have broken
        self.bypassed = set()  # chains with a member that the ledger has yet to hear of

    @contextlib.contextmanager
    def may_be_refused(self):
        with contextlib.suppress(errors.DoesNotFit, errors.Conflict):
            yield

    def entries(self):
        return self.world.ledger.read(lambda reader: reader.entries())

    def live_chain(self, number):
        return pick(self.cloud.group_by_id, number)

    def machine(self, number, *states):
        return pick((n for n, m in self.cloud.machines.items() if m.state in states), number)

    def talking(self, spec, number, own=None):
        listeners = [entry.id for entry in self.entries() if entry.slots and entry.id != own]
        target = pick(listeners, number) if "app" in spec and number % 2 else None
        return spec | {"talks_to": [target]} if target else spec

    @initialize(specs=st.lists(chains(), min_size=2, max_size=2))
    def start_with_running_chains(self, specs):
        for spec in specs:
            self.admit(spec, GroupPolicy(), 1)
        for chain_id in self.specs:
            with self.may_be_refused():
                self.world.fill(chain_id)

    @rule(spec=chains(), policy=POLICIES, number=NUMBERS)
    def admit(self, spec, policy, number):
        spec = self.talking(spec, number)
        with self.may_be_refused():
            self.specs[self.world.admit(spec, policy)] = spec

    @rule(number=NUMBERS, spec=chains(), is_unified=st.booleans(), only_ingress=st.booleans())
    def change(self, number, spec, is_unified, only_ingress):
        if chain_id := self.live_chain(number):
            if only_ingress:
                spec = self.specs[chain_id] | {"ingress": spec["ingress"]}
            else:
                spec = self.talking(spec, number, chain_id)
            homes = {name: machine.hosts for name, machine in self.cloud.machines.items()}
            with self.may_be_refused():
                entry = self.world.put(chain_id, spec, is_unified=is_unified, migration_cost=1)
                self.specs[chain_id] = spec
                assert is_unified or not entry.pending_moves
                assert all(slot.host in homes[s] for s, slot in entry.slot_of.items() if homes[s])
                if "max_per" in spec["functions"][0] and chain_id not in self.displaced:
                    self.check_spreading(entry, spec["functions"][0]["max_per"])

    def check_spreading(self, entry, max_per):
        hosts = [slot.destination for slot in entry.planned_slots if slot.role == "fw"]
        nodes = hosts if "host" in max_per else [self.parents[host] for host in hosts]
        assert len(set(nodes)) == len(nodes)

    @rule(number=NUMBERS, is_batch=st.booleans())
    def boot(self, number, is_batch):
        free = Counter(
            (entry.id, slot.role)
            for entry in self.entries()
            for slot in entry.slots
            if slot.is_free and slot.role != "standby" and entry.id in self.cloud.group_by_id
        )
        if chosen := pick(free, number):
            with self.may_be_refused():
                self.world.boot(*chosen, count=free[chosen] if is_batch else 1)

    @rule(number=NUMBERS, host=st.sampled_from([None, *HOSTS]), evacuate=st.booleans())
    def start_move(self, number, host, evacuate):
        if name := self.machine(number, ServerState.PLACED, ServerState.SHELVED):
            evacuate |= self.cloud.machines[name].host in self.cloud.down
            evacuate &= self.cloud.machines[name].state is ServerState.PLACED
            with self.may_be_refused():
                self.world.start_move(name, [host] if host else HOSTS, evacuate)

    @rule(number=NUMBERS)
    def make_a_planned_move(self, number):
        entry = self.world.entry(self.live_chain(number) or "")
        slot = next(iter(entry.pending_moves), None) if entry else None
        machine = slot and self.cloud.machines.get(slot.server)
        if machine and machine.state is ServerState.PLACED:
            with self.may_be_refused():
                self.world.start_move(slot.server, [slot.goal])

    @rule(node=st.sampled_from(sorted(PARENTS.keys() - {"core"})), degrade=st.booleans())
    def start_a_drain(self, node, degrade):
        self.cloud.disabled |= {h for h in HOSTS if node in (h, self.parents[h])}
        self.start_first(drain(self.world.service, node, degrade=degrade).moves)

    @rule()
    def start_rebalancing(self):
        self.start_first(rebalance(self.world.service).moves)

    def start_first(self, moves):
        for mover, host in moves[:1]:
            with self.may_be_refused():
                self.world.start_move(mover.slot.server, [host], mover.is_down)

    @rule(host=st.sampled_from(HOSTS))
    def lose_a_host(self, host):
        self.cloud.down.add(host)

    @rule(number=NUMBERS, succeeds=st.booleans())
    def end_move(self, number, succeeds):
        if name := self.machine(number, ServerState.MOVING):
            machine = self.cloud.machines[name]
            self.world.land(name, machine.target if succeeds else machine.host or machine.target)

    @rule(number=NUMBERS, state=st.sampled_from([ServerState.SHELVED, ServerState.FAILED]))
    def shelve_or_fail(self, number, state):
        if name := self.machine(number, ServerState.PLACED):
            if state is ServerState.FAILED or self.bypassed:
                self.world.reconcile()
            self.cloud.machines[name].state, self.cloud.machines[name].host = state, None

    @rule(number=NUMBERS)
    def delete_server(self, number):
        self.cloud.machines.pop(pick(self.cloud.machines, number), None)

    @rule(number=NUMBERS)
    def delete_group(self, number):
        self.cloud.delete_group(self.live_chain(number))

    @rule(host=st.sampled_from(HOSTS))
    def toggle_host(self, host):
        self.cloud.disabled ^= {host}
        if host in self.cloud.down:
            self.cloud.down.remove(host)
            # Its stranded members run again, apart from those that were evacuated.
            self.was_forced |= any(map(self.is_halfway, self.entries()))

    def is_halfway(self, entry):
        stranded = [slot for slot in entry.slots if slot.is_stranded]
        return bool(stranded) and (
            not entry.awaits_evacuation or any(s.moving_to for s in stranded)
        )

    @rule(number=NUMBERS)
    def force_move(self, number):
        if name := self.machine(number, ServerState.PLACED):
            machine = self.cloud.machines[name]
            self.world.land(name, pick(self.cloud.fitting(machine.vcpus), number) or machine.host)
            self.was_forced = True
            if machine.role == "fw":
                self.displaced.add(machine.group)
            self.bypassed.add(machine.group)

    @rule(host=st.sampled_from(HOSTS), rack=st.integers(0, 2), rate=NUMBERS, force=st.booleans())
    def reload(self, host, rack, rate, force):
        parents = self.parents | {host: f"rack{rack}"}
        uplinks = self.uplinks | {host: 1000 + rate}
        outcome = self.world.load(topology_of(parents, **uplinks), force)
        if outcome.is_loaded:
            self.displaced |= {
                entry.id
                for entry in self.entries()
                for slot in entry.slots
                if parents != self.parents and host in (*slot.position, slot.goal)
            }
            self.parents, self.uplinks = parents, uplinks
            self.was_forced |= bool(outcome.harms)

    @rule()
    def reconcile_while_the_cell_is_down(self):
        before = {entry.id: entry.slot_of for entry in self.entries()}
        self.cloud.cell_is_down = True
        self.world.reconcile()
        self.cloud.cell_is_down = False
        after = {entry.id: entry.slot_of for entry in self.entries()}
        assert all(after.get(chain_id, {}) == slots for chain_id, slots in before.items())

    @rule(seconds=st.sampled_from([0, 4000]))
    def go_quiet_and_reconcile(self, seconds):
        self.world.now += seconds
        for name, machine in self.cloud.machines.items():
            if machine.target:
                self.world.land(name, machine.target)
        before = self.world.links()
        report = self.world.reconcile()
        for link, load in self.world.links().items():
            is_raised = any(
                now > then for now, then in zip(load, before.get(link, (0, 0)), strict=True)
            )
            assert self.was_forced or not is_raised
        self.bypassed.clear()
        assert not [change for change in report.changes if change.startswith("recounted")]
        assert not self.world.reconcile().changes

        entries = [entry for entry in self.entries() if entry.state is not ChainState.EXPIRED]
        running = {n: m.host for n, m in self.cloud.machines.items() if m.host}
        slots = [slot for entry in entries for slot in entry.slots]
        assert {s.server: s.host for s in slots if s.state.value == "placed"} == running
        assert all(entry.id in self.cloud.group_by_id or entry.slot_of for entry in entries)
        plans = {
            e.id: (self.specs[e.id], [(s.role, s.destination) for s in e.planned_slots])
            for e in entries
        }
        links = self.world.links()
        is_changing = any(slot.retiring or slot.goal for slot in slots)
        for link, expected in recount.recount(self.parents, plans).items():
            for reserved, true in zip(links.get(link, (0, 0)), expected, strict=True):
                assert reserved >= true - 1e-9
                assert is_changing or reserved <= true + 0.001 * len(entries)

    @invariant()
    def no_link_is_overdrawn(self):
        for link, load in self.world.links().items():
            assert self.was_forced or link == "core" or max(load) <= self.uplinks.get(link, 2000)

    @invariant()
    def members_are_only_where_the_ledger_has_charged(self):
        slots = {name: slot for entry in self.entries() for name, slot in entry.slot_of.items()}
        for name, machine in self.cloud.machines.items():
            if machine.hosts and machine.group not in self.bypassed:
                assert set(machine.hosts) <= set(slots[name].position)

    @invariant()
    def no_host_is_overfull(self):
        assert all(free["VCPU"] >= 0 for free in self.cloud.free().values())


TestPromises = Promises.TestCase
TestPromises.settings = settings(
    max_examples=len(seeds(20)),
    stateful_step_count=30,
    derandomize=True,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
