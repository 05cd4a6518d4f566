"""The wired sandbox keeps to itself, however it ends."""

import os
import subprocess
import sys

import psutil

from nova_vnf_scheduler.sandbox.wired.namespaces import FIRST, Namespaces
from nova_vnf_scheduler.simulation.benchmarks.packets.cloud import wait_for

ONE_HOST = "switches: {top: {}}\nhosts: {only: {parent: top, uplink: 1M}}\n"


def test_it_has_no_way_out_and_leaves_nothing_after_sigkill(tmp_path):
    (tmp_path / "topology.yaml").write_text(ONE_HOST)
    folder = tmp_path / "a sandbox"
    code = "import sys; from nova_vnf_scheduler.cli.main import main; sys.exit(main())"
    options = ["--topology", tmp_path / "topology.yaml", "--directory", folder, "--lifetime", "60"]
    interfaces = set(psutil.net_if_stats())
    namespaces = Namespaces(folder)
    command = subprocess.Popen([sys.executable, "-c", code, "sandbox", "--wired", *options])
    try:
        wait_for((folder / "run" / "dataplane.ready").exists, "the data plane")
        names = namespaces.run(FIRST, "ls /run/netns").split()
        assert {"fabric", "gateway", "outside"} < set(names)
        assert [namespaces.run(name, "ip route show default") for name in names] == [""] * 4
        assert not any(os.path.exists(f"/run/netns/{name}") for name in names)
        assert set(psutil.net_if_stats()) == interfaces
        children = psutil.Process(command.pid).children(recursive=True)
        assert {"ovs-vswitchd", "ovn-northd", "mariadbd"} <= {child.name() for child in children}
    finally:
        command.kill()
        command.wait()

    def is_gone(child):
        try:
            return not child.is_running() or child.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    wait_for(lambda: all(map(is_gone, children)), "its processes to end")
    late = subprocess.run(namespaces.command(FIRST, ["true"]), capture_output=True, text=True)
    assert (late.returncode, late.stderr) == (1, "This sandbox has stopped.\n")
