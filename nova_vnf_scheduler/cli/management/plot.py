"""nova-vnf-manage plot"""

from __future__ import annotations

import argparse
from collections import Counter

from nova_vnf_scheduler.cli import drawing
from nova_vnf_scheduler.cli.management.setup import open_current_ledger
from nova_vnf_scheduler.cli.management.state import read_state


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a .png, .svg or .pdf file")
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    drawing.check(args.file)
    fabric, entries, _ = read_state(open_current_ledger(args))
    entries = [entry for entry in entries if entry.slots]
    namesakes = Counter(entry.name for entry in entries)
    chains = [
        drawing.DrawnChain(
            entry.name if namesakes[entry.name] == 1 else f"{entry.name} {entry.id[:8]}",
            # A forced move can take a member out of the topology.
            [(slot.role, slot.host) for slot in entry.slots if slot.host in fabric.topology.nodes],
        )
        for entry in entries
    ]
    drawing.draw(args.file, fabric, chains)
    return 0
