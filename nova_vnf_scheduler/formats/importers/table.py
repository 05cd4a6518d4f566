"""A table with a row for each host, such as NetBox's device export."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence

from nova_vnf_scheduler.formats.importers import kinds
from nova_vnf_scheduler.formats.importers.draft import Draft
from nova_vnf_scheduler.formats.importers.job import Job, Table, some
from nova_vnf_scheduler.formats.importers.kinds import Kind
from nova_vnf_scheduler.formats.importers.speeds import SPEED, SPEED_WORDS, Speeds
from nova_vnf_scheduler.formats.importers.tiers import HOST, USUAL_TIERS, Tiers
from nova_vnf_scheduler.formats.numbers import quote
from nova_vnf_scheduler.formats.sheet import Row, Sheet, heading
from nova_vnf_scheduler.formats.topology import MAX_SLOTS
from nova_vnf_scheduler.model.topology import MAX_DEPTH, Topology, name_levels

_HOST_TITLES = (
    *("host", "hostname", "hosts", "hypervisorhostname", "hypervisor", "computehost"),
    *("computenode", "compute", "name", "server", "servername", "node", "nodename"),
    *("device", "devicename", "fqdn", "hostid", "serverid", "nodeid", "machine"),
)
# A place within a rack, such as U10 or RU 12-13.
_POSITION = re.compile(
    r"(?:r?u|unit|slot|shelf|pos\w*)[ .#-]*[0-9]+\b.*|[0-9-]+ ?r?u", re.IGNORECASE
)
_NOT_INSTALLED = ("planned", "inventory", "decommissioned")


def import_table(table: Table, job: Job) -> Topology:
    sheet = job.sheet(table, lambda headings: _known(headings, job))
    host, tiers = (_named_columns if sheet.header.cells else _plain_columns)(sheet, job)
    prefixes: dict[str, Sequence[str]] = {"speed": (HOST, sheet.header.cell(host), "")}
    prefixes |= {f"{level}-speed": (level, sheet.header.cell(at)) for level, at in tiers.items()}
    job.check_columns((HOST, *prefixes, "slots", "role", "status"))
    columns = {
        key: job.column(sheet, key, *(f"{each} {word}" for each in own for word in SPEED_WORDS))
        for key, own in prefixes.items()
    }
    speeds = [Speeds(job, sheet, at, key, _is_vague(job, sheet, at)) for key, at in columns.items()]
    slots, status = (job.column(sheet, key, key) for key in ("slots", "status"))
    role = job.column(sheet, "role", "role", "device role")
    job.note_ignored(sheet, {host, slots, role, status, *columns.values(), *tiers.values()})

    tree = Tiers(job, list(tiers))
    listed = 0
    for row in _hosts(job, sheet, host, role, status):
        places = [row.cell(column) for column in tiers.values()]
        capacities = [column.of(row) for column in speeds]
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
    given = _given_titles(job)
    hosts = {heading(given.pop(HOST))} if HOST in given else set(_HOST_TITLES)
    tiers = given.values() or [word for words in USUAL_TIERS for word in words]
    known = len({*map(heading, tiers)} & {*headings})
    # "cmp1,R1,Server" is a host with its role.
    is_host = not known and headings[0] not in hosts and headings[0][-1:].isdigit()
    return 0 if is_host or hosts.isdisjoint(headings) else 1 + known


def _is_vague(job: Job, sheet: Sheet, column: int | None) -> bool:
    """Whether what may be a processor's speed would take the place of the operator's figure."""
    is_given = "speed" not in job.columns and {HOST, "0"} & job.uplinks.keys()
    return bool(is_given) and heading(sheet.header.cell(column)) == "speed"


def _given_titles(job: Job) -> dict[str, str]:
    return {**job.tiers, HOST: job.columns[HOST]} if job.columns.get(HOST) else dict(job.tiers)


def _named_columns(sheet: Sheet, job: Job) -> tuple[int, dict[str, int]]:
    """The hosts' column, and that of each level above."""
    titles = sheet.titles_besides(())
    columns = {level: sheet.required_column(title) for level, title in _given_titles(job).items()}
    host = columns.pop(HOST) if HOST in columns else sheet.column(*_HOST_TITLES)
    assert host is not None  # or this row would not be the header
    if not columns:
        for words in USUAL_TIERS:
            column = _filled(sheet, words)
            is_rack = words is USUAL_TIERS[0]
            if (
                column is not None
                and not is_rack
                and _is_position(sheet, column, columns.get("rack"))
            ):
                title = sheet.header.cells[column]
                job.warn("took for a place in the rack, and not a tier (see --tier)", title)
            elif column is not None:
                columns[words[0] if is_rack else heading(sheet.header.cells[column])] = column
    if not columns:
        cause = f"no column gives the hosts' racks; name one of {some(titles)} with --tier rack="
        raise sheet.header.error(cause)
    job.note("Tiers, lowest first", *(sheet.header.cells[column] for column in columns.values()))
    return host, columns


def _is_position(sheet: Sheet, column: int, rack: int | None) -> bool:
    """As a tier, such a column would split each rack, and give every part a whole uplink."""
    places = {(row.cell(rack), row.cell(column)) for row in sheet.rows if row.cell(column)}
    splits = len(places) > len({name for name, _ in places})
    is_vague = heading(sheet.header.cells[column]) == "location"
    like = sum(bool(_POSITION.fullmatch(p) or (is_vague and p.isdigit())) for _, p in places)
    return splits and 2 * like > len(places)


def _filled(sheet: Sheet, titles: Sequence[str]) -> int | None:
    columns = (sheet.column(title) for title in titles)
    return next((at for at in columns if any(row.cell(at) for row in sheet.rows)), None)


def _plain_columns(sheet: Sheet, job: Job) -> tuple[int, dict[str, int]]:
    first = sheet.rows[0]
    if re.match("(?i)(switch|block)name *=", first.cells[0]):
        raise first.error("this is Slurm's format; use --from slurm")
    # Hosts are numbered and titles are not, so this is a header that we do not know.
    if _given_titles(job) or not re.search("[0-9]", first.cells[0]):
        title = _given_titles(job).get(HOST, HOST)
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


def _hosts(job: Job, sheet: Sheet, host: int, role: int | None, status: int | None) -> list[Row]:
    rows = []
    for row in sheet.rows:
        if row.cell(host) in ("", "Unnamed device"):
            job.note("Left out lines without a name", str(row.line))
        else:
            rows.append(row)
    if job.hosts:
        return rows
    roles = Counter(row.cell(role) for row in rows)
    # Where no role names a server, one that says nothing may be a host's.
    wanted = Kind.HOST if Kind.HOST in map(kinds.of_role, roles) else Kind.UNKNOWN
    for verb, is_taken in (("Took as hosts the", True), ("Left out", False)):
        counts = [
            f"{quote(name or 'none')[1:-1]} ({count})"
            for name, count in roles.most_common()
            if (kinds.of_role(name) is wanted) == is_taken
        ]
        if counts and any(roles):
            job.note(f"{verb} devices with the role: {', '.join(counts)}")
    rows = [row for row in rows if kinds.of_role(row.cell(role)) is wanted]
    if absent := [row.cell(host) for row in rows if row.cell(status).lower() in _NOT_INSTALLED]:
        job.note("Left out hosts that are not installed", *absent)
    return [row for row in rows if row.cell(status).lower() not in _NOT_INSTALLED]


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
