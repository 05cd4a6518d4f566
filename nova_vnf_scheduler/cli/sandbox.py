"""nova-vnf sandbox: run a small OpenStack with the plugin until told to stop."""

import argparse
import contextlib
import shlex
import sys
import time
from pathlib import Path

from nova_vnf_scheduler.sandbox.processes import interrupt_on_signals
from nova_vnf_scheduler.sandbox.runner import Sandbox
from nova_vnf_scheduler.sandbox.settings import (
    EXAMPLE_CHAIN,
    NETWORK,
    STEERED_CHAIN,
    USERS,
    Settings,
)
from nova_vnf_scheduler.sandbox.wired.namespaces import Namespaces

RECONCILE_INTERVAL = 10


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--topology",
        metavar="FILE",
        help="the fabric, with a compute service for each host (default: 4 racks of 3 hosts)",
    )
    parser.add_argument(
        "--nfv",
        action="store_true",
        help="hosts with NUMA cells, pinned CPUs, huge pages and devices, in aggregates and cells",
    )
    parser.add_argument(
        "--wired",
        action="store_true",
        help="with OVN, rate-limited links and servers that send real packets; needs root",
    )
    parser.add_argument(
        "--directory",
        type=Path,
        metavar="DIR",
        help="keep the configuration and logs in this new folder (default: a temporary one)",
    )
    parser.add_argument(
        "--lifetime",
        type=_seconds,
        default=8 * 3600,
        metavar="SECONDS",
        help="stop this long after it is ready (default: 8 hours)",
    )


def run(args: argparse.Namespace) -> int:
    settings = Settings(
        directory=args.directory,
        topology=args.topology,
        nfv=args.nfv,
        wired=args.wired,
        reconcile_interval=RECONCILE_INTERVAL,
    )
    print("Starting Keystone, Placement, Glance, Neutron and Nova...", file=sys.stderr)
    with interrupt_on_signals(), Sandbox(settings) as sandbox:
        ready = time.monotonic()
        chain = sandbox.directory / "chain.yaml"
        chain.write_text(STEERED_CHAIN if args.wired else EXAMPLE_CHAIN)
        with contextlib.suppress(KeyboardInterrupt):
            print(_instructions(sandbox, chain), flush=True)
            while time.monotonic() - ready < args.lifetime:
                sandbox.check()
                time.sleep(0.5)
    return 0


def _seconds(text: str) -> int:
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of seconds")
    return int(text)


def _instructions(sandbox: Sandbox, chain: Path) -> str:
    # Only the owner of the network can steer on it.
    user = "demo" if sandbox.settings.wired else "admin"
    paths = (sandbox.openrc(user), chain, sandbox.nova_conf, Namespaces(sandbox.directory).script)
    openrc, chain_file, nova_conf, enter = (shlex.quote(str(path)) for path in paths)
    booting, look = f"--network {NETWORK}", "openstack fabric link list"
    if sandbox.settings.wired:
        booting, look = "--steer", f"{enter} outside curl -s --noproxy '*' 203.0.113.10 | wc -c"
    others = ", ".join(f"{other}-openrc" for other in USERS if other != user)
    return f"""\
The sandbox is ready, with {len(sandbox.hosts)} hosts. In another terminal:

  . {openrc}
  openstack server chain create --file {chain_file} --boot {booting} --wait web
  openstack server chain show web
  {look}
  nova-vnf-manage --config-file {nova_conf} reconcile --dry-run

The same folder holds {others} and logs/. Ctrl-C stops it."""
