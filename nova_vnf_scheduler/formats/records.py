"""A list of records: YAML or JSON, or a table with a column for each key."""

from __future__ import annotations

import logging
import re
from collections.abc import Collection, Iterator, Sequence

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.formats import document
from nova_vnf_scheduler.formats.document import Value
from nova_vnf_scheduler.formats.fields import Field, Record, suggestion
from nova_vnf_scheduler.formats.numbers import quote
from nova_vnf_scheduler.formats.sheet import read_sheet
from nova_vnf_scheduler.formats.text import FilePath, read_text, source_name

LOG = logging.getLogger(__name__)

MAX_BYTES = 32 * 2**20
MAX_VALUES = 2_000_000
# In a table, these may have a decimal comma, and a unit in their heading.
_NUMBERS = ("rate", "flows", "capacity")
# The first line that is not a comment opens a list, a mapping or a document.
_DOCUMENT = re.compile(
    r"(?:[ \t]*(?:#.*)?\n)*[ \t]*(?:[\[{%]|---|-\s|\w+ *:(?: *$| +[\[{#&]))", re.M
)


def read_records(
    path: FilePath, noun: str, required: Sequence[str], optional: Sequence[str], limit: int
) -> list[Record]:
    """In YAML or JSON, the list stands alone or under the key `noun`."""
    text, source, keys = read_text(path, MAX_BYTES), source_name(path), (*required, *optional)
    if source.lower().endswith((".yaml", ".yml", ".json")) or _DOCUMENT.match(text[:10_000]):
        top = Field(document.from_text(text, source, MAX_VALUES), source)
        if isinstance(top.value.content, dict):
            top = top.record([noun])[noun]
        items = top.items(limit)
    else:
        items = list(_rows(text, source, required, keys, limit))
    if not items:
        raise errors.InvalidInput(f"{source}: there are no {noun} in it")
    return [item.record(keys) for item in items]


def _rows(
    text: str, source: str, required: Sequence[str], keys: Collection[str], limit: int
) -> Iterator[Field]:
    sheet = read_sheet(text, source, lambda headings: set(required) <= set(headings), limit)
    if not sheet.header.cells:
        raise sheet.header.error(f"the table needs a row of headings with {', '.join(required)}")
    columns = {key: column for key in keys if (column := sheet.column(key)) is not None}
    for title in sheet.titles_besides(columns.values()):
        LOG.warning(
            "Warning: %s: column %s is ignored%s", source, quote(title), suggestion(title, keys)
        )
    for row in sheet.rows:
        values = {
            key: sheet.number(row, at).value
            if key in _NUMBERS
            else Value(row.cell(at) or None, row.line)
            for key, at in columns.items()
        }
        yield Field(Value(values, row.line), source)
