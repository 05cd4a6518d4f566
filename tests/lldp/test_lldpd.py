"""A fabric of network namespaces, each with a real lldpd. It needs root and Debian's lldpd."""

import contextlib
import json
import os
import shutil
import subprocess
import tempfile
import time
import uuid
from pathlib import Path

import pytest

from nova_vnf_scheduler.cli.main import main
from nova_vnf_scheduler.formats.topology import parse_topology

HOSTS = ["alder", "birch", "cedar"]
SWITCHES = ["d1", "d2", "d3", "d4", "d5"]
CABLES = [
    # Two hosts with a leg to each of a pair, and one with both legs to one switch.
    ("alder eth0", "d1 swp1"),
    ("alder eth1", "d2 swp1"),
    ("birch eth0", "d1 swp2"),
    ("birch eth1", "d2 swp2"),
    ("cedar eth0", "d3 swp1"),
    ("cedar eth1", "d3 swp2"),
    ("d1 swp9", "d4 swp1"),
    ("d2 swp9", "d4 swp2"),
    ("d3 swp9", "d4 swp3"),
    ("alder mgmt0", "d5 swp1"),
]
VETH = 10_000_000  # kbit/s, as Linux announces it


def run(*command):
    return subprocess.run(command, check=True, capture_output=True, text=True, timeout=30).stdout


def stop(process):
    process.terminate()
    try:
        process.wait(10)
    finally:
        process.kill()


class Fabric:
    def __init__(self, stack):
        # lldpd drops its privileges, and must still reach its socket.
        self.folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        self.folder.chmod(0o755)
        prefix = f"lldp-{uuid.uuid4().hex[:8]}"
        spaces = {device: f"{prefix}-{device}" for device in HOSTS + SWITCHES}
        for device, space in spaces.items():
            run("ip", "netns", "add", space)
            stack.callback(run, "ip", "netns", "delete", space)
            if device in SWITCHES:
                run("ip", "-n", space, "link", "add", "br0", "up", "type", "bridge")
        for cable in CABLES:
            (a, port_a), (b, port_b) = ends = [end.split() for end in cable]
            peer = ("peer", "name", port_b, "netns", spaces[b])
            run("ip", "-n", spaces[a], "link", "add", port_a, "type", "veth", *peer)
            for device, port in ends:
                bridged = ("master", "br0") if device in SWITCHES else ()
                run("ip", "-n", spaces[device], "link", "set", port, "up", *bridged)
        for device, space in spaces.items():
            settings = self.folder / f"{device}.conf"
            settings.write_text(
                f"configure system hostname {device}.example.org\n"
                "configure lldp tx-interval 1\nconfigure lldp tx-hold 60\n"
            )
            daemon = ("lldpd", "-d", "-u", self.socket(device), "-O", settings)
            process = subprocess.Popen(("ip", "netns", "exec", space, *daemon))
            stack.callback(stop, process)

    def socket(self, device):
        return self.folder / f"{device}.socket"

    def neighbours(self, device, form):
        return run("lldpctl", "-u", self.socket(device), "-f", form)

    def has_heard_all(self, device):
        try:
            [found] = json.loads(self.neighbours(device, "json0"))["lldp"]
        except (subprocess.CalledProcessError, ValueError):
            return False
        cables = sum(end.split()[0] == device for cable in CABLES for end in cable)
        return len(found.get("interface", ())) == cables


@pytest.fixture(scope="module")
def fabric():
    assert os.geteuid() == 0, "network namespaces need root"
    assert shutil.which("lldpd"), "install Debian's lldpd"
    with contextlib.ExitStack() as stack:
        fabric, deadline = Fabric(stack), time.monotonic() + 60
        while not all(map(fabric.has_heard_all, HOSTS + SWITCHES)):
            assert time.monotonic() < deadline, "not every neighbour was heard"
            time.sleep(0.5)
        yield fabric


@pytest.mark.parametrize("form", ["json", "json0"])
@pytest.mark.parametrize("with_switches", [False, True])
def test_the_tree_from_what_lldpctl_prints(fabric, form, with_switches, tmp_path, capsys):
    for device in HOSTS + SWITCHES * with_switches:
        (tmp_path / f"{device}.json").write_text(fabric.neighbours(device, form))

    assert main(["topology", "import", "--from", "lldp", str(tmp_path)]) == 0

    out, report = capsys.readouterr()
    topology = parse_topology(out)
    racks = topology.by_level[1]
    assert [topology.children[rack] for rack in racks] == [["alder", "birch"], ["cedar"]]
    assert [topology.nodes[host].uplink for host in HOSTS] == [2 * VETH] * 3
    expected = [2 * VETH, VETH] if with_switches else [None, None]
    assert [topology.nodes[rack].uplink for rack in racks] == expected
    assert topology.root == ("d4" if with_switches else "core")
    assert "management ports: alder mgmt0" in report
