"""What `lldpctl -f json` or `-f json0` prints, alone or as `ansible --tree` saves it."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.formats.document import error_at
from nova_vnf_scheduler.formats.importers.speeds import parse_speed

_MEDIUM = re.compile(r"([0-9.]{1,6})(G?)(?:ig)?base", re.IGNORECASE)


class Chassis(NamedTuple):
    name: str  # blank if it sends none
    id: str


class Neighbour(NamedTuple):
    interface: str  # our own
    chassis: Chassis
    port: str  # its ID
    port_description: str
    capacity: int | None
    forwards: bool | None  # None if it does not say what it can do
    is_lldp: bool  # and not CDP or the like


class Failed(Exception):
    """The file says that the command did not run."""


def read_neighbours(text: str, source: str) -> list[Neighbour]:
    data = _json(text, source)
    if isinstance(data, dict) and "lldp" not in data:
        if data.get("unreachable") or data.get("failed") or data.get("rc"):
            raise Failed
        if isinstance(data.get("stdout"), str):
            data = _json(data["stdout"], f"{source}, stdout")
    if not isinstance(data, dict) or "lldp" not in data:
        raise errors.InvalidInput(f"{source}: not the output of lldpctl -f json")
    found = []
    for name, interface in _named(_one(data["lldp"]).get("interface"), "chassis"):
        chassis_name, chassis = next(_named(interface.get("chassis"), "id"), ("", {}))
        port, identity = _one(interface.get("port")), _value(chassis.get("id"))
        if not (name and (chassis_name or identity)):
            raise errors.InvalidInput(f"{source}: a neighbour lacks its interface or its chassis")
        capabilities = _all(chassis.get("capability"))
        forwards = any(
            each.get("type") in ("Bridge", "Router") and each.get("enabled") in (True, "on")
            for each in capabilities
        )
        found.append(
            Neighbour(
                name,
                Chassis(chassis_name, identity.lower()),
                _value(port.get("id")),
                _value(port.get("descr")),
                _capacity(_value(_one(port.get("auto-negotiation")).get("current"))),
                forwards if capabilities else None,
                interface.get("via", "LLDP") == "LLDP",
            )
        )
    return found


def _json(text: str, source: str) -> Any:
    if not text.strip():
        raise Failed
    try:
        return json.loads(text, strict=False)
    except (ValueError, RecursionError) as error:
        cause = f"not valid JSON ({getattr(error, 'msg', 'too large')}); expected lldpctl -f json"
        raise error_at(source, getattr(error, "lineno", None), cause) from None


def _all(given: Any) -> list[dict[str, Any]]:
    """`json0` has a list everywhere, and `json` only where there are several."""
    items = given if isinstance(given, list) else [given]
    return [item for item in items if isinstance(item, dict)]


def _one(given: Any) -> dict[str, Any]:
    return next(iter(_all(given)), {})


def _value(given: Any) -> str:
    value = _one(given).get("value", given)
    return " ".join(str(value).split()) if isinstance(value, str | int) else ""


def _named(given: Any, key: str) -> Iterator[tuple[str, dict[str, Any]]]:
    """Objects that have `key`. In `json`, one with a name is wrapped in a mapping from that."""
    for item in _all(given):
        if key in item and key not in _one(item[key]):
            yield _value(item.get("name")), item
        else:
            yield from (
                (name.strip(), each) for name, inner in item.items() for each in _all(inner)
            )


def _capacity(medium: str) -> int | None:
    """From the like of "10GigBaseSR - R fiber over 850 nm optics"."""
    try:
        return parse_speed(match[1] + match[2]) if (match := _MEDIUM.match(medium)) else None
    except ValueError:
        return None
