from types import SimpleNamespace
from unittest import mock

import pytest
from nova import block_device
from nova.api.openstack.compute.schemas import servers as schemas
from nova.api.validation import validators
from novaclient import client
from openstack.image.v2.image import Image

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.client.preflight import BootOptions, Order, Preflight
from nova_vnf_scheduler.formats.chain import parse_chain

IMAGE = "6f1c0e52-8a34-4d0b-9c1e-2b7d5a9e3f10"
ORDERS = {"app": Order(2, "small")}


def small(**fields):
    usual = {"id": "1", "name": "small", "vcpus": 1, "ram": 512, "disk": 1, "extra_specs": {}}
    return SimpleNamespace(**usual | fields)


def check_quota(**limits):
    nova = mock.Mock()
    nova.flavors.list.return_value = [small()]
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


def test_a_flavor_that_was_made_again_is_read_again():
    nova = mock.Mock()
    nova.limits.get().absolute = [SimpleNamespace(name="maxTotalCores", value=2)]
    preflight = Preflight(None, nova, BootOptions())
    nova.flavors.list.return_value = [small(vcpus=2)]
    with pytest.raises(errors.OverQuota):
        preflight.check_quota(ORDERS)
    nova.flavors.list.return_value = [small(id="2")]
    preflight.check_quota(ORDERS)


def arguments(volume, **image):
    connection, nova = mock.Mock(), mock.Mock()
    connection.image.find_image.return_value = Image(id=IMAGE, name="i", status="active", **image)
    nova.flavors.list.return_value = [small()]
    preflight = Preflight(connection, nova, BootOptions(image="i", networks=[]))
    orders = {"app": Order(1, "small", volume=volume)}
    return preflight.arguments(parse_chain("app: {count: 1}"), orders)["app"]


def test_a_volume_and_not_the_flavor_must_hold_the_image():
    arguments(20, min_disk=20, virtual_size=20 * 2**30)
    with pytest.raises(errors.InvalidInput, match='20 GiB of disk, but flavor "small" has 1'):
        arguments(None, min_disk=20)
    for needs in ({"min_disk": 21}, {"size": 20 * 2**30 + 1}, {"virtual_size": 21 * 2**30}):
        with pytest.raises(errors.InvalidInput, match=r'21 GiB .* "boot_from_volume" has 20'):
            arguments(20, **needs)


def test_nova_reads_the_request_as_a_boot_from_a_new_volume():
    nova = client.Client("2.84", session=mock.Mock())
    with mock.patch.object(nova.servers, "_create") as post:
        nova.servers.create("web-app-1", **arguments(20))
    request = post.call_args.args[1]
    validators._SchemaValidator(schemas.create_v274).validate(request)
    assert not request["server"]["imageRef"]
    [root] = request["server"]["block_device_mapping_v2"]
    root = block_device.BlockDeviceDict.from_api(root, image_uuid_specified=False)
    assert (root["image_id"], root["destination_type"], root["boot_index"]) == (IMAGE, "volume", 0)
    assert (root["volume_size"], root["delete_on_termination"]) == (20, True)
