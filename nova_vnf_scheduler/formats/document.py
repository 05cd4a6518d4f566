"""YAML or JSON, read into values that know where they stood.

Scalars stay text until a reader asks for a number, so YAML cannot turn a host named `no`
into False or a rack named `010` into 8.
"""

from __future__ import annotations

import json
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import yaml

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.formats import text as text_format
from nova_vnf_scheduler.formats.numbers import quote

MAX_NESTING = 20
_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_CURLY_QUOTES = tuple("\u2018\u2019\u201c\u201d\u201e")
_NULLS = ("", "~", "null", "Null", "NULL")


@dataclass(slots=True)
class Value:
    content: str | list[Value] | dict[str, Value] | None
    line: int | None = None
    size: int = 1  # values in it once aliases are expanded, itself included

    def plain(self) -> Any:
        """As JSON data that reads back the same."""
        if isinstance(self.content, dict):
            return {key: value.plain() for key, value in self.content.items()}
        if isinstance(self.content, list):
            return [value.plain() for value in self.content]
        return self.content and _typed(self.content)


def _typed(text: str) -> Any:
    for kind in (int, float):
        try:
            if str(number := kind(text)) == text and math.isfinite(number):
                return number
        except (ValueError, OverflowError):
            continue
    return {"true": True, "false": False}.get(text, text)


def place(source: str, line: int | None) -> str:
    return source if line is None else f"{source}, line {line}"


def error_at(source: str, line: int | None, cause: str) -> errors.InvalidInput:
    return errors.InvalidInput(f"{place(source, line)}: {cause}")


def from_data(data: Any, source: str, limit: int) -> Value:
    """Wrap parsed JSON of at most `limit` values."""
    budget = iter(range(limit))

    def wrap(item: Any, depth: int) -> Value:
        if depth > MAX_NESTING or next(budget, None) is None:
            raise errors.InvalidInput(
                f"{source}: past the limit of {limit} values or {MAX_NESTING} levels"
            )
        if isinstance(item, dict):
            return Value({str(key): wrap(value, depth + 1) for key, value in item.items()})
        if isinstance(item, list | tuple):
            return Value([wrap(value, depth + 1) for value in item])
        if isinstance(item, bool):
            return Value(str(item).lower())
        return Value(None if item is None else str(item))

    return wrap(data, 0)


def from_text(text: str, source: str, limit: int) -> Value:
    """Parse one document of at most `limit` values, counted with its aliases expanded."""
    text = text_format.tidy(text)
    if text.lstrip().startswith(("{", "[")):
        text = _json_as_yaml(text)
    try:
        return _Parser(text, source, limit).document()
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else None
        cause = ", ".join(filter(None, [error.context, error.problem]))
        if line and "\t" in "".join(text.split("\n")[line - 1 : line]):
            cause += " (YAML is indented with spaces, not tabs)"
    except (yaml.YAMLError, UnicodeError):
        lines = enumerate(text.split("\n"), start=1)
        line = next((n for n, row in lines if not row.expandtabs().isprintable()), None)
        cause = "it holds a character that is not text"
    raise error_at(source, line, f"not valid YAML or JSON: {cause}")


def _json_as_yaml(text: str) -> str:
    """YAML lacks JSON's surrogate pairs, and takes no tab before or after the outer braces."""
    pair_or_backslash = r"\\u[dD][89abAB][0-9a-fA-F]{2}\\u[dD][c-fC-F][0-9a-fA-F]{2}|\\\\"
    text = re.sub(
        pair_or_backslash, lambda m: m[0] if len(m[0]) == 2 else json.loads(f'"{m[0]}"'), text
    )
    return text.replace("\t", " ")


class _Parser:
    """Works on parser events, so that limits hold before anything is built or expanded."""

    def __init__(self, text: str, source: str, limit: int) -> None:
        self._events: Iterator[Any] = yaml.parse(text, Loader=_LOADER)
        self._source = source
        self._limit = limit
        self._count = 0
        self._anchors: dict[str, Value] = {}

    def _error(self, line: int | None, cause: str) -> errors.InvalidInput:
        return error_at(self._source, line, cause)

    def document(self) -> Value:
        found = None
        for event in self._events:
            if isinstance(event, yaml.DocumentStartEvent):
                value = self._value(next(self._events), depth=0)
                if found and value.content is not None:
                    raise self._error(value.line, "a second document starts; a file holds one")
                found = found or (value if value.content is not None else None)
        if not found:
            raise self._error(None, "it is empty")
        return found

    def _value(self, event: Any, depth: int) -> Value:
        line = event.start_mark.line + 1
        if depth > MAX_NESTING:
            raise self._error(line, f"nested deeper than the limit of {MAX_NESTING} levels")
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise self._error(line, f"alias {quote(str(event.anchor))} is not defined above")
            target = self._anchors[event.anchor]
            self._spend(target.size, line)
            return Value(target.content, line, target.size)
        before = self._count
        self._spend(1, line)
        value = Value(self._content(event, depth), line)
        value.size = self._count - before
        if event.anchor:
            self._anchors[event.anchor] = value
        return value

    def _spend(self, size: int, line: int) -> None:
        self._count += size
        if self._count > self._limit:
            raise self._error(line, f"past the limit of {self._limit} values, aliases included")

    def _content(self, event: Any, depth: int) -> str | list[Value] | dict[str, Value] | None:
        if isinstance(event, yaml.ScalarEvent):
            return None if not event.style and event.value in _NULLS else self._text(event)
        if isinstance(event, yaml.SequenceStartEvent):
            return [self._value(item, depth + 1) for item in self._until_end()]
        return self._mapping(depth)

    def _text(self, event: Any) -> str:
        text: str = event.value
        if not event.style and text.startswith(_CURLY_QUOTES):
            cause = f"{quote(text)} is in curly quotes, which YAML keeps; use straight ones"
            raise self._error(event.start_mark.line + 1, cause)
        return text

    def _until_end(self) -> Iterator[Any]:
        while not isinstance(event := next(self._events), yaml.CollectionEndEvent):
            yield event

    def _mapping(self, depth: int) -> dict[str, Value]:
        entries: dict[str, Value] = {}
        merged: dict[str, Value] = {}
        for event in self._until_end():
            line = event.start_mark.line + 1
            if not isinstance(event, yaml.ScalarEvent):
                raise self._error(line, "a key must be plain text; put it in quotes")
            key = self._text(event)
            if key in entries:
                first = entries[key].line
                raise self._error(line, f"duplicate key {quote(key)}, as on line {first}")
            if event.anchor:
                self._anchors[event.anchor] = Value(key, line)
            value = self._value(next(self._events), depth + 1)
            if key == "<<" and not event.style:
                self._merge(value, merged, line)
            else:
                entries[key] = Value(value.content, line, value.size)
        return merged | entries if merged else entries

    def _merge(self, value: Value, merged: dict[str, Value], line: int) -> None:
        for other in value.content if isinstance(value.content, list) else [value]:
            if not isinstance(other.content, dict):
                raise self._error(line, "<< merges only mappings")
            for key, entry in other.content.items():
                merged.setdefault(key, entry)
