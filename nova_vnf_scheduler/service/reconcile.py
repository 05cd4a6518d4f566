"""One pass over the whole ledger. Any number may run at once."""

from __future__ import annotations

from dataclasses import dataclass, field

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.ledger.transaction import Reader, Writer, batches
from nova_vnf_scheduler.model.fabric import Fabric, Shortfall
from nova_vnf_scheduler.model.load import difference, total
from nova_vnf_scheduler.service import books, intents, settle
from nova_vnf_scheduler.service.context import Service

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
        try:
            settlements = settle.settle(service, ids, dry_run=dry_run)
        except errors.Unavailable as error:
            report.problems.append(f"{len(ids)} chain(s) were left as they are: {error}")
            report.is_complete = False
            continue
        for each in settlements:
            report.changes += [f"chain {each.chain_id}: {text}" for text in each.changes]
            report.problems += [f"chain {each.chain_id}: {text}" for text in each.problems]
    report.changes += intents.clear_abandoned(service, dry_run=dry_run)
    _audit(service, report, dry_run=dry_run)
    if report.is_complete and not dry_run:
        service.ledger.write(lambda writer: writer.set_reconciled_at(service.clock()))
    return report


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
