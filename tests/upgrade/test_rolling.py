"""The upgrade in docs/tasks/upgrade-or-remove.md, from release 1, while boots go on.

A user's script for release 1 runs before and after.
"""

import contextlib
import json
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from nova_vnf_scheduler.sandbox.settings import Settings

pytest.register_assert_rewrite("tests.functional.harness", "tests.functional.chains")

from tests.functional.chains import (  # noqa: E402
    PAIR,
    Chain,
    assert_recount,
    function,
    hosts_in,
    links,
    message,
)
from tests.functional.harness import Cloud, User, body, wait_for  # noqa: E402
from tests.upgrade.releases import ROOT, UpgradingSandbox, run_script  # noqa: E402

# Neither server can leave the other, and together they fill a host.
INSEPARABLE = {
    "functions": [],
    "app": {"count": 2, "internal": 15_000, "external": 10, "flavor": "large"},
}


def firewalls(ingress):
    return {"ingress": ingress, "functions": [function()]}


@pytest.fixture
def cloud(tmp_path, release_1, monkeypatch):
    settings = Settings(directory=tmp_path / "cloud", apis=2, schedulers=2, reconcile_interval=5)
    with UpgradingSandbox(settings, release_1, monkeypatch) as sandbox:
        yield Cloud(sandbox)


def migrate(cloud, server, host):
    body(cloud.admin.act(server, "os-migrateLive", {"host": host, "block_migration": "auto"}))
    cloud.admin.wait(server)
    cloud.wait_for_migration(server, "completed")


def evacuate(cloud, server):
    body(cloud.admin.act(server, "evacuate", {}))
    cloud.wait_for_migration(server, "done")


class Chains:
    """One in each state, made by release 1."""

    def __init__(self, cloud, folder):
        self.cloud = cloud
        self.expired = Chain(cloud, PAIR)
        (folder / "expire.conf").write_text("[vnf_scheduler]\nempty_chain_lifetime = 0\n")
        cloud.manage("--config-file", folder / "expire.conf", "reconcile")

        self.stranded = Chain(cloud, INSEPARABLE)
        first, self.left_behind = self.stranded.fill()
        cloud.force_down(cloud.host(first))
        evacuate(cloud, first)

        self.reserved, self.partial, self.orphaned, self.shelved, self.moving, self.unified = (
            Chain(cloud, PAIR) for _ in range(6)
        )
        self.partial.boot("fw")
        self.orphaned.fill()
        body(cloud.demo.delete(f"/os-server-groups/{self.orphaned.id}"))

        self.on_the_shelf, _ = self.shelved.fill()
        body(cloud.demo.act(self.on_the_shelf, "shelve"))
        cloud.demo.wait(self.on_the_shelf, "SHELVED_OFFLOADED")

        self.unconfirmed, _ = self.moving.fill()
        body(cloud.admin.act(self.unconfirmed, "migrate"))
        cloud.admin.wait(self.unconfirmed, "VERIFY_RESIZE")

        self.shrinking = Chain(cloud, firewalls(2000))
        self.shrinking.fill()
        [retiring] = body(self.shrinking.put(firewalls(1000)))["change"]["remove"]
        self.retiring = retiring["server"]

        fw, _ = self.unified.fill()
        migrate(cloud, fw, "host0011" if cloud.host(fw) in hosts_in("pod0") else "host0005")
        assert body(self.unified.put(PAIR, cloud.admin, mode="unified"))["chain"]["migrations"]

    def all(self):
        return {name: chain for name, chain in vars(self).items() if isinstance(chain, Chain)}

    def seen(self):
        views = {name: chain.view() for name, chain in self.all().items()}
        keys = ("role", "host", "server", "state")
        return {
            name: (view["status"], [[member[key] for key in keys] for member in view["members"]])
            for name, view in views.items()
        }

    def finish(self):
        """Each goes on from where release 1 left it."""
        cloud = self.cloud
        evacuate(cloud, self.left_behind)
        for move in self.unified.view()["migrations"]:
            migrate(cloud, move["server"], move["to"])
        body(cloud.admin.act(self.unconfirmed, "confirmResize"))
        body(cloud.demo.act(self.on_the_shelf, "unshelve"))
        cloud.demo.delete_servers(self.retiring)
        cloud.wait_for_migration(self.unconfirmed, "confirmed")
        for server in (self.unconfirmed, self.on_the_shelf):
            cloud.demo.wait(server)
        body(self.expired.put(PAIR))
        for chain in (self.expired, self.reserved, self.partial):
            chain.fill()


class Boots:
    """An ordinary server and a member, over and over, through the APIs that are in `urls`."""

    def __init__(self, cloud):
        self.urls = list(cloud.sandbox.api_urls)
        self.user = User(cloud, "demo", self.urls)
        self.chain = Chain(cloud, PAIR, self.user)
        self.member, _ = self.chain.fill()
        self.rounds = 0
        # A service that is asked to stop finishes its requests, but the sandbox can only kill.
        self.between_requests = threading.Lock()

    @contextlib.contextmanager
    def going_on(self):
        stop = threading.Event()

        def run():
            while not stop.wait(0.2):
                with self.between_requests:
                    self.user.delete_servers(self.user.boot(), self.member)
                    self.member = self.chain.boot("fw")
                self.rounds += 1

        with ThreadPoolExecutor(1) as pool:
            self._running = pool.submit(run)
            try:
                yield
            finally:
                stop.set()
            self._running.result()

    def wait(self, rounds=2):
        goal = self.rounds + rounds
        wait_for(lambda: self.rounds >= goal or self._running.done(), "more boots")
        assert not self._running.done(), self._running.exception()


@pytest.mark.timeout(1500)
def test_nothing_is_lost_or_overbooked_and_servers_boot_throughout(cloud, release_1, tmp_path):
    sandbox, (old_api, new_api) = cloud.sandbox, cloud.sandbox.api_urls
    assert "at version 1." in cloud.manage("db", "sync").stdout
    run_script("with_cloud.py", release_1, tmp_path / "before", sandbox)
    chains, boots = Chains(cloud, tmp_path), Boots(cloud)
    before, reserved = chains.seen(), links(cloud)
    assert {status for status, _ in before.values()} == {
        *("RESERVED", "PARTIAL", "ACTIVE", "CHANGING", "ORPHANED", "EXPIRED")
    }
    assert {member[3] for _, members in before.values() for member in members} == {
        *("free", "placed", "moving", "shelved", "retiring")
    }

    def assert_reservations_stand():
        boots.wait()
        found = body(cloud.admin.get("/os-vnf-links", endpoint=boots.urls[0]))["links"]
        assert {link["name"]: (link["up"], link["down"]) for link in found} == reserved

    def restart_api(number):
        with boots.between_requests:
            boots.urls.remove(sandbox.api_urls[number])
            sandbox.kill_api(number)
        sandbox.restart_api(number)

    def ask_new_api_for_a_chain():
        group = {"name": "early", "policy": "soft-affinity", "chain": PAIR}
        return cloud.admin.post("/os-server-groups", {"server_group": group}, endpoint=new_api)

    with boots.going_on():
        sandbox.stop("reconciler")
        sandbox.install_this_release()

        # One API is restarted too early, to see what it says. It serves no boots yet.
        restart_api(1)
        early = User(cloud, "demo", [new_api])
        refused = early.request_boot(hints=chains.reserved.hints("fw"))
        assert "ledger of chains is unavailable" in message(refused, 503)
        assert "db sync" in message(ask_new_api_for_a_chain(), 503)
        early.delete_servers(early.boot())

        assert "at version 2." in cloud.manage("db", "sync").stdout
        assert "No nova-scheduler runs this release" in message(ask_new_api_for_a_chain(), 503)
        assert_reservations_stand()

        for name in ("nova-scheduler0", "nova-scheduler1"):
            with boots.between_requests:
                sandbox.stop(name)
            sandbox.start_scheduler(name)
            assert_reservations_stand()

        # Side by side, each API changes and boots a chain that the other admitted.
        boots.urls.append(new_api)
        assert_reservations_stand()
        old = User(cloud, "demo", [old_api])
        assert chains.seen() == chains.seen() == before
        mixed = [Chain(cloud, firewalls(500), user) for user in (old, early)]
        for chain, other in zip(mixed, (early, old), strict=True):
            chain.user = other
            body(chain.put(firewalls(1500)))
            chain.fill()
        reserved = links(cloud)

        restart_api(0)
        boots.urls.append(old_api)
        assert "overdraft" not in cloud.manage("reconcile").stdout
        boots.wait()

    assert chains.seen() == before
    chains.finish()
    cloud.manage("reconcile")
    statuses = {name: status for name, (status, _) in chains.seen().items()}
    assert statuses == dict.fromkeys(statuses, "ACTIVE") | {"orphaned": "ORPHANED"}
    assert_recount(cloud, *chains.all().values(), boots.chain, *mixed)
    checks = json.loads(cloud.manage("status", "-f", "json", check=False).stdout)["checks"]
    assert [check for check in checks if check["result"] != "success"] == []
    run_script("with_cloud.py", ROOT, tmp_path / "after", sandbox)
