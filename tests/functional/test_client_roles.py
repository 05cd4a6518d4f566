"""The commands' options for one role, and for one server."""

from pathlib import Path

import pytest

from tests.functional.test_client import chain, servers, statuses  # noqa: F401

# ruff: noqa: F811

PORTS = (Path(__file__).parents[2] / "etc/examples/ports.yaml").read_text()


@pytest.fixture
def management(cloud):
    """A second network."""
    session, url = cloud.demo.session, f"{cloud.sandbox.urls['neutron']}/v2.0"
    made = session.post(f"{url}/networks", json={"network": {"name": "management"}})
    network = made.json()["network"]["id"]
    subnet = {"network_id": network, "ip_version": 4, "cidr": "10.1.0.0/24"}
    session.post(f"{url}/subnets", json={"subnet": subnet})
    yield
    cloud.reset()
    session.delete(f"{url}/networks/{network}")


def test_each_role_has_its_own_ports_and_options(cloud, chain, management, tmp_path):
    missing = PORTS.replace("[management,", "[manage,")
    refusal = chain("create --boot", file=missing, status=2).err
    assert 'web.yaml, line 9: functions[0].networks: there is no network "manage"' in refusal

    view = chain("create", file=PORTS).data
    assert [role["networks"] for role in view["roles"]] == [["management", "private"], ["private"]]
    assert 'did you mean "app"' in chain("boot ports --role apps", status=2).err

    (tmp_path / "data").write_text("rules")
    chain("boot ports --role fw --user-data data --wait")
    assert statuses(cloud) == {"ports-fw-1": "ACTIVE"}
    assert 'no free slot for "fw"' in chain("boot ports --role fw").err
    assert '"app" keeps the networks' in chain("boot ports --no-network --wait").err

    found = {
        name: (list(server["addresses"]), bool(server["OS-EXT-SRV-ATTR:user_data"]))
        for name, server in servers(cloud).items()
    }
    assert found == {
        "ports-fw-1": (["management", "private"], True),
        "ports-app-1": (["private"], False),
        "ports-app-2": (["private"], False),
    }
