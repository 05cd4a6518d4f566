"""What both scripts use.

They stand for programs that users wrote against release 1's docs/interfaces.md, and use no other
name of the project's. When a change makes one fail, mend the product, not the script.
"""

import csv
import json
import shlex
import subprocess
from pathlib import Path

import nova_vnf_scheduler


def run(line, status=0, given=""):
    done = subprocess.run(
        shlex.split(line), input=given, capture_output=True, text=True, timeout=180
    )
    assert done.returncode == status, f"{line}: exit {done.returncode}\n{done.stdout}{done.stderr}"
    assert "Traceback" not in done.stderr, done.stderr
    return done.stdout


def run_json(line, status=0, given=""):
    return json.loads(run(f"{line} -f json", status, given))


def run_csv(line):
    return list(csv.DictReader(run(f"{line} -f csv").splitlines()))


def write(name, content):
    Path(name).write_text(content if isinstance(content, str) else json.dumps(content))


def has(found, keys="", **values):
    """Later releases may add keys."""
    assert not {*keys.split(), *values} - set(found), (keys, found)
    assert {key: found[key] for key in values} == values, (values, found)


def finish():
    print("All is well with", Path(nova_vnf_scheduler.__file__).parents[1])
