"""How the time to import a cable list grows with ten times the hosts."""

from __future__ import annotations

import gc
import itertools
import statistics
import time
from collections.abc import Iterator
from typing import Any

from nova_vnf_scheduler.formats.importers.cables import import_cables
from nova_vnf_scheduler.formats.importers.job import Job
from nova_vnf_scheduler.formats.topology import topology_yaml

HOSTS_PER_RACK = 40
RACKS_PER_POD = 25
SPINES = CORES = 4
TARGET = 12


def _cables(hosts: int) -> Iterator[str]:
    """A Clos of three tiers, with hosts on pairs of leaves and one in four on a storage network."""
    yield "a,port a,b,port b,speed"
    for host in range(hosts):
        rack, port = divmod(host, HOSTS_PER_RACK)
        for nic, side in enumerate("ab"):
            yield f"node{host},eth{nic},leaf{rack}{side},swp{port},25G"
        if host % 4 == 0:
            yield f"node{host},eth2,storage-sw{rack // 4},swp{host},100G"
    racks = range(-(-hosts // HOSTS_PER_RACK))
    for rack, side, spine in itertools.product(racks, "ab", range(SPINES)):
        pod, port = divmod(rack, RACKS_PER_POD)
        yield f"leaf{rack}{side},up{spine},spine{pod}-{spine},swp{port}{side},100G"
    pods = range(-(-len(racks) // RACKS_PER_POD))
    for pod, spine, core in itertools.product(pods, range(SPINES), range(CORES)):
        yield f"spine{pod}-{spine},up{core},core{core},swp{pod}/{spine},400G"


def _seconds(text: str, hosts: int) -> float:
    gc.collect()
    start = time.process_time()
    topology = import_cables(text, Job("cables"))
    topology_yaml(topology)
    seconds = time.process_time() - start
    assert len(topology.hosts) == hosts
    return seconds


def measure(hosts: int, rounds: int) -> dict[str, Any]:
    texts = {count: "\n".join(_cables(count)) for count in (hosts // 10, hosts)}
    runs = [[_seconds(text, count) for count, text in texts.items()] for _ in range(rounds)]
    few, many = map(statistics.median, zip(*runs, strict=True))
    return {"hosts": list(texts), "seconds": [few, many], "ratio": many / few, "target": TARGET}


def describe(results: dict[str, Any]) -> str:
    runs = zip(results["hosts"], results["seconds"], strict=True)
    lines = [f"{hosts} hosts: {seconds:.2f} s of CPU" for hosts, seconds in runs]
    return "\n".join([*lines, f"Ratio {results['ratio']:.1f}; the target is at most {TARGET}."])
