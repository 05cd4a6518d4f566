"""One NFV sandbox for all tests of this folder. Its logs stay under pytest's temporary folder."""

import pytest

from nova_vnf_scheduler.sandbox.settings import Settings

pytest.register_assert_rewrite("tests.functional.harness", "tests.functional.chains")

from tests.functional.forked import ForkingSandbox  # noqa: E402
from tests.functional.harness import Cloud  # noqa: E402


@pytest.fixture(scope="session")
def _cloud(tmp_path_factory):
    with ForkingSandbox(Settings(directory=tmp_path_factory.mktemp("cloud"), nfv=True)) as sandbox:
        cloud = Cloud(sandbox)
        cloud.manage("reconcile")  # creates the racks' aggregates
        yield cloud


@pytest.fixture
def cloud(_cloud):
    yield _cloud
    _cloud.reset()
