"""Brings Neutron's limits in step with the ledger. Any number may run at once."""

from __future__ import annotations

import contextlib
import functools
import math
import threading
import time
from collections.abc import Callable, Collection, Mapping, Sequence

from oslo_config import cfg

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.cloud.neutron import TIMEOUT, Refused
from nova_vnf_scheduler.ledger.entry import Entry
from nova_vnf_scheduler.model.load import describe
from nova_vnf_scheduler.policing import limits
from nova_vnf_scheduler.policing.comparison import Change, Comparison, Member, compare
from nova_vnf_scheduler.policing.limits import Limit
from nova_vnf_scheduler.policing.neutron import FLOATING_IP, PORT, Neutron, Point
from nova_vnf_scheduler.service.context import Service
from nova_vnf_scheduler.service.operations.reconcile import Report

# Seconds that one call may take while a user of the API waits.
QUICK_TIMEOUT = 3
# Seconds between searches of all the cloud's ports for policies that we have lost track of.
SEARCH_INTERVAL = 3600

Policies = dict[str, Limit | None]


class Police:
    def __init__(
        self,
        service: Service,
        connect: Callable[[], Neutron],
        ports_of: Callable[[Collection[str]], Mapping[str, Sequence[str]]],
    ) -> None:
        self._service = service
        self._connect = functools.cache(connect)
        self._ports_of = ports_of
        self._lock = threading.Lock()
        # The kind of each port and floating IP that may have a policy of ours, by ID.
        self._tracked: dict[str, str] = {}
        self._searched_at = -math.inf

    def unpoliced(self, entries: Collection[Entry]) -> dict[str, str]:
        """The members whose limits are not as they should be, each with the reason."""
        if not any(entry.slot_of for entry in entries):
            return {}
        return self._compare(entries, self._connect().policies())[0].unpoliced

    def follow(self, chain_ids: Collection[str]) -> list[str]:
        """Set the limits of some chains, and say what changed. The passes tell of problems."""
        report = Report()
        if self._service.options.police:
            with self._lock, contextlib.suppress(errors.Unavailable):
                policies = self._connect().policies()
                entries = self._service.ledger.read(lambda reader: reader.entries(chain_ids))
                self._set(self._compare(entries, policies)[0], policies, report, dry_run=False)
        return report.changes

    def reconcile(self, report: Report, *, dry_run: bool = False) -> None:
        """Set all limits, and remove those that are no longer wanted."""
        is_on = self._service.options.police
        if not (is_on or self._tracked or self._is_search_due()):
            return
        with self._lock:
            policies: Policies = {}
            try:
                policies = self._connect().policies()
                self._reconcile(policies, report, dry_run=dry_run)
            except errors.Unavailable as error:
                # A cloud that has never been policed need not even have Neutron's credentials.
                if is_on or policies:
                    report.problems.append(f"the members' limits were left as they are: {error}")
                    report.is_complete = False

    def _reconcile(self, policies: Policies, report: Report, *, dry_run: bool) -> None:
        # Before the ledger, so that none of these was attached for a member that we do not see.
        holders = self._holders(policies)
        is_on = self._service.options.police
        entries = self._service.ledger.read(lambda reader: reader.entries()) if is_on else []
        comparison, is_whole = self._compare(entries, policies)
        self._set(comparison, policies, report, dry_run=dry_run)
        if not is_whole:
            raise errors.Unavailable("a cell of Nova's does not answer")
        released = [point for point in holders if point.id not in comparison.wanted]
        for point in released:
            if dry_run or self._attach(point, None, report):
                report.changes.append(f"removed the limit of {point}")
        if not dry_run:
            self._delete_unused(policies, comparison)

    def _delete_unused(self, policies: Policies, comparison: Comparison) -> None:
        changed = {change.point.id for change in comparison.changes}
        kept = {point.policy for point in comparison.wanted.values() if point.id not in changed}
        just_set = {change.new for change in comparison.changes}
        for policy, limit in policies.items():
            if policy not in kept and limit not in just_set:
                # Neutron refuses for one that is in use after all.
                with contextlib.suppress(Refused):
                    self._connect().delete_policy(policy)

    def _is_search_due(self) -> bool:
        return time.monotonic() - self._searched_at >= SEARCH_INTERVAL

    def _holders(self, policies: Policies) -> list[Point]:
        """The ports and floating IPs that have a policy of ours."""
        neutron, is_search = self._connect(), self._is_search_due()
        points = []
        for kind in (PORT, FLOATING_IP) if policies else ():
            ids = [each for each, its_kind in self._tracked.items() if its_kind == kind]
            points += neutron.all_points(kind) if is_search else neutron.points(kind, "id", ids)
        if is_search:
            self._searched_at = time.monotonic()
        holders = [point for point in points if point.policy in policies]
        self._tracked = {point.id: point.kind for point in holders}
        return holders

    def _compare(self, entries: Collection[Entry], policies: Policies) -> tuple[Comparison, bool]:
        """And whether it covers all their members."""
        service, neutron = self._service, self._connect()
        talked_to = {target for entry in entries for target in entry.targets}
        targets = service.ledger.read(lambda reader: reader.entries(talked_to)) if talked_to else []
        hour = time.gmtime(service.clock()).tm_hour
        servers = [server for entry in entries for server in entry.slot_of]
        ports_of = self._ports_of(servers) if servers else {}
        ids = [port for ports in ports_of.values() for port in ports]
        ports = {port.id: port for port in neutron.points(PORT, "id", ids)}
        members = [
            Member(server, share, entry.chain.network, [ports[p] for p in own if p in ports])
            for entry in entries
            for server, share in limits.shares(entry, targets, hour).items()
            if (own := ports_of.get(server))
        ]
        at_entry = [port.id for m in members if m.share.takes is not None for port in m.ports]
        networks = {port.parent for m in members if m.network for port in m.ports if port.parent}
        comparison = compare(
            members,
            neutron.points(FLOATING_IP, "port_id", at_entry),
            neutron.network_names(networks),
            policies,
            service.options.dscp_mark,
        )
        unknown = [server for server in servers if server not in ports_of]
        comparison.obstacles |= dict.fromkeys(unknown, "its cell does not answer")
        return comparison, not unknown

    def _set(
        self, comparison: Comparison, policies: Policies, report: Report, *, dry_run: bool
    ) -> None:
        self._tracked |= {point.id: point.kind for point in comparison.wanted.values()}
        for server, cause in comparison.obstacles.items():
            report.problems.append(f"member {server} is not policed: {cause}")
        by_limit = {limit: policy for policy, limit in policies.items() if limit}
        is_room_made = True
        # A rising limit may use the bandwidth that a falling one gives up.
        for change in sorted(comparison.changes, key=lambda change: change.rises):
            if change.rises and not is_room_made:
                report.problems.append("no limit was raised, because one could not be lowered")
                break
            if dry_run or self._attach(change.point, self._policy(change.new, by_limit), report):
                report.changes.append(_described(change))
            elif change.old and not change.rises:
                is_room_made = False

    def _policy(self, limit: Limit, by_limit: dict[Limit, str]) -> str:
        """Policies are never edited: all ports with the same limit share one."""
        if limit not in by_limit:
            try:
                by_limit[limit] = self._connect().create_policy(limit)
            except Refused as refusal:
                raise errors.Unavailable(
                    f"Neutron would not create a QoS policy: {refusal}. It needs the qos plugin, "
                    "and the [neutron] user needs the admin role."
                ) from None
        return by_limit[limit]

    def _attach(self, point: Point, policy: str | None, report: Report) -> bool:
        try:
            self._connect().attach(point, policy)
        except Refused as refusal:
            report.problems.append(f"the limit of {point} was left as it is: {refusal}")
            report.is_complete = False
            return False
        return True


def _described(change: Change) -> str:
    return f"limited {change.point} of member {change.server} to {describe(change.new.rate)}"


_of_process: dict[float, Police] = {}


def police_of(service: Service, timeout: float = TIMEOUT) -> Police:
    """This process's, which has started Nova's libraries and has one service."""
    from nova_vnf_scheduler.cloud.interfaces import ports_of

    police = Police(service, lambda: Neutron(cfg.CONF, timeout), ports_of)
    return _of_process.setdefault(timeout, police)
