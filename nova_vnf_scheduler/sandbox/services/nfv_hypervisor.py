"""A fake hypervisor that reports an NFV host as libvirt does. Nova does all the claiming."""

import json
from typing import Any

from nova import objects
from oslo_utils import units

from nova_vnf_scheduler.sandbox import nfv
from nova_vnf_scheduler.sandbox.services import hosting
from nova_vnf_scheduler.sandbox.services.hypervisor import Hypervisor


class NfvHypervisor(Hypervisor):
    capabilities = Hypervisor.capabilities | {"supports_pcpus": True}
    local_gb = nfv.DISK_GB

    def init_host(self, host: str) -> None:
        super().init_host(host)
        self._features = nfv.features(hosting.all_hosts())[host]

    def get_available_resource(self, nodename: str) -> Any:
        cells = [self._numa_cell(number) for number in range(nfv.NUMA_CELLS)]
        devices = range(nfv.DEVICES if "devices" in self._features else 0)
        return super().get_available_resource(nodename) | {
            "numa_topology": objects.NUMATopology(cells=cells)._to_json(),
            "pci_passthrough_devices": json.dumps([_device(number) for number in devices]),
        }

    def update_provider_tree(self, tree: Any, nodename: str, allocations: Any = None) -> None:
        super().update_provider_tree(tree, nodename, allocations)
        inventory = tree.data(nodename).inventory
        inventory["PCPU"] = _inventory(nfv.NUMA_CELLS * nfv.DEDICATED_CPUS)
        if "pooled" in self._features:
            del inventory["DISK_GB"]
        tree.update_inventory(nodename, inventory)
        if "avx512" in self._features:
            tree.add_traits(nodename, nfv.CPU_TRAIT)
        for number in range(nfv.GPUS if "gpus" in self._features else 0):
            name = f"{nodename}_pci_0000_8{number}_00_0"
            if not tree.exists(name):
                tree.new_child(name, nodename)
            tree.update_inventory(name, {"VGPU": _inventory(1)})

    # With these two answers, Nova pins a live-migrating server anew at its destination.
    def check_can_live_migrate_destination(
        self, context: Any, instance: Any, *args: Any, **kwargs: Any
    ) -> Any:
        data = super().check_can_live_migrate_destination(context, instance, *args, **kwargs)
        if instance.numa_topology:
            data.dst_supports_numa_live_migration = True
        return data

    def check_can_live_migrate_source(
        self, context: Any, instance: Any, dest_check_data: Any, block_device_info: Any = None
    ) -> Any:
        if instance.numa_topology:
            dest_check_data.src_supports_numa_live_migration = True
        return dest_check_data

    def _numa_cell(self, number: int) -> Any:
        shared = self.vcpus // nfv.NUMA_CELLS
        size = shared + nfv.DEDICATED_CPUS
        cpus = range(number * size, (number + 1) * size)
        memory_mb = self.memory_mb // nfv.NUMA_CELLS
        small_kb = memory_mb * units.Ki - nfv.HUGE_PAGES * units.Mi
        return objects.NUMACell(
            id=number,
            socket=number,
            cpuset=set(cpus[:shared]),
            pcpuset=set(cpus[shared:]),
            siblings=[{cpu} for cpu in cpus],
            pinned_cpus=set(),
            cpu_usage=0,
            memory=memory_mb,
            memory_usage=0,
            mempages=[
                objects.NUMAPagesTopology(size_kb=size_kb, total=total, used=0, reserved=0)
                for size_kb, total in [(4, small_kb // 4), (units.Mi, nfv.HUGE_PAGES)]
            ],
            network_metadata=objects.NetworkMetadata(physnets=set(), tunneled=False),
        )


def _device(number: int) -> dict[str, Any]:
    return nfv.DEVICE | {
        "dev_id": f"pci_0000_1{number}_00_0",
        "address": f"0000:1{number}:00.0",
        "label": "label_{vendor_id}_{product_id}".format(**nfv.DEVICE),
        "dev_type": "type-PCI",
        "numa_node": 0,
    }


def _inventory(total: int) -> dict[str, float]:
    return {
        "total": total,
        "min_unit": 1,
        "max_unit": total,
        "step_size": 1,
        "allocation_ratio": 1.0,
        "reserved": 0,
    }
