from types import SimpleNamespace
from unittest import mock

import pytest

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.client.preflight import BootOptions, Order, Preflight
from nova_vnf_scheduler.formats.chain import parse_chain

ORDERS = {"app": Order(2, "small")}


def check_quota(**limits):
    nova = mock.Mock()
    nova.flavors.list.return_value = [SimpleNamespace(id="1", name="small", vcpus=1, ram=512)]
    nova.limits.get().absolute = [SimpleNamespace(name=k, value=v) for k, v in limits.items()]
    Preflight(None, nova, BootOptions()).check_quota(ORDERS)


def test_a_quota_may_be_filled_but_not_passed():
    check_quota(maxTotalRAMSize=2048, totalRAMUsed=1024)
    with pytest.raises(errors.OverQuota, match=r"need 1024 MiB .* only 1023 of 2048"):
        check_quota(maxTotalRAMSize=2048, totalRAMUsed=1025)


@pytest.mark.parametrize("limit", [-1, 0])
def test_a_limit_that_may_be_unset_is_left_to_nova(limit):
    check_quota(maxTotalCores=limit, totalCoresUsed=5)


def test_a_security_group_is_not_ignored_for_want_of_a_network():
    connection, nova = mock.Mock(), mock.Mock()
    connection.image.find_image.return_value = SimpleNamespace(id="i", name="i", status="active")
    nova.flavors.list.return_value = []
    options = BootOptions(image="i", networks=[], security_groups=["default"])
    with pytest.raises(errors.InvalidInput, match="no network can have no security group"):
        Preflight(connection, nova, options).arguments(parse_chain("app: {count: 2}"), ORDERS)
