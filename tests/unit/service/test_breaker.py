import threading

import pytest

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.ledger.transaction import Reader
from nova_vnf_scheduler.service.breaker import Breaker
from tests.unit.service.world import World


def test_later_callers_do_not_wait_for_a_hanging_ledger(tmp_path):
    breaker = Breaker(World(f"sqlite:///{tmp_path}/ledger").ledger, wait=0.05)
    answered, calls = threading.Event(), []

    def hang(reader):
        calls.append(reader)
        answered.wait(30)

    try:
        for _ in range(2):
            with pytest.raises(errors.Unavailable, match="no answer in"):
                breaker.read(hang)
        for _ in range(20):
            with pytest.raises(errors.Unavailable, match="since it went down"):
                breaker.read(hang)
    finally:
        answered.set()

    assert len(calls) <= 2


def test_it_recovers_by_itself(tmp_path):
    world = World(f"sqlite:///{tmp_path}/ledger")
    breaker = Breaker(world.ledger, wait=30)
    (tmp_path / "ledger").rename(tmp_path / "away")
    with pytest.raises(errors.Unavailable, match="db sync"):
        breaker.read(Reader.topology)
    with pytest.raises(errors.Unavailable):
        breaker.require()

    (tmp_path / "away").replace(tmp_path / "ledger")

    breaker.require()
    assert breaker.read(Reader.topology).root == "core"
