"""One sandbox for all functional tests.

NOVA_VNF_TEST_DATABASE and NOVA_VNF_TEST_TRANSPORT move it to MariaDB and RabbitMQ, with two APIs
and two schedulers. NOVA_VNF_TEST_NARROWING=off turns `narrow_query` off, and
NOVA_VNF_TEST_LINGER=on shows up tests that race with Nova. Its logs stay under pytest's temporary
folder.
"""

import os

import pytest

from nova_vnf_scheduler.sandbox.faults import Fault
from nova_vnf_scheduler.sandbox.runner import Sandbox
from nova_vnf_scheduler.sandbox.settings import Settings

pytest.register_assert_rewrite("tests.functional.harness")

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
    with Sandbox(settings) as sandbox:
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
