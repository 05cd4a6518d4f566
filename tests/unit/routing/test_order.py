import itertools
import math
import operator
import random
from fractions import Fraction

import pytest

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.formats.chain import MAX_FUNCTIONS, parse_chain
from nova_vnf_scheduler.planning import planner
from nova_vnf_scheduler.routing import order
from tests.unit.routing.cases import function, random_functions


def ratios(functions):
    return [float(each.ratio) for each in functions]


def is_allowed(functions):
    names = [each.name for each in functions]
    return all(set(each.after) <= set(names[:n]) for n, each in enumerate(functions))


def traffic(functions):
    return sum(itertools.accumulate((each.ratio for each in functions), operator.mul))


def lookahead_by_definition(functions, size):
    def is_tree(root, others, done):
        names = {root.name, *(each.name for each in others)}
        return all(set() < set(each.after) - done <= names for each in others)

    left, chosen = list(functions), []
    while left:
        done = {each.name for each in chosen}
        trees = [
            (math.prod(each.ratio for each in (root, *others)), number)
            for number, root in enumerate(left)
            if set(root.after) <= done
            for count in range(size)
            for others in itertools.combinations(left, count)
            if is_tree(root, others, done)
        ]
        chosen.append(left.pop(min(trees)[1]))
    return chosen


def test_the_papers_example_of_lookahead():
    functions = [function("a", 1.4), function("b", 1.5, "a")]
    functions += [function("c", 1.6), function("d", 0.1, "c")]
    assert ratios(order.lookahead_order(functions, 1)) == [1.4, 1.5, 1.6, 0.1]
    assert ratios(order.lookahead_order(functions, 2)) == [1.6, 0.1, 1.4, 1.5]


def test_the_exact_order_equals_brute_force():
    for seed in range(60):
        functions = random_functions(random.Random(seed), seed % 7, after=0.25)
        found = order.exact_order(functions)
        allowed = list(filter(is_allowed, itertools.permutations(functions)))
        assert tuple(found) in allowed
        assert traffic(found) == min(map(traffic, allowed))


@pytest.mark.parametrize("size", [1, 2, 3, 4, 7])
def test_lookahead_follows_its_definition(size):
    for seed in range(25):
        functions = random_functions(random.Random(seed), 7, after=0.3)
        assert order.lookahead_order(functions, size) == lookahead_by_definition(functions, size)


def test_ties_keep_the_listed_order():
    functions = [function(name, 1) for name in "cab"]
    assert order.exact_order(functions) == order.lookahead_order(functions, 2) == functions


def test_the_default_is_exact_for_as_long_as_it_may_be():
    # Lookahead 2 cannot see the filter behind two expanders.
    functions = [function("a", 1.2), function("b", 1.2, "a"), function("c", 0.01, "b")]
    functions += [function(f"f{n}", 1) for n in range(order.MAX_EXACT - 3)]
    assert order.best_order(functions) == functions
    assert order.best_order([*functions, function("g", 1)])[0].name == "f0"


def test_the_longest_chain_stays_within_the_limit_of_trees():
    half = MAX_FUNCTIONS // 2
    functions = [function(f"a{n}", 1 + Fraction(n, 999)) for n in range(half)]
    functions += [function(f"b{n}", 0.5, f"a{n}", f"a{half - 1}") for n in range(half)]
    assert is_allowed(order.best_order(functions))


def test_a_lookahead_that_would_take_too_long_is_refused(monkeypatch):
    monkeypatch.setattr(order, "MAX_TREES", 100)
    functions = [function("root", 1), *(function(f"a{n}", 3, "root") for n in range(9))]
    functions += [function(f"b{n}", 0.5, f"a{n}") for n in range(9)]
    with pytest.raises(errors.InvalidInput, match="use a smaller one"):
        order.lookahead_order(functions, 10)


def chain(**keys):
    functions = [
        {"name": "ids", "capacity": 100, **keys},
        {"name": "wan", "capacity": 1000, "ratio": 0.2, "after": "vpn"},
        {"name": "vpn", "capacity": 1000, "ratio": 1.1},
    ]
    return {"ingress": 900, "reorder": True, "functions": functions}


def test_a_chain_is_ordered_before_it_is_sized():
    sized = planner.sized(parse_chain(chain()))
    assert list(sized.members.items()) == [("vpn", 1), ("wan", 1), ("ids", 2)]
    assert sized.chain.order == ["vpn", "wan", "ids"]


def test_a_cycle_is_named_and_next_is_refused():
    cyclic = chain()
    cyclic["functions"][2]["after"] = "wan"
    with pytest.raises(errors.InvalidInput, match="a cycle: wan after vpn after wan"):
        parse_chain(cyclic)
    with pytest.raises(errors.InvalidInput, match='next: cannot be used with "reorder"'):
        parse_chain(chain(next={"wan": 1}))
