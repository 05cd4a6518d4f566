"""Refuses early the servers that Nova's quota is sure to refuse, and leaves the rest to Nova.

Legacy quotas count a flavor's own CPUs and RAM. Unified limits count what a server asks of
Placement, where a pinned CPU is no VCPU. Nova reports both kinds under the same names.
"""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from keystoneauth1 import exceptions as auth_exceptions
from openstack import exceptions as sdk_exceptions

from nova_vnf_scheduler import errors


class Batch(NamedTuple):
    """Servers of one kind. A flavor or an image that is unknown is None."""

    servers: int
    flavor: Any
    image: Any


def check(connection: Any, nova: Any, batches: Sequence[Batch]) -> None:
    limits = {limit.name: limit.value for limit in nova.limits.get().absolute}
    for resource in ("Instances", "Cores", "RAM"):
        most = limits.get(f"maxTotal{resource}", limits.get(f"maxTotal{resource}Size", -1))
        left = max(0, most - limits.get(f"total{resource}Used", 0))
        amount = sum(batch.servers * _legacy(batch).get(resource, 0) for batch in batches)
        # Unified limits report 0 for one that nobody has registered, so Nova must judge that.
        if most <= 0 or amount <= left:
            continue
        unified = sum(batch.servers * _unified(batch).get(resource, 0) for batch in batches)
        if unified < amount and _may_be_unified(connection):
            amount = unified
        if amount > left:
            unit = " MiB" if resource == "RAM" else ""
            raise errors.OverQuota(
                f"The servers need {amount}{unit} of the project's {resource.lower()} quota, "
                f"but only {left} of {most} are left."
            )


def _may_be_unified(connection: Any) -> bool:
    """Nova does not name its quota driver, but unified limits must be registered in Keystone."""
    try:
        names = {limit.resource_name for limit in connection.identity.registered_limits()}
    except (sdk_exceptions.SDKException, auth_exceptions.ClientException):
        return True
    return not names.isdisjoint({"class:VCPU", "class:MEMORY_MB"})


def _legacy(batch: Batch) -> dict[str, int]:
    flavor = batch.flavor
    return {"Instances": 1} | ({"Cores": flavor.vcpus, "RAM": flavor.ram} if flavor else {})


def _unified(batch: Batch) -> dict[str, int]:
    # Nova's policy may hide the extra specs, and with them what the flavor asks for.
    if not hasattr(batch.flavor, "extra_specs"):
        return {"Instances": 1}
    # The SDK has some of an image's properties as attributes, and the rest under `properties`.
    image = batch.image.to_dict() | (batch.image.properties or {}) if batch.image else {}
    asked = placement_request(batch.flavor, image)
    return {"Instances": 1, "Cores": asked.get("VCPU", 0), "RAM": asked["MEMORY_MB"]}


def placement_request(flavor: Any, image: Mapping[str, str]) -> dict[str, int]:
    """A server's VCPU and MEMORY_MB, as in Nova's `ResourceRequest`, which clients lack."""
    specs = flavor.extra_specs
    asked: dict[str, int] = {}
    for key, value in specs.items():
        match = re.fullmatch(r"resources[\w-]*:(VCPU|PCPU|MEMORY_MB)", key)
        if match and value.strip().isdecimal():
            asked[match[1]] = asked.get(match[1], 0) + int(value)
    policy = specs.get("hw:cpu_policy") or image.get("hw_cpu_policy")
    if policy == "mixed":
        masks = (
            specs.get("hw:cpu_dedicated_mask"),
            image.get("hw_cpu_realtime_mask"),
            specs.get("hw:cpu_realtime_mask"),
        )
        asked["VCPU"] = flavor.vcpus - _count_pinned(next(filter(None, masks), "^"), flavor.vcpus)
    elif policy != "dedicated" and "PCPU" not in asked:
        asked.setdefault("VCPU", flavor.vcpus)
    asked.setdefault("MEMORY_MB", flavor.ram)
    return asked


def _count_pinned(mask: str, cpus: int) -> int:
    """Of a mask such as "2-5,^3". One that starts with an exclusion starts from all CPUs."""
    chosen = set(range(cpus)) if mask.strip().startswith("^") else set()
    excluded: set[int] = set()
    for caret, first, last in re.findall(r"(\^?)\s*([0-9]+)(?:\s*-\s*([0-9]+))?", mask):
        numbers = range(int(first), min(int(last or first) + 1, cpus))
        (excluded if caret else chosen).update(numbers)
    return len(chosen - excluded)
