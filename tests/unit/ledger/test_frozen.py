"""A writer that stops in mid-transaction, with its connection open, as after a loss of power."""

import contextlib
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.ledger import schema
from nova_vnf_scheduler.ledger.database import Ledger
from nova_vnf_scheduler.ledger.transaction import Reader

TIMEOUT = 3


@contextlib.contextmanager
def frozen_writers(url, count):
    """One holds the lock, and the others queue for it. None of them sends anything more."""
    schema.upgrade(Ledger(url, timeout=60))
    has_lock, thaw = threading.Event(), threading.Event()

    def freeze(writer):
        writer.set_reconciled_at(-1)
        has_lock.set()
        assert thaw.wait(60)

    def queue():
        with Ledger(url, TIMEOUT).engine.begin() as connection:
            connection.exec_driver_sql("UPDATE ledger_state SET reconciled_at = -1")
            assert thaw.wait(60)

    with ThreadPoolExecutor(count) as pool:
        try:
            holder = pool.submit(Ledger(url, TIMEOUT).write, freeze)
            assert has_lock.wait(60)
            for _ in range(count - 1):
                pool.submit(queue)
            yield holder
        finally:
            thaw.set()


@pytest.mark.parametrize("count", [1, 6])
def test_a_server_takes_the_lock_away_and_nothing_stale_is_committed(url, count):
    if url.startswith("sqlite"):
        pytest.skip("needs NOVA_VNF_TEST_DATABASE")
    ledger = Ledger(url, TIMEOUT)
    with frozen_writers(url, count) as holder:
        time.sleep(TIMEOUT / 2)
        ledger.write(lambda writer: writer.set_reconciled_at(7))

    with pytest.raises(errors.LedgerUnavailable):
        holder.result()
    assert ledger.read(Reader.reconciled_at) == 7


def test_sqlite_cannot_and_says_what_to_do(tmp_path):
    url = f"sqlite:///{tmp_path}/ledger"
    ledger = Ledger(url, timeout=1)
    with frozen_writers(url, 1):
        assert ledger.read(Reader.reconciled_at) is None
        with pytest.raises(errors.LedgerUnavailable, match="resume or kill it"):
            ledger.write(lambda writer: None)

    assert ledger.read(Reader.reconciled_at) == -1
