"""One wired sandbox for these tests, with chains that belong to the tenant `demo`."""

import pytest

from nova_vnf_scheduler.simulation.benchmarks.packets.cloud import wired_cloud


@pytest.fixture(scope="session")
def cloud(tmp_path_factory):
    with wired_cloud("demo", tmp_path_factory.mktemp("wired")) as cloud:
        yield cloud
