"""nova-vnf-manage topology"""

from __future__ import annotations

import argparse
from collections.abc import Iterator

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.cli.management.setup import open_current_ledger
from nova_vnf_scheduler.formats.topology import (
    read_topology,
    settings_of,
    topology_document,
    topology_yaml,
)
from nova_vnf_scheduler.ledger.transaction import Reader
from nova_vnf_scheduler.model.load import to_mbit
from nova_vnf_scheduler.model.topology import Topology
from nova_vnf_scheduler.service.operations.reload import Reload, load_topology


def add_arguments(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(required=True, metavar="ACTION")
    loading = actions.add_parser("load", help="replace the topology, keeping every reservation")
    loading.add_argument("file", metavar="FILE", help="the topology, as YAML or JSON")
    loading.add_argument("--dry-run", action="store_true", help="only show the difference")
    loading.add_argument(
        "--force", action="store_true", help="even if it overdraws a link or drops an occupied host"
    )
    loading.epilog = "Exits 0 when it is loaded, 1 when it is refused, and 2 on bad input."
    loading.set_defaults(run=load)
    actions.add_parser("show", help="print the topology in use").set_defaults(run=show)


def load(args: argparse.Namespace) -> int:
    topology = read_topology(args.file)
    ledger = open_current_ledger(args)
    if not args.dry_run:
        ledger.require_writable()
    reload = load_topology(ledger, topology, force=args.force, dry_run=args.dry_run)
    for line in _difference(reload, topology):
        print(line)
    harms = "".join(f"\n  {harm}" for harm in reload.harms)
    if harms and not args.force:
        raise errors.Conflict(
            f"{args.file} is not loaded. With --force it would be, though:{harms}"
        )
    hosts = len(topology.hosts)
    verb = "Loaded" if reload.is_loaded else "Would load"
    size = f"{hosts} hosts and {len(topology.nodes) - hosts} switches"
    print(f"{verb} {size}" + (f", by force:{harms}" if harms else "."))
    return 0


def _difference(reload: Reload, new: Topology) -> Iterator[str]:
    if reload.old is None:
        return
    before, after = (
        document["switches"] | document["hosts"]
        for document in map(topology_document, (reload.old, new))
    )
    yield from (f"- {name}" for name in before if name not in after)
    yield from (f"+ {name}" for name in after if name not in before)
    for name, entry in after.items():
        yield from (f"~ {name}: {change}" for change in _changes(before.get(name, entry), entry))
    yield from (f"~ {change}" for change in _changes(settings_of(reload.old), settings_of(new)))
    for link, change in sorted(reload.recounted.items()):
        up, down = (max(rates, key=abs) for rates in zip(*change.hours, strict=True))
        yield f"~ {link}: reserved {to_mbit(up):+} up, {to_mbit(down):+} down (Mbit/s)"


def _changes(old: dict[str, object], new: dict[str, object]) -> Iterator[str]:
    for key in old | new:
        if old.get(key) != new.get(key):
            yield f"{key} {old.get(key, 'unset')} -> {new.get(key, 'unset')}"


def show(args: argparse.Namespace) -> int:
    print(topology_yaml(open_current_ledger(args).read(Reader.topology)), end="")
    return 0
