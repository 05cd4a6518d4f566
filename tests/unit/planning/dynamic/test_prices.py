import itertools

import numpy as np
import pytest

from nova_vnf_scheduler.planning.dynamic.prices import Menu, find_prices
from nova_vnf_scheduler.planning.searching.budget import Budget


@pytest.mark.parametrize("seed", range(5))
def test_noise_in_the_last_bits_changes_no_price(seed):
    """Such as another processor's, which would otherwise choose between equal plans."""
    draw = np.random.default_rng(seed)
    cases = np.array(list(itertools.product(range(3), repeat=3))).T
    costs = draw.uniform(0, 1000, (4, cases.shape[1]))

    def prices(noise):
        menus = [Menu(cases, cost * (1 + noise), hosts=2) for cost in costs]
        return find_prices(menus, np.array([5, 7, 9]), 300.0, 8, Budget()).tolist()

    assert prices(0) == prices(2**-50) != [0, 0, 0]
