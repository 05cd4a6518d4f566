"""Typed access to a document, with errors that name the file, the line and the key."""

from __future__ import annotations

import difflib
import itertools
from collections.abc import Callable, Collection
from dataclasses import dataclass
from fractions import Fraction
from typing import TypeVar

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.formats import numbers
from nova_vnf_scheduler.formats.document import Value, place
from nova_vnf_scheduler.formats.numbers import quote

MAX_TEXT = 255
_FLAGS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}

T = TypeVar("T")


def suggestion(word: str, known: Collection[str]) -> str:
    """The end of a message about a word that is not among `known`."""
    # Comparing is slow, and a topology may have 100,000 long names.
    spellings = {name[:64].lower(): name for name in itertools.islice(known, 1000)}
    if nearest := difflib.get_close_matches(word[:64].lower(), spellings, n=1):
        return f"; did you mean {quote(spellings[nearest[0]])}?"
    if not 0 < len(known) <= 20:
        return ""
    return f"; expected one of {', '.join(quote(name)[1:-1] for name in known)}"


@dataclass(slots=True)
class Field:
    value: Value
    source: str
    key: str = ""

    @property
    def place(self) -> str:
        where = place(self.source, self.value.line)
        return f"{where}: {self.key}" if self.key else where

    def error(self, cause: str) -> errors.InvalidInput:
        return errors.InvalidInput(f"{self.place}: {cause}")

    def entries(self) -> dict[str, Field]:
        content = {} if self.value.content is None else self.value.content
        if not isinstance(content, dict):
            raise self.error("expected a mapping of keys to values")
        prefix = f"{self.key}." if self.key else ""
        return {
            key: Field(value, self.source, prefix + quote(key)[1:-1])
            for key, value in content.items()
        }

    def record(self, known: Collection[str]) -> Record:
        entries = self.entries()
        for key, entry in entries.items():
            if key not in known:
                raise entry.error(f"unknown key{suggestion(key, known)}")
        return Record(self, {key: e for key, e in entries.items() if e.value.content is not None})

    def items(self, limit: int) -> list[Field]:
        content = self.value.content
        if not isinstance(content, list):
            raise self.error("expected a list")
        if len(content) > limit:
            raise self.error(f"{len(content)} items are past the limit of {limit}")
        return [Field(item, self.source, f"{self.key}[{i}]") for i, item in enumerate(content)]

    def text(self) -> str:
        content = self.value.content
        if not isinstance(content, str) or not content.strip():
            raise self.error("expected a single value")
        if len(content) > MAX_TEXT or not content.strip().isprintable():
            raise self.error(f"expected one printable line of at most {MAX_TEXT} characters")
        return content.strip()

    def texts(self, limit: int) -> tuple[str, ...]:
        """A list of distinct texts, or one alone."""
        items = [self] if isinstance(self.value.content, str) else self.items(limit)
        return tuple(dict.fromkeys(item.text() for item in items))

    def choice(self, known: Collection[str]) -> str:
        word = self.text().lower()
        if word not in known:
            raise self.error(f"unknown value {quote(word)}{suggestion(word, known)}")
        return word

    def flag(self) -> bool:
        return _FLAGS[self.choice(_FLAGS)]

    def parsed(self, parse: Callable[[str], T]) -> T:
        try:
            return parse(self.text())
        except ValueError as error:
            raise self.error(str(error)) from None

    def number(self, least: int, most: int) -> Fraction:
        number = self.parsed(numbers.parse_number)
        if not least <= number <= most:
            raise self.error(f"{self.text()} is not between {least} and {most}")
        return number

    def integer(self, least: int, most: int) -> int:
        number = self.number(least, most)
        if number.denominator != 1:
            raise self.error(f"{self.text()} is not a whole number")
        return int(number)

    def bandwidth(self) -> Fraction:
        return self.parsed(numbers.parse_bandwidth)


@dataclass(slots=True)
class Record:
    """A mapping with known keys. A key with a null value counts as absent."""

    field: Field
    given: dict[str, Field]

    def __getitem__(self, key: str) -> Field:
        if key not in self.given:
            raise self.field.error(f'"{key}" is missing')
        return self.given[key]

    def get(self, key: str, read: Callable[[Field], T], default: T) -> T:
        return read(self.given[key]) if key in self.given else default
