"""The rows of a cable list, down to the cables that carry traffic from device to device."""

from __future__ import annotations

import functools
import itertools
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from nova_vnf_scheduler.formats.importers import kinds
from nova_vnf_scheduler.formats.importers.job import Job, Table
from nova_vnf_scheduler.formats.importers.kinds import Kind
from nova_vnf_scheduler.formats.importers.speeds import SPEED, SPEED_WORDS, Speeds
from nova_vnf_scheduler.formats.numbers import quote
from nova_vnf_scheduler.formats.sheet import Row, Sheet, heading

# NetBox's import layout, its export layout, then plain ones; {} is the side.
_DEVICE = (
    *("side {} device", "device {}", "{} device", "{}", "side {}", "{} side", "{} end", "end {}"),
    *("{} node", "node {}", "{} host", "{} hostname", "{} name", "{} switch", "{} system"),
    *("{} device name", "{} end device", "{} side device", "termination {} device"),
)
_PORT = (
    *("side {} name", "termination {}", "port {}", "{} port", "interface {}", "{} interface"),
    *("{} nic", "{} end port", "{} side port", "side {} port"),
)
_TYPE = ("side {} type",)
_SITE = ("side {} site", "site {}")
_SERVER_SIDES = ("server", "host", "hostname", "hypervisor")
_FAR_SIDES = ("peer", "neighbor", "neighbour", "remote", "switch", "leaf", "tor")
_SIDES = (
    *(("a", "b"), ("a", "z"), ("from", "to"), ("source", "destination"), ("source", "target")),
    *(("src", "dst"), ("src", "dest"), ("source", "dest"), ("start", "end"), ("near", "far")),
    *itertools.product(("local", *_SERVER_SIDES, "node", "device"), _FAR_SIDES),
    *itertools.product(("switch",), _FAR_SIDES[:4]),
)
_COLUMNS = ("a", "b", "a-port", "b-port", "speed", "type", "status")


class End(NamedTuple):
    device: str
    port: str
    kind: Kind

    @property
    def number(self) -> tuple[str, ...]:
        """The port's, such as 1 and 9 for Ethernet1/9."""
        return tuple(digits.lstrip("0") for digits in re.findall("[0-9]+", self.port))


class Cable(NamedTuple):
    a: End
    b: End
    capacity: int | None
    line: int | None


class _Columns(NamedTuple):
    device: int | None
    port: int | None = None
    type: int | None = None
    site: int | None = None


def read_cables(table: Table, job: Job) -> tuple[list[Cable], set[str]]:
    """Those to patch panels too, and the devices that stand only in a column of servers."""
    job.check_columns(_COLUMNS)
    sheet = job.sheet(table, lambda titles: 2 if _sides(titles, job) else "terminationa" in titles)
    is_named = sheet.header.cells or {"a", "b"} & job.columns.keys()
    sides, speed = _named_columns(sheet, job) if is_named else _plain_columns(sheet, job)
    medium, status = (job.column(sheet, key, key) for key in ("type", "status"))
    job.note_ignored(sheet, {*sides[0], *sides[1], speed, medium, status})
    names, speeds = _Names(sheet, sides), Speeds(job, sheet, speed)
    cables: list[Cable] = []
    for row in sheet.rows:
        near, far = (list(_ends(job, row, side, names)) for side in sides)
        # The legs of a breakout cable share it.
        if not (legs := len(near) * len(far)):
            job.note("Left out lines without a device at each end", str(row.line))
            continue
        near, far = ([end for end in ends if not job.excludes(end.device)] for ends in (near, far))
        if row.cell(status).lower() in ("planned", "decommissioning"):
            job.note("Left out cables that are planned or being removed, on lines", str(row.line))
        elif near and far and _carries_traffic(job, row, near + far, row.cell(medium)):
            capacity = speeds.of(row)
            job.check_size(row.line, nodes=len(names.spellings), links=len(cables) + legs)
            for a, b in itertools.product(near, far):
                cables.append(Cable(a, b, capacity and capacity // legs, row.line))
    if heading(sheet.header.cell(sides[0].device)) not in _SERVER_SIDES:
        return cables, set()
    return cables, {cable.a.device for cable in cables} - {cable.b.device for cable in cables}


@functools.cache
def _titles(side: str) -> list[str]:
    return [heading(title.format(side)) for title in _DEVICE]


def _sides(headings: Sequence[str], job: Job) -> tuple[str, str] | None:
    given = [job.columns.get(key) for key in "ab"]
    for sides in _SIDES:
        titles = (
            [heading(own)] if own else _titles(s) for own, s in zip(given, sides, strict=True)
        )
        if all(any(title in headings for title in each) for each in titles):
            return sides
    return None


def _named_columns(sheet: Sheet, job: Job) -> tuple[list[_Columns], int | None]:
    sides = _sides([heading(cell) for cell in sheet.header.cells], job)
    if not sides and {"a", "b"} & job.columns.keys():
        titles = " and ".join(quote(job.columns.get(key) or key) for key in "ab")
        raise sheet.header.error(f"no row has the headers {titles}")
    if not sides:
        cause = 'the columns "Device A" and "Device B" are missing; export "All Data" from NetBox'
        raise sheet.header.error(cause)
    columns = []
    for key, side in zip("ab", sides, strict=True):
        ports, types, sites = ([t.format(side) for t in each] for each in (_PORT, _TYPE, _SITE))
        ports += ["nic", "interface", "port", "local port", "local interface"] * (key == "a")
        device, port = (
            job.column(sheet, key, *_titles(side)),
            job.column(sheet, f"{key}-port", *ports),
        )
        columns.append(_Columns(device, port, sheet.column(*types), sheet.column(*sites)))
    if None in (ends := [each.device for each in columns]) or ends[0] == ends[1]:
        raise sheet.header.error("--column: a and b must be two different columns")
    job.note("A cable's ends are from the columns", *map(sheet.header.cell, ends))
    return columns, job.column(sheet, "speed", *SPEED_WORDS, "capacity", "cf speed", "port speed")


def _plain_columns(sheet: Sheet, job: Job) -> tuple[list[_Columns], int | None]:
    for row in sheet.rows:
        if any(row.cells[3:]) or SPEED.fullmatch(row.cell(1)):
            cause = "expected a,b,speed, or a header that names the two ends"
            raise row.error(f"{cause}; name others as in --column a=TITLE --column b=TITLE")
    first = sheet.rows[0]
    others = {cell.casefold() for row in sheet.rows[1:] for cell in row.cells}
    is_cable = any(re.match(r"\D*[0-9]", cell) or cell.casefold() in others for cell in first.cells)
    if not is_cable or heading(first.cell(2)) in SPEED_WORDS:
        sheet.header = sheet.rows.pop(0)
        job.note(f"Took line {first.line} as the header of the columns a, b and speed")
    speed = job.column(sheet, "speed") if "speed" in job.columns else 2
    return [_Columns(0), _Columns(1)], speed


class _Names:
    """One spelling for each device. NetBox lets two sites use one name."""

    def __init__(self, sheet: Sheet, sides: Sequence[_Columns]) -> None:
        self.spellings: dict[str, str] = {}
        self._sites: dict[str, set[str]] = defaultdict(set)
        for row in sheet.rows:
            for side in sides:
                if site := row.cell(side.site):
                    self._sites[row.cell(side.device).casefold()].add(site.casefold())

    def of(self, cell: str, site: str) -> str:
        # An export adds the asset tag in brackets, or the ID to the model of an unnamed device.
        name = re.sub(r"^(\S+) \(.*\)$", r"\1", cell)
        if site and len(self._sites.get(cell.casefold(), ())) > 1:
            name = f"{site}/{name}"
        return self.spellings.setdefault(name.casefold(), name)


def _ends(job: Job, row: Row, side: _Columns, names: _Names) -> Iterator[End]:
    port = re.sub(r" \(.*", "", row.cell(side.port))  # without its label
    port_type = row.cell(side.type)
    # An export joins the devices at one end of a breakout cable with bare commas.
    for cell in filter(None, re.split(",(?! )", row.cell(side.device))):
        device = job.name(names.of(cell, row.cell(side.site)), row.line)
        said = [kinds.of_port(port_type), kinds.of_port(port)]
        if not job.names_host(device):
            said.append(kinds.of_device(device))
        if port_type.lower().endswith("interface"):
            said = [kind for kind in said if kind in kinds.NO_TRAFFIC]
        telling = (kind for kind in said if kind in (*kinds.NO_TRAFFIC, Kind.PANEL))
        # A panel's front and rear ports may have one name.
        yield End(device, port and f"{port_type} {port}".casefold(), next(telling, Kind.UNKNOWN))


def _carries_traffic(job: Job, row: Row, ends: Sequence[End], medium: str) -> bool:
    for end in ends:
        if end.kind in kinds.NO_TRAFFIC and end.kind is kinds.of_device(end.device):
            job.note(f"Left out as {end.kind.value} devices, by their names", end.device)
            return False
    for kind in (kinds.of_port(medium), *(end.kind for end in ends)):
        if kind in kinds.NO_TRAFFIC:
            job.note(f"Left out {kind.value} cables, on lines", str(row.line))
            return False
    return True
