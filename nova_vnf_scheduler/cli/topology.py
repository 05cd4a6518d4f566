"""nova-vnf topology import: write a topology from the inventory that an operator has."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Sequence

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.formats.importers.aggregates import Aggregate, import_aggregates
from nova_vnf_scheduler.formats.importers.cables import import_cables
from nova_vnf_scheduler.formats.importers.job import Job, Table
from nova_vnf_scheduler.formats.importers.lldp import import_lldp
from nova_vnf_scheduler.formats.importers.slurm import import_slurm
from nova_vnf_scheduler.formats.importers.speeds import parse_speed, warn_if_too_small
from nova_vnf_scheduler.formats.importers.table import import_table
from nova_vnf_scheduler.formats.numbers import quote
from nova_vnf_scheduler.formats.text import ZIP, as_text, read_bytes, read_text, source_name
from nova_vnf_scheduler.formats.topology import MAX_BYTES, topology_yaml
from nova_vnf_scheduler.model.topology import Topology

AGGREGATES = "aggregates"
TABLE_IMPORTERS = {"table": import_table, "cables": import_cables}
UNITS = ("bit/s", "kbit/s", "Mbit/s", "Gbit/s")
API_TIMEOUT = 60


def add_arguments(parser: argparse.ArgumentParser) -> None:
    summary = "print a topology, and report on stderr what was folded or left out"
    actions = parser.add_subparsers(required=True, metavar="ACTION")
    add = actions.add_parser("import", help=summary, description=summary).add_argument
    add(
        "--from",
        dest="kind",
        required=True,
        choices=(*TABLE_IMPORTERS, "lldp", "slurm", AGGREGATES),
    )
    add(
        "file",
        nargs="?",
        metavar="FILE",
        help='"-" is standard input; a folder for lldp; none for aggregates',
    )
    for option, metavar, text in (
        ("--uplink", "LEVEL=BW", "the capacity of a level's links, where the file has none"),
        (
            "--tier",
            "LEVEL[=SOURCE]",
            "a level's column, metadata key or pattern of aggregate names; lowest level first",
        ),
        ("--column", "KEY=TITLE", "the column for a, b, host, speed and so on; KEY= ignores it"),
        ("--hosts", "PATTERN", "the hosts' names, such as 'compute-*'"),
        ("--exclude", "PATTERN", "hosts or switches to leave out"),
    ):
        add(option, action="append", default=[], metavar=metavar, help=f"{text} (repeatable)")
    add("--unit", choices=UNITS, help="of the file's speeds that have none (default: Mbit/s)")
    add("--sheet", metavar="NAME", help="of a workbook (default: the one with a known header)")
    add("--encoding", metavar="NAME", help="the file's code page, if it is not UTF-8 or UTF-16")
    add("--os-cloud", metavar="NAME", help="an entry of clouds.yaml (default: the OS_* variables)")


def run(args: argparse.Namespace) -> int:
    _check_options(args)
    source = source_name(args.file) if args.file else "host aggregates"
    job = Job(source, tiers=_tiers(args.tier), hosts=args.hosts, exclude=args.exclude)
    job.uplinks = _uplinks(args.uplink, job)
    job.columns, job.unit = _by_name("--column", args.column), args.unit
    try:
        topology = _import(args, job)
    finally:
        # What was left out often explains a failure.
        for line in job.report():
            print(line, file=sys.stderr)
    # Our readers expect UTF-8, whatever the locale.
    sys.stdout.buffer.write(topology_yaml(topology).encode())
    hosts = len(topology.hosts)
    switches = len(topology.nodes) - hosts
    size = f"{hosts} host{'s' * (hosts != 1)} and {switches} switch{'es' * (switches != 1)}"
    print(f"Imported {size}.", file=sys.stderr)
    return 0


def _check_options(args: argparse.Namespace) -> None:
    is_live = args.kind == AGGREGATES
    if not (is_live or args.file):
        raise errors.InvalidInput(f"--from {args.kind} needs a FILE")
    misplaced = {
        "a FILE": is_live and args.file,
        "--encoding": is_live and args.encoding,
        "--os-cloud": not is_live and args.os_cloud,
        "--tier": args.kind not in ("table", AGGREGATES) and args.tier,
        "--column": args.kind not in (*TABLE_IMPORTERS, "lldp") and args.column,
        "--unit": args.kind not in TABLE_IMPORTERS and args.unit,
        "--sheet": args.kind not in TABLE_IMPORTERS and args.sheet,
    }
    for option, is_misplaced in misplaced.items():
        if is_misplaced:
            raise errors.InvalidInput(f"--from {args.kind} does not take {option}")


def _by_name(option: str, values: Sequence[str]) -> dict[str, str]:
    found: dict[str, str] = {}
    for value in values:
        level, _, rest = (part.strip() for part in value.partition("="))
        if not level or not level.isprintable() or level.casefold() in found:
            raise errors.InvalidInput(f"{option} {quote(value)}: give a name, and each only once")
        found[level.casefold()] = rest
    return found


def _uplinks(values: Sequence[str], job: Job) -> dict[str, int]:
    uplinks = {}
    for level, bandwidth in _by_name("--uplink", values).items():
        try:
            uplinks[level] = parse_speed(bandwidth)
        except ValueError as error:
            cause = error if bandwidth else "expected LEVEL=BW, such as host=25G"
            raise errors.InvalidInput(f"--uplink {level}: {cause}") from None
        warn_if_too_small(job, bandwidth, uplinks[level])
    return uplinks


def _tiers(values: Sequence[str]) -> dict[str, str]:
    tiers = {level: source or level for level, source in _by_name("--tier", values).items()}
    if any(map(str.isdigit, tiers)):
        raise errors.InvalidInput("--tier: a level's name cannot be a number")
    return tiers


def _import(args: argparse.Namespace, job: Job) -> Topology:
    if args.kind == AGGREGATES:
        return import_aggregates(*_read_cloud(args.os_cloud), job)
    if args.kind == "lldp":
        return import_lldp(args.file, job, args.encoding)
    if args.kind == "slurm":
        return import_slurm(read_text(args.file, MAX_BYTES, args.encoding), job)
    return TABLE_IMPORTERS[args.kind](_read_table(args), job)


def _read_table(args: argparse.Namespace) -> Table:
    data, source = read_bytes(args.file, MAX_BYTES), source_name(args.file)
    if data.startswith(ZIP):
        # openpyxl is slow to load.
        from nova_vnf_scheduler.formats.workbook import read_workbook

        return read_workbook(data, source, args.sheet)
    if args.sheet:
        raise errors.InvalidInput(f"{source}: --sheet is for an xlsx workbook, and this is none")
    return as_text(data, source, args.encoding)


def _read_cloud(name: str | None) -> tuple[list[Aggregate], list[str]]:
    # These take a second to load, which a file's import need not wait for.
    import openstack
    from keystoneauth1 import exceptions as keystone

    try:
        with openstack.connect(cloud=name, api_timeout=API_TIMEOUT) as cloud:
            aggregates = [
                Aggregate(each.name, each.hosts or (), each.metadata or {})
                for each in cloud.compute.aggregates()
            ]
            services = cloud.compute.services(binary="nova-compute")
            return aggregates, [service.host for service in services]
    except (openstack.exceptions.ConfigException, keystone.AuthPluginException) as error:
        raise errors.InvalidInput(f"source an openrc or give --os-cloud: {error}") from None
    except openstack.exceptions.ForbiddenException:
        raise errors.Forbidden("Only an admin may list host aggregates.") from None
    except (openstack.exceptions.SDKException, keystone.ClientException) as error:
        raise errors.Unavailable(f"The host aggregates cannot be read: {error}") from None
