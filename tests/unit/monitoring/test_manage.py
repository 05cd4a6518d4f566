"""An operator's mistakes with nova-vnf-manage."""

import contextlib
import json
import os
import socket
import sqlite3
import subprocess
import sysconfig
from pathlib import Path

import pytest
from oslo_config import cfg
from oslo_upgradecheck.upgradecheck import Code, Result

from nova_vnf_scheduler.cli.manage import main
from nova_vnf_scheduler.cli.management.status import _Table

TOPOLOGY = str(Path(__file__).parents[3] / "etc/examples/two-racks.yaml")
SYNC, LOAD = ("db", "sync"), ("topology", "load", TOPOLOGY)
USERS = [LOAD, ("topology", "show"), ("metrics",)]


@pytest.fixture
def nova_conf(tmp_path):
    path = tmp_path / "nova.conf"
    path.write_text(f"[DEFAULT]\nstate_path = {tmp_path}\n")
    return path


@pytest.fixture
def ledger(tmp_path):
    return tmp_path / "vnf_scheduler.sqlite"


@pytest.fixture
def manage(nova_conf, tmp_path, capsys):
    def manage(*command):
        try:
            status = main([f"--config-file={nova_conf}", f"--config-dir={tmp_path}", *command])
        finally:
            cfg.CONF.clear()
        return status, "".join(capsys.readouterr())

    return manage


@pytest.fixture
def manage_with_nova(nova_conf, tmp_path):
    """In a process of its own, which starting Nova's libraries changes for good."""
    pytest.importorskip("nova")

    def manage(*command, more=""):
        with nova_conf.open("a") as file:
            file.write(f"transport_url = rabbit://127.0.0.1:{unheard.getsockname()[1]}/\n{more}\n")
            file.write(f"[api_database]\nconnection = sqlite:///{tmp_path}/api.sqlite\n")
        program = Path(sysconfig.get_path("scripts"), "nova-vnf-manage")
        arguments = [program, f"--config-dir={tmp_path}", *command]
        return subprocess.run(arguments, capture_output=True, text=True, timeout=100)

    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        yield manage


def make_newer(ledger):
    with contextlib.closing(sqlite3.connect(ledger, isolation_level=None)) as database:
        database.execute("UPDATE alembic_version SET version_num = '999'")


def test_another_services_configuration_is_refused(manage, nova_conf):
    nova_conf.write_text("[database]\nconnection = sqlite://\n")
    status, output = manage(*SYNC)
    assert status == 2
    assert f"is set in {nova_conf}" in output


def test_only_sync_creates_the_file_and_it_says_where(manage, ledger):
    for command in USERS:
        status, output = manage(*command)
        assert (status, ledger.exists()) == (1, False)
        assert "db sync" in output
    assert manage(*SYNC) == (0, f"The schema of sqlite:///{ledger} is at version 2.\n")


def test_a_newer_ledger_is_left_alone(manage, manage_with_nova, ledger):
    manage(*SYNC)
    manage(*LOAD)
    make_newer(ledger)
    before = ledger.read_bytes()
    for command in (SYNC, *USERS):
        status, output = manage(*command)
        assert status == 1
        assert "newer release" in output
    assert "newer release" in manage_with_nova("reconcile").stderr
    assert ledger.read_bytes() == before


@pytest.mark.parametrize("is_folder", [False, True])
def test_what_cannot_be_written_is_named(manage, ledger, monkeypatch, is_folder):
    manage(*SYNC)
    locked = str(ledger.parent if is_folder else ledger)
    # No mode keeps root out, and tests often run as root.
    monkeypatch.setattr(os, "access", lambda path, mode: str(path) != locked)
    for command in (SYNC, LOAD):
        status, output = manage(*command)
        assert status == 1
        assert f"cannot write to {locked};" in output
    assert manage(*LOAD, "--dry-run")[0] == 0


def test_status_as_json_has_none_of_novas_chatter(manage, manage_with_nova):
    manage(*SYNC)
    manage(*LOAD)
    # oslo.messaging would warn of RabbitMQ's default settings.
    done = manage_with_nova("status", "-f", "json")
    results = {check["name"]: check["result"] for check in json.loads(done.stdout)["checks"]}
    assert (done.returncode, done.stderr) == (2, "")
    assert (results["Filter"], results["Ledger"]) == ("failure", "success")


def test_the_table_keeps_paths_and_commands_whole(capsys):
    words = ["/long" * 20, *["nova-vnf-manage"] * 9]
    _Table({"Ledger": Result(Code.FAILURE, " ".join(words))}).check()
    assert [word for word in capsys.readouterr().out.split() if word in words] == words


def test_a_reconciler_that_cannot_log_says_so(manage_with_nova, tmp_path):
    done = manage_with_nova("reconcile", "--interval", "60", more=f"log_dir = {tmp_path}/absent")
    assert done.returncode == 2
    assert "absent/nova-vnf-manage.log: cannot log there" in done.stderr


def test_reservable_and_outside_are_stored_compared_and_shown(manage, tmp_path):
    tree = "switches: {top: {}, border: {parent: top}}\nhosts: {h1: {parent: top, uplink: 1G}}\n"
    file = tmp_path / "topology.yaml"
    manage(*SYNC)
    for settings in ("", "reservable: 90%\noutside: border\n"):
        file.write_text(settings + tree)
        status, output = manage("topology", "load", str(file))

    assert status == 0
    assert "~ reservable unset -> 90%\n~ outside unset -> border\n" in output
    assert 'capacity_bits_per_second{level="host",link="h1"} 9e+08' in manage("metrics")[1]
    file.write_text(manage("topology", "show")[1])
    assert manage("topology", "load", str(file)) == (0, "Loaded 1 hosts and 2 switches.\n")
