"""The example playbook on real Ansible."""

import os
import re
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest
import yaml

from nova_vnf_scheduler.sandbox.config import client_variables
from tests.orchestration.chains import assert_gone, assert_running

pytest.importorskip("ansible_collections.openstack.cloud")

EXAMPLE = Path(__file__).parents[2] / "etc/examples/ansible"
# `tox -e orchestration` makes it.
MODULES_PYTHON = Path(sys.prefix, "older-sdk/bin/python")


@pytest.fixture
def play(cloud, tmp_path):
    """Runs the playbook with variables, and returns how many tasks changed something."""
    environment = client_variables("demo", cloud.sandbox.urls["keystone"]) | {
        "PATH": os.pathsep.join([sysconfig.get_path("scripts"), os.defpath]),
        "HOME": str(tmp_path),
        "LC_ALL": "C.UTF-8",
    }

    def run(**variables):
        variables["ansible_python_interpreter"] = MODULES_PYTHON
        extra = [f"--extra-vars={name}={value}" for name, value in variables.items()]
        done = subprocess.run(
            ["ansible-playbook", EXAMPLE / "playbook.yaml", *extra],
            env=environment,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=240,
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return int(re.search(r"changed=(\d+)", done.stdout)[1])

    return run


def roles(cloud):
    return {server["id"]: server["name"].split("-")[1] for server in cloud.demo.servers()}


@pytest.mark.timeout(600)
def test_a_chains_whole_life(cloud, play, tmp_path):
    chain = yaml.safe_load((EXAMPLE / "chain.yaml").read_text())
    play()
    first = roles(cloud)
    assert_running(cloud, chain, first, fw=1, app=1)
    assert all(list(server["addresses"]) == ["private"] for server in cloud.demo.servers())
    assert play() == 0

    larger = chain | {"ingress": 1200}
    (tmp_path / "larger.yaml").write_text(yaml.safe_dump(larger))
    play(chain_file=tmp_path / "larger.yaml")
    assert_running(cloud, larger, roles(cloud), fw=2, app=1)

    play()
    assert_running(cloud, chain, first, fw=1, app=1)

    play(state="absent")
    assert_gone(cloud)
