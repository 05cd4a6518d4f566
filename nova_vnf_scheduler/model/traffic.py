"""The traffic model: what one link carries, given how many members lie below it.

Every formula here takes whole numbers, or numpy arrays of them to rate many cases at once.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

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


def _positive(value: Any) -> Any:
    return (value + abs(value)) // 2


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
        hose_rate = hose.rate if hose else Fraction(0)
        self._scale = math.lcm(hose_rate.denominator, *(rate.denominator for rate in per_pair))
        self._hose_rate = int(hose_rate * self._scale)
        self._terms = [
            (
                f.sender,
                self._size(f.sender),
                f.receiver,
                self._size(f.receiver),
                int(r * self._scale),
            )
            for f, r in zip(self.flows, per_pair, strict=True)
        ]
        most = sum(flow.rate for flow in self.flows) + hose_rate * sum(self.sizes) + 1
        self._overflows_int64 = most * self._scale >= 2**61

    def _size(self, party: int | None) -> int:
        return 1 if party is None else self.sizes[party]

    def _scaled(self, below: Sequence[Any]) -> tuple[Any, Any]:
        if self._overflows_int64:
            below = [n.astype(object) if isinstance(n, np.ndarray) else int(n) for n in below]
        up: Any = 0
        down: Any = 0
        for sender, senders, receiver, receivers, rate in self._terms:
            sending = 0 if sender is None else below[sender]
            receiving = 0 if receiver is None else below[receiver]
            if self.steering is Steering.LOCAL:
                surplus = sending * receivers - receiving * senders
                up = up + rate * _positive(surplus)
                down = down + rate * _positive(-surplus)
            else:
                up = up + rate * sending * (receivers - receiving)
                down = down + rate * receiving * (senders - sending)
        if self.hose:
            inside = below[self.hose.party]
            smaller_side = inside - _positive(2 * inside - self.sizes[self.hose.party])
            up = up + self._hose_rate * smaller_side
            down = down + self._hose_rate * smaller_side
        return up, down

    def load(self, below: Sequence[Any]) -> Load:
        """In kbit/s, rounded up."""
        up, down = self._scaled(below)
        return Load(-(-up // self._scale), -(-down // self._scale))

    def volume(self, below: Sequence[Any]) -> Any:
        """Up plus down in Mbit/s, not rounded: what a link's cost weighs."""
        up, down = self._scaled(below)
        volume = (up + down) / (self._scale * KBIT_PER_MBIT)
        return volume.astype(float) if isinstance(volume, np.ndarray) else volume

    def cover(self, fewest: Sequence[int], most: Sequence[int]) -> Load:
        """The highest load over all counts in a range, as while members move in any order."""
        if fewest == most:
            return self.load(fewest)
        # Flows are convex in each count and so peak at an end of its range. A hose is not.
        choices = [
            range(low, high + 1) if self.hose and self.hose.party == party else {low, high}
            for party, (low, high) in enumerate(zip(fewest, most, strict=True))
        ]
        if math.prod(map(len, choices)) > MAX_COVERED_CASES:
            margin = math.ceil(
                sum(self.rate_per_member(p) * (most[p] - low) for p, low in enumerate(fewest))
            )
            return Load(*(rate + margin for rate in self.load(fewest)))
        cases = np.array(list(itertools.product(*choices)))
        return Load(*(int(np.max(rates)) for rates in self.load(list(cases.T))))

    def rate_per_member(self, party: int) -> Fraction:
        """All that one member sends and receives, which bounds its effect on any link."""
        rate = sum((f.rate for f in self.flows if party in (f.sender, f.receiver)), Fraction(0))
        hose_rate = self.hose.rate if self.hose and self.hose.party == party else 0
        return rate / max(self.sizes[party], 1) + hose_rate
