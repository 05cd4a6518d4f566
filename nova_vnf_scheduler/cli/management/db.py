"""nova-vnf-manage db"""

import argparse

from nova_vnf_scheduler.cli.management.setup import open_ledger
from nova_vnf_scheduler.ledger import schema


def add_arguments(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(required=True, metavar="ACTION")
    actions.add_parser("sync", help="create or upgrade the tables").set_defaults(run=sync)


def sync(args: argparse.Namespace) -> int:
    ledger = open_ledger(args)
    ledger.require_writable()
    schema.upgrade(ledger)
    # The query may hold a password, too.
    place = ledger.engine.url.set(query={}).render_as_string(hide_password=True)
    print(f"The schema of {place} is at version {schema.version(ledger)}.")
    return 0
