"""nova-vnf topology import --from aggregates, against real Nova."""

import os

from nova_vnf_scheduler.cli.main import main
from nova_vnf_scheduler.formats.topology import parse_topology
from nova_vnf_scheduler.sandbox.config import client_variables
from tests.functional.harness import body


def test_aggregates_become_racks(cloud, monkeypatch, capsys):
    def run(user, *options):
        for name in [name for name in os.environ if name.startswith("OS_")]:
            monkeypatch.delenv(name)
        for name, value in client_variables(user, cloud.sandbox.urls["keystone"]).items():
            monkeypatch.setenv(name, value)
        return main(["topology", "import", "--from", "aggregates", *options]), *capsys.readouterr()

    for rack, hosts in {"a": ["host0000", "host0001"], "b": ["host0002"]}.items():
        aggregate = cloud.create_aggregate(f"rack-{rack}", hosts)
        metadata = {"set_metadata": {"metadata": {"rack": rack}}}
        body(cloud.admin.post(f"/os-aggregates/{aggregate}/action", metadata))

    status, out, err = run("admin")
    assert status == 0, err
    assert parse_topology(out).hosts_below("a") == ["host0000", "host0001"]
    assert "left out hosts with no rack: host0003" in err

    _, out, _ = run("admin", "--tier", "rack=rack-*")
    assert parse_topology(out).children["core"] == ["rack-a", "rack-b"]

    assert run("demo") == (1, "", "nova-vnf: Only an admin may list host aggregates.\n")
