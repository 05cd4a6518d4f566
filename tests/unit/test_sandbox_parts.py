"""What can be tested of the sandbox without starting one."""

import contextlib
import io
import sys

import pytest

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.formats.topology import read_topology
from nova_vnf_scheduler.sandbox.faults import Faults
from nova_vnf_scheduler.sandbox.processes import Processes
from nova_vnf_scheduler.sandbox.runner import Sandbox
from nova_vnf_scheduler.sandbox.settings import Settings
from nova_vnf_scheduler.sandbox.wired import namespaces


def test_children_ignore_the_machines_own_openstack(tmp_path):
    theirs = tmp_path / ".nova/nova.conf.d"
    theirs.mkdir(parents=True)
    (theirs / "real.conf").write_text(f"[vnf_scheduler]\nconnection = sqlite:///{theirs}/ledger\n")
    (tmp_path / "nova.conf").write_text(f"[DEFAULT]\nstate_path = {tmp_path}\n")
    command = ["--config-file", str(tmp_path / "nova.conf"), "db", "sync"]

    with contextlib.closing(Processes(tmp_path)) as processes:
        processes.run("nova_vnf_scheduler.cli.manage:main", command, {"HOME": str(tmp_path)})

    assert (tmp_path / "vnf_scheduler.sqlite").exists()
    assert not (theirs / "ledger").exists()


def test_a_topology_that_can_be_read_only_once(monkeypatch):
    pytest.importorskip("nova")
    text = b"{switches: {top: {}}, hosts: {piped: {parent: top}}}"
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(text)))
    monkeypatch.setattr(Sandbox, "_start", lambda self: None)

    with Sandbox(Settings(topology="-")) as sandbox:
        assert sandbox.hosts == list(read_topology(sandbox.topology_file).hosts) == ["piped"]


def test_restarts_go_on_after_a_mistyped_host(tmp_path):
    (tmp_path / "faults").mkdir()
    for host in ("typo", "known"):
        (tmp_path / f"faults/restart.{host}").touch()
    waiting = {"known"}

    Faults(tmp_path).serve_restarts(waiting.remove)

    assert not waiting
    assert not list((tmp_path / "faults").iterdir())


def test_a_wired_sandbox_says_what_it_lacks(monkeypatch, tmp_path):
    monkeypatch.setattr(namespaces.os, "geteuid", lambda: 1000)
    with pytest.raises(errors.Unavailable, match="needs root"):
        namespaces.check_machine()

    monkeypatch.setattr(namespaces.os, "geteuid", lambda: 0)
    monkeypatch.setattr(namespaces, "PATH", str(tmp_path))
    with pytest.raises(errors.Unavailable, match=r"apt-get install .* ovn-central ovn-host"):
        namespaces.check_machine()
