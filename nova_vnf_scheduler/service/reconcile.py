"""One pass over the whole ledger. Any number may run at once."""

from __future__ import annotations

from dataclasses import dataclass, field

from oslo_log import log as logging

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.ledger.transaction import Reader, Writer, batches
from nova_vnf_scheduler.model.fabric import Fabric, Shortfall
from nova_vnf_scheduler.model.load import difference, total
from nova_vnf_scheduler.service import books, intents, settle
from nova_vnf_scheduler.service.context import Service

LOG = logging.getLogger(__name__)

CHAINS_AT_A_TIME = 100


@dataclass
class Report:
    changes: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    overdrafts: list[Shortfall] = field(default_factory=list)
    is_complete: bool = True


def reconcile(service: Service, *, dry_run: bool = False) -> Report:
    report = Report()
    for ids in batches(service.ledger.read(Reader.chain_ids), CHAINS_AT_A_TIME):
        settlements = _settle(service, ids, report, dry_run=dry_run)
        for each in settlements:
            report.changes += [f"chain {each.chain_id}: {text}" for text in each.changes]
            report.problems += [f"chain {each.chain_id}: {text}" for text in each.problems]
    report.changes += intents.clear_abandoned(service, dry_run=dry_run)
    _audit(service, report, dry_run=dry_run)
    if report.is_complete and not dry_run:
        service.ledger.write(lambda writer: writer.set_reconciled_at(service.clock()))
    return report


def _settle(
    service: Service, ids: list[str], report: Report, *, dry_run: bool
) -> list[settle.Settlement]:
    try:
        return settle.settle(service, ids, dry_run=dry_run)
    except errors.Unavailable as error:
        cause = str(error)
    except Exception as error:
        # One chain that cannot be settled must not hold up the others.
        if len(ids) > 1:
            return [s for each in ids for s in _settle(service, [each], report, dry_run=dry_run)]
        LOG.exception("Chain %s cannot be settled.", ids[0])
        cause = f"{ids[0]}: {error!r}"
    report.problems.append(f"{len(ids)} chain(s) were left as they are: {cause}")
    report.is_complete = False
    return []


def _audit(service: Service, report: Report, *, dry_run: bool) -> None:
    """Check the links' running totals, which only an edit from outside can put wrong."""
    topology, entries, reserved = service.ledger.read(
        lambda reader: (reader.topology(), reader.entries(), reader.reserved())
    )
    true = total(entry.charges for entry in books.recounted(entries, topology))
    if wrong := difference(true, reserved):
        report.changes.append(f"recounted the reservations on {', '.join(sorted(wrong))}")
        if not dry_run:
            service.ledger.write(_recount)
    report.overdrafts = Fabric(topology, true).overdrafts()


def _recount(writer: Writer) -> None:
    entries = writer.entries()
    books.rewrite(writer, entries, books.recounted(entries, writer.topology()))
