"""A scheduler that lacks the filter would put members anywhere."""

import pytest

from nova_vnf_scheduler.sandbox.settings import Settings
from tests.functional.chains import PAIR, links, message
from tests.functional.forked import ForkingSandbox
from tests.functional.harness import Cloud, body
from tests.functional.test_status import status

pytestmark = pytest.mark.commands

FILTERS = "[filter_scheduler]\nenabled_filters = ComputeFilter"


def test_new_chains_are_refused_and_status_says_that_a_restart_is_due(tmp_path):
    settings = Settings(directory=tmp_path / "cloud", hosts=["host0000"], nova_conf=FILTERS)
    with ForkingSandbox(settings) as sandbox:
        cloud = Cloud(sandbox)
        remedy = "add the filter to the end of [filter_scheduler] enabled_filters, and restart"

        assert remedy in message(cloud.admin.create_group(chain=PAIR), 503)
        assert "operator has not enabled" in message(cloud.demo.create_group(chain=PAIR), 503)
        groups = cloud.admin.get("/os-server-groups", params={"all_projects": True})
        assert body(groups)["server_groups"] == []
        assert set(links(cloud).values()) == {(0, 0)}
        cloud.demo.boot()

        code, checks = status(cloud, tmp_path, f"{FILTERS},VnfChainFilter\n")
        assert code == 2
        assert checks["Filter"].startswith("Failure: No nova-scheduler runs")
        assert remedy in checks["Filter"]
