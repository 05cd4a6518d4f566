"""A price for a member of each role, from the Lagrangian dual of "place every member once".

Were each host paid these prices and free to take what profits it most, their net costs would
add up to a lower bound on any plan. Any prices give a valid bound; good ones a tight one.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nova_vnf_scheduler.planning.searching.budget import Budget
from nova_vnf_scheduler.planning.searching.layout import Floats, Ints

COOLING = 0.01  # the last softness over the first
TRIES = 4
# Processors differ in the last bits of linear algebra, and prices decide between equal plans.
# Keeping them to this many bits of a member's usual cost rounds that noise away.
BITS = 16


@dataclass
class Menu:
    """What each of some identical hosts can take, and at what cost."""

    cases: Ints  # roles x choices
    cost: Floats
    hosts: int = 0


class _Dual:
    """The bound with each host's minimum softened, which makes it smooth in the prices."""

    def __init__(self, menus: Sequence[Menu], wanted: Ints) -> None:
        self.wanted = wanted
        self.cases = np.hstack([menu.cases for menu in menus]).astype(float)
        self.cost = np.concatenate([menu.cost for menu in menus])
        self.hosts = np.array([menu.hosts for menu in menus], float)
        self.lengths = np.array([len(menu.cost) for menu in menus])
        self.starts = self.lengths.cumsum() - self.lengths

    def at(self, prices: Floats, softness: float) -> tuple[float, Floats]:
        """The bound, and the chance of each choice."""
        net = self.cost - np.einsum("r,rc->c", prices, self.cases)
        least = np.minimum.reduceat(net, self.starts)
        odds = np.exp(np.maximum((least.repeat(self.lengths) - net) / softness, -50))
        sums = np.add.reduceat(odds, self.starts)
        bound = prices @ self.wanted + self.hosts @ (least - softness * np.log(sums))
        return bound, odds / sums.repeat(self.lengths)

    def newton_step(self, chances: Floats, softness: float, reach: float) -> Floats:
        weighted = self.cases * chances
        means = np.add.reduceat(weighted, self.starts, axis=1)
        spread = np.einsum("rc,sc->rs", weighted * self.hosts.repeat(self.lengths), self.cases)
        spread -= (means * self.hosts) @ means.T
        unplaced = self.wanted - means @ self.hosts
        damping = np.eye(len(unplaced)) * (np.abs(unplaced).max() + 1e-3) / reach
        return np.linalg.solve(spread / softness + damping, unplaced).astype(float)


def find_prices(
    menus: Sequence[Menu], wanted: Ints, scale: float, rounds: int, budget: Budget
) -> Floats:
    """Damped Newton steps on an ever less softened bound. `scale` is a member's usual cost."""
    dual = _Dual(menus, wanted)
    budget.spend(rounds * (90 + len(dual.cost) * (len(wanted) + 3) ** 2 / 1200))
    prices, softness, reach = np.zeros(len(wanted)), scale / 2, scale
    grain = 2.0 ** (math.frexp(scale)[1] - BITS)
    for _ in range(rounds):
        bound, chances = dual.at(prices, softness)
        for _ in range(TRIES):
            trial = prices + np.round(dual.newton_step(chances, softness, reach) / grain) * grain
            if dual.at(trial, softness)[0] >= bound - grain:
                prices, reach = trial, reach * 1.5
                break
            reach /= 4
        softness *= max(0.4, COOLING ** (1 / rounds))
    return prices
