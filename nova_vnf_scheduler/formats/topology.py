"""The topology file."""

from __future__ import annotations

import dataclasses
import itertools
import json
import math
from fractions import Fraction
from typing import Any

from nova_vnf_scheduler.formats import document, ranges
from nova_vnf_scheduler.formats.fields import MAX_TEXT, Field, suggestion
from nova_vnf_scheduler.formats.numbers import format_bandwidth, format_share, parse_share, quote
from nova_vnf_scheduler.formats.text import FilePath, read_text, source_name
from nova_vnf_scheduler.model.topology import (
    DEFAULT_SLOTS,
    MAX_DEPTH,
    WHOLE,
    Node,
    NotATree,
    Topology,
)

MAX_BYTES = 64 * 2**20
MAX_NODES = 250_000
MAX_VALUES = 7 * MAX_NODES
MAX_SLOTS = 100_000
MAX_COST = 10**9

KEYS = ("switches", "hosts", "levels", "reservable", "outside")
_SWITCH_KEYS = ("parent", "uplink", "cost", "reservable")
_HOST_KEYS = (*_SWITCH_KEYS, "slots")


def read_topology(path: FilePath) -> Topology:
    return parse_topology(read_text(path, MAX_BYTES), source_name(path))


def parse_topology(given: Any, source: str = "topology") -> Topology:
    """From YAML or JSON text, or from parsed JSON."""
    read = document.from_text if isinstance(given, str) else document.from_data
    return topology_of(Field(read(given, source, MAX_VALUES), source))


def topology_of(field: Field) -> Topology:
    top = field.record(KEYS)
    reservable = top.get("reservable", _share, WHOLE)
    nodes: dict[str, tuple[Node, Field]] = {}
    for section in ("switches", "hosts"):
        entries = top[section].entries()
        if not entries:
            raise top[section].error("at least one is needed")
        for pattern, entry in entries.items():
            template = _node(entry, reservable, is_host=section == "hosts")
            for name in _names(pattern, entry, len(nodes)):
                if twin := nodes.get(name.casefold()):
                    raise entry.error(f"{quote(name)} is already defined at {twin[1].place}")
                nodes[name.casefold()] = dataclasses.replace(template, name=name), entry
    for key, (node, entry) in nodes.items():
        parent = nodes.get((node.parent or "").casefold())
        if parent and parent[0].name != node.parent:
            nodes[key] = dataclasses.replace(node, parent=parent[0].name), entry
    found = [node for node, _ in nodes.values()]
    outside = top.get("outside", lambda field: _node_name(field, found), None)
    try:
        return Topology(found, top.get("levels", _levels, ()), outside, reservable)
    except NotATree as error:
        node, entry = nodes[error.node.casefold()]
        switches = [other.name for other, _ in nodes.values() if not other.is_host]
        unknown = node.parent and node.parent not in switches
        hint = suggestion(node.parent or "", switches) if unknown else ""
        raise entry.error(f"{error}{hint}") from None


def _node(entry: Field, reservable: Fraction, *, is_host: bool) -> Node:
    record = entry.record(_HOST_KEYS if is_host else _SWITCH_KEYS)
    return Node(
        name="",
        parent=record["parent"].text() if is_host else record.get("parent", Field.text, None),
        is_host=is_host,
        uplink=record.get("uplink", lambda field: math.floor(field.bandwidth()), None),
        cost=record.get("cost", _cost, None),
        slots=record.get("slots", lambda field: field.integer(0, MAX_SLOTS), DEFAULT_SLOTS),
        reservable=record.get("reservable", _share, reservable),
    )


def _share(field: Field) -> Fraction:
    return field.parsed(parse_share)


def _node_name(field: Field, nodes: list[Node]) -> str:
    names, given = {node.name.casefold(): node.name for node in nodes}, field.text()
    if given.casefold() not in names:
        raise field.error(f"there is no node {quote(given)}{suggestion(given, names.values())}")
    return names[given.casefold()]


def _cost(field: Field) -> Fraction:
    # With fifteen digits at most, it is still exact as a JSON number.
    return round(field.number(0, MAX_COST), 6)


def _names(pattern: str, entry: Field, defined: int) -> list[str]:
    pattern = pattern.strip()
    if not pattern or not pattern.isprintable():
        raise entry.error("a name is one printable line")
    try:
        names = ranges.expand(pattern, MAX_NODES, MAX_TEXT)
    except ValueError as error:
        raise entry.error(str(error)) from None
    if defined + len(names) > MAX_NODES:
        raise entry.error(f"the topology is past the limit of {MAX_NODES} nodes")
    return names


def _levels(field: Field) -> tuple[str, ...]:
    names = tuple(item.text() for item in field.items(MAX_DEPTH + 1))
    if len({name.casefold() for name in names}) < len(names) or any(map(str.isdigit, names)):
        raise field.error("level names must differ, and cannot be numbers")
    return names


def _share_unless(share: Fraction, default: Fraction) -> str | None:
    return None if share == default else format_share(share)


def settings_of(topology: Topology) -> dict[str, Any]:
    """The keys of its document that are not about one node."""
    settings = {
        "levels": list(topology.given_level_names),
        "reservable": _share_unless(topology.reservable, WHOLE),
        "outside": topology.outside,
    }
    return {key: value for key, value in settings.items() if value}


def topology_document(topology: Topology) -> dict[str, Any]:
    """JSON data that `parse_topology` reads back."""
    top: dict[str, Any] = settings_of(topology) | {"switches": {}, "hosts": {}}
    for node in topology.nodes.values():
        entry = {
            "parent": node.parent,
            "uplink": None if node.uplink is None else format_bandwidth(node.uplink),
            "reservable": _share_unless(node.reservable, topology.reservable),
            "cost": None if node.cost is None else float(node.cost),
            "slots": None if node.slots == DEFAULT_SLOTS else node.slots,
        }
        section = top["hosts" if node.is_host else "switches"]
        section[node.name] = {key: value for key, value in entry.items() if value is not None}
    return top


def topology_yaml(topology: Topology) -> str:
    """The topology as a file for people. Names are quoted, so no YAML reader takes one amiss."""
    lines = []
    for section, content in topology_document(topology).items():
        if not isinstance(content, dict):
            lines.append(f"{section}: {_quoted(content)}")
            continue
        lines.append(f"{section}:")
        for entry, alike in itertools.groupby(content, key=content.__getitem__):
            names = list(alike)
            keys = ", ".join(
                f"{key}: {_quoted(value) if key == 'parent' else value}"
                for key, value in entry.items()
            )
            # A switch's name stays whole, so that a search for a parent finds it.
            patterns = ranges.fold(names) if section == "hosts" else names
            lines += [f"  {_quoted(pattern)}: {{{keys}}}" for pattern in patterns]
    return "\n".join(lines) + "\n"


def _quoted(value: str | list[str]) -> str:
    return json.dumps(value, ensure_ascii=False)
