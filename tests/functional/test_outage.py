"""With the ledger down or hanging, ordinary servers boot and members fail with a reason."""

import pytest

from tests.functional.chains import PAIR, Chain, assert_recount, message
from tests.functional.harness import body
from tests.functional.outages import ledger_down, ledger_hanging

pytestmark = pytest.mark.mariadb


@pytest.mark.parametrize("outage", [ledger_down, ledger_hanging])
def test_only_members_suffer_and_recovery_needs_no_restart(cloud, outage):
    chain = Chain(cloud, PAIR)
    member = chain.boot("fw")
    plain = body(cloud.demo.create_group())["server_group"]["id"]

    with outage(cloud):
        for hints in ({}, {}, {"group": plain}, {"group": plain}):
            cloud.demo.boot(hints=hints)
        body(cloud.demo.delete(f"/os-server-groups/{plain}"))
        refused = cloud.demo.request_boot(hints=chain.hints("app"))
        assert "ledger of chains is unavailable" in message(refused, 503)
        message(cloud.demo.create_group(chain=PAIR), 503)
        cloud.force_down(cloud.host(member))
        body(cloud.admin.act(member, "evacuate", {}))
        fault = cloud.demo.wait(member, "ERROR")["fault"]["message"]
        assert "ledger of chains is unavailable" in fault

    chain.boot("app")
    assert_recount(cloud, chain)
