"""What servers are booted with, looked up and checked before the first is created."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from novaclient import exceptions
from openstack import exceptions as sdk_exceptions
from oslo_utils import units

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.client import quota
from nova_vnf_scheduler.formats.numbers import quote
from nova_vnf_scheduler.guest.user_data import with_agent
from nova_vnf_scheduler.model.chain import Chain

# Nova takes 65,535 bytes of base64.
MAX_USER_DATA = 65535 // 4 * 3

Nics = str | list[dict[str, str]]


@dataclass(frozen=True, kw_only=True)
class BootOptions:
    """The same for every server. Images, networks and security groups are names or IDs."""

    image: str | None = None
    """For the roles that name none."""

    networks: Sequence[str] | None = None
    """For the roles that have none. Empty for no port; the default is the project's only one."""

    security_groups: Sequence[str] = ()
    key_name: str | None = None
    user_data: bytes | None = None
    config_drive: bool = False
    steer: bool = False
    """Install the agent that routes a member's traffic, beside `user_data`."""


class Order(NamedTuple):
    """The servers to boot for one role."""

    servers: int
    flavor: str | None
    image: str | None = None
    volume: int | None = None
    """The size in GB of a new root volume."""
    networks: tuple[str, ...] = ()


class Preflight:
    def __init__(self, connection: Any, nova: Any, options: BootOptions) -> None:
        self._connection = connection
        self._nova = nova
        self._options = options
        self._images: dict[str, Any] = {}
        self._ports = functools.cache(self._find_ports)

    def arguments(self, chain: Chain, orders: Mapping[str, Order]) -> dict[str, dict[str, Any]]:
        """For each role ordered, what novaclient's `servers.create` needs besides a name."""
        if self._options.steer and not chain.address:
            raise errors.InvalidInput('only a chain with an "address" can be steered')
        flavors = self._flavors()
        return {
            role: {
                **_root_disk(self._image_id(chain, role, order, flavors), order.volume),
                "flavor": order.flavor,
                "availability_zone": chain.availability_zone,
                "nics": self._nics(chain, role, order),
                **self._shared_arguments,
            }
            for role, order in orders.items()
        }

    def check_quota(self, orders: Mapping[str, Order]) -> None:
        flavors = self._flavors()
        batches = [
            quota.Batch(order.servers, flavors.get(order.flavor), self._image(order))
            for order in orders.values()
        ]
        quota.check(self._connection, self._nova, batches)

    def _image_id(
        self, chain: Chain, role: str, order: Order, flavors: Mapping[str | None, Any]
    ) -> str:
        key = f"{role}.image"
        if not (order.image or self._options.image):
            raise chain.invalid(key, 'it has no "image"; add one, or pass --image')
        try:
            image = self._image(order)
            _check_image(image, flavors.get(order.flavor), order.volume)
        except errors.InvalidInput as error:
            if order.image:
                raise chain.invalid(key, str(error)) from None
            raise
        return str(image.id)

    def _image(self, order: Order) -> Any:
        name = order.image or self._options.image
        if name and name not in self._images:
            self._images[name] = _find(self._connection.image.find_image, "image", name)
        return self._images[name] if name else None

    def _flavors(self) -> dict[str | None, Any]:
        """By ID, or else by name. One that is missing is for the compute API to report.

        Read each time, since a flavor may be deleted and made again.
        """
        flavors = self._nova.flavors.list(is_public=None)
        return {each.name: each for each in flavors} | {each.id: each for each in flavors}

    @functools.cached_property
    def _shared_arguments(self) -> dict[str, Any]:
        options = self._options
        user_data = checked_user_data(options.user_data, steer=options.steer)
        if options.key_name:
            self._check_key(options.key_name)
        return {
            "security_groups": [
                _find(self._connection.network.find_security_group, "security group", name).id
                for name in options.security_groups
            ],
            "key_name": options.key_name,
            "userdata": user_data,
            "config_drive": options.config_drive,
        }

    def _check_key(self, name: str) -> None:
        try:
            known = [key.name for key in self._nova.keypairs.list()]
        except exceptions.Forbidden:
            return
        if name not in known:
            raise errors.InvalidInput(f"there is no key pair {quote(name)}")

    def _nics(self, chain: Chain, role: str, order: Order) -> Nics:
        if not order.networks:
            given = self._options.networks
            return self._ports(None if given is None else tuple(given))
        try:
            return self._ports(order.networks)
        except errors.InvalidInput as error:
            is_own = any(each.name == role and each.networks for each in chain.roles)
            raise chain.invalid(f"{role}.networks" if is_own else "network", str(error)) from None

    def _find_ports(self, names: tuple[str, ...] | None) -> Nics:
        if names is None:
            self._check_one_network()
            return "auto"
        if not names and self._options.security_groups:
            raise errors.InvalidInput("servers with no network can have no security group")
        networks = [_find(self._connection.network.find_network, "network", n) for n in names]
        for name, network in zip(names, networks, strict=True):
            if not network.subnet_ids:
                raise errors.InvalidInput(f"network {quote(name)} has no subnet")
        return [{"net-id": network.id} for network in networks] or "none"

    def _check_one_network(self) -> None:
        """Nova chooses among the project's networks and the shared ones only if there is one."""
        networks = self._connection.network.networks
        project = self._connection.current_project_id
        own = networks(project_id=project, is_shared=False, is_admin_state_up=True)
        if len([*own, *networks(is_shared=True)]) > 1:
            raise errors.InvalidInput(
                "the project can use several networks; pass --network or --no-network, "
                'or give the chain a "network"'
            )


def checked_user_data(own: bytes | None, *, steer: bool) -> bytes | None:
    user_data = with_agent(own) if steer else own
    if len(user_data or b"") > MAX_USER_DATA:
        what = "the user data, with the agent," if steer else "the user data"
        raise errors.InvalidInput(f"{what} is past Nova's {MAX_USER_DATA} bytes")
    return user_data


def _find(finder: Callable[..., Any], kind: str, name: str) -> Any:
    try:
        found = finder(name, ignore_missing=True) if name else None
    except sdk_exceptions.DuplicateResource:
        raise errors.InvalidInput(f"more than one {kind} is named {quote(name)}") from None
    # The SDK first tries the name as a URL path, where "." finds the whole collection.
    if found is None or name not in (found.id, found.name):
        raise errors.InvalidInput(f"there is no {kind} {quote(name)}")
    return found


def _root_disk(image_id: str, volume: int | None) -> dict[str, Any]:
    if volume is None:
        return {"image": image_id}
    root = {
        "boot_index": 0,
        "source_type": "image",
        "uuid": image_id,
        "destination_type": "volume",
        "volume_size": volume,
        # Or each failed build and each retired member would leave a volume behind.
        "delete_on_termination": True,
    }
    return {"image": None, "block_device_mapping_v2": [root]}


def _check_image(image: Any, flavor: Any, volume: int | None) -> None:
    name = quote(image.name or image.id)
    if image.status != "active":
        raise errors.InvalidInput(f"image {name} is {image.status}, not active")

    def require(needs: int | None, unit: str, giver: str, has: int) -> None:
        # A flavor with no disk takes the image's size.
        if has and (needs or 0) > has:
            raise errors.InvalidInput(f"image {name} needs {needs} {unit}, but {giver} has {has}")

    if volume:
        content = math.ceil(max(image.size or 0, image.virtual_size or 0) / units.Gi)
        require(max(image.min_disk or 0, content), "GiB of disk", '"boot_from_volume"', volume)
    if flavor:
        giver = f"flavor {quote(flavor.name)}"
        require(image.min_ram, "MiB of RAM", giver, flavor.ram)
        if not volume:
            require(image.min_disk, "GiB of disk", giver, flavor.disk)
