import argparse
import io
import json
import subprocess

import pytest
from cliff.formatters.shell import ShellFormatter

from nova_vnf_scheduler.client import display
from nova_vnf_scheduler.client.chains import ChainView

AWKWARD = 'a $(echo b) `echo c` \\" $HOME \\'


def lines(fields):
    return {name: str(value) for name, value in zip(*fields, strict=True)}


def test_a_view_reads_as_lines_and_stays_data():
    periods = [{"hours": "08-20", "ingress": 1200.0, "members": {"fw": 2, "app": 6}}]
    members = [
        {"role": "fw", "state": "placed", "server": "s1", "host": "h1"},
        {"role": "fw", "state": "free", "server": None, "host": None},
    ]
    view = ChainView(None, {"periods": periods, "members": members, "links": None}, loaded=True)
    fields = display.chain_fields(view)
    assert lines(fields) == {
        "periods": "08-20 UTC: 1200 Mbit/s needs 2 fw, 6 app",
        "members": "fw: placed s1 on h1\nfw: free",
        "links": "",
    }
    assert [value.machine_readable() for value in fields[1]] == [periods, members, None]


def test_a_change_has_signs_and_levels_for_hidden_links():
    links = [
        {"name": "rack1", "level": "rack", "up": 0.0, "down": 400.0},
        {"name": None, "level": "host", "up": -0.125, "down": 0.0},
    ]
    assert lines(display.change_fields({"links": links}))["links"].splitlines() == [
        "rack1: 0 up, +400 down (Mbit/s)",
        "host: -0.125 up, 0 down (Mbit/s)",
    ]


@pytest.mark.parametrize(
    ("formatter", "value", "expected"),
    [
        ("csv", "=1+1", "'=1+1"),
        ("csv", "@web", "'@web"),
        ("csv", -1.5, -1.5),
        ("table", "caf\xe9\x1b[2J", "caf\xe9\\x1b[2J"),
        ("value", "=1+1", "=1+1"),
        ("json", "=\x1b", "=\x1b"),
    ],
)
def test_users_text_stays_text(formatter, value, expected):
    assert display.cell(value, formatter) == expected


def test_a_shell_reads_back_what_was_shown():
    values = [AWKWARD, display.Structure([AWKWARD], list)]
    script = io.StringIO()
    ShellFormatter().emit_one(
        ["name", "order"],
        [display.cell(value, "shell") for value in values],
        script,
        argparse.Namespace(variables=[], prefix=""),
    )
    script.write('printf "%s\\n" "$name" "$order"')
    output = subprocess.check_output(["sh", "-c", script.getvalue()], text=True, timeout=60)
    assert output.splitlines() == [AWKWARD, json.dumps([AWKWARD])]
