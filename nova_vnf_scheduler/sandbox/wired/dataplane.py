"""The process that builds the data plane and keeps its daemons."""

import json
import os
import shlex
import subprocess
import sys
import time
from collections.abc import Sequence
from pathlib import Path

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.formats.topology import read_topology
from nova_vnf_scheduler.sandbox.settings import NETWORK_PREFIX
from nova_vnf_scheduler.sandbox.wired import namespaces
from nova_vnf_scheduler.sandbox.wired.links import MTU, Links
from nova_vnf_scheduler.sandbox.wired.namespaces import FABRIC, Namespaces, cabling, creation
from nova_vnf_scheduler.sandbox.wired.networks import (
    CLIENT_PREFIX,
    OUTSIDE,
    OUTSIDE_ADDRESS,
    PHYSICAL_NETWORK,
    ROUTER_ADDRESS,
    STEERED_PREFIX,
    switch_of,
)

# The chassis of Neutron's routers.
GATEWAY = "gateway"


def main() -> int:
    """The arguments are Nova's hosts."""
    module = [sys.executable, "-m", __name__, *sys.argv[1:]]
    # It stays in this process's group, and so ends with it.
    first = subprocess.Popen(
        [*namespaces.UNSHARE, *module], env=os.environ | {"PATH": namespaces.PATH}
    )
    built = Namespaces(Path.cwd()).folder / "built"
    while first.poll() is None and not built.exists():
        time.sleep(0.05)
    if first.returncode is None:
        Namespaces(Path.cwd()).open_to(first.pid)
        Path(os.environ["SANDBOX_READY_FILE"]).touch()
    return first.wait()


class _DataPlane:
    def __init__(self, directory: Path) -> None:
        self._folder = Namespaces(directory).folder
        self._links = Links(read_topology(directory / "topology.yaml"))
        self._daemons: dict[int, tuple[str, subprocess.Popen[bytes]]] = {}

    def build(self, hosts: Sequence[str]) -> None:
        topology = self._links.topology
        self._folder.mkdir(mode=0o700)
        os.makedirs("/run/netns", exist_ok=True)
        namespaces.run(["mount", "-t", "tmpfs", "sandbox", "/run/netns"])
        self._add(FABRIC)
        self._run(FABRIC, self._links.creation())
        self._start_mariadb()
        self._start_ovn()
        nodes = {novas: ours for ours, novas in topology.match_hosts(hosts).items()}
        for number, host in enumerate(hosts, 1):
            self._add_chassis(switch_of(host), host, nodes.get(host, topology.root), number)
        self._add_chassis(GATEWAY, GATEWAY, topology.outside or topology.root, len(hosts) + 1)
        self._add_outside()
        count = f"ovn-sbctl --db={self._socket(FABRIC, 'sb')} --timeout=60 wait-until chassis"
        for name in (*map(switch_of, hosts), GATEWAY):
            self._run(FABRIC, f"{count} {name}")
        _wait_for(self._folder / FABRIC / "sql" / "sql.sock")
        (self._folder / "built").touch()

    def watch(self) -> str:
        """Return when a daemon stops. As the first process, this one also reaps all orphans."""
        while (pid := os.wait()[0]) not in self._daemons:
            pass
        return f"{self._daemons[pid][0]} has stopped."

    def _start_mariadb(self) -> None:
        """Neutron's own server. Only root can reach its socket."""
        data = self._folder / FABRIC / "sql"
        (data / "neutron").mkdir(parents=True)
        folders = shlex.join([f"--datadir={data}", f"--tmpdir={data.parent}"])
        self._start(
            FABRIC,
            f"mariadbd --no-defaults --user=root {folders} --socket=sql.sock --skip-networking "
            "--skip-grant-tables --character-set-server=utf8 --debug-no-sync "
            "--innodb-log-file-size=16M --innodb-flush-log-at-trx-commit=0",
        )

    def _start_ovn(self) -> None:
        for name in ("nb", "sb"):
            self._start_database(FABRIC, name, f"/usr/share/ovn/ovn-{name}.ovsschema")
        north, south = (self._socket(FABRIC, name) for name in ("nb", "sb"))
        self._start(FABRIC, f"ovn-northd --ovnnb-db={north} --ovnsb-db={south}")

    def _add_chassis(self, name: str, host: str, node: str, number: int) -> None:
        self._add(name)
        self._run(FABRIC, cabling((name, "nic"), (FABRIC, f"nic{number}"), MTU))
        self._run(FABRIC, f"ip link set nic{number} master {self._links.bridge(node)}")
        self._start_database(name, "db", "/usr/share/openvswitch/vswitch.ovsschema")
        address = f"198.18.0.{number}"
        settings = {
            "system-id": name,
            "hostname": host,
            "ovn-remote": f"unix:{self._folder / FABRIC / 'sb.sock'}",
            "ovn-bridge-datapath-type": "netdev",
            "ovn-encap-type": "geneve",
            "ovn-encap-ip": address,
            # The links see only the tunnel's header, so that must carry the mark.
            "ovn-encap-tos": "inherit",
        }
        pairs = (f"external_ids:{key}={json.dumps(value)}" for key, value in settings.items())
        self._run(
            name,
            f"ovs-vsctl --no-wait init -- set open . {shlex.join(pairs)} "
            "other_config:n-handler-threads=1 other_config:n-revalidator-threads=1",
        )
        self._start(name, "ovs-vswitchd --pidfile --disable-system")
        # A tunnel in userspace ends on a bridge, and the card below must not answer for it.
        self._run(
            name,
            f"""ovs-vsctl --timeout=60 add-br underlay -- add-port underlay nic \
                -- set bridge underlay datapath_type=netdev other_config:mac-aging-time=3600
            ip link set nic arp off
            echo 1 >/proc/sys/net/ipv4/conf/nic/rp_filter
            ip address add {address}/24 dev underlay
            ip link set underlay up""",
        )
        self._start(name, f"ovn-controller {self._socket(name, 'db')}")

    def _add_outside(self) -> None:
        self._add(OUTSIDE)
        self._run(
            GATEWAY,
            f"""{cabling((GATEWAY, "border"), (OUTSIDE, "eth0"), 1500)}
            ip -n {OUTSIDE} address add {OUTSIDE_ADDRESS}/24 dev eth0
            ip -n {OUTSIDE} route add {STEERED_PREFIX} via {ROUTER_ADDRESS}
            ip -n {OUTSIDE} route add {NETWORK_PREFIX} via {ROUTER_ADDRESS}
            ip -n {OUTSIDE} route add local {CLIENT_PREFIX} dev lo
            # The router answers only an ARP request from its own subnet.
            ip netns exec {OUTSIDE} sh -c 'echo 2 >/proc/sys/net/ipv4/conf/eth0/arp_announce'
            ip link set border arp off
            ovs-vsctl --timeout=60 add-br external -- add-port external border \
                -- set bridge external datapath_type=netdev \
                -- set open . external_ids:ovn-cms-options=enable-chassis-as-gw \
                    external_ids:ovn-bridge-mappings={PHYSICAL_NETWORK}:external""",
        )

    def _start_database(self, name: str, database: str, schema: str) -> None:
        path = shlex.quote(str(self._folder / name / f"{database}.db"))
        socket = self._socket(name, database)
        self._run(name, f"ovsdb-tool create {path} {schema}")
        self._start(name, f"ovsdb-server {path} --remote=p{socket}")
        _wait_for(self._folder / name / f"{database}.sock")

    def _socket(self, name: str, database: str) -> str:
        return shlex.quote(f"unix:{self._folder / name / database}.sock")

    def _add(self, name: str) -> None:
        (self._folder / name).mkdir(parents=True)
        namespaces.run(["sh", "-ec", creation(name)])

    def _command(self, name: str, script: str) -> list[str]:
        """These variables keep Open vSwitch and OVN away from the machine's own files."""
        kinds = ("RUN", "LOG", "DB", "SYSCONF")
        folders = [f"{p}_{kind}DIR={self._folder / name}" for p in ("OVS", "OVN") for kind in kinds]
        return ["ip", "netns", "exec", name, "env", *folders, "sh", "-ec", script]

    def _run(self, name: str, script: str) -> None:
        namespaces.run(self._command(name, script))

    def _start(self, name: str, command: str) -> None:
        title = f"{name}-{command.split()[0]}"
        with (self._folder / f"{title}.log").open("ab") as log:
            argv = self._command(name, f"exec {command}")
            daemon = subprocess.Popen(argv, stdout=log, stderr=log)
        self._daemons[daemon.pid] = title, daemon


def _wait_for(socket: Path) -> None:
    deadline = time.monotonic() + namespaces.TIMEOUT
    while not socket.exists():
        if time.monotonic() > deadline:
            raise errors.Unavailable(f"No database came to listen on {socket}.")
        time.sleep(0.01)


if __name__ == "__main__":
    # Anywhere else, this would mount over the machine's own list of namespaces.
    if os.getpid() != 1:
        sys.exit("The data plane runs only in namespaces of its own.")
    plane = _DataPlane(Path.cwd())
    try:
        plane.build(sys.argv[1:])
    except errors.Error as error:
        sys.exit(str(error))
    sys.exit(plane.watch())
