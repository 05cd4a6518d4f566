import io
import json
import subprocess
import sys

import openstack.connection
import pytest
import requests
from keystoneauth1 import fixture, session
from keystoneauth1.access import create
from keystoneauth1.identity.access import AccessInfoPlugin
from novaclient import client, exceptions

from nova_vnf_scheduler.client.chains import ChainManager, ChainView, nova_client
from nova_vnf_scheduler.client.servers import project_servers


class Wire(requests.adapters.BaseAdapter):
    """Answers every request alike, in place of the network."""

    def __init__(self, status, body):
        self.status, self.body, self.sent = status, body, []

    def send(self, request, **options):
        self.sent.append(request)
        response = requests.Response()
        response.status_code, response.request, response.url = self.status, request, request.url
        response.raw = io.BytesIO(json.dumps(self.body).encode())
        return response

    def close(self):
        pass

    def session(self, auth=None):
        http = requests.Session()
        http.mount("http://", self)
        return session.Session(auth=auth, session=http)


def manager(wire, version="2.84"):
    nova = client.Client(version, session=wire.session(), endpoint_override="http://nova.invalid")
    return ChainManager(nova)


@pytest.mark.parametrize(
    ("version", "policy"),
    [("2.1", {"policies": ["soft-affinity"]}), ("2.64", {"policy": "soft-affinity"})],
)
def test_create_speaks_the_clients_microversion(version, policy):
    wire = Wire(200, {"server_group": {"chain": {"id": "g"}}})
    assert manager(wire, version).create("web", "text").id == "g"
    group = {"name": "web", "chain": "text", **policy}
    assert json.loads(wire.sent[0].body) == {"server_group": group}


def test_rules_are_not_dropped_at_an_old_microversion():
    with pytest.raises(exceptions.UnsupportedAttribute):
        manager(Wire(200, {}), "2.1").create("web", "text", rules={"max_server_per_host": 2})


def test_update_sends_zeros_and_keeps_an_id_inside_its_path():
    wire = Wire(200, {"chain": {}, "change": {}})
    manager(wire).update("a/b?", {}, generation=0, unified=True, migration_cost=0, dry_run=True)
    [request] = wire.sent
    assert request.path_url == "/os-server-groups/a%2Fb%3F/chain?dry_run=true"
    expected = {"chain": {}, "generation": 0, "mode": "unified", "migration_cost": 0}
    assert json.loads(request.body) == expected


def test_errors_carry_the_reason():
    fault = {"conflictingRequest": {"code": 409, "reason": "does_not_fit", "message": "Full."}}
    with pytest.raises(exceptions.Conflict, match="Full") as caught:
        manager(Wire(409, fault)).create("web", "text")
    assert caught.value.reason == "does_not_fit"


def test_a_cloud_without_the_plugin_is_named_as_the_cause():
    with pytest.raises(exceptions.NotFound, match="does not serve chains"):
        manager(Wire(404, {"message": "The resource could not be found."})).list()
    refusal = "Additional properties are not allowed ('chain' was unexpected)"
    with pytest.raises(exceptions.BadRequest, match="does not serve chains"):
        manager(Wire(400, {"badRequest": {"message": refusal}})).create("web", "text")


def test_only_free_slots_outside_the_standby_pool_are_booted():
    members = [
        {"role": "fw", "state": "free"},
        {"role": "standby", "state": "free"},
        *({"role": "ids", "state": state} for state in ("leased", "placed", "shelved", "retiring")),
    ]
    assert ChainView(None, {"members": members}, loaded=True).roles_to_boot == ["fw"]


@pytest.mark.parametrize(
    ("options", "host"),
    [
        ({"region_name": "one"}, "public.one"),
        ({"region_name": "two"}, "public.two"),
        ({"region_name": "two", "interface": "internal"}, "internal.two"),
        ({"compute_endpoint_override": "http://override.invalid/v2.1"}, "override"),
    ],
)
def test_the_client_follows_region_interface_and_override(options, host):
    token = fixture.V3Token(project_id="p")
    compute = token.add_service("compute")
    for region in ("one", "two"):
        for interface in ("public", "internal"):
            compute.add_endpoint(interface, f"http://{interface}.{region}.invalid/v2.1", region)
    url = f"http://{host}.invalid/v2.1"
    version = {"id": "v2.1", "status": "CURRENT", "links": [{"rel": "self", "href": url}]}
    wire = Wire(200, {"version": version, "links": []})
    login = wire.session(AccessInfoPlugin(create(body=token, auth_token="token")))
    ChainManager(nova_client(openstack.connection.Connection(session=login, **options))).links()
    assert wire.sent[-1].url == f"{url}/os-vnf-links"


def test_loading_the_commands_loads_no_heavy_library():
    code = (
        "import sys; from cliff.commandmanager import CommandManager; "
        "import nova_vnf_scheduler.client.plugin; "
        "CommandManager('openstack.vnf.v1'); print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True, timeout=60).split()
    assert "nova_vnf_scheduler.client.steering" in loaded
    assert {"numpy", "networkx"}.isdisjoint(loaded)


def test_an_id_in_capitals_is_still_an_id():
    wire = Wire(200, {"chain": {"id": "g"}})
    assert manager(wire).find("4A8A2488-CE9E-41A9-8C10-E9B589409AAA").id == "g"


def test_a_list_of_servers_asks_for_no_partial_records(monkeypatch, tmp_path):
    monkeypatch.setenv("NOVACLIENT_UUID_CACHE_DIR", str(tmp_path))
    wire = Wire(200, {"servers": []})
    assert project_servers(manager(wire).api) == []
    assert "sort_key=" in wire.sent[0].path_url
