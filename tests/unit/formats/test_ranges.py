import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nova_vnf_scheduler.formats import ranges


def expand(pattern):
    return ranges.expand(pattern, limit=1000, max_length=255)


@pytest.mark.parametrize(
    ("pattern", "names"),
    [
        ("host", "host"),
        ("h[08-10]", "h08 h09 h10"),
        ("h[9-10]", "h9 h10"),
        ("h[1, 3,7-8].dc", "h1.dc h3.dc h7.dc h8.dc"),
        ("n1[0-1]", "n10 n11"),
        ("r[1-2]-l1-[01-02]", "r1-l1-01 r1-l1-02 r2-l1-01 r2-l1-02"),
    ],
)
def test_expand(pattern, names):
    assert expand(pattern) == names.split()


@pytest.mark.parametrize(
    ("pattern", "cause"),
    [
        ("h[1-3", "do not pair up"),
        ("h[[1]]", "do not pair up"),
        ("h[]", "not a number or a range"),
        ("h[a-c]", "not a number or a range"),
        ("h[3-1]", "runs backward"),
        ("h[0-999999999999999999]", "limit of 1000 names"),
        ("h" + "[0-9]" * 100, "limit of 1000 names"),
        ("h" * 255 + "[1]", "more than 255 characters"),
        ("h" * 256, "more than 255 characters"),
    ],
)
def test_a_bad_or_huge_range_is_refused(pattern, cause):
    with pytest.raises(ValueError, match=cause):
        expand(pattern)


def test_only_exact_runs_are_folded():
    names = ["h8", "h9", "h10", "h011", "h13", "n01.dc1", "n02.dc1", "n02.dc2"]
    assert list(ranges.fold(names)) == ["h[8-10]", "h011", "h13", "n[01-02].dc1", "n02.dc2"]


@settings(derandomize=True, deadline=None, database=None, max_examples=60)
@given(st.lists(st.tuples(st.sampled_from(["", "h", "9" * 17]), st.integers(0, 99), st.booleans())))
def test_folded_names_expand_to_themselves(runs):
    names = [
        f"{prefix}{number:0{1 + padded}}"
        for prefix, start, padded in runs
        for number in range(start, start + 3)
    ]
    assert [name for pattern in ranges.fold(names) for name in expand(pattern)] == names
