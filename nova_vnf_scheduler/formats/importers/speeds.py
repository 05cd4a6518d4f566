"""A column of speeds. The report says how it was read, and questions what no link has."""

from __future__ import annotations

import math
import re

from nova_vnf_scheduler.formats.document import Value
from nova_vnf_scheduler.formats.fields import Field
from nova_vnf_scheduler.formats.importers.job import Job
from nova_vnf_scheduler.formats.numbers import parse_bandwidth, quote
from nova_vnf_scheduler.formats.sheet import Row, Sheet, unit_of
from nova_vnf_scheduler.model.load import KBIT_PER_MBIT, describe

SPEED = re.compile(r"[0-9.]+ ?(?:[MG]|[MG]b.*)", re.IGNORECASE)
SPEED_WORDS = ("uplink", "speed", "bandwidth", "linkspeed", "uplinkspeed", "nicspeed", "bw")

# In Mbit/s: a port's speed, and how many such ports a link may bundle.
_PORTS = {10: 1, 100: 2, 1000: 8, 2500: 4, 10_000: 128, 25_000: 128, 56_000: 64, 100_000: 512}
_TERABIT = 10**9


def parse_speed(text: str) -> int:
    """In kbit/s, or ValueError. A port's type, such as 10GBASE-T, will do."""
    return math.floor(parse_bandwidth(re.sub(r"(?i)base-?[a-z].*", "", text)))


def warn_if_too_small(job: Job, text: str, rate: int) -> None:
    if _is_bare(text) and 0 < rate < parse_bandwidth("1G"):
        job.warn("speeds without a unit are read as Mbit/s", text)


def _is_bare(text: str) -> bool:
    return text[-1:].isdigit() and "base" not in text.lower()


def _is_usual(rate: int) -> bool:
    bundles = ((divmod(rate, mbit * KBIT_PER_MBIT), most) for mbit, most in _PORTS.items())
    return any(not rest and ports <= most for (ports, rest), most in bundles)


class Speeds:
    """`key` is the column's name for --column. A doubt about it is said if `is_vague`."""

    def __init__(
        self, job: Job, sheet: Sheet, column: int | None, key: str = "speed", is_vague: bool = False
    ) -> None:
        self._job, self._sheet, self._column, self._is_vague = job, sheet, column, is_vague
        title = sheet.header.cell(column)
        self._name = f"the column {quote(title)}" if title else "the third column"
        self._unit = unit_of(title) or job.unit or "Mbit/s"
        self._way_out = f"--column {key}= ignores it"
        self._known: dict[str, int | None] = {"": None}

    def of(self, row: Row) -> int | None:
        if (cell := row.cell(self._column)) not in self._known:
            self._known[cell] = self._read(cell, self._sheet.number(row, self._column))
        return self._known[cell]

    def _read(self, cell: str, field: Field) -> int:
        job = self._job
        if job.unit and _is_bare(field.text()):
            field = Field(
                Value(f"{field.text()} {job.unit}", field.value.line), field.source, field.key
            )
        rate, is_guess = field.parsed(parse_speed), _is_bare(field.text())
        if is_guess and rate >= _TERABIT:
            raise field.error(
                f"{cell} Mbit/s would be {describe(rate)}. If it is in kbit/s, as NetBox stores "
                "speeds, give --unit kbit/s; if not, give its unit likewise"
            )
        unit = self._unit if _is_bare(cell) else "each cell's own unit"
        job.note(f"Speeds are from {self._name}, in {unit}")
        warn_if_too_small(job, field.text(), rate)
        if not _is_usual(rate):
            job.warn(f"{self._name} has speeds that no link has ({self._way_out})", describe(rate))
        elif is_guess and self._is_vague:
            job.warn(f"{self._name} is taken for the hosts' links, not --uplink ({self._way_out})")
        return rate
