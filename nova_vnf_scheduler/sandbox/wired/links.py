"""The topology's tree, as a bridge for each node and a rate-limited cable for each link."""

import json

from nova_vnf_scheduler.model.load import Load
from nova_vnf_scheduler.model.topology import Topology
from nova_vnf_scheduler.sandbox.wired.namespaces import FABRIC, Namespaces, cabling

# The links serve packets with this DSCP value first.
PRIORITY_MARK = 26
MTU = 1600
# What Geneve adds to each frame, in bytes.
ENCAPSULATION = 58
# Longer queues would fill the sending switch's socket, which then drops marked packets too.
QUEUE_PACKETS = 40
# A link forgives this long a pause of the senders, which share a few cores with everything else.
BURST_SECONDS = 0.1


class Links:
    """Nodes may have any name, so interfaces go by their number."""

    def __init__(self, topology: Topology) -> None:
        self.topology = topology
        self._numbers = {name: number for number, name in enumerate(sorted(topology.nodes))}

    def bridge(self, node: str) -> str:
        return f"node{self._numbers[node]}"

    def creation(self) -> str:
        """A script for the fabric's namespace."""
        # A bridge would forget a host that only receives, and flood its traffic to all links.
        script = "".join(
            f"ip link add name {self.bridge(name)} up type bridge mcast_snooping 0 "
            "ageing_time 100000000\n"
            for name in self.topology.nodes
        )
        for node in self.topology.nodes.values():
            if node.parent:
                up, down = self._ends(node.name)
                script += cabling((FABRIC, up), (FABRIC, down), MTU)
                script += f"ip link set {up} master {self.bridge(node.name)}\n"
                script += f"ip link set {down} master {self.bridge(node.parent)}\n"
                if node.uplink is not None:
                    script += _shaping(up, node.uplink) + _shaping(down, node.uplink)
        return script

    def carried(self, namespaces: Namespaces) -> dict[str, Load]:
        """The bytes that each link has delivered so far, by its own counters."""
        interfaces = json.loads(namespaces.run(FABRIC, "ip -json -statistics link"))
        sent = {each["ifname"]: each["stats64"]["tx"]["bytes"] for each in interfaces}
        return {
            name: Load(*(sent[end] for end in self._ends(name)))
            for name in self.topology.nodes
            if name != self.topology.root
        }

    def _ends(self, link: str) -> tuple[str, str]:
        """The interfaces that send up it and down it."""
        return f"up{self._numbers[link]}", f"down{self._numbers[link]}"


def _shaping(device: str, kbit: int) -> str:
    """Two queues in strict priority: the mark and the hosts' ARP, then everything else."""
    rate = f"{max(kbit, 8)}kbit"
    burst = min(max(int(kbit * 125 * BURST_SECONDS), 2 * MTU), 2**24)
    bounds = f"ceil {rate} burst {burst} cburst {burst} quantum {MTU}"
    return f"""tc -batch - <<END
        qdisc add dev {device} root handle 1: htb default 3
        class add dev {device} parent 1: classid 1:1 htb rate {rate} {bounds}
        class add dev {device} parent 1:1 classid 1:2 htb prio 0 rate {rate} {bounds}
        class add dev {device} parent 1:1 classid 1:3 htb prio 1 rate 8kbit ceil {rate} \
            cburst {burst} quantum {MTU}
        qdisc add dev {device} parent 1:2 pfifo limit {QUEUE_PACKETS}
        qdisc add dev {device} parent 1:3 pfifo limit {QUEUE_PACKETS}
        filter add dev {device} parent 1: prio 1 protocol ip u32 \
            match ip dsfield {PRIORITY_MARK << 2:#x} 0xfc flowid 1:2
        filter add dev {device} parent 1: prio 2 protocol arp u32 match u32 0 0 flowid 1:2
END
"""
