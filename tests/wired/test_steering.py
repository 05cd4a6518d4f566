"""From a chain file to packets that pass each function, through the chain's life."""

import pytest
from openstack.connection import Connection

from nova_vnf_scheduler.client import retiring
from nova_vnf_scheduler.client.chains import ChainManager, nova_client
from nova_vnf_scheduler.simulation.benchmarks.packets import steered
from nova_vnf_scheduler.simulation.benchmarks.packets.bench import TARGETS
from nova_vnf_scheduler.simulation.benchmarks.packets.cloud import wait_for
from nova_vnf_scheduler.simulation.benchmarks.packets.visitors import ADDRESS
from tests import manual

LINE = steered.definition("line", "local")
SCALED = steered.definition("line", "local", is_scaled=True)
# Chance moves a link's bytes by about 1%, and this must not fail by chance.
MOST_ERROR = 1.5 * TARGETS["link_error"]


def test_the_tutorial(cloud, tmp_path):
    manual.follow(manual.split_at_wired(manual.DOCS / "tutorial.md")[1], cloud.sandbox, tmp_path)

    wait_for(lambda: not cloud.router()["routes"], "the router's routes to go")


@pytest.fixture(scope="module")
def chain(cloud):
    # Limits would hide an excess.
    cloud.reconcile(police=False)
    yield steered.SteeredChain(cloud, LINE)
    cloud.reconcile(police=True)


def test_downloads_pass_each_function_both_ways(chain):
    found = chain.download()

    assert found["whole"] == 1
    assert min(found["passed"]["fw"]) > 0
    assert min(map(sum, found["passed"].values())) >= found["delivered"] > 1000


def test_the_links_carry_what_the_ledger_holds_through_the_chains_life(chain):
    life = steered.through_life(chain, SCALED)

    assert life.pop("link_error") < MOST_ERROR
    for event, figures in life.items():
        assert figures["link_error"] < MOST_ERROR, event
        assert figures["past_firewall"] == 0, event


def test_a_packet_that_did_come_past_the_firewall_would_be_seen(chain):
    for server in chain.members("fw"):
        chain.cloud.namespaces.run(server, "nft flush chain ip image passing")

    with chain.visitors.meanwhile():
        wait_for(lambda: chain.visitors.leaked(chain.members("app")), "a leak")

    assert chain.visitors.leaked(chain.members("app"))


def test_a_retiring_member_is_deleted_only_when_it_is_empty(cloud, chain):
    fw, ids = SCALED["functions"]
    view, _ = cloud.chains.update(chain.id, SCALED | {"functions": [fw, ids | {"count": 2}]})
    [server] = view.retiring_servers
    assert [member["routed"] for member in view.members if member["server"] == server] == [True]
    seen = []

    def progress(message):
        if message.startswith("Deleting"):
            members = cloud.chains.get(view).members
            seen.extend(m["routed"] for m in members if m["server"] == server)
            seen.append(cloud.chains.get(view).routes)

    retiring.delete(cloud.chains, view, progress)

    assert seen in (["open"], [False, "open"])
    chain.visitors.connect()


@pytest.mark.parametrize(
    ("user", "address", "warning"),
    [
        ("other", "203.0.113.11", "no network of its own"),
        ("demo", "10.0.200.1", "overlaps 10.0.0.0/16"),
        ("demo", ADDRESS, "has the address on this router"),
    ],
)
def test_a_chain_takes_no_routes_that_are_not_its_own(cloud, chain, user, address, warning):
    before = cloud.router()
    chains = ChainManager(nova_client(Connection(session=cloud.sandbox.session(user))))
    app = {"count": 1, "external": "1k", "flavor": "small"}

    view = chains.create("rival", {"address": address, "network": "private", "app": app})
    wait_for(lambda: chains.get(view).warnings, "a warning", 0.5)

    assert warning in chains.get(view).warnings[0]
    assert cloud.router() == before
    chains.delete(view)


def test_the_router_is_left_as_it_was_found(cloud, chain):
    assert len(cloud.router()["routes"]) == 4

    chain.delete()

    wait_for(lambda: not cloud.router()["tags"], "the router's tags to go")
