"""Slurm's topology.conf and topology.yaml, and what `scontrol show topology` prints."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import networkx as nx

from nova_vnf_scheduler.formats import document
from nova_vnf_scheduler.formats.fields import MAX_TEXT, Field, Record, suggestion
from nova_vnf_scheduler.formats.importers.folding import Device, Link, fold
from nova_vnf_scheduler.formats.importers.job import Job
from nova_vnf_scheduler.formats.numbers import quote
from nova_vnf_scheduler.formats.topology import MAX_NODES, MAX_VALUES
from nova_vnf_scheduler.model.topology import Topology

_KEYS = (
    *("switchname", "switches", "nodes", "linkspeed", "level"),
    *("blockname", "blockindex", "blocksize", "blocksizes", "aggregatedblock"),
)
# A repeat takes memory for each round. With more than these, the name is too long anyway.
_PATTERN = re.compile(rf"(?:\[[^\[\]]*\]|[^,\s]){{1,{MAX_TEXT + 1}}}")


_YAML = re.compile(r"""^[-\s\[{]{0,80}["']?topology["']? *:""", re.MULTILINE)
_TOPOLOGY_KEYS = ("topology", "cluster_default", "tree", "block", "flat")


class _Switch(NamedTuple):
    device: Device
    nodes: str
    switches: str
    line: int | None


def import_slurm(text: str, job: Job) -> Topology:
    switches = _by_name((_from_yaml if _YAML.search(text) else _from_conf)(text, job), job)
    if not switches:
        raise job.error(None, "no line starts with SwitchName= or BlockName=")
    links = _links(switches, job)
    # scontrol repeats all the hosts below a switch beside its child switches.
    inner = {switch.device for switch in switches.values() if switch.switches}
    on_leaves = {link.lower for link in links if link.lower.is_host and link.upper not in inner}
    links = [link for link in links if not (link.upper in inner and link.lower in on_leaves)]
    links = [link for link in links if not job.excludes(link.upper.name)]
    return fold(job, *_without_cycles(links, job))


def _statements(text: str) -> Iterator[tuple[int, str]]:
    pieces: list[str] = []
    for number, line in enumerate([*text.split("\n"), ""], start=1):
        line = line.partition("#")[0].rstrip()
        pieces.append(line.removesuffix("\\"))
        if not line.endswith("\\"):
            if statement := "".join(pieces).strip():
                yield number - len(pieces) + 1, statement
            pieces = []


def _from_conf(text: str, job: Job) -> Iterator[_Switch]:
    has_begun = False
    for line, statement in _statements(text):
        if statement.lower().startswith(("include ", "include\t")):
            raise job.error(line, "Include is not followed; import `scontrol show topology`")
        if "=" not in statement and not has_begun:
            job.note("Skipped lines above the first switch", str(line))
            continue
        values = _values(statement, line, job)
        if "linkspeed" in values:
            job.note("Ignored LinkSpeed, which has no unit and is not a capacity")
        name = values.get("switchname") or values.get("blockname")
        if not name:
            if values.keys() & {"blocksizes", "aggregatedblock"}:
                job.note("Ignored how blocks combine into larger ones")
                continue
            raise job.error(line, "SwitchName= is missing")
        device = Device(job.name(name, line))
        yield _Switch(device, values.get("nodes", ""), values.get("switches", ""), line)
        has_begun = True


def _from_yaml(text: str, job: Job) -> Iterator[_Switch]:
    chosen = _chosen(Field(document.from_text(text, job.source, MAX_VALUES), job.source), job)
    if "tree" in chosen.given:
        key, items = "switch", chosen["tree"].record(("switches",))["switches"]
    else:
        block = chosen["block"].record(("blocks", "block_sizes"))
        key, items = "block", block["blocks"]
        if "block_sizes" in block.given:
            job.note("Ignored how blocks combine into larger ones")
    for item in items.items(MAX_NODES):
        record = item.record((key, "nodes", "children"))
        nodes, children = (record.get(each, _hostlist, "") for each in ("nodes", "children"))
        yield _Switch(Device(record[key].text()), nodes, children, item.value.line)


def _chosen(top: Field, job: Job) -> Record:
    """The cluster's default topology if it has switches or blocks, or else the first that has."""
    usable = []
    for item in top.items(MAX_NODES):
        if {"tree", "block"} & (entries := item.entries()).keys():
            usable.append(item.record(_TOPOLOGY_KEYS))
        elif "topology" in entries:
            job.note("Left out topologies with no tree and no blocks", entries["topology"].text())
    if not usable:
        raise top.error('no topology has a "tree" or a "block"')
    chosen = max(usable, key=lambda each: each.get("cluster_default", Field.flag, False))
    if others := [each["topology"].text() for each in usable if each is not chosen]:
        job.warn(f"read the topology {quote(chosen['topology'].text())}, and not", *others)
    return chosen


def _hostlist(field: Field) -> str:
    content = field.value.content
    # It may be longer than a name.
    return content if isinstance(content, str) else ",".join(field.texts(MAX_NODES))


def _by_name(listed: Iterable[_Switch], job: Job) -> dict[str, _Switch]:
    switches: dict[str, _Switch] = {}
    for switch in listed:
        name, line = switch.device.name, switch.line
        first = switches.setdefault(name.casefold(), switch)
        if (first.nodes, first.switches) != (switch.nodes, switch.switches):
            raise job.error(line, f"{quote(name)} is already defined on line {first.line}")
        job.check_size(line, nodes=len(switches))
    return switches


def _values(statement: str, line: int, job: Job) -> dict[str, str]:
    before, *pieces = re.split(r"(?<!\S)(\w+) ?=", " ".join(statement.split()))
    if before:
        raise job.error(line, f"expected KEY=VALUE, not {quote(before.strip())}")
    values: dict[str, str] = {}
    for key, value in zip(pieces[::2], pieces[1::2], strict=True):
        if key.lower() not in _KEYS:
            raise job.error(line, f"unknown key {quote(key)}{suggestion(key, _KEYS)}")
        if key.lower() in values:
            raise job.error(line, f"duplicate key {quote(key)}")
        if "=" in value:
            raise job.error(line, f"a space is missing before a key in {quote(value.strip())}")
        values[key.lower()] = value.strip(" \"'\u201c\u201d").replace("(null)", "")
    return values


def _links(switches: dict[str, _Switch], job: Job) -> list[Link]:
    links: list[Link] = []
    hosts: dict[str, Device] = {}
    listed = 0

    def names(hostlist: str, line: int | None) -> Iterator[str]:
        nonlocal listed
        for pattern in _PATTERN.finditer(hostlist):
            expanded = job.expand(pattern[0], line)
            listed += len(expanded)
            job.check_size(line, nodes=len(hosts), links=listed)
            yield from expanded

    for switch in switches.values():
        if not (switch.nodes or switch.switches):
            job.note("Left out switches with no host below", switch.device.name)
        for name in filter(job.keeps_host, names(switch.nodes, switch.line)):
            host = hosts.setdefault(name.casefold(), Device(name, is_host=True))
            links.append(Link(host, switch.device, None, switch.line))
        for name in names(switch.switches, switch.line):
            if child := switches.get(name.casefold()):
                links.append(Link(child.device, switch.device, None, switch.line))
            elif not job.excludes(name):
                cause = f"the switch {quote(name)} is not defined{suggestion(name, switches)}"
                raise job.error(switch.line, cause)
    return links


def _without_cycles(links: list[Link], job: Job) -> tuple[list[Link], list[Link]]:
    """Upward links and peer links. Generated files list a switch's parents among its children."""
    graph: nx.DiGraph[Device] = nx.DiGraph()
    graph.add_edges_from((link.lower, link.upper) for link in links if not link.lower.is_host)
    leaves = {link.upper for link in links if link.lower.is_host}
    graph.add_nodes_from(leaves)
    layers = nx.bfs_layers(graph, list(leaves))
    distance = {device: number for number, layer in enumerate(layers) for device in layer}
    components = nx.strongly_connected_components(graph)
    cycle = {device: number for number, devices in enumerate(components) for device in devices}
    upward: list[Link] = []
    peers: list[Link] = []
    for link in links:
        if cycle.get(link.lower) != cycle[link.upper]:
            upward.append(link)
            continue
        job.warn(
            "switches list each other in a cycle; the one farther from the hosts is put above",
            link.upper.name,
        )
        rise = distance.get(link.upper, 0) - distance.get(link.lower, 0)
        if rise >= 0:
            (upward if rise else peers).append(link)
    return upward, peers
