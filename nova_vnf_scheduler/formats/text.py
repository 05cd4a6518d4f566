"""The one place where a file's bytes become text."""

from __future__ import annotations

import codecs
import logging
import os
import re
import sys

from nova_vnf_scheduler import errors

LOG = logging.getLogger(__name__)

FilePath = str | os.PathLike[str]

# UTF-32 comes first: its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
ZIP = b"PK\x03\x04"
_ARCHIVES = (ZIP, b"\xd0\xcf\x11\xe0", b"\x1f\x8b")  # xlsx and ods, xls, gzip
_DECLARATION = re.compile(rb"""\s*<\?xml[^>]{0,200}?encoding\s*=\s*["']([\w.-]+)""")


def read_text(path: FilePath, limit: int, encoding: str | None = None) -> str:
    """A file of at most `limit` bytes, or standard input for "-", with plain newlines."""
    return as_text(read_bytes(path, limit), source_name(path), encoding)


def read_bytes(path: FilePath, limit: int) -> bytes:
    try:
        if path == "-":
            data = sys.stdin.buffer.read(limit + 1)
        else:
            with open(path, "rb") as file:
                data = file.read(limit + 1)
    except OSError as error:
        raise errors.InvalidInput(f"{path}: {error.strerror}") from None
    check_size(source_name(path), len(data), limit)
    return data


def as_text(data: bytes, source: str, encoding: str | None = None) -> str:
    if data.startswith(_ARCHIVES):
        raise errors.InvalidInput(f"{source}: a workbook or an archive; save it as CSV or text")
    return tidy(_decode(data, source, encoding))


def source_name(path: FilePath) -> str:
    return "standard input" if path == "-" else str(path)


def check_size(source: str, size: int, limit: int) -> None:
    if size > limit:
        raise errors.InvalidInput(f"{source}: larger than the limit of {limit // 1024} KiB")


def tidy(text: str) -> str:
    """Undo what editors and web pages add unseen."""
    # A byte-order mark is also found within files that were joined.
    text = text.replace("\ufeff", "").replace("\u200b", "").removesuffix("\x1a")
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ")


def _decode(data: bytes, source: str, encoding: str | None) -> str:
    known = encoding or _marked_encoding(data) or _declared_encoding(data)
    try:
        return data.decode(known or "utf-8")
    except UnicodeDecodeError as error:
        line = tidy(data[: error.start].decode(known or "utf-8", "replace")).count("\n") + 1
        if known:
            raise errors.InvalidInput(f"{source}, line {line}: not valid {known}") from None
    except (LookupError, UnicodeError):
        raise errors.InvalidInput(f'{source}: "{known}" is not a text encoding') from None
    LOG.warning("Warning: %s, line %d: what is not UTF-8 is read as Windows-1252", source, line)
    # Byte by byte, so that one pasted character does not garble the rest of a UTF-8 file.
    strays = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
    return data.decode("utf-8", "surrogateescape").translate(strays)


def _declared_encoding(data: bytes) -> str | None:
    """That of XML. An editor that saves a file in another encoding leaves the declaration be."""
    match = _DECLARATION.match(data)
    if not match or match[1].lower().startswith(b"utf"):
        return None
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        return match[1].decode()
    return None


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Our files start with an ASCII character, so a zero byte there gives UTF-16 away.
    if 0 in data[:2] and len(data) > 1:
        return "utf-16-le" if data[0] else "utf-16-be"
    return None
