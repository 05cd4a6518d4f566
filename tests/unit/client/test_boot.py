import pytest

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.client.boot import server_name
from nova_vnf_scheduler.client.waiting import wait_until


def test_a_name_takes_the_lowest_free_number():
    assert server_name("web", "fw", {"web-fw-1", "web-fw-3", "web-ids-2"}) == "web-fw-2"


def test_long_names_stay_distinct_as_host_names():
    taken = set()
    for role in ("f" * 64, "f" * 63 + "g"):
        for _ in range(12):
            taken.add(server_name("w" * 255, role, taken))
    assert len({name[:63] for name in taken}) == 24


def test_a_wait_ends_and_says_what_for():
    with pytest.raises(errors.Unavailable, match="0 s for the build"):
        wait_until(lambda: False, "the build", timeout=0)
