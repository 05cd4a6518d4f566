"""The ledger on three Galera nodes, one fault at a time."""

import pytest
import sqlalchemy as sa

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.ledger import schema
from nova_vnf_scheduler.ledger.database import Ledger
from nova_vnf_scheduler.ledger.transaction import Reader
from nova_vnf_scheduler.sandbox import databases
from nova_vnf_scheduler.simulation.benchmarks.stress import galera

TIMEOUT = 3


@pytest.fixture(scope="module")
def nodes():
    with galera.cluster() as nodes:
        yield nodes


@pytest.fixture
def urls(nodes):
    with databases.on_server(nodes[0].url, "test", ["ledger"]) as made:
        schema.upgrade(Ledger(made["ledger"], timeout=30))
        yield [f"{node.url}/test_ledger" for node in nodes]


def test_a_writer_frozen_on_one_node_stops_no_other_and_loses_no_update(urls):
    first, second, third = (Ledger(url, timeout=30) for url in urls)
    seen = []

    def overtaken(writer):
        seen.append(writer.reconciled_at())
        if len(seen) == 1:
            second.write(lambda other: other.set_reconciled_at(7))
        writer.set_reconciled_at((seen[-1] or 0) + 1)

    first.write(overtaken)

    assert (seen, third.read(Reader.reconciled_at)) == ([None, 7], 8)


def test_a_lagging_node_gives_no_stale_answer(nodes, urls):
    writing, lagging = (Ledger(url, TIMEOUT) for url in urls[:2])
    writing.write(lambda writer: writer.set_reconciled_at(1))
    assert lagging.read(Reader.reconciled_at) == 1

    with nodes[1].lagging():
        writing.write(lambda writer: writer.set_reconciled_at(2))
        with sa.create_engine(urls[1], poolclass=sa.NullPool).connect() as plain:
            assert plain.scalar(sa.text("SELECT reconciled_at FROM ledger_state")) == 1
        with pytest.raises(errors.LedgerUnavailable):
            lagging.read(Reader.reconciled_at)

    assert lagging.read(Reader.reconciled_at) == 2
