"""Host ranges such as `r[001-005]-h[1,3,7-9]`.

ClusterShell expands a range while it parses it, so it cannot refuse a huge one first, and
python-hostlist is under the GPL.
"""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Iterable, Iterator

from nova_vnf_scheduler.formats.numbers import quote


def expand(pattern: str, limit: int, max_length: int) -> list[str]:
    """The names that a pattern stands for. ValueError if it is malformed or past a limit."""
    if "[" not in pattern and "]" not in pattern and len(pattern) <= max_length:
        return [pattern]
    too_long = f"{quote(pattern)} makes a name of more than {max_length} characters"
    too_many = f"{quote(pattern)} stands for more than the limit of {limit} names"
    # Each bracket adds a digit and each comma a name, so a huge pattern need not be parsed.
    if pattern.count("[") > max_length:
        raise ValueError(too_long)
    if pattern.count(",") > limit + max_length:
        raise ValueError(too_many)
    pieces = re.split(r"\[([^\[\]]*)\]", pattern)
    literals = pieces[::2]
    if any("[" in literal or "]" in literal for literal in literals):
        raise ValueError(f"the brackets in {quote(pattern)} do not pair up")
    brackets = [[_run(item) for item in piece.split(",")] for piece in pieces[1::2]]
    digits = (max(max(width, len(str(run[-1]))) for run, width in runs) for runs in brackets)
    if sum(map(len, literals)) + sum(digits) > max_length:
        raise ValueError(too_long)
    count = math.prod(sum(len(numbers) for numbers, _ in runs) for runs in brackets)
    if count > limit:
        raise ValueError(too_many)
    choices = [[f"{n:0{width}}" for numbers, width in runs for n in numbers] for runs in brackets]
    return [
        "".join(map("".join, zip(literals, (*chosen, ""), strict=True)))
        for chosen in itertools.product(*choices)
    ]


def fold(names: Iterable[str]) -> Iterator[str]:
    """Patterns that expand to the same names in the same order."""
    waiting = [re.split(r"([0-9]{1,18})", name) for name in names][::-1]
    while waiting:
        first = last = waiting.pop()
        numbers = range(1, len(first), 2)
        at = next((at for at in numbers if waiting[-1:] == [_successor(first, at)]), None)
        if at is None:
            yield "".join(first)
            continue
        while waiting[-1:] == [_successor(last, at)]:
            last = waiting.pop()
        yield "".join([*first[:at], f"[{first[at]}-{last[at]}]", *first[at + 1 :]])


def _successor(pieces: list[str], at: int) -> list[str]:
    return [*pieces[:at], f"{int(pieces[at]) + 1:0{len(pieces[at])}}", *pieces[at + 1 :]]


def _run(item: str) -> tuple[range, int]:
    match = re.fullmatch(r"\s*([0-9]{1,18})\s*(?:-\s*([0-9]{1,18})\s*)?", item)
    if not match:
        raise ValueError(f"{quote(item)} is not a number or a range such as 01-16")
    first, last = int(match[1]), int(match[2] or match[1])
    if last < first:
        raise ValueError(f"the range {quote(item)} runs backward")
    return range(first, last + 1), len(match[1])
