"""The patterns by which an operator picks names: the shell's, and ranges such as `h[01-16]`."""

from __future__ import annotations

import fnmatch
import re
from collections.abc import Callable, Sequence

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.formats import ranges
from nova_vnf_scheduler.formats.fields import MAX_TEXT

MAX_NAMES = 10_000
# The shell would read these as a set of single digits.
_RANGE = re.compile(r"\[[0-9,-]*(?:,|[0-9]{2}-|-[0-9]{2})[0-9,-]*\]")


def is_pattern(text: str) -> bool:
    return any(wildcard in text for wildcard in "*?[")


class Patterns:
    """Matches a whole name, in any case."""

    def __init__(self, patterns: Sequence[str]) -> None:
        self._tests = {pattern: _test(pattern) for pattern in patterns}
        self.unmatched = dict.fromkeys(patterns)

    def match(self, name: str) -> bool:
        matching = [pattern for pattern, test in self._tests.items() if test(name.casefold())]
        for pattern in matching:
            self.unmatched.pop(pattern, None)
        return bool(matching)


def _test(pattern: str) -> Callable[[str], object]:
    spellings = [pattern.casefold()]
    if _RANGE.search(pattern):
        try:
            spellings = ranges.expand(pattern.casefold(), MAX_NAMES, MAX_TEXT)
        except ValueError as error:
            raise errors.InvalidInput(f"in a pattern, {error}") from None
    if is_pattern(spellings[0]):
        return re.compile("|".join(map(fnmatch.translate, spellings))).match
    return set(spellings).__contains__
