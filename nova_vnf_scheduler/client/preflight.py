"""What servers are booted with, looked up and checked before the first is created."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from novaclient import exceptions
from openstack import exceptions as sdk_exceptions

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.formats.numbers import quote
from nova_vnf_scheduler.model.chain import Chain

# Nova takes 65,535 bytes of base64.
MAX_USER_DATA = 65535 // 4 * 3


@dataclass(frozen=True, kw_only=True)
class BootOptions:
    """The same for every server. Images, networks and security groups are names or IDs."""

    image: str | None = None
    """For the roles that name none."""

    networks: Sequence[str] | None = None
    """Empty for no network. The default is the project's only network."""

    security_groups: Sequence[str] = ()
    key_name: str | None = None
    user_data: bytes | None = None
    config_drive: bool = False


class Order(NamedTuple):
    """The servers to boot for one role."""

    servers: int
    flavor: str | None


class Preflight:
    def __init__(self, connection: Any, nova: Any, options: BootOptions) -> None:
        self._connection = connection
        self._nova = nova
        self._options = options
        self._images: dict[str, Any] = {}

    def arguments(self, chain: Chain, orders: Mapping[str, Order]) -> dict[str, dict[str, Any]]:
        """For each role ordered, what novaclient's `servers.create` needs besides a name."""
        images = {role.name: role.image for role in chain.roles}
        return {
            role: {
                "image": self._image_id(chain, role, images.get(role), order.flavor),
                "flavor": order.flavor,
                "availability_zone": chain.availability_zone,
                **self._shared_arguments,
            }
            for role, order in orders.items()
        }

    def check_quota(self, orders: Mapping[str, Order]) -> None:
        needed = {"Instances": 0, "Cores": 0, "RAM": 0}
        for order in orders.values():
            needed["Instances"] += order.servers
            if flavor := self._flavor(order.flavor):
                needed["Cores"] += order.servers * flavor.vcpus
                needed["RAM"] += order.servers * flavor.ram
        limits = {limit.name: limit.value for limit in self._nova.limits.get().absolute}
        for resource, amount in needed.items():
            most = limits.get(f"maxTotal{resource}", limits.get(f"maxTotal{resource}Size", -1))
            left = max(0, most - limits.get(f"total{resource}Used", 0))
            # Unified limits report 0 for one that nobody has registered, so Nova must judge that.
            if most > 0 and amount > left:
                unit = " MiB" if resource == "RAM" else ""
                raise errors.OverQuota(
                    f"The servers need {amount}{unit} of the project's {resource.lower()} quota, "
                    f"but only {left} of {most} are left."
                )

    def _image_id(self, chain: Chain, role: str, named: str | None, flavor_name: str | None) -> str:
        key = f"{role}.image"
        name = named or self._options.image
        if not name:
            raise chain.invalid(key, 'it has no "image"; add one, or pass --image')
        try:
            if name not in self._images:
                self._images[name] = _find(self._connection.image.find_image, "image", name)
            _check_image(self._images[name], self._flavor(flavor_name))
        except errors.InvalidInput as error:
            if named:
                raise chain.invalid(key, str(error)) from None
            raise
        return str(self._images[name].id)

    def _flavor(self, name_or_id: str | None) -> Any:
        """None if it is unknown, which is for the compute API to report."""
        by_id = [flavor for flavor in self._flavors if flavor.id == name_or_id]
        by_name = [flavor for flavor in self._flavors if flavor.name == name_or_id]
        return next(iter(by_id + by_name), None)

    @cached_property
    def _flavors(self) -> list[Any]:
        return list(self._nova.flavors.list(is_public=None))

    @cached_property
    def _shared_arguments(self) -> dict[str, Any]:
        options = self._options
        if len(options.user_data or b"") > MAX_USER_DATA:
            raise errors.InvalidInput(f"the user data is past Nova's {MAX_USER_DATA} bytes")
        if options.security_groups and options.networks is not None and not options.networks:
            raise errors.InvalidInput("servers with no network can have no security group")
        if options.key_name:
            self._check_key(options.key_name)
        return {
            "nics": self._nics(),
            "security_groups": [
                _find(self._connection.network.find_security_group, "security group", name).id
                for name in options.security_groups
            ],
            "key_name": options.key_name,
            "userdata": options.user_data,
            "config_drive": options.config_drive,
        }

    def _check_key(self, name: str) -> None:
        try:
            known = [key.name for key in self._nova.keypairs.list()]
        except exceptions.Forbidden:
            return
        if name not in known:
            raise errors.InvalidInput(f"there is no key pair {quote(name)}")

    def _nics(self) -> str | list[dict[str, str]]:
        names = self._options.networks
        if names is None:
            self._check_one_network()
            return "auto"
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
                "the project can use several networks; pass --network or --no-network"
            )


def _find(finder: Callable[..., Any], kind: str, name: str) -> Any:
    try:
        found = finder(name, ignore_missing=True) if name else None
    except sdk_exceptions.DuplicateResource:
        raise errors.InvalidInput(f"more than one {kind} is named {quote(name)}") from None
    # The SDK first tries the name as a URL path, where "." finds the whole collection.
    if found is None or name not in (found.id, found.name):
        raise errors.InvalidInput(f"there is no {kind} {quote(name)}")
    return found


def _check_image(image: Any, flavor: Any) -> None:
    name = quote(image.name or image.id)
    if image.status != "active":
        raise errors.InvalidInput(f"image {name} is {image.status}, not active")
    if flavor is None:
        return
    for needs, has, unit in (
        (image.min_ram, flavor.ram, "MiB of RAM"),
        (image.min_disk, flavor.disk, "GiB of disk"),
    ):
        # A flavor with no disk takes the image's size.
        if has and (needs or 0) > has:
            raise errors.InvalidInput(
                f"image {name} needs {needs} {unit}, but flavor {quote(flavor.name)} has {has}"
            )
