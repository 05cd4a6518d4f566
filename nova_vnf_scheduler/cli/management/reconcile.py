"""nova-vnf-manage reconcile"""

from __future__ import annotations

import argparse
import queue
import signal
import time
from collections.abc import Callable

from oslo_config import cfg
from oslo_log import log as logging

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.cli.management import listener
from nova_vnf_scheduler.cli.management.setup import open_service
from nova_vnf_scheduler.ledger import schema
from nova_vnf_scheduler.ledger.transaction import Reader
from nova_vnf_scheduler.policing.police import police_of
from nova_vnf_scheduler.service.context import Service
from nova_vnf_scheduler.service.operations.reconcile import Report, reconcile

LOG = logging.getLogger(__name__)

HOUR = 3600
MAX_INTERVAL = 24 * HOUR


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--dry-run", action="store_true", help="only say what would change")
    parser.add_argument(
        "--interval", type=float, metavar="SECONDS", help="keep running, with this pause"
    )
    parser.epilog = "Exits 0 after a whole pass, 1 when it could not finish, and 2 on bad input."
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    if args.interval is not None:
        if not 0 < args.interval <= MAX_INTERVAL:
            raise errors.InvalidInput(f"--interval must be above 0 and at most {MAX_INTERVAL}")
        # First, since Nova takes seconds to load and a reload may come meanwhile.
        signals = _catch(signal.SIGHUP, signal.SIGTERM)
        service = open_service(args, is_daemon=True)
        return _serve(_start(service, args), args.interval, signals)
    report = _start(open_service(args), args)()
    for line in (*report.changes, *_warnings(report)):
        print(line)
    outcome = "would be made" if args.dry_run else "made"
    print(f"{len(report.changes)} change(s) {outcome}, {len(report.overdrafts)} link(s) overdrawn.")
    return 0 if report.is_complete else 1


def _start(service: Service, args: argparse.Namespace) -> Callable[[], Report]:
    """Start what runs between the passes, if any follow, and return what makes one."""
    # These import Nova, which only `open_service` makes safe.
    from nova_vnf_scheduler.cli.management.watcher import Watcher
    from nova_vnf_scheduler.cloud.adapter import placement
    from nova_vnf_scheduler.cloud.aggregates import RackAggregates
    from nova_vnf_scheduler.steering.steerer import Steerer

    aggregates, steerer, dry_run = RackAggregates(placement()), Steerer(service), args.dry_run
    # A dry run would take its pool's messages from the reconcilers that act on them.
    if args.interval is not None and not dry_run:
        Watcher(service, steerer).start()
        if service.options.listen:
            listener.start(service)

    def one_pass() -> Report:
        # In each pass, so that a reconciler that an upgrade forgot leaves the new schema alone.
        schema.require_current(service.ledger)
        if not dry_run:
            service.ledger.require_writable()
        report = reconcile(service, dry_run=dry_run)
        if not dry_run:
            steerer.reconcile(report)
        police_of(service).reconcile(report, dry_run=dry_run)
        topology = service.ledger.read(Reader.topology)
        try:
            wrong = aggregates.sync(
                topology, is_wanted=service.options.narrow_query, dry_run=dry_run
            )
        except errors.Unavailable as error:
            report.problems.append(f"the racks' aggregates were left as they are: {error}")
            report.is_complete = False
        else:
            if wrong:
                verb = "set" if service.options.narrow_query else "removed"
                report.changes.append(f"{verb} the rack aggregate of {wrong} host(s)")
        return report

    return one_pass


def _warnings(report: Report) -> list[str]:
    overdrafts = [f"overdraft: {each.describe(names=True)}" for each in report.overdrafts]
    return report.problems + overdrafts


def _catch(*numbers: int) -> queue.SimpleQueue[int]:
    """Signals wait here for the end of a pass. Unlike an Event, this is safe in a handler."""
    signals: queue.SimpleQueue[int] = queue.SimpleQueue()
    for number in numbers:
        signal.signal(number, lambda caught, _: signals.put(caught))
    return signals


def _pause(seconds: float, signals: queue.SimpleQueue[int]) -> bool:
    """Whether to go on. A reload cuts the pause short."""
    try:
        while signals.get(timeout=seconds) == signal.SIGHUP:
            _reload()
            seconds = 0
    except queue.Empty:
        return True
    return False


def _reload() -> None:
    try:
        cfg.CONF.mutate_config_files()
    except SystemExit:
        # For an option such as `debug`, oslo.config prints the bad value and exits.
        LOG.error("The configuration was not reloaded: an option has a bad value")
    except Exception as error:
        LOG.error("The configuration was not reloaded: %s", error)
    else:
        LOG.info("Reloaded the configuration.")


def _serve(one_pass: Callable[[], Report], interval: float, signals: queue.SimpleQueue[int]) -> int:
    warned: list[str] = []
    pause = 0.0
    while _pause(pause, signals):
        try:
            report = one_pass()
        except errors.Error as error:
            report = Report(problems=[str(error)])
        except Exception:
            LOG.exception("The pass failed; the next one starts afresh.")
            report = Report()
        for change in report.changes:
            LOG.info("%s", change)
        # A lasting problem is logged when it starts, not on every pass.
        for warning in sorted(set(_warnings(report)).difference(warned)):
            LOG.warning("%s", warning)
        warned = _warnings(report)
        LOG.debug("The pass is over.")
        # A chain's periods, and so its members' limits, change on the hour.
        pause = min(interval, HOUR - time.time() % HOUR)
    return 0
