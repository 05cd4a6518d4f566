"""nova-vnf-manage: the operator's commands for a deployed plugin."""

from __future__ import annotations

import argparse
import importlib
from collections.abc import Sequence

from nova_vnf_scheduler.cli.main import exit_status

PROGRAM = "nova-vnf-manage"

# Each is a module of `management` whose add_arguments(parser) sets the default `run`.
COMMANDS = {
    "db": "create or upgrade the ledger's tables",
    "topology": "load or show the topology",
    "reconcile": "bring the ledger in line with Nova",
    "status": "check that the plugin is installed and healthy",
    "metrics": "print the ledger's state for Prometheus",
    "plot": "draw the tree with its members and link loads",
}


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog=PROGRAM, description=__doc__)
    parser.add_argument(
        "--config-file",
        action="append",
        default=[],
        metavar="FILE",
        help="nova.conf; may be repeated (default: where Nova looks)",
    )
    parser.add_argument(
        "--config-dir", action="append", default=[], metavar="DIR", help="more *.conf files"
    )
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for name, summary in COMMANDS.items():
        module = importlib.import_module(f"{__package__}.management.{name}")
        module.add_arguments(commands.add_parser(name, help=summary, description=summary))
    args = parser.parse_args(argv)
    return exit_status(PROGRAM, lambda: args.run(args))
