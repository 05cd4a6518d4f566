"""The commands' options for one role, and for one server."""

from pathlib import Path

import pytest
import yaml

from tests.functional.chains import PAIR, Chain, assert_recount
from tests.functional.harness import body
from tests.functional.test_client import servers, statuses

pytestmark = pytest.mark.commands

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


TRIO = {"functions": [], "app": {"count": 3, "internal": 500, "flavor": "small"}}


def test_the_tenant_chooses_who_retires(cloud, chain):
    trio = Chain(cloud, TRIO, name="trio")
    first, *others = (trio.boot("app", name=name) for name in ("one", "two", "three"))
    cloud.demo.boot(name="one")  # a namesake outside the group
    assert '"four"' in chain("set trio --count app=2 --retire four", status=2).err

    change = chain("set trio --count app=2 --retire one --delete-retiring").data

    assert [slot["server"] for slot in change["remove"]] == [first]
    assert sorted(member["server"] for member in trio.view()["members"]) == sorted(others)
    trio.spec = TRIO | {"app": TRIO["app"] | {"count": 2}}
    assert_recount(cloud, trio)


def test_a_retiring_server_that_is_needed_again_is_not_deleted(cloud, chain):
    trio = Chain(cloud, TRIO, name="trio")
    oldest, *others = (trio.boot("app") for _ in range(3))
    chain("set trio --count app=2")
    cloud.demo.delete_servers(oldest)

    assert chain("set trio --delete-retiring").data["remove"] == []

    assert sorted(server["id"] for server in cloud.demo.servers()) == sorted(others)


def test_a_running_group_is_given_a_chain(cloud, chain):
    group = body(cloud.demo.create_group(name="old"))["server_group"]["id"]
    wall, shop = (cloud.demo.boot(name=name, hints={"group": group}) for name in ("wall", "shop"))
    text = yaml.safe_dump(PAIR)
    twice = f"set old --server-role wall=fw --server-role {wall}=app"
    assert "is given two roles" in chain(twice, file=text, status=2).err

    chain(f"set old --server-role wall=fw --server-role {shop}=app", file=text)

    view = chain("show old").data
    assert {m["server"]: m["role"] for m in view["members"]} == {wall: "fw", shop: "app"}
    assert view["status"] == "ACTIVE"
