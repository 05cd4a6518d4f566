"""One sandbox for all functional tests.

NOVA_VNF_TEST_DATABASE and NOVA_VNF_TEST_TRANSPORT move it to MariaDB and RabbitMQ, with two APIs
and two schedulers. NOVA_VNF_TEST_NARROWING=off turns `narrow_query` off, and
NOVA_VNF_TEST_LINGER=on shows up tests that race with Nova. Its logs stay under pytest's temporary
folder.
"""

import functools
import json
import logging
import os
from types import SimpleNamespace

import pytest
from openstackclient.shell import OpenStackShell

from nova_vnf_scheduler.sandbox import config
from nova_vnf_scheduler.sandbox.faults import Fault
from nova_vnf_scheduler.sandbox.settings import Settings

pytest.register_assert_rewrite("tests.functional.harness")

from tests.functional.forked import ForkingSandbox  # noqa: E402
from tests.functional.harness import Cloud  # noqa: E402

# The hosts of the sandbox's default topology, and one that it lacks.
HOSTS = [f"host{number:04}" for number in range(12)] + ["stray"]


@pytest.fixture(scope="session")
def narrowing():
    return os.environ.get("NOVA_VNF_TEST_NARROWING", "on") == "on"


@pytest.fixture(scope="session")
def cloud(tmp_path_factory, narrowing):
    transport = os.environ.get("NOVA_VNF_TEST_TRANSPORT") or None
    settings = Settings(
        directory=tmp_path_factory.mktemp("cloud"),
        hosts=HOSTS,
        nova_conf=f"[vnf_scheduler]\nnarrow_query = {narrowing}\n",
        database_url=os.environ.get("NOVA_VNF_TEST_DATABASE") or None,
        transport_url=transport,
        apis=2 if transport else 1,
        schedulers=2 if transport else 1,
    )
    with ForkingSandbox(settings) as sandbox:
        cloud = Cloud(sandbox)
        cloud.manage("reconcile")  # creates the racks' aggregates
        yield cloud


@pytest.fixture(autouse=True)
def _reset_cloud(request):
    """Leave the cloud as the test found it. A test that asks for no cloud starts none."""
    cloud = request.getfixturevalue("cloud") if "cloud" in request.fixturenames else None
    if cloud and os.environ.get("NOVA_VNF_TEST_LINGER") == "on":
        cloud.faults.set(Fault.LINGER)
    yield
    if cloud:
        cloud.reset()


@pytest.fixture
def openstack(cloud, tmp_path, monkeypatch, capsys):
    """Runs `openstack` in this process, which saves seconds for each command."""
    monkeypatch.chdir(tmp_path)
    for name in [name for name in os.environ if name.startswith("OS_")]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("NOVACLIENT_UUID_CACHE_DIR", str(tmp_path))
    monkeypatch.setenv("no_proxy", "*")
    root = logging.getLogger()

    def run(line, *, command, file=None, user="demo", status=0):
        words = [*command.split(), *line.split()]
        if file:
            (tmp_path / "web.yaml").write_text(file)
            words += ["--file", "web.yaml"]
        if "-f" not in words and not line.startswith("delete"):
            words += ["-f", "json"]
        with monkeypatch.context() as patch:
            login = config.client_variables(user, cloud.sandbox.urls["keystone"])
            for name, value in login.items():
                patch.setenv(name, value)
            # The shell adds a handler and sets the level each time.
            patch.setattr(root, "handlers", [])
            patch.setattr(root, "level", root.level)
            capsys.readouterr()
            actual = OpenStackShell().run(words)
        out, err = capsys.readouterr()
        assert actual == status, err
        assert "Traceback" not in err
        return SimpleNamespace(
            out=out, err=err, data=json.loads(out) if out and "json" in words else None
        )

    return run


@pytest.fixture
def chain(openstack):
    """Runs `openstack server chain ...`."""
    return functools.partial(openstack, command="server chain")
