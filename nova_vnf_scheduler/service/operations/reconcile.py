"""One pass over the whole ledger. Any number may run at once."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

from oslo_log import log as logging

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.ledger.transaction import Reader, Writer, batches
from nova_vnf_scheduler.model.fabric import Fabric, Shortfall
from nova_vnf_scheduler.model.load import difference, total
from nova_vnf_scheduler.service import reservations
from nova_vnf_scheduler.service.cloud import Group
from nova_vnf_scheduler.service.context import Service
from nova_vnf_scheduler.service.operations import intents, settle

LOG = logging.getLogger(__name__)

CHAINS_AT_A_TIME = 100


@dataclass
class Report:
    changes: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    overdrafts: list[Shortfall] = field(default_factory=list)
    is_complete: bool = True

    def leave(self, ids: Collection[str], cause: str) -> None:
        self.problems.append(f"{len(ids)} chain(s) were left as they are: {cause}")
        self.is_complete = False


def reconcile(service: Service, *, dry_run: bool = False) -> Report:
    report = Report()
    ids = service.ledger.read(Reader.chain_ids)
    try:
        # All at once, since Nova can read many groups only by reading every one.
        groups = service.cloud.groups(ids)
    except errors.Unavailable as error:
        report.leave(ids, str(error))
    else:
        for some in batches(ids, CHAINS_AT_A_TIME):
            _settle(service, some, groups, report, dry_run=dry_run)
    _clear_intents(service, report, dry_run=dry_run)
    _audit(service, report, dry_run=dry_run)
    if report.is_complete and not dry_run:
        service.ledger.write(lambda writer: writer.set_reconciled_at(service.clock()))
    return report


def _settle(
    service: Service, ids: list[str], groups: Mapping[str, Group], report: Report, *, dry_run: bool
) -> None:
    try:
        for each in settle.settle(service, ids, groups, dry_run=dry_run):
            report.changes += [f"chain {each.chain_id}: {text}" for text in each.changes]
            report.problems += [f"chain {each.chain_id}: {text}" for text in each.problems]
    except errors.Unavailable as error:
        report.leave(ids, str(error))
    except Exception as error:
        if len(ids) == 1:
            LOG.exception("Chain %s cannot be settled.", ids[0])
            report.leave(ids, f"{ids[0]}: {error!r}")
            return
        # One chain that cannot be settled must not hold up the others.
        for chain_id in ids:
            _settle(service, [chain_id], groups, report, dry_run=dry_run)


def _clear_intents(service: Service, report: Report, *, dry_run: bool) -> None:
    """One project's groups must not keep the audit from the whole cloud."""
    try:
        report.changes += intents.clear_abandoned(service, dry_run=dry_run)
    except errors.Unavailable:
        raise
    except Exception as error:
        LOG.exception("Abandoned server groups cannot be cleared.")
        report.problems.append(f"abandoned server groups were left as they are: {error!r}")
        report.is_complete = False


def _audit(service: Service, report: Report, *, dry_run: bool) -> None:
    """Check the links' running totals, which only an edit from outside can put wrong."""
    topology, entries, reserved = service.ledger.read(
        lambda reader: (reader.topology(), reader.entries(), reader.reserved())
    )
    true = total(entry.charges for entry in reservations.recounted(entries, topology))
    if wrong := difference(true, reserved):
        report.changes.append(f"recounted the reservations on {', '.join(sorted(wrong))}")
        if not dry_run:
            service.ledger.write(_recount)
    report.overdrafts = Fabric(topology, true).overdrafts()


def _recount(writer: Writer) -> None:
    entries = writer.entries()
    reservations.rewrite(writer, entries, reservations.recounted(entries, writer.topology()))
