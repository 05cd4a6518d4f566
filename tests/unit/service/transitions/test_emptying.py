"""A host can be emptied whenever a safe way exists, in whichever order Nova is asked."""

import os

import pytest

from tests.unit.service.transitions.emptying import Emptying

CLOUDS = int(os.environ.get("NOVA_VNF_TEST_CLOUDS", 25))
# In these, one move lightens a chain's load on a link as it adds to its client's.
LINKED = (129, 137)


@pytest.mark.parametrize("seed", sorted({*range(CLOUDS), *LINKED}))
def test_a_safe_way_is_always_taken(seed):
    case = Emptying(seed)
    has_a_way = case.has_a_safe_way()

    is_emptied = case.ask_in_any_order()

    assert not case.was_overdrawn
    assert is_emptied or not has_a_way
    if is_emptied:
        assert case.fits(case.state())
        assert case.keeps_within(case.state())
        recounted = {link: load for link, load in case.loads(case.state()).items() if any(load)}
        assert case.world.links() == {n: pytest.approx(x, abs=0.01) for n, x in recounted.items()}
