"""Asking cells, of which one hangs."""

import contextlib
import threading
import types
from collections import Counter

import pytest

pytest.importorskip("nova")

from nova_vnf_scheduler.cloud import cells

WELL, ILL = (types.SimpleNamespace(uuid=name) for name in ("well", "ill"))


class Cells:
    def __init__(self):
        self.asked = Counter()
        self.recovery = threading.Event()

    def ask(self, cell):
        self.asked[cell.uuid] += 1
        if cell is ILL:
            assert self.recovery.wait(60)
        return cell.uuid.upper()


@pytest.fixture
def cloud(monkeypatch):
    target = contextlib.nullcontext
    monkeypatch.setattr(cells.nova_context, "target_cell", lambda context, cell: target(cell))
    cloud = Cells()
    yield cloud
    cloud.recovery.set()


def test_only_the_first_caller_waits_and_one_question_at_a_time_follows(cloud):
    gather = cells.Gatherer(patience=2, glance=0.01).gather

    for _ in range(20):
        assert gather(None, [ILL, WELL], cloud.ask) == {"well": "WELL"}

    assert cloud.asked == {"well": 20, "ill": 2}


def test_a_cell_comes_back_though_an_old_question_still_hangs(cloud):
    gather = cells.Gatherer(patience=0.5, glance=0.5).gather
    assert gather(None, [ILL], cloud.ask) == {}

    for _ in range(2):
        assert gather(None, [ILL], lambda cell: "back") == {"ill": "back"}


def test_a_cell_that_fails_is_left_out_and_asked_again(cloud):
    gather = cells.Gatherer(patience=30, glance=0).gather

    assert gather(None, [WELL], lambda cell: 1 / 0) == {}
    assert gather(None, [WELL], cloud.ask) == {"well": "WELL"}
