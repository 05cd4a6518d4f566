"""nova-vnf demo --wired: the same traffic beside a flood, as plain servers and as a chain."""

import sys

from nova_vnf_scheduler.model.load import describe
from nova_vnf_scheduler.sandbox.processes import interrupt_on_signals
from nova_vnf_scheduler.simulation.benchmarks.packets import bench
from nova_vnf_scheduler.simulation.benchmarks.packets.cloud import TOPOLOGY, wired_cloud

SECONDS = 5


def run() -> int:
    _progress("Starting OpenStack, OVN and a switch on each host...")
    with interrupt_on_signals(), wired_cloud() as cloud:
        print(f"The fabric:\n\n{TOPOLOGY}\nThe chain:\n\n{bench.CHAIN}", flush=True)
        _progress("Booting the chain, the same servers as plain ones, and a neighbour...")
        members = bench.published(cloud, cloud.boot_chain("web", bench.CHAIN)[1])
        # On the same hosts, so that only the guarantee differs.
        started = [cloud.start(role=member.role, host=member.host) for member in members]
        plain = bench.published(cloud, list(map(cloud.booted, started)))
        flood = bench.boot_flooder(cloud)
        cloud.reconcile()
        _progress("Sending packets...")
        cases = {
            "plain servers, as on stock Nova": bench.streams_of(bench.CHAIN, plain),
            "a chain, policed and marked": bench.marked_at_border(
                bench.streams_of(bench.CHAIN, members)
            ),
        }
        rows = [
            f"{title:<34}"
            + "".join(f"{bench.loss_beside(cloud, own, n, SECONDS):>12.1%}" for n in ([], flood))
            for title, own in cases.items()
        ]
    print(f"{'Packets lost':<34}{'alone':>12}{'flooded':>12}", *rows, sep="\n")
    print(f"\nThe neighbour is an ordinary server that sends {describe(bench.FLOOD_KBIT)} across.")
    return 0


def _progress(message: str) -> None:
    print(message, file=sys.stderr)
