"""The traffic model: what one link carries, given how many members lie below it.

Every formula here takes whole numbers, or numpy arrays of them to rate many cases at once.
"""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nova_vnf_scheduler.model.chain import Steering
from nova_vnf_scheduler.model.load import KBIT_PER_MBIT, Load

# Past this many cases, `cover` gives an upper bound in place of the exact maximum.
MAX_COVERED_CASES = 2**14


class Flow(NamedTuple):
    """An edge between two parties, by their place in a count vector; None is the outside."""

    sender: int | None
    receiver: int | None
    rate: Fraction


class Hose(NamedTuple):
    party: int
    rate: Fraction  # of each member


_Rated = tuple[int | None, int | None, float]


def _without_returns(flows: Iterable[_Rated]) -> list[_Rated]:
    """What comes back to a party, as replies do, has crossed the link once at most."""
    kept, starts = [], set()
    for start, end, rate in flows:
        if end not in starts:
            kept.append((start, end, rate))
            starts.add(start)
    return kept


class Traffic:
    """Flows among parties with `sizes` members each.

    Rates are scaled to whole numbers once, so loads are exact until the final rounding up.
    """

    def __init__(
        self,
        sizes: Sequence[int],
        flows: Iterable[Flow],
        steering: Steering,
        hose: Hose | None = None,
    ) -> None:
        self.sizes = tuple(sizes)
        self.flows = tuple(flows)
        self.steering = steering
        self.hose = hose
        per_pair = [f.rate / (self._size(f.sender) * self._size(f.receiver)) for f in self.flows]
        rates = [*per_pair, hose.rate] if hose else per_pair
        self._scale = math.lcm(*(rate.denominator for rate in rates))
        most = sum(flow.rate for flow in self.flows) + (hose.rate * sum(self.sizes) if hose else 0)
        kind = object if (most + 1) * self._scale >= 2**61 else np.int64
        self._whole_rates = np.array(
            [rate.numerator * (self._scale // rate.denominator) for rate in rates], kind
        )
        self._rates = np.array(rates, float)
        self._known: dict[tuple[int, ...], list[int]] = {}
        # The outside is one more party, of one member who is below no link.
        ends = [-1 if end is None else end for flow in self.flows for end in flow[:2]]
        self._senders, self._receivers = np.array(ends, np.intp).reshape(-1, 2).T
        all_sizes = np.array([*self.sizes, 1])[:, None]
        self._all_senders = all_sizes[self._senders]
        self._all_receivers = all_sizes[self._receivers]

    def _size(self, party: int | None) -> int:
        return 1 if party is None else self.sizes[party]

    def _crossing(self, cases: NDArray[np.int64]) -> NDArray[np.int64]:
        """How often each rate crosses the link: (up, down) x rates x cases."""
        below = np.zeros((len(cases) + 1, cases.shape[1]), np.int64)
        below[:-1] = cases
        hosed = below[self.hose.party] if self.hose else 0
        return self._crossing_between(below[self._senders], below[self._receivers], hosed)

    def _crossing_between(
        self, sending: NDArray[np.int64], receiving: NDArray[np.int64], hosed: Any
    ) -> NDArray[np.int64]:
        """From the members below the link at each end, as flows x cases, and those of the hose."""
        crossing = np.empty((2, len(self._rates), sending.shape[1]), np.int64)
        up, down = crossing[:, : len(self.flows)]
        if self.steering is Steering.LOCAL:
            surplus = sending * self._all_receivers - receiving * self._all_senders
            np.maximum(surplus, 0, out=up)
            np.subtract(up, surplus, out=down)
        elif self.steering is Steering.ANY:
            # One receiver across the link may draw all that the senders have.
            np.multiply(sending * self._all_receivers, receiving < self._all_receivers, out=up)
            np.multiply(
                (self._all_senders - sending) * self._all_receivers, receiving > 0, out=down
            )
        else:
            np.multiply(sending, self._all_receivers - receiving, out=up)
            np.multiply(receiving, self._all_senders - sending, out=down)
        if self.hose:
            crossing[:, -1] = np.minimum(hosed, self.sizes[self.hose.party] - hosed)
        return crossing

    def _scaled(self, below: Sequence[Any]) -> Any:
        if not any(isinstance(count, np.ndarray) for count in below):
            # The links above a plan all ask for the same case, for their load and their cost.
            if (case := tuple(below)) not in self._known:
                scaled = self._whole_rates @ self._crossing(np.array(case)[:, None])
                self._known[case] = scaled[:, 0].tolist()
            return self._known[case]
        cases = np.array(np.broadcast_arrays(*below))
        scaled = self._whole_rates @ self._crossing(cases.reshape(len(cases), -1))
        return scaled.reshape(2, *cases.shape[1:])

    def load(self, below: Sequence[Any]) -> Load:
        """In kbit/s, rounded up."""
        return self._rounded_up(*self._scaled(below))

    def _rounded_up(self, up: Any, down: Any) -> Load:
        return Load(-(-up // self._scale), -(-down // self._scale))

    def volume(self, below: Sequence[Any]) -> Any:
        """Up plus down in Mbit/s, not rounded: what a link's cost weighs."""
        up, down = self._scaled(below)
        volume = (up + down) / (self._scale * KBIT_PER_MBIT)
        return volume.astype(float) if isinstance(volume, np.ndarray) else volume

    def estimate(self, cases: NDArray[np.int64]) -> NDArray[np.float64]:
        """For a search: from parties x cases, (up, down) x cases in kbit/s, as floats."""
        rates: NDArray[np.float64] = np.einsum("r,drc->dc", self._rates, self._crossing(cases))
        return rates

    def cover(self, fewest: Sequence[int], most: Sequence[int]) -> Load:
        """The highest load over all counts in a range, as while members move in any order."""
        if fewest == most:
            return self.load(fewest)
        choices = list(map(self._peaks, itertools.count(), fewest, most))
        if math.prod(map(len, choices)) > MAX_COVERED_CASES:
            return self._each_at_its_peak(fewest, most)
        cases = np.array(list(itertools.product(*choices)))
        return Load(*(int(np.max(rates)) for rates in self.load(list(cases.T))))

    def _peaks(self, party: int, low: int, high: int) -> set[int]:
        """Those of a party's counts at which a load can be highest, whatever the others are."""
        if self.hose and self.hose.party == party:
            return set(range(low, high + 1))
        # Flows are convex in each count, except that under `any` they jump at none and at all.
        inner = (1, self.sizes[party] - 1) if self.steering is Steering.ANY else ()
        return {low, high, *(count for count in inner if low < count < high)}

    def _each_at_its_peak(self, fewest: Sequence[int], most: Sequence[int]) -> Load:
        """A bound, since one set of counts may not bring all the flows to their peaks.

        Under every steering a flow goes up most with many senders and few receivers below.
        """
        ends = np.array([[*most, 0], [*fewest, 0]]).T
        hosed = 0
        if self.hose:
            app = self.hose.party
            hosed = min(max(self.sizes[app] // 2, fewest[app]), most[app])
        crossing = self._crossing_between(ends[self._senders], ends[self._receivers, ::-1], hosed)
        up, down = (int(self._whole_rates @ crossing[way, :, way]) for way in range(2))
        return self._rounded_up(up, down)

    def outside_rates(self, parties: int) -> list[float]:
        """For each of the first `parties`, what one member exchanges with any but those.

        On a link that has only those below it, each member adds at least this much.
        """
        rates = [0.0] * parties
        for flow in self.flows:
            inside = [end for end in flow[:2] if end is not None and end < parties]
            if len(inside) == 1:
                rates[inside[0]] += float(flow.rate) / self.sizes[inside[0]]
        return rates

    def least_load_per_member(self, parties: int) -> list[list[float]]:
        """(up, down) x the first `parties`: what each member needs of a link that no others are
        below, even with the best of company. Flows must be listed upstream first.

        Its share of all that can flow to its party from elsewhere has to come down the link at
        some step, and likewise up.
        """
        # Many small ratios in a row leave a rate that no float can tell from zero.
        down = [(f.sender, f.receiver, rate) for f in self.flows if (rate := float(f.rate))]
        up = [(receiver, sender, rate) for sender, receiver, rate in reversed(down)]
        loads = []
        for flows in map(_without_returns, (up, down)):
            sent: dict[int | None, float] = defaultdict(float)
            reached: dict[int | None, float] = defaultdict(float)
            for start, _, rate in flows:
                sent[start] += rate
            for start, end, rate in flows:
                elsewhere = start is None or start >= parties
                reached[end] += rate * (1 if elsewhere else min(1, reached[start] / sent[start]))
            loads.append([reached[party] / max(self.sizes[party], 1) for party in range(parties)])
        return loads
