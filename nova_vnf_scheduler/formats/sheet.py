"""CSV and TSV as spreadsheets and people save them."""

from __future__ import annotations

import contextlib
import csv
import itertools
import re
import unicodedata
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.formats.document import Value, error_at
from nova_vnf_scheduler.formats.fields import Field, suggestion
from nova_vnf_scheduler.formats.numbers import quote

MAX_COLUMNS = 16_384  # as in Excel

_DELIMITERS = ",\t;| "
_MAX_TITLE_ROWS = 30
# Spreadsheets write "not available" in the user's language.
_NOT_AVAILABLE = ("#n/a", "#nv", "#n/d", "#n/b", "#\u043d/\u0434")
_BLANKS = ("-", "\u2013", "\u2014", "n/a", "null", "none", "noobject", *_NOT_AVAILABLE)
_FORMULA_ERROR = re.compile(r"#[\u00a1\u00bf]?[^\W\d_a-z]{3,}(?:/0)?[!?]|Err:[0-9]{3}")
_UNIT = re.compile(r"[ _(\[]([kmgt](?:b(?:it|yte)?s?)?(?:/s|ps|_s)?)[)\]]?$", re.IGNORECASE)


class Row(NamedTuple):
    source: str
    line: int
    cells: list[str]

    def error(self, cause: str) -> errors.InvalidInput:
        return error_at(self.source, self.line or None, cause)

    def cell(self, column: int | None) -> str:
        text = "" if column is None or column >= len(self.cells) else self.cells[column]
        if _FORMULA_ERROR.fullmatch(text):
            raise self.error(f"{quote(text)} is the error of a spreadsheet's formula")
        return "" if text.lower() in _BLANKS else text

    @property
    def is_comment(self) -> bool:
        first = self.cells[0]
        is_value = first.lower() in _NOT_AVAILABLE or _FORMULA_ERROR.fullmatch(first)
        return bool(re.match("#(?![0-9])", first)) and not (is_value and any(self.cells[1:]))


@lru_cache(maxsize=MAX_COLUMNS)
def heading(text: str) -> str:
    """A column's title without its case, punctuation and unit. Nautobot's rack__name is rack."""
    return re.sub(r"__name$|[\W_]", "", _UNIT.sub("", _plain(text)).casefold())


def _plain(title: str) -> str:
    """East Asian keyboards type wide brackets."""
    return unicodedata.normalize("NFKC", title)


def unit_of(title: str) -> str | None:
    match = _UNIT.search(_plain(title))
    return match[1].replace("_", "/") if match else None


@dataclass
class Sheet:
    delimiter: str
    skipped: Sequence[Row]  # above the table
    header: Row  # without cells in a file that has none
    rows: list[Row]

    def column(self, *titles: str) -> int | None:
        """The column with the first of these titles that there is."""
        headings = [heading(cell) for cell in self.header.cells]
        for title in map(heading, titles):
            if headings.count(title) > 1:
                raise self.header.error(f"two columns are headed {quote(title)}")
            if title in headings:
                return headings.index(title)
        return None

    def required_column(self, title: str) -> int:
        if (column := self.column(title)) is None:
            cause = f"there is no column {quote(title)}{suggestion(title, self.titles_besides(()))}"
            raise self.header.error(cause)
        return column

    def titles_besides(self, columns: Collection[int | None]) -> list[str]:
        return [title for at, title in enumerate(self.header.cells) if title and at not in columns]

    def number(self, row: Row, column: int | None) -> Field:
        """A cell with a decimal point, and with its column's unit if it has none of its own."""
        text, title = row.cell(column), self.header.cell(column)
        key = quote(title or "speed")[1:-1]
        if self._may_be_thousands(text) and column not in self._columns_with_fractions:
            cause = f"the point in {quote(text)} is ambiguous"
            raise row.error(f"{key}: {cause}; drop it if it marks thousands, or else add a 0")
        # A comma before three digits may also mark thousands, so it stays, to be refused.
        text = re.sub(r"(?<=[0-9]),(?=[0-9]{1,2}(?![0-9,.]))", ".", text)
        if text[-1:].isdigit() and "base" not in text.lower() and (unit := unit_of(title)):
            text += f" {unit}"
        return Field(Value(text or None, row.line), row.source, key)

    def _may_be_thousands(self, text: str) -> bool:
        # Semicolons are the sign of a locale that writes 1.234 for 1234.
        digits = "[0-9]{3}" if self.delimiter == ";" else "[0-9]00"
        return bool(re.match(rf"[1-9][0-9]{{0,2}}\.{digits}(?![0-9]|[eE][-+]?[0-9])", text))

    @cached_property
    def _columns_with_fractions(self) -> set[int]:
        return {
            column
            for row in self.rows
            for column, cell in enumerate(row.cells)
            if re.match(r"[0-9]+\.[0-9]+[^.]*$", cell) and not self._may_be_thousands(cell)
        }


def read_sheet(text: str, source: str, known: Callable[[Sequence[str]], int], limit: int) -> Sheet:
    """The header is the early row with the most `known` headings, under any delimiter."""
    # Excel's own way to name the delimiter.
    text = re.sub(r'\A"?sep=.?"?(?=\n)', "", text)
    samples = {each: _first_rows(text, source, each) for each in _DELIMITERS}
    headers = [
        ((delimiter != " ", count), delimiter, index)
        for delimiter, sample in samples.items()
        for index, row in enumerate(sample)
        if len(row.cells) > 1 and (count := known([heading(cell) for cell in row.cells]))
    ]
    if headers:
        _, delimiter, index = max(headers, key=lambda header: header[0])
        rows = _rows(text, source, delimiter)
        *titles, header = itertools.islice(rows, index + 1)
        return Sheet(delimiter, titles, header, _body(header, rows, limit))
    delimiter = max(samples, key=lambda each: _rows_split(samples[each], each))
    header = Row(source, 0, [])
    body = _body(header, _rows(text, source, delimiter), limit)
    titles = list(itertools.takewhile(lambda row: sum(map(bool, row.cells)) < 2, body))
    if len(titles) == len(body):
        raise body[0].error("expected two or more columns, split by , ; or tabs")
    return Sheet(delimiter, titles, header, body[len(titles) :])


def header_score(text: str, known: Callable[[Sequence[str]], int]) -> int:
    """How well the best of the early rows would do as the header."""
    rows = (row for each in _DELIMITERS[:-1] for row in _first_rows(text, "", each))
    return max((known([heading(c) for c in row.cells]) for row in rows if row.cells[1:]), default=0)


def _body(header: Row, rows: Iterator[Row], limit: int) -> list[Row]:
    kept: list[Row] = []
    for row in rows:
        if row.cells == header.cells or row.is_comment:
            continue
        if header.cells and any(row.cells[len(header.cells) :]):
            cause = f"more cells than the {len(header.cells)} columns of line {header.line}"
            raise row.error(f"{cause}; put a cell that holds the delimiter in quotes")
        if len(kept) == limit:
            raise row.error(f"past the limit of {limit} rows")
        kept.append(row)
    if not kept:
        raise header.error("the table has no rows" if header.cells else "it is empty")
    return kept


def _rows(text: str, source: str, delimiter: str) -> Iterator[Row]:
    lines = (match[0] for match in re.finditer(r".*\n|.+", text))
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
            if len(raw) > MAX_COLUMNS:
                raise error_at(source, line, f"past the limit of {MAX_COLUMNS} columns")
            cells = [" ".join(cell.split()) for cell in raw] if any(raw) else []
            if any(cell.strip("-=:") for cell in cells):
                yield Row(source, line, cells)
            line = reader.line_num + 1
    except csv.Error as error:
        raise error_at(source, line, f"not valid CSV ({error}); is a quote left open?") from None


def _first_rows(text: str, source: str, delimiter: str) -> list[Row]:
    rows: list[Row] = []
    # Another delimiter may suit; if none does, reading all the rows says so.
    with contextlib.suppress(errors.InvalidInput):
        for row in itertools.islice(_rows(text, source, delimiter), _MAX_TITLE_ROWS):
            rows.append(row)
    return rows


def _rows_split(sample: Sequence[Row], delimiter: str) -> float:
    """How well a delimiter suits a file without a header. Spaces are the last resort."""
    count = sum(len(row.cells) > 1 for row in sample)
    return count / 2 if delimiter == " " else count
