"""From a file's bytes to its values."""

import json

import pytest

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.formats import document
from nova_vnf_scheduler.formats.text import read_text

TEXT = "room: Z\u00fcrich\nrack: 1\n"


def plain(text):
    return document.from_text(text, "f.yaml", limit=1000).plain()


@pytest.fixture
def read(tmp_path):
    def read(data, encoding=None):
        (tmp_path / "f").write_bytes(data)
        return read_text(tmp_path / "f", 1024, encoding)

    return read


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_unicode_files_are_read_in_silence(read, caplog, encoding, newline):
    assert read(TEXT.replace("\n", newline).encode(encoding)) == TEXT
    assert not caplog.records


def test_a_code_page_is_guessed_aloud_or_named(read, caplog):
    assert read(TEXT.encode() + TEXT.encode("cp1252")) == TEXT * 2
    assert "line 3: what is not UTF-8 is read as Windows-1252" in caplog.text
    assert read("\u0437\u0430\u043b".encode("cp1251"), "cp1251") == "\u0437\u0430\u043b"


@pytest.mark.parametrize(
    ("data", "encoding", "cause"),
    [
        (b"x" * 1025, None, "larger than the limit of 1 KiB"),
        (b"PK\x03\x04", None, "a workbook"),
        (b"a\n\xff", "utf-8", "line 2: not valid utf-8"),
        (b"a", "rot13", "not a text encoding"),
    ],
)
def test_unreadable_files(read, data, encoding, cause):
    with pytest.raises(errors.InvalidInput, match=cause):
        read(data, encoding)


def test_a_missing_file(tmp_path):
    with pytest.raises(errors.InvalidInput, match="gone: No such file"):
        read_text(tmp_path / "gone", 1024)


@pytest.mark.parametrize("word", ["no", "On", "010", "0x1f", "1e3", "1.10", "12:30", "2026-01-02"])
def test_yaml_renames_nothing(word):
    assert plain(f"{word}: {word}") == {word: word}


def test_aliases_and_merges():
    text = "a: &a {x: 1, y: 1}\nb: {y: 2, <<: [*a, {x: 3, z: 3}]}\n'<<': *a"
    assert plain(text)["b"] == {"x": 1, "y": 2, "z": 3}
    assert plain(text)["<<"] == {"x": 1, "y": 1}


def test_json_that_is_not_quite_yaml():
    data = {"name": "\U0001f525 a/b \\ud83d\\udd25", "list": [1, None, True]}
    assert plain("\t" + json.dumps(data, indent="\t") + "\n\t") == data


BOMB = "a0: &a0 [x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(99))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a: 1\nb: 2\na: 3", ', line 3: duplicate key "a", as on line 1'),
        ('{"a": 1,\n"a": 2}', ', line 2: duplicate key "a"'),
        (BOMB, ", line 8: past the limit of 1000 values"),
        ("a: &a [*a]", ', line 1: alias "a" is not defined above'),
        ("[" * 50 + "]" * 50, ", line 1: nested deeper"),
        ("a: 1\n---\nb: 2", ", line 3: a second document"),
        ("a:\n\tb: 1", ", line 2: not valid YAML or JSON: .*not tabs"),
        ("a: 1\nb: \x00", ", line 2: .*not text"),
        ("a: \ud800", ", line 1: .*not text"),
        ("[a]: 1", ", line 1: a key must be plain text"),
        ("<<: 1", ", line 1: << merges only mappings"),
        ("\u201ch[1-4]\u201d: 1", ", line 1: .* is in curly quotes"),
        ("# nothing\n---\n", ": it is empty"),
    ],
    ids=range(13),
)
def test_a_bad_document_is_refused_at_its_line(text, message):
    with pytest.raises(errors.InvalidInput, match="^f.yaml" + message):
        plain(text)


def test_parsed_data_has_limits_too():
    endless = []
    endless.append(endless)
    for data in (endless, [0] * 1000):
        with pytest.raises(errors.InvalidInput, match="body: past the limit"):
            document.from_data(data, "body", limit=1000)
