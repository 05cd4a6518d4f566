"""Problems for the planner's tests: written out, or drawn at random."""

import dataclasses
from fractions import Fraction

import numpy as np

from nova_vnf_scheduler.formats.chain import parse_chain
from nova_vnf_scheduler.formats.topology import parse_topology
from nova_vnf_scheduler.model.demand import Conversation, placement_of
from nova_vnf_scheduler.model.load import DailyLoad, Load
from nova_vnf_scheduler.model.room import Room
from nova_vnf_scheduler.planning import planner
from nova_vnf_scheduler.planning.offline import Datacenter

STRATEGIES = ["auto", "emb", "exact", "milp", "preplanned", "stratos"]
STEERINGS = ["local", "hashed", "any"]


def tree(pods=1, racks=2, hosts=2, slots=4, **uplinks):
    """Nodes are p0, p0r0 and p0r0h0. An uplink is given by node, or by pod, rack or host."""
    document = {"switches": {"core": {"uplink": uplinks.get("core")}}, "hosts": {}}
    parents = [""]
    for level, count in (("pod", pods), ("rack", racks), ("host", hosts)):
        names = {f"{parent}{level[0]}{n}": parent for parent in parents for n in range(count)}
        for name, parent in names.items():
            node = {"parent": parent or "core", "uplink": uplinks.get(name, uplinks.get(level))}
            if level == "host":
                document["hosts"][name] = {**node, "slots": slots}
            else:
                document["switches"][name] = node
        parents = list(names)
    return parse_topology(document)


def problem(topology, chain, **changes):
    sized = planner.sized(parse_chain(chain))
    return dataclasses.replace(Datacenter(topology).problem(sized), **changes)


def random_topology(rng, hosts, **top):
    def link(parent, least, most):
        uplink = rng.choice([None, *(rng.randrange(least, most, 50) for _ in range(6))])
        return {"parent": parent, "uplink": uplink, "cost": rng.choice([None] * 5 + [0, 3, 0.5])}

    switches = {"core": {}, "p0": link("core", 400, 2500), "p1": link("core", 400, 2500)}
    switches |= {f"r{n}": link(f"p{n // 2}", 200, 1500) for n in range(3)}
    parents = ["r0", "r1", "r2"] * 4 + ["p1", "core"]
    leaves = {
        f"h{n}": {**link(rng.choice(parents), 100, 1200), "slots": rng.choice([0, 1, 2, 2, 3, 4])}
        for n in range(hosts)
    }
    return parse_topology({**top, "switches": switches, "hosts": leaves})


def random_chain(rng, topology, most):
    def maybe(chance, **keys):
        return keys if rng.random() < chance else {}

    def role():
        limit = {rng.choice(["host", "rack"]): rng.randint(1, most)}
        return {"count": rng.randint(1, most), **maybe(0.15, max_per=limit)}

    names = [f"f{n}" for n in range(rng.randint(1, most))]
    functions = [
        {
            "name": name,
            "capacity": rng.choice([300, 500, 1000]),
            "ratio": rng.choice([1, 1, 0.5, 1.2, 0]),
            **role(),
            **maybe(0.3, next={later: rng.randint(1, 3) for later in names[n + 1 :]}),
            **maybe(0.1, ingress=100),
            **maybe(0.08, extra={"count": 1, "probability": rng.choice([0.01, 0.5])}),
        }
        for n, name in enumerate(names)
    ]
    app = {**role(), "internal": rng.choice([0, 100, 300]), "external": rng.choice([0, 70])}
    ends = dict(zip(["source", "destination"], rng.sample(list(topology.nodes), 2), strict=True))
    return {
        "functions": functions,
        "ingress": rng.randrange(100, 600, 50),
        "steering": rng.choice(["local", "hashed"]),
        **maybe(0.5, app=app),
        **maybe(0.2, periods=[{"hours": "08-20", "ingress": rng.choice([50, 550])}]),
        **maybe(0.1, within=rng.randint(1, 2)),
        **maybe(0.15, **ends),
    }


def plain_case(rng, hosts, most):
    topology = random_topology(rng, hosts)
    return topology, random_chain(rng, topology, most)


def random_case(rng, hosts, most):
    """A topology and a chain, with any steering and anywhere for the outside."""
    outside = rng.choice(["core", "p0", "r2", "h0"]) if rng.random() < 0.3 else None
    reservable = rng.choice([None, None, "90%"])
    topology = random_topology(rng, hosts, outside=outside, reservable=reservable)
    chain = random_chain(rng, topology, most) | {"steering": rng.choice(STEERINGS)}
    can_reply = "app" in chain and "source" not in chain
    if can_reply and all(each["ratio"] for each in chain["functions"]) and rng.random() < 0.6:
        chain |= {"replies": "through", "app": chain["app"] | {"external": rng.choice([70, 200])}}
    return topology, chain


def random_problem(rng, hosts=5, most=2, draw=random_case):
    """With any mix of what a problem can hold."""
    topology, chain = draw(rng, hosts, most)
    base = problem(topology, chain, min_utilisation=None)
    roles, changes = base.sized.roles, {}
    members = [role for role, count in base.sized.members.items() for _ in range(count)]
    for link in rng.sample(list(topology.nodes), 3):
        day, night = (Load(rng.randrange(200_000), rng.randrange(200_000)) for _ in range(2))
        base.fabric.reserve({link: DailyLoad.of([night] * 8 + [day] * 12 + [night] * 4)})
    if rng.random() < 0.4:
        changes["room"] = Room(
            ("MEMORY_MB", "VCPU"),
            np.array([[rng.randint(0, 9), rng.randint(2, 9)] for _ in topology.hosts]),
            np.array([[rng.randint(0, 3), rng.randint(1, 3)] for _ in roles]),
            np.array([[rng.random() < 0.85 for _ in topology.hosts] for _ in roles]),
        )
    for field in ("pinned", "previous"):
        if rng.random() < 0.25:
            some = rng.sample(members, rng.randint(1, len(members)))
            changes[field] = placement_of(roles, [(r, rng.choice(topology.hosts)) for r in some])
    if "previous" in changes:
        changes["migration_cost"] = rng.choice([0, 100, 5000])
    if rng.random() < 0.2:
        peers = [[rng.choice(topology.hosts)] for _ in range(2)]
        steering, outbound = base.sized.chain.steering, rng.random() < 0.5
        changes["conversations"] = [
            Conversation(roles[0], peers, Fraction(100_000), steering, outbound)
        ]
    return dataclasses.replace(base, **changes)


def among_twins(rng):
    """More members than brute force can place, in racks of few kinds of host."""
    topology = tree(racks=rng.randint(1, 4), hosts=rng.randint(3, 9), host=rng.choice([600, 2000]))
    chain = random_chain(rng, topology, 3) | {"steering": rng.choice(STEERINGS)}
    base = problem(topology, chain, min_utilisation=None)
    base.room.free[:, 0] = rng.choices([1, 2, rng.randint(2, 4)], [1, 1, 6], k=len(topology.hosts))
    return base
