"""A limit on work. It counts steps, not seconds, so that results repeat."""

from __future__ import annotations

import math


class Exhausted(Exception):
    """The budget is spent. It never leaves the planner."""


class Budget:
    """A step is scaled to take roughly a microsecond."""

    def __init__(self, steps: float = math.inf, parent: Budget | None = None) -> None:
        self.left: float = min(steps, parent.left) if parent else steps
        self._parent = parent

    def spend(self, steps: float) -> None:
        """Pay before working. What cannot be paid for costs nothing."""
        if steps > self.left:
            raise Exhausted
        if self._parent:
            self._parent.spend(steps)
        self.left -= steps

    def share(self, fraction: float) -> Budget:
        return Budget(self.left * fraction, self)
