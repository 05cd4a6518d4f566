"""The namespaces that hold the data plane, and the way into them.

One process is the first of new PID, mount and network namespaces. Every switch and server is a
network namespace whose name only its mounts know, and every daemon is its descendant. When it
ends, however that happens, the kernel ends them all and frees every namespace and interface.
"""

import os
import shlex
import shutil
import subprocess
from collections.abc import Sequence
from pathlib import Path

from nova_vnf_scheduler import errors

TIMEOUT = 90
PATH = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"
UNSHARE = ("unshare", "--net", "--mount", "--pid", "--fork", "--kill-child", "--mount-proc")
# Debian's package of each program.
PACKAGES = {
    "ovs-vswitchd": "openvswitch-switch",
    "ovn-northd": "ovn-central",
    "ovn-controller": "ovn-host",
    "mariadbd": "mariadb-server-core",
    "ethtool": "ethtool",
    "nft": "nftables",
    "ip": "iproute2",
    "tc": "iproute2",
    "unshare": "util-linux",
    "nsenter": "util-linux",
}
# Holds the links. Like all the others, it has no interface that leads to the machine's own.
FABRIC = "fabric"
# The first process's own, which is the only place where others can be made and deleted.
FIRST = ""

_ENTER = """\
#!/bin/sh
# enter NAME COMMAND...: run a command on a server, by its ID, or in fabric, gateway or outside.
export PATH={path}
ns=/proc/{pid}/ns
if [ "$(readlink $ns/mnt) $(readlink $ns/net)" != {identity} ]; then
    echo "This sandbox has stopped." >&2
    exit 1
fi
name=$1
shift
exec nsenter --mount=$ns/mnt --net=$ns/net --pid=$ns/pid_for_children \\
    ${{name:+ip netns exec "$name"}} "$@"
"""


def check_machine() -> None:
    if os.geteuid():
        raise errors.Unavailable("A wired sandbox needs root, to make network namespaces.")
    missing = {package for name, package in PACKAGES.items() if not shutil.which(name, path=PATH)}
    if missing:
        raise errors.Unavailable(
            "A wired sandbox needs programs that are not installed. On Debian: "
            f"apt-get install --no-install-recommends {' '.join(sorted(missing))}"
        )
    trial = subprocess.run(
        [*UNSHARE, "true"], env={"PATH": PATH}, capture_output=True, text=True, check=False
    )
    if trial.returncode:
        raise errors.Unavailable(
            f"A wired sandbox needs namespaces, which this machine refuses: {trial.stderr.strip()}"
        )
    if not os.path.exists("/dev/net/tun"):
        raise errors.Unavailable("A wired sandbox needs /dev/net/tun, which this machine lacks.")


def creation(name: str) -> str:
    """A script that makes a namespace. IPv6 would chatter, and spoil the links' counts."""
    return f"""
        ip netns add {name}
        ip -n {name} link set lo up
        ip netns exec {name} sh -c '
            for flag in /proc/sys/net/ipv6/conf/*/disable_ipv6; do
                [ ! -e $flag ] || echo 1 >$flag
            done
            echo 0 >/proc/sys/net/ipv4/ip_forward'
    """


def cabling(one: tuple[str, str], other: tuple[str, str], mtu: int) -> str:
    """A script that joins two (namespace, interface) ends."""
    ends = [f"name {device} netns {name} mtu {mtu}" for name, device in (one, other)]
    script = f"ip link add {ends[0]} type veth peer {ends[1]}\n"
    for name, device in (one, other):
        # A switch in userspace neither fills in checksums nor cuts up large segments.
        script += f"ip netns exec {name} ethtool -K {device} tx off tso off gso off >/dev/null\n"
        script += f"ip -n {name} link set {device} up\n"
    return script


class Namespaces:
    """Runs commands in the namespaces of the sandbox in `directory`, from any process."""

    def __init__(self, directory: Path) -> None:
        self.folder = directory / "wired"
        self.script = directory / "enter"

    def open_to(self, pid: int) -> None:
        """Write the way into the namespaces that process `pid` has unshared."""
        identity = " ".join(os.readlink(f"/proc/{pid}/ns/{kind}") for kind in ("mnt", "net"))
        self.script.write_text(_ENTER.format(path=PATH, pid=pid, identity=shlex.quote(identity)))
        self.script.chmod(0o700)

    def command(self, name: str, argv: Sequence[str]) -> list[str]:
        return ["sh", str(self.script), name, *argv]

    def run(self, name: str, script: str) -> str:
        return run(self.command(name, ["sh", "-ec", script]))


def run(argv: Sequence[str]) -> str:
    try:
        done = subprocess.run(
            argv,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=TIMEOUT,
            check=False,
        )
    except subprocess.TimeoutExpired:
        raise errors.Unavailable(f"The data plane did not answer in {TIMEOUT} s.") from None
    if done.returncode:
        raise errors.Unavailable(f"A command in the data plane failed: {done.stderr.strip()}")
    return done.stdout
