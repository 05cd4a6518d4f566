"""Small, nearly full clouds with a host or a rack to empty, and a brute-force way out of them."""

import contextlib
import functools
import itertools
import math
import random
from collections import Counter

from nova_vnf_scheduler import errors
from tests import recount
from tests.unit.service.world import HOSTS, PARENTS, World, function, topology_of

MAX_LEAVING = 5


class Emptying:
    """`members` are (chain, role, vCPUs, server); a state gives each of them a host."""

    def __init__(self, seed):
        self.draw, self.world, self.specs = random.Random(seed), World(), {}
        self.cloud = self.world.cloud
        self.world.load(topology_of(**dict.fromkeys(PARENTS, self.draw.choice([1500, 2500]))))
        for _ in range(self.draw.randint(2, 4)):
            self._admit()
        machines = self.cloud.machines
        self.members = [(m.group, m.role, m.vcpus, name) for name, m in machines.items()]
        self.start = self.state()
        self.is_dead = self.draw.random() < 0.4
        host = self.draw.choice(self.start or HOSTS)
        rack = {each for each in HOSTS if PARENTS[each] == PARENTS[host]}
        is_rack = self.draw.random() < 0.3 and sum(h in rack for h in self.start) <= MAX_LEAVING
        self.closed = rack if is_rack else {host}
        self.leaving = [n for n, host in enumerate(self.start) if host in self.closed]
        self._tighten()
        (self.cloud.down if self.is_dead else self.cloud.disabled).update(self.closed)

    def _admit(self):
        draw = self.draw
        ratio, flavor = draw.choice([0.5, 1, 2, 4]), draw.choice(["small", "small", "large"])
        spec = {
            "ingress": draw.choice([100, 300, 600]),
            "steering": draw.choice(["local", "hashed"]),
            "functions": [function(capacity=400, ratio=ratio, flavor=flavor)],
            "app": {
                "count": draw.randint(1, 3),
                "internal": draw.choice([0, 200, 700]),
                "external": draw.choice([50, 300]),
                "flavor": "small",
            },
            "accepts": ["*"],
        }
        spec |= {"within": "rack"} if draw.random() < 0.2 else {}
        if self.specs and draw.random() < 0.25:
            spec["talks_to"] = [draw.choice(sorted(self.specs))]
        with contextlib.suppress(errors.DoesNotFit):
            chain = self.world.admit(spec)
            self.specs[chain] = spec
            self.world.fill(chain)

    def _tighten(self):
        """Leave little room, and little on the links, beyond what the chains have."""
        draw = self.draw
        free = self.cloud.free()
        self.room = {h: min(free[h]["VCPU"], draw.choice([1, 2, 3, 4, 4, 4])) for h in HOSTS}
        self.world.leave_room(**self.room)
        loads = self.loads(self.start)
        spare = [0, 300, 700, 1200, 2000, 3000]
        self.capacity = {n: math.ceil(max(loads[n])) + 1 + draw.choice(spare) for n in PARENTS}
        self.capacity["core"] = math.inf
        assert self.world.load(topology_of(**self.capacity)).is_loaded
        self.world.reconcile()

    def state(self):
        return tuple(self.cloud.machines[name].host for *_, name in self.members)

    def loads(self, state):
        chains = {chain: (spec, []) for chain, spec in self.specs.items()}
        for (chain, role, _, _), host in zip(self.members, state, strict=True):
            chains[chain][1].append((role, host))
        return recount.recount(PARENTS, chains)

    def has_room(self, state):
        taken = Counter()
        for number in self.leaving:
            taken[state[number]] += self.members[number][2]
        return all(taken[host] <= self.room[host] for host in taken.keys() - self.closed)

    def fits(self, state):
        # The ledger rounds each conversation up by itself.
        loads = self.loads(state)
        return all(max(loads[link]) <= self.capacity[link] + 0.005 for link in PARENTS)

    def keeps_within(self, state):
        racks = {(m[0], PARENTS[host]) for m, host in zip(self.members, state, strict=True)}
        spanned = Counter(chain for chain, _ in racks)
        return all(spanned[chain] == 1 for chain, spec in self.specs.items() if "within" in spec)

    def has_a_safe_way(self):
        """Each member that must leave moves once. Live ones go one at a time, within the links."""
        targets = [host for host in HOSTS if host not in self.closed]

        def moved(state, hosts):
            return tuple(hosts.get(number, host) for number, host in enumerate(state))

        if self.is_dead:
            plans = itertools.product(targets, repeat=len(self.leaving))
            ends = (moved(self.start, dict(zip(self.leaving, p, strict=True))) for p in plans)
            return any(self.has_room(e) and self.keeps_within(e) and self.fits(e) for e in ends)

        @functools.cache
        def leads_out(state):
            left = [number for number in self.leaving if state[number] in self.closed]
            steps = (moved(state, {number: host}) for number in left for host in targets)
            is_safe = self.has_room(state) and self.fits(state)
            return is_safe and (any(map(leads_out, steps)) if left else self.keeps_within(state))

        return leads_out(self.start)

    def ask_in_any_order(self):
        """Evacuations are asked for once, and overlap. Refused migrations are asked for again."""
        names = [self.members[number][3] for number in self.leaving]
        self.draw.shuffle(names)
        self.was_overdrawn = False
        for name in names * (1 if self.is_dead else len(names)):
            if self.cloud.machines[name].host in self.closed:
                with contextlib.suppress(errors.DoesNotFit, errors.Conflict):
                    self.world.start_move(name, evacuate=self.is_dead)
                self._check()
                if not self.is_dead or self.draw.random() < 0.5:
                    self._land()
        self._land()
        self.was_overdrawn |= bool(self.world.reconcile().overdrafts)
        return self.closed.isdisjoint(self.state())

    def _land(self):
        for name, machine in self.cloud.machines.items():
            if machine.target:
                self.world.land(name, machine.target)
        self.was_overdrawn |= not (self.is_dead or self.fits(self.state()))

    def _check(self):
        links = self.world.links().items()
        self.was_overdrawn |= any(max(load) > self.capacity[link] for link, load in links)
