"""The fabric of a stress run, and the chains that it asks for."""

from __future__ import annotations

import random

from nova_vnf_scheduler.formats.chain import parse_chain
from nova_vnf_scheduler.formats.topology import parse_topology
from nova_vnf_scheduler.model.chain import Chain

WORKERS = 8
# Each worker gives up a chain this many requests later, which asks for more than fits.
LIFETIME = 6
HOST_SLOTS = 8
MEMBER = {"VCPU": 1}
TOPOLOGY = parse_topology(
    {
        "switches": {"core": {}}
        | {f"pod{p}": {"parent": "core", "uplink": "16G"} for p in range(2)}
        | {f"rack{r}": {"parent": f"pod{r // 2}", "uplink": "10G"} for r in range(4)},
        "hosts": {f"host{r}[0-3]": {"parent": f"rack{r}", "uplink": "4G"} for r in range(4)},
    }
)


def chain_of(seed: int, name: str) -> Chain:
    draw = random.Random(f"{seed}/{name}")
    app = {"count": draw.randint(1, 4), "internal": draw.randint(0, 500), "external": 100}
    functions = [{"name": "fw", "capacity": 1000, "ratio": draw.choice([0.7, 1])}]
    return parse_chain({"ingress": draw.randint(500, 2500), "functions": functions, "app": app})
