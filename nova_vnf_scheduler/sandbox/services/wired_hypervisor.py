"""The sandbox's hypervisor, whose servers are namespaces on their Neutron ports."""

import base64
import functools
import hashlib
import hmac
from pathlib import Path
from typing import Any

from nova_vnf_scheduler.guest.user_data import has_agent
from nova_vnf_scheduler.sandbox.services import hypervisor
from nova_vnf_scheduler.sandbox.settings import PASSWORD, RUNS
from nova_vnf_scheduler.sandbox.wired.guests import Guests, Interface, Software
from nova_vnf_scheduler.sandbox.wired.namespaces import Namespaces


@functools.cache
def _shared_guests() -> Guests:
    """One for all hosts, between which servers move."""
    return Guests(Namespaces(Path.cwd()))


class Hypervisor(hypervisor.Hypervisor):
    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._guests = _shared_guests()

    def spawn(self, context: Any, instance: Any, *args: Any, **kwargs: Any) -> None:
        """The fake driver also ends every kind of migration with this."""
        super().spawn(context, instance, *args, **kwargs)
        # An evacuated server starts afresh, wherever it still runs.
        if instance.task_state == "rebuild_spawning":
            self._guests.stop(instance.uuid)
        if kwargs.get("power_on", True):
            self._run(instance, kwargs.get("network_info") or instance.get_network_info())

    def finish_revert_migration(
        self, context: Any, instance: Any, network_info: Any, *args: Any, **kwargs: Any
    ) -> None:
        super().finish_revert_migration(context, instance, network_info, *args, **kwargs)
        self._run(instance, network_info)

    def power_on(
        self, context: Any, instance: Any, network_info: Any, *args: Any, **kwargs: Any
    ) -> None:
        super().power_on(context, instance, network_info, *args, **kwargs)
        self._run(instance, network_info)

    def power_off(self, instance: Any, *args: Any, **kwargs: Any) -> None:
        super().power_off(instance, *args, **kwargs)
        self._guests.stop(instance.uuid, on=self._host)

    def destroy(
        self, context: Any, instance: Any, network_info: Any, *args: Any, **kwargs: Any
    ) -> None:
        super().destroy(context, instance, network_info, *args, **kwargs)
        # Only a live migration gives none, and its server keeps running.
        if network_info is not None:
            self._guests.stop(instance.uuid, on=self._host)

    def attach_interface(self, context: Any, instance: Any, image_meta: Any, vif: Any) -> None:
        self._run(instance, [vif])

    def detach_interface(self, context: Any, instance: Any, vif: Any) -> None:
        self._guests.unplug(instance.uuid, vif["id"])

    def _run(self, instance: Any, vifs: Any) -> None:
        self._guests.run_on(self._host, instance.uuid, map(_interface, vifs), _software(instance))


def _software(instance: Any) -> Software:
    signature = hmac.new(PASSWORD.encode(), instance.uuid.encode(), hashlib.sha256)
    identity = {
        "X-Instance-ID": instance.uuid,
        "X-Tenant-ID": instance.project_id,
        "X-Instance-ID-Signature": signature.hexdigest(),
    }
    is_steered = has_agent(base64.b64decode(instance.user_data or ""))
    return Software(
        instance.system_metadata.get(f"image_{RUNS}", ""), identity if is_steered else {}
    )


def _interface(vif: Any) -> Interface:
    subnets = [subnet for subnet in vif["network"]["subnets"] if subnet["version"] == 4]
    addresses = tuple(
        f"{ip['address']}/{subnet['cidr'].partition('/')[2]}"
        for subnet in subnets
        for ip in subnet["ips"]
    )
    gateways = (subnet["gateway"]["address"] for subnet in subnets if subnet["gateway"])
    mtu = vif["network"].get_meta("mtu")
    return Interface(vif["id"], vif["address"], mtu, addresses, next(gateways, None))
