"""Views and changes as cliff columns: lines in a table, and the API's structures in JSON."""

from __future__ import annotations

import json
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import yaml
from cliff import columns

from nova_vnf_scheduler.client.chains import ChainView

Fields = tuple[Sequence[str], Sequence[Any]]
Table = tuple[Sequence[str], Sequence[Sequence[Any]]]


class Structure(columns.FormattableColumn[Any]):
    def __init__(self, value: Any, lines: Callable[[Any], Sequence[str]]) -> None:
        super().__init__(value)
        self._lines = lines

    def human_readable(self) -> str:
        value = self.machine_readable()
        return "\n".join(map(printable, self._lines(value))) if value else ""


def printable(text: str) -> str:
    """Text that cannot steer a terminal."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def cell(value: Any, formatter: str) -> Any:
    """Keep users' text from becoming code in what will read this format."""
    if formatter == "shell" and isinstance(value, Structure):
        value = json.dumps(value.machine_readable())
    if not isinstance(value, str) or formatter in ("json", "yaml"):
        return value
    text = printable(value)
    if formatter == "shell":
        # cliff escapes only the double quote.
        return re.sub(r"[\\$`]", r"\\\g<0>", text)
    if formatter == "csv" and text.lstrip().startswith(("=", "+", "-", "@")):
        return f"'{text}"
    return text


def chain_fields(view: ChainView) -> Fields:
    return _fields(
        view.to_dict(),
        order=lambda order: [", ".join(order)],
        roles=_each(_role),
        members=_each(_member),
        periods=_each(_period),
        links=lambda links: [f"{name}: {_loads(load)}" for name, load in links.items()],
        migrations=_each(_move),
        warnings=_each(str),
        definition=_yaml,
    )


def change_fields(change: Mapping[str, Any]) -> Fields:
    return _fields(
        change,
        add=_each(_slot),
        remove=_each(_slot),
        move=_each(_move),
        links=_each(lambda link: f"{link['name'] or link['level']}: {_loads(link, sign='+')}"),
    )


def _fields(data: Mapping[str, Any], **lines: Callable[[Any], Sequence[str]]) -> Fields:
    values = [
        Structure(value, lines[key]) if key in lines else value for key, value in data.items()
    ]
    return list(data), values


def _each(line: Callable[[Any], str]) -> Callable[[Any], Sequence[str]]:
    return lambda items: [line(item) for item in items]


def _role(role: Mapping[str, Any]) -> str:
    parts = (("flavor", role["flavor_id"]), ("image", role["image"]))
    details = "".join(f", {name} {value}" for name, value in parts if value)
    # A cloud with release 1 has none of these keys.
    if volume := role.get("boot_from_volume"):
        details += f", from a volume of {volume} GB"
    if networks := role.get("networks"):
        details += f", on {' + '.join(networks)}"
    if surge := role.get("surge"):
        details += f", surge {surge}"
    return f"{role['name']}: {role['count']}{details}"


def _where(slot: Mapping[str, Any]) -> str:
    server = f" {slot['server']}" if slot["server"] else ""
    return server + (f" on {slot['host']}" if slot["host"] else "")


def _slot(slot: Mapping[str, Any]) -> str:
    return f"{slot['role']}{_where(slot)}"


def _member(member: Mapping[str, Any]) -> str:
    lacks = [key for key in ("policed", "routed") if member["server"] and member.get(key) is False]
    warning = "".join(f", not {key}" for key in lacks)
    return f"{member['role']}: {member['state']}{_where(member)}{warning}"


def _move(move: Mapping[str, Any]) -> str:
    hosts = f" from {move['from']} to {move['to']}" if move["to"] else ""
    return f"{move['role']} {move['server']}{hosts}"


def _period(period: Mapping[str, Any]) -> str:
    members = ", ".join(f"{count} {role}" for role, count in period["members"].items())
    return f"{period['hours']} UTC: {_mbit(period['ingress'])} Mbit/s needs {members}"


def _loads(load: Mapping[str, float], sign: str = "") -> str:
    return f"{_mbit(load['up'], sign)} up, {_mbit(load['down'], sign)} down (Mbit/s)"


def _mbit(rate: float, sign: str = "") -> str:
    return f"{rate:{sign}.3f}".rstrip("0").rstrip(".") if rate else "0"


def _yaml(definition: Any) -> Sequence[str]:
    text = yaml.safe_dump(definition, sort_keys=False, default_flow_style=None, allow_unicode=True)
    return text.splitlines()
