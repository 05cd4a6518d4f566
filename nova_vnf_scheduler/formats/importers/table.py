"""A table with a row for each host, such as NetBox's device export."""

from __future__ import annotations

import re
from collections.abc import Sequence

from nova_vnf_scheduler.formats.fields import suggestion
from nova_vnf_scheduler.formats.importers import kinds
from nova_vnf_scheduler.formats.importers.draft import Draft
from nova_vnf_scheduler.formats.importers.job import SPEED, SPEED_WORDS, Job, some
from nova_vnf_scheduler.formats.importers.tiers import HOST, USUAL_TIERS, Tiers
from nova_vnf_scheduler.formats.numbers import quote
from nova_vnf_scheduler.formats.sheet import Row, Sheet, heading
from nova_vnf_scheduler.formats.topology import MAX_SLOTS
from nova_vnf_scheduler.model.topology import MAX_DEPTH, Topology, name_levels

_HOST_TITLES = (
    *("host", "hostname", "hosts", "hypervisorhostname", "hypervisor", "computehost"),
    *("computenode", "compute", "name", "server", "servername", "node", "nodename"),
    *("device", "devicename", "fqdn"),
)
_NOT_INSTALLED = ("planned", "inventory", "decommissioned")


def import_table(text: str, job: Job) -> Topology:
    sheet = job.sheet(text, lambda headings: _known(headings, job))
    host, tiers = (_named_columns if sheet.header.cells else _plain_columns)(sheet, job)
    speeds = [
        _speed_column(sheet, HOST, sheet.header.cell(host), ""),
        *(_speed_column(sheet, level, sheet.header.cell(at)) for level, at in tiers.items()),
    ]
    slots, role, status = map(sheet.column, ("slots", "role", "status"))
    role = sheet.column("device role") if role is None else role
    job.note_ignored(sheet, {host, slots, role, status, *speeds, *tiers.values()})

    tree = Tiers(job, list(tiers))
    listed = 0
    for row in sheet.rows:
        if not _is_host(job, row, row.cell(host), row.cell(role), row.cell(status)):
            continue
        places = [row.cell(column) for column in tiers.values()]
        capacities = [job.capacity(sheet, row, column) for column in speeds]
        names = job.expand(row.cell(host), row.line)
        listed += len(names)
        job.check_size(row.line, links=listed)
        for name in names:
            for level, draft in tree.add(name, places, row.line).items():
                _set_capacity(row, draft, capacities[level])
                if not level and row.cell(slots):
                    _set_slots(row, draft, sheet.number(row, slots).integer(0, MAX_SLOTS))
    return tree.topology()


def _known(headings: Sequence[str], job: Job) -> int:
    hosts = {heading(job.tiers[HOST])} if HOST in job.tiers else set(_HOST_TITLES)
    tiers = job.tiers.values() or [word for words in USUAL_TIERS for word in words]
    known = len({*map(heading, tiers)} & {*headings})
    # "cmp1,R1,Server" is a host with its role.
    is_host = not known and headings[0] not in hosts and headings[0][-1:].isdigit()
    return 0 if is_host or hosts.isdisjoint(headings) else 1 + known


def _speed_column(sheet: Sheet, *prefixes: str) -> int | None:
    return sheet.column(*(f"{prefix} {word}" for prefix in prefixes for word in SPEED_WORDS))


def _named_columns(sheet: Sheet, job: Job) -> tuple[int, dict[str, int]]:
    """The hosts' column, and that of each level above."""
    titles = sheet.titles_besides(())
    columns = {}
    for level, title in job.tiers.items():
        if (column := sheet.column(title)) is None:
            cause = f"there is no column {quote(title)}{suggestion(title, titles)}"
            raise sheet.header.error(cause)
        columns[level] = column
    host = columns.pop(HOST) if HOST in columns else sheet.column(*_HOST_TITLES)
    assert host is not None  # or this row would not be the header
    if not columns:
        for words in USUAL_TIERS:
            column = _filled(sheet, words)
            if column is not None:
                is_rack = words is USUAL_TIERS[0]
                columns[words[0] if is_rack else heading(sheet.header.cells[column])] = column
    if not columns:
        cause = f"no column gives the hosts' racks; name one of {some(titles)} with --tier rack="
        raise sheet.header.error(cause)
    job.note("Tiers, lowest first", *(sheet.header.cells[column] for column in columns.values()))
    return host, columns


def _filled(sheet: Sheet, titles: Sequence[str]) -> int | None:
    columns = (sheet.column(title) for title in titles)
    return next((at for at in columns if any(row.cell(at) for row in sheet.rows)), None)


def _plain_columns(sheet: Sheet, job: Job) -> tuple[int, dict[str, int]]:
    first = sheet.rows[0]
    if re.match("(?i)(switch|block)name *=", first.cells[0]):
        raise first.error("this is Slurm's format; use --from slurm")
    # Hosts are numbered and titles are not, so this is a header that we do not know.
    if job.tiers or not re.search("[0-9]", first.cells[0]):
        title = job.tiers.get(HOST, HOST)
        raise first.error(
            f"no column is headed {quote(title)}; add a header, "
            "or name the columns as in --tier host=COLUMN --tier rack=COLUMN"
        )
    width = max(at for row in sheet.rows for at, cell in enumerate(row.cells) if cell) + 1
    if width > MAX_DEPTH or any(map(SPEED.fullmatch, first.cells)):
        raise first.error("add a header, such as host,rack,uplink")
    levels = name_levels((), width)[:width]
    job.warn("there is no header, so the columns are taken as", *levels)
    return 0, {level: column for column, level in enumerate(levels) if column}


def _is_host(job: Job, row: Row, name: str, role: str, status: str) -> bool:
    if not name or name == "Unnamed device":
        job.note("Left out lines without a name", str(row.line))
    elif job.hosts:
        return True
    elif kinds.of_role(role) is not kinds.Kind.HOST:
        job.note("Left out devices with the role", role)
    elif status.lower() in _NOT_INSTALLED:
        job.note("Left out hosts that are not installed", name)
    else:
        if role:
            job.note("Took as hosts the devices with the role", role)
        return True
    return False


def _set_capacity(row: Row, draft: Draft, capacity: int | None) -> None:
    if capacity is None:
        return
    if draft.capacity not in (None, capacity):
        raise row.error(f"the uplink of {quote(draft.name)} differs from a row above")
    draft.capacity = capacity


def _set_slots(row: Row, draft: Draft, slots: int) -> None:
    if draft.slots not in (None, slots):
        raise row.error(f"the slots of {quote(draft.name)} differ from a row above")
    draft.slots = slots
