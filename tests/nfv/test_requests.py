"""Flavors that Nova rejects or cannot place, and what the API logs of a request."""

import pytest

from tests.functional.chains import assert_recount, message
from tests.functional.harness import body, wait_for
from tests.nfv.helpers import Chain, app, assert_refused, keep_only


@pytest.mark.parametrize(
    "specs",
    [
        {"hw:mem_encryption": "true"},
        {"pci_passthrough:alias": "unknown:1"},
        {"hw:numa_nodes": "2"},
        {"hw:cpu_policy": "dedicated", "resources:PCPU": "3"},
    ],
    ids=lambda specs: "+".join(specs),
)
def test_a_flavor_that_nova_rejects_is_a_bad_request(cloud, specs):
    flavor = {"id": "odd", "name": "odd", "vcpus": 3, "ram": 512, "disk": 1}
    body(cloud.admin.post("/flavors", {"flavor": flavor}))
    body(cloud.admin.post("/flavors/odd/os-extra_specs", {"extra_specs": specs}))
    message(cloud.demo.request_boot("odd"), 400)

    assert "app.flavor" in message(cloud.demo.create_group(chain=app(2, "odd")), 400)
    assert_recount(cloud)


def test_a_device_that_no_host_has_is_refused(cloud):
    keep_only(cloud, "host0002", "host0008")

    assert_refused(cloud.demo, app(1, "pci"))
    assert_recount(cloud)


def test_the_request_log_keeps_the_callers_request_user_and_project(cloud):
    spec = app(2, "small")
    answer = cloud.demo.create_group(chain=spec)
    chain = Chain(cloud, spec, answer=answer)
    request = answer.headers["x-openstack-request-id"]

    def logged():
        lines = (cloud.sandbox.directory / "logs/nova-api0.log").read_text().splitlines()
        return [line for line in lines if "requestlog" in line and request in line]

    [line] = wait_for(logged, f"{request} in the request log")
    assert "POST /v2.1/os-server-groups" in line
    assert f"{cloud.demo.session.get_user_id()} {cloud.demo.project_id}" in line
    assert_recount(cloud, chain)
