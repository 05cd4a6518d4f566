"""What an NFV sandbox adds: its hardware, aggregates, flavors and images, and Nova's options.

Nova leaves sharing providers out when a request names its host, so `--host` fails for pooled hosts.
"""

import json
from collections.abc import Sequence

from nova_vnf_scheduler.sandbox.settings import Flavor

# In each of a host's NUMA cells. Flavors do not divide these, so a host's totals overstate it.
NUMA_CELLS = 2
DEDICATED_CPUS = 6
HUGE_PAGES = 3
# On the hosts that have them. All devices are in NUMA cell 0.
DEVICES = 2
DEVICE = {"vendor_id": "8086", "product_id": "0b30"}
GPUS = 3
CPU_TRAIT = "HW_CPU_X86_AVX512F"
# Of a host, or of the pool that several share.
DISK_GB = 100
POOL = "disk-pool"

# The positions of the hosts that have each feature. The pattern repeats after PERIOD hosts.
PERIOD = 12
FEATURES = {
    "devices": (0, 1, 3, 6, 7, 9),
    "gpus": (1, 2, 4, 8, 10),
    "avx512": (2, 3, 7, 11),
    "fast": (1, 4, 7, 10),
    "general": (0, 1, 2, 6, 7, 8),
    "pooled": (3, 4, 5),
    "dedicated": (9, 10, 11),
}
# Features that are host aggregates, with their metadata or with the projects that may use them.
AGGREGATES = {
    "fast": {"tier": "fast"},
    # AggregateInstanceExtraSpecsFilter looks here for every extra spec that has no scope.
    "gpus": {"group_policy": "isolate"},
}
TENANTS = {"general": ("demo", "other"), "pooled": ("demo", "other"), "dedicated": ("other",)}

_PINNED = {"hw:cpu_policy": "dedicated"}
FLAVORS = {
    "pinned": Flavor(4, specs=_PINNED),
    "pinned-small": Flavor(2, specs=_PINNED),
    "hugepages": Flavor(1, ram=2048, specs={"hw:mem_page_size": "1GB"}),
    "pci": Flavor(2, specs=_PINNED | {"pci_passthrough:alias": "accelerator:1"}),
    "vgpu": Flavor(1, specs={"resources:VGPU": "1"}),
    "vgpu-pair": Flavor(
        1, specs={"resources1:VGPU": "1", "resources2:VGPU": "1", "group_policy": "isolate"}
    ),
    "fast": Flavor(2, specs={"aggregate_instance_extra_specs:tier": "fast"}),
    "big-disk": Flavor(1, disk=40),
}
IMAGES = {
    "pinning": {"hw_cpu_policy": "dedicated"},
    "avx512": {f"trait:{CPU_TRAIT}": "required"},
}

FILTERS = ("AggregateInstanceExtraSpecsFilter", "NUMATopologyFilter", "PciPassthroughFilter")
_ALIAS = {"name": "accelerator", "device_type": "type-PCI", "numa_policy": "required", **DEVICE}
OPTIONS = f"""[DEFAULT]
compute_driver = sandbox_nfv.NfvHypervisor
[pci]
device_spec = {json.dumps(DEVICE)}
alias = {json.dumps(_ALIAS)}
"""
SCHEDULER_OPTIONS = """[scheduler]
limit_tenants_to_placement_aggregate = true
[filter_scheduler]
# The hosts of cell2 cannot reach the scheduler.
track_instance_changes = false
"""


def features(hosts: Sequence[str]) -> dict[str, list[str]]:
    return {
        host: [name for name, positions in FEATURES.items() if position % PERIOD in positions]
        for position, host in enumerate(hosts)
    }


def cells(hosts: Sequence[str]) -> dict[str, Sequence[str]]:
    half = (len(hosts) + 1) // 2
    return {"cell1": hosts[:half], "cell2": hosts[half:]}
