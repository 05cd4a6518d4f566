"""What the operator asked of an import, and what the import has to tell them."""

from __future__ import annotations

import fnmatch
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.formats import ranges
from nova_vnf_scheduler.formats.document import place
from nova_vnf_scheduler.formats.fields import MAX_TEXT
from nova_vnf_scheduler.formats.numbers import quote
from nova_vnf_scheduler.formats.topology import MAX_NODES

MAX_LINKS = 1_000_000
_SHOWN = 6


def some(names: Collection[str]) -> str:
    """The first few, for a message."""
    more = f" and {len(names) - _SHOWN} more" if len(names) > _SHOWN else ""
    return ", ".join(quote(name)[1:-1] for name in islice(names, _SHOWN)) + more


def matcher(patterns: Sequence[str]) -> re.Pattern[str]:
    """Matches a whole name to any of the shell patterns, in any case."""
    return re.compile("|".join(map(fnmatch.translate, patterns)) or "(?!)", re.IGNORECASE)


@dataclass
class Job:
    source: str
    uplinks: Mapping[str, int] = field(default_factory=dict)  # kbit/s by level
    tiers: Mapping[str, str] = field(default_factory=dict)  # where each level is read from
    hosts: Sequence[str] = ()
    exclude: Sequence[str] = ()
    _notes: dict[str, dict[str, None]] = field(default_factory=dict, init=False)

    def error(self, line: int | None, cause: str) -> errors.InvalidInput:
        return errors.InvalidInput(f"{place(self.source, line)}: {cause}")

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
        if found := bool(self._excluded.match(name)):
            self.note("Left out by --exclude", name)
        return found

    def names_host(self, name: str) -> bool:
        return bool(self._hosts.match(name))

    def keeps_host(self, name: str) -> bool:
        if self.hosts and not self.names_host(name):
            self.note("Left out, as --hosts does not match", name)
            return False
        return not self.excludes(name)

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
    def _hosts(self) -> re.Pattern[str]:
        return matcher(self.hosts)

    @cached_property
    def _excluded(self) -> re.Pattern[str]:
        return matcher(self.exclude)
