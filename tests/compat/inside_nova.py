"""The plugin inside the installed Nova's real API, conductor, scheduler and computes.

It builds on the fixtures that Nova ships for its own functional tests, which patch the whole
process, so test_nova.py runs it in a process of its own.
"""

import nova.tests.functional  # noqa: I001

import warnings
from pathlib import Path

import fixtures
import nova.test
from nova import conf as nova_conf
from nova.scheduler.client import report
from nova.tests.functional import integrated_helpers
from nova.tests.functional.api.client import OpenStackApiException

from nova_vnf_scheduler import conf
from nova_vnf_scheduler.cloud import adapter
from nova_vnf_scheduler.cloud.aggregates import RackAggregates
from nova_vnf_scheduler.formats.topology import parse_topology
from nova_vnf_scheduler.ledger import schema
from nova_vnf_scheduler.sandbox.config import PASTE_FILTER
from nova_vnf_scheduler.scheduler import ordinary
from nova_vnf_scheduler.service.operations import shortcut
from nova_vnf_scheduler.service.operations.reconcile import reconcile
from nova_vnf_scheduler.service.operations.reload import load_topology
from tests.deploy.stock import stock_paste
from tests.functional.harness import host_of, wait_for

TOPOLOGY = """
switches: {core: {}, "rack[1-2]": {parent: core, uplink: 1G}}
hosts:
  "host[1-3]": {parent: rack1, uplink: 10G}
  "host[4-6]": {parent: rack2, uplink: 10G}
"""
RACK = {f"host{number}": "rack1" if number <= 3 else "rack2" for number in range(1, 7)}
CHAIN = {
    "ingress": 800,
    "functions": [{"name": "fw", "capacity": 400, "flavor": "1", "max_per": {"host": 1}}],
    "app": {"count": 1, "external": 100, "flavor": "1"},
}


class WithPlugin(nova.test.TestCase):
    """Its setUp runs after Nova has reset the options, and before the services start."""

    def setUp(self):
        super().setUp()
        # Nova's fixtures make this an error, and Nova 34's own code causes it on SQLAlchemy 2.1.
        warnings.filterwarnings("ignore", r"The noload\(\) option is deprecated")
        folder = Path(self.useFixture(fixtures.TempDir()).path)
        paste = (
            stock_paste().read_text().replace(" keystonecontext ", " keystonecontext vnf_chain ")
        )
        (folder / "api-paste.ini").write_text(paste + PASTE_FILTER)
        self.flags(api_paste_config=str(folder / "api-paste.ini"), group="wsgi")
        stock = nova_conf.CONF.filter_scheduler
        self.flags(
            available_filters=[
                *stock.available_filters,
                "nova_vnf_scheduler.scheduler.all_filters",
            ],
            enabled_filters=[*stock.enabled_filters, "VnfChainFilter"],
            weight_classes=[*stock.weight_classes, "nova_vnf_scheduler.scheduler.all_weighers"],
            group="filter_scheduler",
        )
        conf.register_opts(nova_conf.CONF)
        self.flags(
            connection=f"sqlite:///{folder}/ledger.sqlite", ordinary_wait=60, group=conf.GROUP
        )
        adapter.placement.cache_clear()
        adapter.process_service.cache_clear()
        self.service = adapter.process_service()
        schema.upgrade(self.service.ledger)
        load_topology(self.service.ledger, parse_topology(TOPOLOGY), force=False, dry_run=False)


class InsideNova(integrated_helpers.ProviderUsageBaseTestCase, WithPlugin):
    compute_driver = "fake.MediumFakeDriver"
    microversion = "2.96"

    def setUp(self):
        super().setUp()
        for host in RACK:
            self._start_compute(host)

    def group(self, policy="soft-affinity", **fields):
        return self.api.post_server_groups({"name": "group", "policy": policy, **fields})["id"]

    def boot(self, count=1, **hints):
        server = self._build_server(flavor_id="1", networks="none") | {"min_count": count}
        before = {each["id"] for each in self.api.get_servers()}
        self.api.api_post("/servers", {"server": server, "os:scheduler_hints": hints})
        new = [each for each in self.api.get_servers() if each["id"] not in before]
        return [self.wait(each) for each in new]

    def wait(self, server, status="ACTIVE"):
        """Nova's own helpers give up after five seconds, which a busy machine can need."""

        def settled():
            seen = self.api.get_server(server["id"])
            self.assertNotEqual("ERROR", seen["status"], seen.get("fault"))
            return seen["status"] == status and not seen["OS-EXT-STS:task_state"] and seen

        return wait_for(settled, f"a server to be {status}")

    def members(self, group):
        view = self.api.api_get(f"/os-server-groups/{group}/chain").body["chain"]
        return view["members"]

    def assert_ledger_follows_nova(self, group):
        self.assertEqual(
            {each["id"]: host_of(each) for each in self.api.get_servers()},
            {each["server"]: each["host"] for each in self.members(group)},
        )

    def links(self):
        links = self.api.api_get("/os-vnf-links").body["links"]
        return {each["name"]: (each["up"], each["down"]) for each in links if each["down"]}

    def test_a_chain_boots_moves_and_goes(self):
        group = self.group(chain=CHAIN)
        self.assertTrue(reconcile(self.service).is_complete)
        planned = sorted(member["host"] for member in self.members(group))
        servers = self.boot(2, group=group, vnf_role="fw") + self.boot(group=group, vnf_role="app")
        hosts = [host_of(server) for server in servers]
        self.assertEqual(planned, sorted(hosts))
        self.assert_ledger_follows_nova(group)
        self.assertEqual((100, 800), self.links()[RACK[hosts[0]]])

        self.api.post_server_action(servers[0]["id"], {"migrate": None})
        self.wait(servers[0], "VERIFY_RESIZE")
        self.api.post_server_action(servers[0]["id"], {"confirmResize": None})
        self.assertNotIn(host_of(self.wait(servers[0])), hosts[:2])
        self.assert_ledger_follows_nova(group)

        for server in servers:
            self._delete_server(server)
        self.api.delete_server_group(group)
        self.assertTrue(reconcile(self.service).is_complete)
        self.assertEqual({}, self.links())

    def test_refusals(self):
        group, _ = self.group(chain=CHAIN), self.group(chain=CHAIN)
        error = self.assertRaises(OpenStackApiException, self.group, chain=CHAIN)
        self.assertEqual(409, error.response.status_code)
        self.assertIn("short", error.response.text)
        self.assertEqual(2, len(self.api.get_server_groups()))
        error = self.assertRaises(OpenStackApiException, self.boot, group=group, vnf_role="nat")
        self.assertEqual(400, error.response.status_code)

    def test_the_weigher_spreads_over_racks(self):
        group = self.group("soft-anti-affinity")
        # With this, Nova by itself prefers the emptiest hosts, which are all in rack1.
        for host in ("host4", "host5", "host6"):
            server = self._build_server(flavor_id="2", networks="none", host=host)
            self.wait(self.api.post_server({"server": server}))
        servers = self.boot(group=group) + self.boot(group=group)
        racks = {RACK[host_of(server)] for server in servers}
        self.assertEqual({"rack1", "rack2"}, racks)

    def test_the_weigher_can_keep_the_emptiest_rack_whole(self):
        server = self._build_server(flavor_id="2", networks="none", host="host4")
        self.wait(self.api.post_server({"server": server}))
        self.flags(lone_server_weight=1, weight_multiplier=1000, group=conf.GROUP)
        self.assertEqual({"rack2"}, {RACK[host_of(each)] for each in self.boot(4)})

    def test_a_large_cloud_protects_held_room_by_its_compute_records(self):
        self.useFixture(fixtures.MockPatchObject(ordinary, "MAX_HOSTS_FOR_PLACEMENT", 0))
        cloud = self.service.cloud
        spy = fixtures.MockPatchObject(cloud, "rooms", wraps=cloud.rooms)
        asked = self.useFixture(spy).mock
        whole = self._create_flavor(vcpu=1, memory_mb=7000, disk=1)
        group = self.group(chain={"app": {"count": 1, "flavor": whole}})
        [held] = self.members(group)
        for host in sorted(RACK.keys() - {held["host"]})[1:]:
            service = self.api.get_services(host=host, binary="nova-compute")[0]
            self.api.put_service(service["id"], {"status": "disabled"})
        # This makes the held host the one that Nova prefers.
        small = self._build_server(flavor_id="1", networks="none", host=held["host"])
        self.wait(self.api.post_server({"server": small}))
        self.flags(ram_weight_multiplier=-100, group="filter_scheduler")
        asked.reset_mock()
        server = self.api.post_server(
            {"server": self._build_server(flavor_id=whole, networks="none")}
        )
        self.assertNotEqual(held["host"], host_of(self.wait(server)))
        asked.assert_not_called()

    def queries(self, work):
        """Those for candidates, Nova's own included."""
        client = report.report_client_singleton()
        with fixtures.MockPatchObject(client, "get", wraps=client.get) as spy:
            work()
        urls = (call.args[0] for call in spy.mock.call_args_list)
        return [url for url in urls if url.startswith("/allocation_candidates")]

    def test_a_large_cloud_is_asked_only_about_the_chosen_rack_and_host(self):
        self.useFixture(fixtures.MockPatchObject(shortcut, "FEWEST_HOSTS", 0))
        RackAggregates(adapter.placement()).sync(parse_topology(TOPOLOGY), is_wanted=True)
        chain, groups = CHAIN | {"ingress": 401}, []
        groups.append(self.group(chain=chain))

        [query] = self.queries(lambda: groups.append(self.group(chain=chain)))
        self.assertIn("member_of", query)
        check, novas = self.queries(lambda: self.boot(group=groups[1], vnf_role="fw"))
        self.assertIn("member_of", check)
        self.assertIn("in_tree", novas)
        for role in ("fw", "app"):
            self.boot(group=groups[1], vnf_role=role)
        self.assert_ledger_follows_nova(groups[1])

        # The summary has room in the rack that is now out of service.
        lost = RACK[self.members(groups[1])[0]["host"]]
        self.api.delete_server_group(groups[0])
        for host in (host for host in RACK if RACK[host] == lost):
            service = self.api.get_services(host=host, binary="nova-compute")[0]
            self.api.put_service(service["id"], {"forced_down": True})
        for _ in range(2):
            members = self.members(self.group(chain=chain))
            self.assertNotIn(lost, {RACK[member["host"]] for member in members})

    def test_a_soft_deleted_server_keeps_its_slot(self):
        self.flags(reclaim_instance_interval=3600)
        group = self.group(chain=CHAIN)
        [server] = self.boot(group=group, vnf_role="app")
        self.api.delete_server(server["id"])
        self.wait(server, "SOFT_DELETED")
        self.assertIn(server["id"], [member["server"] for member in self.members(group)])
