"""Starting the workers, and doing them and the database harm until they are done."""

from __future__ import annotations

import contextlib
import itertools
import multiprocessing
import os
import random
import signal
import time
from collections import Counter
from collections.abc import Generator, Iterator, Sequence
from multiprocessing.process import BaseProcess

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.simulation.benchmarks.stress import galera
from nova_vnf_scheduler.simulation.benchmarks.stress.worker import FREEZE, LEDGER_TIMEOUT, Run
from nova_vnf_scheduler.simulation.benchmarks.stress.workload import WORKERS

SECONDS_BETWEEN_KILLS = 3
SECONDS_BETWEEN_FREEZES = 4
SECONDS_BETWEEN_NODE_FAULTS = 15
SECONDS_PER_REQUEST_AT_MOST = 5
_TICK = 0.05

# It yields the seconds to wait before its next step.
Script = Generator[float, None, None]


class Supervisor:
    def __init__(self, run: Run, nodes: Sequence[galera.Node]) -> None:
        self._run, self._nodes = run, nodes
        self._draw = random.Random(run.seed)
        self._running: dict[int, BaseProcess] = {}
        self._frozen: int | None = None
        self.faults = Counter[str]()

    def supervise(self) -> None:
        """Return with the workers gone, and the cluster whole."""
        deadline = time.monotonic() + 300 + SECONDS_PER_REQUEST_AT_MOST * self._run.requests
        due = dict.fromkeys([self._kills(), self._freezes(), self._node_faults()], 0.0)
        # Ignored until a new worker has its handler.
        previous = signal.signal(FREEZE, signal.SIG_IGN)
        try:
            for number in range(WORKERS):
                self._start(number)
            while due:
                self._reap(deadline)
                for script in [each for each, when in due.items() if when <= time.monotonic()]:
                    if (pause := next(script, None)) is None:
                        del due[script]
                    else:
                        due[script] = time.monotonic() + pause
                time.sleep(_TICK)
        finally:
            signal.signal(FREEZE, previous)
            for process in self._running.values():
                process.kill()
                process.join()

    def _start(self, number: int) -> None:
        context = multiprocessing.get_context("fork")
        self._running[number] = context.Process(target=self._run.work, args=[number])
        self._running[number].start()

    def _reap(self, deadline: float) -> None:
        if time.monotonic() > deadline or any(each.exitcode for each in self._running.values()):
            raise errors.Unavailable("A worker failed or hung.")
        self._running = {n: each for n, each in self._running.items() if each.exitcode != 0}
        # One may have stopped itself only after its freeze was over.
        for number in self._running.keys() - {self._frozen}:
            self._signal(number, signal.SIGCONT)

    def _signal(self, number: int, which: signal.Signals) -> None:
        if (process := self._running.get(number)) and process.pid:
            with contextlib.suppress(ProcessLookupError):
                os.kill(process.pid, which)

    def _rounds(self, mean: float) -> Iterator[float]:
        while self._running:
            yield self._draw.uniform(0, 2 * mean)

    def _kills(self) -> Script:
        for pause in self._rounds(SECONDS_BETWEEN_KILLS):
            yield pause
            if victims := sorted(self._running.keys() - {self._frozen}):
                victim = self._draw.choice(victims)
                self._running[victim].kill()
                self._running[victim].join()
                self._run.cloud.finish(victim, "killed")
                self._run.cloud.reopen(victim)
                self._start(victim)
                self.faults["kills"] += 1

    def _freezes(self) -> Script:
        """In turn: just before a commit, with the lock held, and at a random moment."""
        # Nothing can take SQLite's lock away, so there a long freeze would only be a long wait.
        longest = 1 if self._run.urls[0].startswith("sqlite") else 2.5 * LEDGER_TIMEOUT
        ways = itertools.cycle([FREEZE, signal.SIGSTOP])
        for pause in self._rounds(SECONDS_BETWEEN_FREEZES):
            yield pause
            if self._running:
                self._frozen = self._draw.choice(sorted(self._running))
                self._signal(self._frozen, next(ways))
                self.faults["freezes"] += 1
                yield self._draw.uniform(longest / 2, longest)
                self._frozen = None

    def _node_faults(self) -> Script:
        """However short the run, it goes on until it has met each kind."""
        kinds = itertools.cycle(["lags", "partitions", "node_kills"])
        self._run.cloud.prolong(bool(self._nodes))
        for pause in self._rounds(2) if self._nodes else ():
            yield pause
            if not self._running:
                return
            node, kind = self._draw.choice(self._nodes), next(kinds)
            self.faults[kind] += 1
            if kind == "lags":
                with node.lagging():
                    yield LEDGER_TIMEOUT / 2
            elif kind == "partitions":
                with node.cut_off():
                    yield 10
            else:
                node.kill()
                yield 10
                self._run.cloud.prolong(False)
                node.start(list(self._nodes))
            while not all(each.is_synced() for each in self._nodes):
                yield 0.5
            if self._running:
                yield SECONDS_BETWEEN_NODE_FAULTS
