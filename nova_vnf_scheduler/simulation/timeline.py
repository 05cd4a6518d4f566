"""Things that are due later in a simulation."""

from __future__ import annotations

import heapq
import itertools
import random
from collections.abc import Callable, Iterator
from functools import partial

from nova_vnf_scheduler.simulation import workloads
from nova_vnf_scheduler.simulation.workloads import Arrival

# In mean stays. Nobody leaves before FILLED, which brings an empty cloud straight to its steady
# number of tenants. Churn then scatters the free room before measuring starts.
FILLED = 1.0
WARM = 1.5
END = 2.5


class Timeline:
    def __init__(self) -> None:
        self._due: list[tuple[float, int, Callable[[], object]]] = []
        self._numbers = itertools.count()

    def at(self, time: float, action: Callable[[], object]) -> None:
        heapq.heappush(self._due, (time, next(self._numbers), action))

    def advance(self, time: float) -> None:
        while self._due and self._due[0][0] <= time:
            heapq.heappop(self._due)[2]()


def steady_arrivals(seed: int, slots: int, load: int, bmax: int) -> Iterator[Arrival]:
    """The preplanned paper's requests until END, at a load in percent."""
    requests = partial(workloads.preplanned_chain, peak=bmax)
    for arrival in workloads.arrivals(random.Random(seed), requests, slots, load / 100):
        if arrival.time > END:
            return
        wait = max(0, FILLED - arrival.time)
        yield Arrival(arrival.time, arrival.departure + wait, arrival.chain)
