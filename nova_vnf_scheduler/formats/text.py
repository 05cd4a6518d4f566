"""The one place where a file's bytes become text."""

from __future__ import annotations

import codecs
import logging
import os
import sys

from nova_vnf_scheduler import errors

LOG = logging.getLogger(__name__)

FilePath = str | os.PathLike[str]

# UTF-32 comes first: its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: FilePath, limit: int, encoding: str | None = None) -> str:
    """A file of at most `limit` bytes, or standard input for "-", with plain newlines."""
    try:
        if path == "-":
            data = sys.stdin.buffer.read(limit + 1)
        else:
            with open(path, "rb") as file:
                data = file.read(limit + 1)
    except OSError as error:
        raise errors.InvalidInput(f"{path}: {error.strerror}") from None
    check_size(str(path), len(data), limit)
    return tidy(_decode(data, str(path), encoding))


def check_size(source: str, size: int, limit: int) -> None:
    if size > limit:
        raise errors.InvalidInput(f"{source}: larger than the limit of {limit // 1024} KiB")


def tidy(text: str) -> str:
    """Undo what editors and web pages add unseen."""
    text = text.lstrip("\ufeff").removesuffix("\x1a")
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ")


def _decode(data: bytes, source: str, encoding: str | None) -> str:
    known = encoding or _marked_encoding(data)
    try:
        return data.decode(known or "utf-8")
    except LookupError:
        raise errors.InvalidInput(f'"{encoding}" is not a text encoding') from None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        if known:
            raise errors.InvalidInput(f"{source}, line {line}: not valid {known}") from None
    LOG.warning("%s, line %d: not UTF-8, so the file is read as Windows-1252", source, line)
    return data.decode("cp1252", errors="replace")


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Our files start with an ASCII character, so a zero byte there gives UTF-16 away.
    if 0 in data[:2] and len(data) > 1:
        return "utf-16-le" if data[0] else "utf-16-be"
    return None
