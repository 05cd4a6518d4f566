"""CSV and TSV as spreadsheets and people save them."""

from __future__ import annotations

import csv
import io
import itertools
import math
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from nova_vnf_scheduler.formats.document import Value
from nova_vnf_scheduler.formats.fields import Field
from nova_vnf_scheduler.formats.importers.job import Job
from nova_vnf_scheduler.formats.numbers import parse_bandwidth, quote

SPEED = re.compile(r"[0-9.]+ ?(?:[MG]|[MG]b.*)", re.IGNORECASE)
SPEED_WORDS = ("uplink", "speed", "bandwidth", "linkspeed", "uplinkspeed", "nicspeed", "bw")

_DELIMITERS = ",\t;| "
_MAX_TITLE_ROWS = 30
_BLANKS = ("-", "\u2013", "\u2014", "n/a", "#n/a", "null", "none")
_UNIT = re.compile(r"[ _(\[]([kmgt](?:b(?:it|yte)?s?)?(?:/s|ps|_s)?)[)\]]?$", re.IGNORECASE)


class Row(NamedTuple):
    line: int
    cells: list[str]

    def cell(self, column: int | None) -> str:
        text = "" if column is None or column >= len(self.cells) else self.cells[column]
        return "" if text.lower() in _BLANKS else text


def heading(text: str) -> str:
    """A column's title without its case, punctuation and unit."""
    return re.sub(r"[\W_]", "", _UNIT.sub("", text).casefold())


@dataclass
class Sheet:
    job: Job
    header: Row  # empty in a file without one
    rows: list[Row]

    def column(self, *titles: str) -> int | None:
        """The column with the first of these titles that there is."""
        headings = [heading(cell) for cell in self.header.cells]
        for title in map(heading, titles):
            if headings.count(title) > 1:
                raise self.job.error(self.header.line, f"two columns are headed {quote(title)}")
            if title in headings:
                return headings.index(title)
        return None

    def integer(self, row: Row, column: int | None, most: int) -> int:
        value = Value(_with_decimal_point(row.cell(column)), row.line)
        return Field(value, self.job.source, self._title(column)).integer(0, most)

    def _title(self, column: int | None) -> str:
        return quote(self.header.cell(column) or "speed")[1:-1]

    def bandwidth(self, row: Row, column: int | None) -> int | None:
        """In kbit/s. A bare number takes its unit from the column's title."""
        if not (text := row.cell(column)):
            return None
        # A port's type, such as 10GBASE-T, will do.
        text = re.sub(r"(?i)base-?[a-z].*", "", _with_decimal_point(text))
        unit = _UNIT.search(self.header.cell(column))
        is_bare = text[-1:].isdigit()
        try:
            rate = parse_bandwidth(text + unit[1].replace("_", "/") if unit and is_bare else text)
        except ValueError as error:
            raise self.job.error(row.line, f"{self._title(column)}: {error}") from None
        if is_bare and not unit and 0 < rate < parse_bandwidth("1G"):
            self.job.warn("speeds without a unit are read as Mbit/s", text)
        return math.floor(rate)


def _with_decimal_point(text: str) -> str:
    """A comma before three digits may also separate thousands, so it stays, to be refused."""
    return re.sub(r"(?<=[0-9]),(?=[0-9]{1,2}(?![0-9,.]))", ".", text)


def read_sheet(text: str, job: Job, known: Callable[[Sequence[str]], int]) -> Sheet:
    """The header is the early row with the most `known` headings, under any delimiter."""
    # Excel's own way to name the delimiter.
    text = re.sub(r'\A"?sep=.?"?(?=\n)', "", text)
    headers = [
        ((delimiter != " ", count), delimiter, index)
        for delimiter in _DELIMITERS
        for index, row in enumerate(_first_rows(text, delimiter))
        if len(row.cells) > 1 and (count := known([heading(cell) for cell in row.cells]))
    ]
    if headers:
        _, delimiter, index = max(headers, key=lambda header: header[0])
        rows = _all_rows(text, delimiter, job)
        return _sheet(job, rows[:index], rows[index], rows[index + 1 :])
    delimiter = max(_DELIMITERS, key=lambda each: _rows_split(text, each))
    rows = [row for row in _all_rows(text, delimiter, job) if not row.cells[0].startswith("#")]
    if not rows:
        raise job.error(None, "it is empty")
    titles = list(itertools.takewhile(lambda row: sum(map(bool, row.cells)) < 2, rows))
    if len(titles) == len(rows):
        raise job.error(rows[0].line, "expected two or more columns, split by , ; or tabs")
    return _sheet(job, titles, Row(0, []), rows[len(titles) :])


def _sheet(job: Job, titles: Sequence[Row], header: Row, rows: Sequence[Row]) -> Sheet:
    if titles:
        job.note("Skipped lines above the table", *(str(row.line) for row in titles))
    kept = []
    for row in rows:
        if row.cells == header.cells or re.match(r"#(?![0-9])", row.cells[0]):
            continue
        if header.cells and any(row.cells[len(header.cells) :]):
            cause = f"more cells than the {len(header.cells)} columns of line {header.line}"
            raise job.error(row.line, f"{cause}; put a cell that holds the delimiter in quotes")
        kept.append(row)
    if not kept:
        raise job.error(header.line or None, "the table has no rows")
    return Sheet(job, header, kept)


def _rows(text: str, delimiter: str) -> Iterator[Row]:
    """Raises csv.Error with the line at which the bad row starts."""
    lines = io.StringIO(text)
    # Strictness finds a quote that is never closed, but must let spaces follow one that is.
    padding = re.compile(rf'" +(?={re.escape(delimiter)}|$)')
    reader = csv.reader(
        (line if delimiter == " " else padding.sub('"', line) for line in lines),
        delimiter=delimiter,
        skipinitialspace=True,
        strict=True,
    )
    line = 1
    try:
        for raw in reader:
            cells = [" ".join(cell.split()) for cell in raw]
            if any(cell.strip("-=:") for cell in cells):
                yield Row(line, cells)
            line = reader.line_num + 1
    except csv.Error as error:
        raise csv.Error(line, str(error)) from None


def _first_rows(text: str, delimiter: str) -> list[Row]:
    rows = []
    try:
        for row in itertools.islice(_rows(text, delimiter), _MAX_TITLE_ROWS):
            rows.append(row)
    except csv.Error:
        pass  # Another delimiter may suit; if none does, `_all_rows` says so.
    return rows


def _rows_split(text: str, delimiter: str) -> float:
    """How well a delimiter suits a file without a header. Spaces are the last resort."""
    count = sum(len(row.cells) > 1 for row in _first_rows(text, delimiter))
    return count / 2 if delimiter == " " else count


def _all_rows(text: str, delimiter: str, job: Job) -> list[Row]:
    rows = []
    try:
        for row in _rows(text, delimiter):
            rows.append(row)
            job.check_size(row.line, links=len(rows))
    except csv.Error as error:
        line, cause = error.args
        raise job.error(line, f"not valid CSV ({cause}); is a quote left open?") from None
    return rows
