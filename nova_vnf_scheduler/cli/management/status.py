"""nova-vnf-manage status"""

from __future__ import annotations

import argparse
import json
import textwrap
import time
import traceback
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

from oslo_config import cfg
from oslo_upgradecheck.upgradecheck import Code, Result, UpgradeCommands

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.cli.management import wiring
from nova_vnf_scheduler.cli.management.setup import has_nova, open_ledger, open_service
from nova_vnf_scheduler.cli.management.state import State, read_state
from nova_vnf_scheduler.ledger import schema
from nova_vnf_scheduler.policing.police import police_of
from nova_vnf_scheduler.service.context import Service

STALE_AFTER = 600
MAX_LISTED = 10
CRASHED = 255


class NotChecked(Exception):
    """A check lacks something whose absence another check reports."""


class Deployment:
    """What the checks look at. Each part raises only when a check asks for it."""

    def __init__(self, args: argparse.Namespace) -> None:
        self._service: Service | errors.Error
        try:
            self._service = open_service(args)
        except errors.Error as error:
            self._service = error
            self.ledger = open_ledger(args)
        else:
            self.ledger = self._service.ledger
        self.is_ledger_usable = False

    @property
    def nova_conf(self) -> Any:
        if not has_nova():
            raise NotChecked("Nova is not installed here")
        return cfg.CONF

    @property
    def service(self) -> Service:
        if not has_nova():
            raise NotChecked("Nova is not installed here")
        if isinstance(self._service, errors.Error):
            raise self._service
        return self._service

    @cached_property
    def state(self) -> State:
        if not self.is_ledger_usable:
            raise NotChecked("the ledger is not usable")
        return read_state(self.ledger)

    @cached_property
    def schedulers(self) -> Sequence[Any] | errors.Error:
        """What the running ones have loaded, or why they do not say."""
        if isinstance(self._service, errors.Error):
            return errors.Unavailable("nova-scheduler cannot be asked with this configuration")
        from nova_vnf_scheduler.cloud import rpc

        try:
            return rpc.wirings()
        except errors.Error as error:
            return error


def check_filter(deployment: Deployment) -> Result:
    results = _by_files(deployment, wiring.check_filter)
    if isinstance(running := deployment.schedulers, errors.Conflict):
        results.append(Result(Code.FAILURE, str(running)))
    elif isinstance(running, errors.Error) and results:
        results.append(Result(Code.WARNING, f"Only the files are checked: {running}."))
    elif isinstance(running, errors.Error):
        return Result(Code.FAILURE, f"These files do not enable it, and {running}.")
    else:
        results += [_as_running(wiring.check_order(each.filters)) for each in running]
    return max(results, key=lambda result: result.code)


def check_weigher(deployment: Deployment) -> Result:
    results = _by_files(deployment, wiring.check_weigher)
    if not isinstance(running := deployment.schedulers, errors.Error):
        results += [_as_running(wiring.check_weighers(each.weighers)) for each in running]
    if not results:
        raise NotChecked("neither these files nor a scheduler with the filter tell")
    return max(results, key=lambda result: result.code)


def _by_files(deployment: Deployment, check: Callable[[Any], Result]) -> list[Result]:
    conf = deployment.nova_conf
    return [check(conf)] if wiring.configures_scheduler(conf) else []


def _as_running(result: Result) -> Result:
    return Result(result.code, result.details and f"In a running scheduler: {result.details}")


def check_ledger(deployment: Deployment) -> Result:
    schema.require_current(deployment.ledger)
    if not deployment.ledger.read(lambda reader: reader.has_topology()):
        return Result(Code.FAILURE, "No topology is loaded. Run nova-vnf-manage topology load.")
    deployment.is_ledger_usable = True
    deployment.ledger.require_writable()
    try:
        deployment.ledger.write(lambda writer: None)
    except errors.LedgerUnavailable as error:
        return Result(Code.FAILURE, f"It can be read, but not written. {error}")
    return Result(Code.SUCCESS, f"The schema is at version {schema.latest_version()}.")


def check_hosts(deployment: Deployment) -> Result:
    novas = deployment.service.cloud.hosts()
    topology = deployment.state.fabric.topology
    matched = topology.match_hosts(novas)
    problems = []
    if only_nova := sorted(set(novas).difference(matched.values())):
        problems.append(f"The topology lacks, so no chain can use: {_some(only_nova)}.")
    if only_ours := [host for host in topology.hosts if host not in matched]:
        problems.append(f"No cell of Nova's that answers has: {_some(only_ours)}.")
    if not problems:
        return Result(Code.SUCCESS, f"Nova and the topology agree on {len(matched)} host(s).")
    return Result(Code.FAILURE if novas and not matched else Code.WARNING, " ".join(problems))


def check_reconciler(deployment: Deployment) -> Result:
    when = deployment.state.reconciled_at
    advice = "Keep nova-vnf-manage reconcile --interval 60 running, and see its log."
    if when is None:
        return Result(Code.WARNING, f"It has never finished a pass. {advice}")
    age = max(0, time.time() - when)
    if age > STALE_AFTER:
        return Result(Code.WARNING, f"Its last pass was {age / 60:.0f} minutes ago. {advice}")
    return Result(Code.SUCCESS, f"Its last pass was {age:.0f} s ago.")


def check_links(deployment: Deployment) -> Result:
    overdrafts = [each.describe(names=True) for each in deployment.state.fabric.overdrafts()]
    if overdrafts:
        return Result(Code.WARNING, f"{len(overdrafts)} link(s) overdrawn: {_some(overdrafts)}.")
    return Result(Code.SUCCESS)


def check_narrowing(deployment: Deployment) -> Result:
    if not deployment.service.options.narrow_query:
        return Result(Code.SUCCESS, "It is turned off.")
    # These import Nova, which `service` has shown to be there.
    from nova_vnf_scheduler.cloud.adapter import placement
    from nova_vnf_scheduler.cloud.aggregates import RackAggregates
    from nova_vnf_scheduler.scheduler.prefilter import novas_prefilters

    if novas_prefilters() is None:
        return Result(Code.WARNING, "This Nova has no list of prefilters, so boots are slower.")
    topology = deployment.state.fabric.topology
    if wrong := RackAggregates(placement()).out_of_step(topology, is_wanted=True):
        return Result(
            Code.WARNING,
            f"{len(wrong)} host(s) have the wrong rack aggregate in Placement, so boots are "
            "slower. Run nova-vnf-manage reconcile.",
        )
    return Result(Code.SUCCESS)


def check_policing(deployment: Deployment) -> Result:
    options = deployment.service.options
    if not options.police:
        if options.dscp_mark:
            return Result(Code.WARNING, "dscp_mark has no effect while police is off.")
        return Result(Code.SUCCESS, "It is turned off.")
    unpoliced = police_of(deployment.service).unpoliced(deployment.state.entries)
    if unpoliced:
        causes = [f"{server} ({cause})" for server, cause in unpoliced.items()]
        return Result(Code.WARNING, f"{len(causes)} member(s) not policed: {_some(causes)}.")
    return Result(Code.SUCCESS)


def _some(items: Sequence[str]) -> str:
    more = len(items) - MAX_LISTED
    return ", ".join(items[:MAX_LISTED]) + (f" and {more} more" if more > 0 else "")


Check = Callable[[Deployment], Result]

# In order: those that read `state` come after the ledger's. A check that raises one of our errors
# fails with its message.
CHECKS: list[tuple[str, Check]] = [
    ("Filter", check_filter),
    ("Weigher", check_weigher),
    ("Paste filter", lambda deployment: wiring.check_paste(deployment.nova_conf)),
    ("Ledger", check_ledger),
    ("Hosts", check_hosts),
    ("Reconciler", check_reconciler),
    ("Links", check_links),
    ("Narrowing", check_narrowing),
    ("Policing", check_policing),
]


def _result(check: Check, deployment: Deployment) -> Result:
    try:
        return check(deployment)
    except NotChecked as cause:
        return Result(Code.WARNING, f"Not checked: {cause}.")
    except errors.Error as error:
        return Result(Code.FAILURE, str(error))


class _Table(UpgradeCommands):
    display_title = "nova-vnf-scheduler"

    def __init__(self, results: dict[str, Result]) -> None:
        self._upgrade_checks = tuple(
            (name, lambda _, result=result: result) for name, result in results.items()
        )

    def _get_details(self, upgrade_check_result: Result) -> str | None:
        """The base class cuts paths and commands in two, and they are there to be copied."""
        details = upgrade_check_result.details
        return details and textwrap.fill(
            details, 60, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False
        )


def _as_json(results: dict[str, Result]) -> str:
    checks = [
        {"name": name, "result": result.code.name.lower(), "details": result.details}
        for name, result in results.items()
    ]
    return json.dumps({"checks": checks}, indent=2)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-f", "--format", choices=("text", "json"), default="text")
    parser.epilog = "Exits 0 when all is well, 1 on a warning, and 2 on a failure or bad input."
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    try:
        deployment = Deployment(args)
        results = {name: _result(check, deployment) for name, check in CHECKS}
    except errors.Error:
        raise
    except Exception:
        # Python's own status would be 1, which here means a warning.
        traceback.print_exc()
        return CRASHED
    if args.format == "json":
        print(_as_json(results))
    else:
        _Table(results).check()
    return int(max(result.code for result in results.values()))
