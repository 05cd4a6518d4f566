"""An xlsx workbook's sheets as tab-separated text, with a line for each row."""

from __future__ import annotations

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

import openpyxl
from defusedxml import ElementTree
from openpyxl.utils import cell as references

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.formats.fields import suggestion
from nova_vnf_scheduler.formats.numbers import quote
from nova_vnf_scheduler.formats.text import tidy

MAX_UNPACKED = 256 * 2**20
MAX_CELLS = 10_000_000
# It reads as a formula's error, which is refused in a column that matters.
_NOT_CALCULATED = "#UNCALCULATED!"


def read_workbook(data: bytes, source: str, title: str | None = None) -> dict[str, str]:
    """The sheet with this title, or else all that are visible and not empty."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > MAX_UNPACKED:
                raise ValueError(f"it unpacks to more than the limit of {MAX_UNPACKED >> 20} MiB")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of styles and extensions, which do not matter here
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            texts = {
                sheet.title: _text(sheet)
                for sheet in book.worksheets
                if (sheet.title.casefold() == title.casefold() if title else _is_shown(sheet))
            }
    except Exception as error:  # openpyxl lets errors of many kinds out on a malformed file
        cause = f"not an xlsx workbook that can be read ({quote(str(error))[1:-1]})"
        raise errors.InvalidInput(f"{source}: {cause}; save it as xlsx or CSV") from None
    if title and not texts:
        cause = f"there is no sheet {quote(title)}{suggestion(title, book.sheetnames)}"
        raise errors.InvalidInput(f"{source}: {cause}")
    if not (texts := {name: text for name, text in texts.items() if text.strip()}):
        raise errors.InvalidInput(f"{source}: it is empty")
    return texts


def _is_shown(sheet: Any) -> bool:
    return bool(sheet.sheet_state == "visible")


def _text(sheet: Any) -> str:
    rows: list[list[str]] = []
    left = MAX_CELLS
    sheet.reset_dimensions()  # which some programs write wrong
    for row in sheet.iter_rows():
        left = _less(left, len(row) + 4)
        rows.append(list(map(_shown, row)))
    for column, first, last, text in _gaps(sheet):
        left = _less(left, len(below := rows[first:last]) * (column + 1))
        for row in below:
            row += [""] * (column + 1 - len(row))
            row[column] = text or below[0][column]
    out = io.StringIO()
    csv.writer(out, delimiter="\t", lineterminator="\n").writerows(
        r if any(r) else () for r in rows
    )
    return out.getvalue()


def _less(left: int, cells: int) -> int:
    if cells > left:
        raise ValueError(f"a sheet is past the limit of {MAX_CELLS} cells")
    return left - cells


def _shown(cell: Any) -> str:
    value = cell.value
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    # A rack 01 is stored as 1.
    if type(value) is int and re.fullmatch("0+", cell.number_format):
        return f"{value:0{len(cell.number_format)}}"
    return "" if value is None else " ".join(tidy(str(value)).split())


def _gaps(sheet: Any) -> Iterator[tuple[int, int, int, str | None]]:
    """Cells that look blank and are not: a column, its rows, and their text if not the first's.

    Where openpyxl streams a sheet, it tells neither merged cells nor formulas with no result.
    """
    with sheet._get_source() as source:
        for _, element in ElementTree.iterparse(source):
            tag = element.tag.rpartition("}")[2]
            if tag == "mergeCell":
                column, first, _, last = references.range_boundaries(element.get("ref"))
                yield column - 1, first - 1, last, None
            elif tag == "c" and element.find("{*}f") is not None and element.get("r"):
                if not element.findtext("{*}v") and element.get("t") != "str":
                    row, column = references.coordinate_to_tuple(element.get("r"))
                    yield column - 1, row - 1, row, _NOT_CALCULATED
            elif tag == "row":
                element.clear()
