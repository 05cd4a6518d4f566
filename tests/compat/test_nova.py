"""The same tests for each supported release of Nova: tox -e nova31,nova34."""

import importlib.metadata
import importlib.util
import os
import re
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]

pytestmark = pytest.mark.skipif(
    not importlib.util.find_spec("wsgi_intercept"), reason="needs Nova's own test dependencies"
)


def run(*command, status=0, **variables):
    done = subprocess.run(
        command, cwd=ROOT, env=os.environ | variables, capture_output=True, text=True, timeout=540
    )
    assert done.returncode == status, done.stdout + done.stderr
    return done.stdout + done.stderr


@pytest.mark.timeout(600)
def test_the_filter_the_weigher_and_the_paste_filter():
    # Each release's scheduler in its default mode: eventlet before 33, and then native threads.
    uses_threads = int(importlib.metadata.version("nova").partition(".")[0]) >= 33
    output = run(
        *(sys.executable, "-m", "unittest", "tests.compat.inside_nova"),
        OS_NOVA_DISABLE_EVENTLET_PATCHING=str(uses_threads),
    )
    assert re.search(r"Ran [1-9]\d* tests.*\s+OK$", output, re.MULTILINE), output


def test_the_manage_command_reads_novas_databases(tmp_path):
    conf = tmp_path / "nova.conf"
    conf.write_text(
        f"[DEFAULT]\nstate_path = {tmp_path}\ntransport_url = fake://\n"
        "[filter_scheduler]\nenabled_filters = ComputeFilter\n"
        f"[api_database]\nconnection = sqlite:///{tmp_path}/api.sqlite\n"
        f"[database]\nconnection = sqlite:///{tmp_path}/cell.sqlite\n"
    )
    scripts = Path(sysconfig.get_path("scripts"))
    novas, ours = ((scripts / n, "--config-file", conf) for n in ("nova-manage", "nova-vnf-manage"))
    run(*novas, "api_db", "sync")
    run(*novas, "db", "sync", "--local_cell")
    run(*novas, "cell_v2", "create_cell")
    run(*ours, "db", "sync")
    run(*ours, "topology", "load", ROOT / "etc/examples/two-racks.yaml")
    output = run(*ours, "status", status=2)
    assert "Add a line available_filters" in output
    assert "No cell of Nova's that answers has: host1" in output
