"""Nova's fake hypervisor, with the sandbox's host size and its fault switches."""

from pathlib import Path
from typing import Any

from nova.virt import fake

from nova_vnf_scheduler.sandbox.faults import Fault, Faults
from nova_vnf_scheduler.sandbox.settings import HOST_VCPUS


class Hypervisor(fake.FakeDriver):
    vcpus = HOST_VCPUS
    memory_mb = 64 * 1024
    local_gb = 1024

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._faults = Faults(Path.cwd())

    def get_host_ip_addr(self) -> str:
        return "127.0.0.1"

    def spawn(self, context: Any, instance: Any, *args: Any, **kwargs: Any) -> None:
        # The fake driver also spawns at the end of a migration, which is no build.
        if instance.task_state in ("spawning", "rebuild_spawning"):
            self._faults.hold(Fault.HOLD_BUILD, self._host, instance.uuid)
            if self._faults.is_set(Fault.FAIL_BUILD, self._host):
                raise RuntimeError("The sandbox was told to fail this build.")
        super().spawn(context, instance, *args, **kwargs)

    def live_migration(
        self,
        context: Any,
        instance: Any,
        dest: str,
        post_method: Any,
        recover_method: Any,
        block_migration: bool = False,
        migrate_data: Any = None,
    ) -> None:
        self._faults.hold(Fault.HOLD_LIVE_MIGRATION, self._host, instance.uuid)
        if self._faults.is_set(Fault.FAIL_LIVE_MIGRATION, self._host):
            recover_method(context, instance, dest, migrate_data)
            return
        self.destroy(context, instance, network_info=None)
        post_method(context, instance, dest, block_migration, migrate_data)
