from types import SimpleNamespace
from unittest import mock

import pytest
from nova import objects
from nova.scheduler.utils import ResourceRequest
from openstack import exceptions
from openstack.image.v2.image import Image

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.client import quota

objects.register_all()
DEDICATED = {"hw:cpu_policy": "dedicated"}
MIXED = {"hw:cpu_policy": "mixed"}
REALTIME = MIXED | {"hw:cpu_realtime": "yes"}


def flavor(specs):
    return SimpleNamespace(vcpus=8, ram=4096, extra_specs=specs)


@pytest.mark.parametrize(
    ("specs", "image"),
    [
        ({}, {}),
        ({"hw:cpu_policy": "shared"}, {}),
        (DEDICATED, {}),
        (DEDICATED, {"hw_cpu_policy": "shared"}),
        (DEDICATED | {"hw:emulator_threads_policy": "isolate"}, {}),
        ({}, {"hw_cpu_policy": "dedicated"}),
        ({"resources:PCPU": "8"}, {}),
        ({"resources:VCPU": "2", "resources:MEMORY_MB": "1024"}, {}),
        ({"resources:VCPU": "0", "resources:MEMORY_MB": "0", "resources:CUSTOM_METAL": "1"}, {}),
        ({"resources1:VCPU": "2", "resources_b-2:VCPU": "3", "group_policy": "none"}, {}),
        ({"resources:VCPU": "many", "resources:MEMORY_MB": "-1"}, {}),
        (MIXED | {"hw:cpu_dedicated_mask": "2-5, ^3,7"}, {}),
        (MIXED | {"hw:cpu_dedicated_mask": " ^0-1"}, {}),
        ({"hw:cpu_dedicated_mask": "0"}, {"hw_cpu_policy": "mixed"}),
        (REALTIME | {"hw:cpu_realtime_mask": "^0"}, {}),
        (REALTIME | {"hw:cpu_realtime_mask": "^0"}, {"hw_cpu_realtime_mask": "^0-2"}),
        (REALTIME | {"hw:emulator_threads_policy": "share"}, {}),
    ],
)
def test_a_request_is_counted_as_nova_counts_it(specs, image):
    spec = objects.RequestSpec(
        flavor=objects.Flavor(
            vcpus=8, memory_mb=4096, root_gb=1, ephemeral_gb=0, swap=0, extra_specs=specs
        ),
        image=objects.ImageMeta.from_dict({"properties": image}),
    )
    novas = ResourceRequest.from_request_spec(spec).merged_resources()
    ours = quota.placement_request(flavor(specs), image)
    for name in ("VCPU", "MEMORY_MB"):
        assert ours.get(name, 0) == novas.get(name, 0)


def check(given, image=None, *, registered=("class:VCPU",), error=None):
    """Three servers of 8 CPUs, with 20 cores left."""
    connection, nova = mock.Mock(), mock.Mock()
    limits = [SimpleNamespace(resource_name=name) for name in registered]
    connection.identity.registered_limits = mock.Mock(return_value=limits, side_effect=error)
    nova.limits.get().absolute = [SimpleNamespace(name="maxTotalCores", value=20)]
    quota.check(connection, nova, [quota.Batch(3, given, image)])


def test_pinned_cpus_are_cores_only_where_limits_are_surely_not_unified():
    check(flavor(DEDICATED))
    check(flavor({}), Image.existing(hw_cpu_policy="dedicated"))
    check(flavor(DEDICATED), error=exceptions.ForbiddenException())
    with pytest.raises(errors.OverQuota, match="need 24 "):
        check(flavor(DEDICATED), registered=["image_size_total"])


def test_shared_cpus_still_count_under_unified_limits():
    with pytest.raises(errors.OverQuota, match="need 21 "):
        check(flavor(MIXED | {"hw:cpu_dedicated_mask": "0"}))


def test_a_flavor_with_hidden_extra_specs_is_left_to_nova():
    check(SimpleNamespace(vcpus=8, ram=4096))
