"""The rows of a cable list, down to the cables that carry traffic from device to device."""

from __future__ import annotations

import itertools
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from nova_vnf_scheduler.formats.importers import kinds
from nova_vnf_scheduler.formats.importers.job import SPEED, SPEED_WORDS, Job
from nova_vnf_scheduler.formats.importers.kinds import Kind
from nova_vnf_scheduler.formats.sheet import Row, Sheet, heading

# NetBox's import layout, its export layout, then plain ones; {} is the side.
_DEVICE = ("side {} device", "device {}", "{} device", "{}", "side {}", "{} side", "{} end")
_PORT = ("side {} name", "termination {}", "port {}", "{} port", "interface {}", "{} interface")
_TYPE = ("side {} type",)
_SITE = ("side {} site", "site {}")
_SIDES = (
    *(("a", "b"), ("a", "z"), ("from", "to"), ("source", "destination"), ("source", "target")),
    *(("src", "dst"), ("local", "remote")),
)


class End(NamedTuple):
    device: str
    port: str
    kind: Kind


class Cable(NamedTuple):
    a: End
    b: End
    capacity: int | None
    line: int


class _Columns(NamedTuple):
    device: int | None
    port: int | None = None
    type: int | None = None
    site: int | None = None


def read_cables(text: str, job: Job) -> list[Cable]:
    """Cables to patch panels are among them."""
    sheet = job.sheet(text, lambda titles: 2 if _sides(titles) else "terminationa" in titles)
    sides, speed = _named_columns(sheet) if sheet.header.cells else _plain_columns(sheet, job)
    medium, status = sheet.column("type"), sheet.column("status")
    job.note_ignored(sheet, {*sides[0], *sides[1], speed, medium, status})
    names = _Names(sheet, sides)
    cables: list[Cable] = []
    seen = set()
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
            capacity = job.capacity(sheet, row, speed)
            job.check_size(row.line, nodes=len(names.spellings), links=len(cables) + legs)
            for a, b in itertools.product(near, far):
                if a.port and b.port and frozenset((a, b)) in seen:
                    job.note("Counted once a cable that is listed again, on lines", str(row.line))
                else:
                    seen.add(frozenset((a, b)))
                    cables.append(Cable(a, b, capacity and capacity // legs, row.line))
    return cables


def _sides(headings: Sequence[str]) -> tuple[str, str] | None:
    for sides in _SIDES:
        if all(any(heading(t.format(side)) in headings for t in _DEVICE) for side in sides):
            return sides
    return None


def _named_columns(sheet: Sheet) -> tuple[list[_Columns], int | None]:
    sides = _sides([heading(cell) for cell in sheet.header.cells])
    if not sides:
        cause = 'the columns "Device A" and "Device B" are missing; export "All Data" from NetBox'
        raise sheet.header.error(cause)
    columns = [
        _Columns(
            *(
                sheet.column(*(title.format(side) for title in titles))
                for titles in (_DEVICE, _PORT, _TYPE, _SITE)
            )
        )
        for side in sides
    ]
    return columns, sheet.column(*SPEED_WORDS, "capacity", "cf speed")


def _plain_columns(sheet: Sheet, job: Job) -> tuple[list[_Columns], int | None]:
    for row in sheet.rows:
        if any(row.cells[3:]) or SPEED.fullmatch(row.cell(1)):
            cause = "expected a,b,speed, or a header that names the columns a, b and speed"
            raise row.error(cause)
    first = sheet.rows[0]
    others = {cell.casefold() for row in sheet.rows[1:] for cell in row.cells}
    is_cable = any(re.match(r"\D*[0-9]", cell) or cell.casefold() in others for cell in first.cells)
    if not is_cable or heading(first.cell(2)) in SPEED_WORDS:
        sheet.header = sheet.rows.pop(0)
        job.note(f"Took line {first.line} as the header of the columns a, b and speed")
    return [_Columns(0), _Columns(1)], 2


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
