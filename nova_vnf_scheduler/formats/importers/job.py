"""What the operator asked of an import, and what the import has to tell them."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.formats import ranges
from nova_vnf_scheduler.formats.document import error_at
from nova_vnf_scheduler.formats.fields import MAX_TEXT, suggestion
from nova_vnf_scheduler.formats.importers.patterns import Patterns
from nova_vnf_scheduler.formats.numbers import quote
from nova_vnf_scheduler.formats.sheet import Sheet, header_score, read_sheet
from nova_vnf_scheduler.formats.topology import MAX_NODES

MAX_LINKS = 1_000_000

# CSV or the like, or that of each sheet of a workbook.
Table = str | Mapping[str, str]

_SHOWN = 6


def some(names: Collection[str]) -> str:
    """The first few, for a message."""
    more = f" and {len(names) - _SHOWN} more" if len(names) > _SHOWN else ""
    return ", ".join(quote(name)[1:-1] for name in islice(names, _SHOWN)) + more


@dataclass
class Job:
    source: str
    uplinks: Mapping[str, int] = field(default_factory=dict)  # kbit/s by level
    tiers: Mapping[str, str] = field(default_factory=dict)  # where each level is read from
    hosts: Sequence[str] = ()
    exclude: Sequence[str] = ()
    columns: Mapping[str, str] = field(default_factory=dict)  # titles by key; blank ignores one
    unit: str | None = None  # of speeds that have none
    _notes: dict[str, dict[str, None]] = field(default_factory=dict, init=False)

    def error(self, line: int | None, cause: str) -> errors.InvalidInput:
        return error_at(self.source, line, cause)

    def note(self, heading: str, *names: str) -> None:
        """Add to the report. Names under one heading share a line."""
        self._notes.setdefault(heading, {}).update(dict.fromkeys(names))

    def warn(self, heading: str, *names: str) -> None:
        self.note(f"Warning: {heading}", *names)

    def report(self) -> Iterator[str]:
        for heading in sorted(self._notes, key=lambda heading: heading.startswith("Warning")):
            names = self._notes[heading]
            yield f"{heading}: {some(names)}" if names else heading

    def excludes(self, name: str) -> bool:
        if found := self._excluded.match(name):
            self.note("Left out by --exclude", name)
        return found

    def names_host(self, name: str) -> bool:
        return self._hosts.match(name)

    def keeps_host(self, name: str) -> bool:
        if self.hosts and not self.names_host(name):
            self.note("Left out, as --hosts does not match", name)
            return False
        return not self.excludes(name)

    def warn_of_idle_patterns(self) -> None:
        for option, patterns in (("--hosts", self._hosts), ("--exclude", self._excluded)):
            if patterns.unmatched:
                self.warn(f"these patterns of {option} have no effect", *patterns.unmatched)

    def sheet(self, table: Table, known: Callable[[Sequence[str]], int]) -> Sheet:
        if not isinstance(table, str):
            table = self._worksheet(table, known)
        sheet = read_sheet(table, self.source, known, MAX_LINKS)
        if sheet.skipped:
            self.note("Skipped lines above the table", *(str(row.line) for row in sheet.skipped))
        return sheet

    def _worksheet(self, book: Mapping[str, str], known: Callable[[Sequence[str]], int]) -> str:
        """The sheet whose header suits best. Errors name it from here on."""
        scores = {title: header_score(text, known) for title, text in book.items()}
        best = [title for title, score in scores.items() if score == max(scores.values())]
        if len(best) > 1:
            raise self.error(None, f"choose one of the sheets {some(best)} with --sheet")
        if others := [title for title in book if title not in best]:
            self.note(f"Read the sheet {quote(best[0])}, and not", *others)
        self.source += f", sheet {quote(best[0])}"
        return book[best[0]]

    def check_columns(self, known: Collection[str]) -> None:
        for key in self.columns.keys() - set(known):
            cause = f"{quote(key)} is not read from such a file{suggestion(key, known)}"
            raise errors.InvalidInput(f"--column: {cause}")

    def column(self, sheet: Sheet, key: str, *titles: str) -> int | None:
        """The one that --column names for `key`, if any, or else one with a usual title."""
        if key not in self.columns:
            return sheet.column(*titles)
        return sheet.required_column(self.columns[key]) if self.columns[key] else None

    def note_ignored(self, sheet: Sheet, used: Collection[int | None]) -> None:
        if titles := sheet.titles_besides(used):
            self.note("Ignored columns", *titles)

    def name(self, text: str, line: int | None) -> str:
        if len(text) > MAX_TEXT or not text.isprintable():
            cause = f"{quote(text)} is not a name of at most {MAX_TEXT} printable characters"
            raise self.error(line, cause)
        return text

    def expand(self, pattern: str, line: int | None) -> list[str]:
        if not pattern.isprintable():
            raise self.error(line, f"{quote(pattern)} holds a character that is not printable")
        try:
            return ranges.expand(pattern, MAX_NODES, MAX_TEXT)
        except ValueError as error:
            raise self.error(line, str(error)) from None

    def check_size(self, line: int | None, *, nodes: int = 0, links: int = 0) -> None:
        if nodes > MAX_NODES or links > MAX_LINKS:
            raise self.error(line, f"past the limit of {MAX_NODES} nodes or {MAX_LINKS} links")

    @cached_property
    def _hosts(self) -> Patterns:
        return Patterns(self.hosts)

    @cached_property
    def _excluded(self) -> Patterns:
        return Patterns(self.exclude)
