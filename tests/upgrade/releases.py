"""Release 1 beside this one: a sandbox that goes from one to the other, and scripts on either."""

import configparser
import json
import os
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

from nova_vnf_scheduler.sandbox import config, runner
from nova_vnf_scheduler.sandbox.processes import Processes

ROOT = Path(__file__).parents[2]
SCRIPTS = Path(__file__).with_name("release_1")
RELEASE_1 = "2b49387"
PACKAGE = "nova_vnf_scheduler"


def unpack_release_1(folder):
    """As if installed there. Only its sandbox is today's, which is no part of what is upgraded."""
    command = ["git", "-C", ROOT, "archive", RELEASE_1, PACKAGE, "setup.cfg"]
    done = subprocess.run(command, capture_output=True, timeout=60)
    assert not done.returncode, f"this test needs the repository's history: {done.stderr}"
    folder.mkdir()
    subprocess.run(["tar", "-x", "-C", folder], input=done.stdout, check=True, timeout=60)
    shutil.rmtree(folder / PACKAGE / "sandbox")
    shutil.copytree(ROOT / PACKAGE / "sandbox", folder / PACKAGE / "sandbox")

    old, new = configparser.ConfigParser(), configparser.ConfigParser()
    old.read(folder / "setup.cfg")
    new.read(ROOT / "setup.cfg")
    version = old["metadata"]["version"]
    assert version != new["metadata"]["version"]
    groups = {**new["options.entry_points"], **old["options.entry_points"]}
    info = folder / f"{PACKAGE}-{version}.dist-info"
    info.mkdir()
    (info / "METADATA").write_text(f"Name: {old['metadata']['name']}\nVersion: {version}\n")
    (info / "entry_points.txt").write_text("".join(f"[{g}]{e}\n" for g, e in groups.items()))
    return folder


def run_script(name, release, folder, sandbox=None):
    """Run one of release 1's scripts where the release in the folder `release` is installed."""
    folder.mkdir()
    variables = {key: value for key, value in os.environ.items() if not key.startswith("OS_")} | {
        "PYTHONPATH": os.pathsep.join(map(str, (release, SCRIPTS))),
        "PATH": os.pathsep.join((sysconfig.get_path("scripts"), os.defpath)),
        "HOME": str(folder),
        "no_proxy": "*",
    }
    command = [sys.executable, SCRIPTS / name]
    if sandbox:
        keystone = sandbox.urls["keystone"]
        clouds = {user: {"auth": config.credentials(user, keystone)} for user in ("admin", "demo")}
        (folder / "clouds.yaml").write_text(json.dumps({"clouds": clouds}))
        command.append(sandbox.nova_conf)
    done = subprocess.run(
        command, cwd=folder, env=variables, capture_output=True, text=True, timeout=600
    )
    assert (done.returncode, done.stdout) == (0, f"All is well with {release}\n"), done.stderr


class _Processes(Processes):
    source = None

    def _environment(self):
        return super()._environment() | ({"PYTHONPATH": str(self.source)} if self.source else {})


class UpgradingSandbox(runner.Sandbox):
    def __init__(self, settings, release_1, monkeypatch):
        super().__init__(settings)
        monkeypatch.setattr(runner, "Processes", _Processes)
        monkeypatch.setattr(_Processes, "source", release_1)
        # Python would find this release in the working folder first.
        monkeypatch.chdir(release_1.parent)

    def install_this_release(self):
        """For commands, and for whatever starts from now on."""
        self._processes.source = None

    def stop(self, name):
        self._processes.kill(name)

    def start_scheduler(self, name):
        self._processes.start(name, f"{runner.NOVA}:scheduler", name)
        self._processes.wait_until_ready(name)
