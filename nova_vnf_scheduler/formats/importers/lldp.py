"""A folder with each device's LLDP neighbours, in a file that is named after the device."""

from __future__ import annotations

import os
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.formats.importers import kinds
from nova_vnf_scheduler.formats.importers.cable_list import Cable, End
from nova_vnf_scheduler.formats.importers.cables import graph_of, tree_of
from nova_vnf_scheduler.formats.importers.job import Job
from nova_vnf_scheduler.formats.importers.kinds import Kind
from nova_vnf_scheduler.formats.importers.lldp_files import (
    Chassis,
    Failed,
    Neighbour,
    read_neighbours,
)
from nova_vnf_scheduler.formats.importers.servers import find_servers
from nova_vnf_scheduler.formats.numbers import quote
from nova_vnf_scheduler.formats.text import FilePath, read_text
from nova_vnf_scheduler.model.topology import Topology

MAX_FILE_BYTES = 8 * 2**20
SWITCHES = "switches"  # the folder for files that are surely not hosts'

_SUFFIX = re.compile(r"(?:[._-]lldp(?:ctl)?)?(?:\.(?:json0?|txt|out|log))*$", re.IGNORECASE)
_LITTER = re.compile(r"\..*|.*~|thumbs\.db|desktop\.ini|readme(\..*)?", re.IGNORECASE)
# The ports of a hypervisor's guests.
_GUEST = re.compile(r"(?:tap|vnet|qv[ob]|vhu|macvtap)")

Seen = Mapping[str, Sequence[Neighbour]]  # by the device that sees them


def import_lldp(folder: FilePath, job: Job, encoding: str | None = None) -> Topology:
    job.check_columns(["speed"])
    if job.columns.get("speed"):
        raise errors.InvalidInput("--column: LLDP has no columns; speed= ignores its speeds")
    seen, switches = _read(Path(folder), job, encoding)
    names = _names(seen, job)
    cables = list(_cables(seen, names, job))
    graph = graph_of(cables)
    servers = find_servers(graph, job, _likely_servers(seen, names), switches)
    others = {name for name in servers if name not in seen and not job.names_host(name)}
    if others:
        job.warn("left out servers that have no file", *sorted(others))
    silent = [name for name in seen if name not in graph and name not in switches]
    if silent := [name for name in silent if not job.excludes(name)]:
        job.warn("left out devices that see no switch of the fabric", *silent)
    return tree_of(cables, graph, servers, job, others)


def _files(folder: Path) -> list[Path]:
    try:
        names = sorted(os.listdir(folder))
    except OSError as error:
        cause = f"{error.strerror}; --from lldp takes a folder with a file for each host"
        raise errors.InvalidInput(f"{folder}: {cause}") from None
    return [folder / name for name in names if not _LITTER.fullmatch(name)]


def _read(folder: Path, job: Job, encoding: str | None) -> tuple[Seen, set[str]]:
    paths = _files(folder) + (_files(folder / SWITCHES) if (folder / SWITCHES).is_dir() else [])
    job.check_size(None, nodes=len(paths))
    seen, switches, links = {}, set(), 0
    files: dict[str, Path] = {}
    for path in paths:
        if not path.is_file():
            if path != folder / SWITCHES:
                job.warn("left out, being no files", path.name)
            continue
        name = job.name(_SUFFIX.sub("", path.name) or path.name, None)
        if (first := files.setdefault(name.casefold(), path)) is not path:
            raise errors.InvalidInput(f"{path}: {quote(name)} already has the file {first}")
        try:
            seen[name] = read_neighbours(read_text(path, MAX_FILE_BYTES, encoding), str(path))
        except Failed:
            job.warn("left out files that are empty, or tell that lldpctl did not run", path.name)
            continue
        job.check_size(None, links=(links := links + len(seen[name])))
        if path.parent != folder:
            switches.add(name)
    if not links:
        raise job.error(None, "no file in it lists a neighbour")
    return seen, switches


def _short(name: str) -> str:
    return name.casefold() if kinds.is_address(name) else name.casefold().partition(".")[0]


def _names(seen: Seen, job: Job) -> dict[Chassis, str]:
    """A chassis goes by the name of its file if it has one, or else by its own, or its ID."""
    chassis = dict.fromkeys(each.chassis for neighbours in seen.values() for each in neighbours)
    ids = defaultdict(set)
    for name, identity in {each.chassis for own in seen.values() for each in own if each.is_lldp}:
        ids[name.casefold()].add(identity)
    owners = defaultdict(list)
    for owner in seen:
        owners[_short(owner)].append(owner)
    names = {}
    for each in chassis:
        name = each.name or each.id
        if each.name and len(ids[name.casefold()]) > 1:
            # As switches do that still have their maker's name. Taken for one, they join racks.
            job.warn("kept apart switches that send the same name", name)
            name = f"{name}-{each.id}"
        alike = owners.get(_short(name), [])
        same = [owner for owner in alike if owner.casefold() == name.casefold()]
        same = same or [owner for owner in alike if "." not in owner or "." not in name]
        names[each] = same[0] if len(same) == 1 else job.name(name, None)
    return _with_files(names, seen)


def _with_files(names: dict[Chassis, str], seen: Seen) -> dict[Chassis, str]:
    """A file belongs to a chassis of another name if each sees the other's end of one cable."""
    at = {(owner, each.interface): each for owner, own in seen.items() for each in own}
    for owner, neighbours in seen.items():
        for each in neighbours:
            back = at.get((names[each.chassis], each.port))
            back = back or at.get((names[each.chassis], each.port_description))
            is_back = back and each.interface in (back.port, back.port_description)
            if back and is_back and names[back.chassis] not in seen:
                names[back.chassis] = owner
    return names


def _likely_servers(seen: Seen, names: Mapping[Chassis, str]) -> set[str]:
    """A switch with a file is seen by its hosts. A hypervisor may say that it is a bridge."""
    neighbours = [each for own in seen.values() for each in own]
    unseen = seen.keys() - {names[each.chassis] for each in neighbours}
    if not any(each.forwards for each in neighbours):
        return unseen
    by_hosts = {names[each.chassis] for owner in unseen for each in seen[owner]}
    stations = {names[each.chassis] for each in neighbours if each.forwards is False}
    return unseen | ((stations & seen.keys()) - by_hosts)


def _is_management(owner: str, neighbour: Neighbour, name: str, job: Job) -> bool:
    for device in (owner, name):
        if kinds.of_device(device) in kinds.NO_TRAFFIC and not job.names_host(device):
            job.note(f"Left out as {kinds.of_device(device).value} devices, by their names", device)
            return True
    # Beside an ID that is an address, the description is the port's name; else it is free text.
    port = neighbour.port_description if kinds.is_address(neighbour.port) else neighbour.port
    if found := Kind.MANAGEMENT in map(kinds.of_port, (neighbour.interface, port)):
        job.note("Left out management ports", f"{owner} {neighbour.interface}")
    return found


def _by_port(owner: str, seen: Seen, names: Mapping[Chassis, str], job: Job) -> list[Neighbour]:
    """One neighbour for each cable of a device."""
    by_interface = defaultdict(list)
    for each in seen[owner]:
        name = names[each.chassis]
        if name == owner or _GUEST.match(each.interface) or job.excludes(name):
            continue
        if not _is_management(owner, each, name, job):
            by_interface[each.interface].append(each)
    ports = {}
    for interface, neighbours in by_interface.items():
        neighbours = [each for each in neighbours if each.is_lldp] or neighbours
        best = max(
            neighbours,
            key=lambda each: (
                kinds.of_device(names[each.chassis]) in kinds.NETWORK,
                names[each.chassis] not in seen,
                bool(each.forwards),
                each.chassis,
            ),
        )
        if len({each.chassis for each in neighbours}) > 1:
            taken = f"{names[best.chassis]} for {owner} {interface}"
            job.warn("where a port has several neighbours, took one", taken)
        # A bond or a VLAN sees the same far port as the interface below it.
        ports[best.chassis, best.port, best.port_description] = best
    return list(ports.values())


def _cables(seen: Seen, names: Mapping[Chassis, str], job: Job) -> Iterator[Cable]:
    ports = {owner: _by_port(owner, seen, names, job) for owner in seen if not job.excludes(owner)}
    # Behind a switch that sends no LLDP, several devices share one far port.
    sharing = Counter(each[1:4] for own in ports.values() for each in own if each.port)
    sightings: dict[tuple[str, str], list[int | None]] = defaultdict(list)
    for owner, neighbours in ports.items():
        for each in neighbours:
            name, sharers = names[each.chassis], sharing[each[1:4]] or 1
            if sharers > 1:
                job.warn("several devices see one port, and share its speed", f"{name} {each.port}")
            capacity = None if "speed" in job.columns else each.capacity
            sightings[owner, name].append(capacity and capacity // sharers)
    for (owner, name), own in sightings.items():
        theirs = sightings.get((name, owner))
        if theirs and name < owner:
            continue
        if theirs and len(theirs) != len(own):
            job.warn("took the fewer cables, where two ends disagree", f"{owner} to {name}")
        views = [own, theirs] if theirs else [own]
        least = min(views, key=lambda view: (len(view), view.count(None), sum(filter(None, view))))
        for capacity in least:
            if capacity:
                job.note("Speeds are those that the ports announce (--column speed= ignores them)")
            yield Cable(End(owner, "", Kind.UNKNOWN), End(name, "", Kind.UNKNOWN), capacity, None)
