import json
import math
from pathlib import Path

import pytest

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.cli.main import main
from nova_vnf_scheduler.formats import trace
from nova_vnf_scheduler.formats.trace import Batch, read_trace

PUBLIC = Path(__file__).parents[4] / "shared" / "traces"
FILES = {
    trace.FLAVORS: "1,0.75 a\n4,7 k\n",
    trace.BINS: "0 0\n300 1\n600 1\n",
    trace.ARRIVALS: "900 a,k,|,k,|\n1200 a,|\n",
    trace.LIFETIMES: "900 U0,U1,|,C1,|\n1200 U0,|\n",
}


def write(folder, files=FILES, encoding="utf-8", newline="\n"):
    for name, text in files.items():
        (folder / name).write_text(text, encoding, newline=newline)
    return folder


@pytest.mark.parametrize("saved", [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n")])
def test_batches(tmp_path, saved):
    assert read_trace(write(tmp_path, FILES, *saved)) == [
        Batch(900, (1, 4), (300, 900)),
        Batch(900, (4,), (math.inf,)),
        Batch(1200, (1,), (300,)),
    ]


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        (trace.ARRIVALS, "900 a,z,|", 'line 1: "z" is not in flav_map.txt'),
        (trace.FLAVORS, "1,1 a\nlarge k", 'line 2: "large k" is not of the form'),
        (trace.LIFETIMES, "900 U0,|", "line 1: v1.dev.txt does not have the same VMs"),
        (trace.LIFETIMES, "900 U0,U1,|,C1,|", "v1.dev.txt, line 2: v1.dev.c2100000.txt does not"),
    ],
)
def test_bad_files(tmp_path, name, text, cause):
    with pytest.raises(errors.InvalidInput, match=cause):
        read_trace(write(tmp_path, FILES | {name: text}))


def test_a_replay_says_what_is_synthetic_and_frees_what_ends(tmp_path, capsys):
    files = FILES | {
        trace.ARRIVALS: "0 k,k,k,|\n900 a,|",
        trace.LIFETIMES: "0 U0,U0,U1,|\n900 U0,|",
    }
    only = ["--only", "strategy=auto", "--seeds", "1", "-f", "json"]
    assert main(["simulate", "trace", str(write(tmp_path, files)), *only]) == 0
    data = json.loads(capsys.readouterr().out)
    metrics = {name: each["mean"] for name, each in data["results"][0]["metrics"].items()}
    assert "synthetic" in data["note"]
    assert metrics["accepted"] == 100
    assert 2 <= round(metrics["slots"] / 100 * metrics["hosts"] * 64) <= 4


@pytest.mark.skipif(not PUBLIC.is_dir(), reason="the public trace is not here")
def test_the_public_trace():
    assert sum(len(batch.vcpus) for batch in read_trace(PUBLIC)) == 259_159
