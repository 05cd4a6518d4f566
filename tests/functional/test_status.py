"""status, metrics and plot, on a cloud that is well and on one that is not."""

import re
import socket
import sqlite3

import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.functional.chains import PAIR, PARENTS, Chain, links, topology_file
from tests.functional.outages import ledger_write_locked

pytestmark = pytest.mark.commands


def status(cloud, folder=None, overrides=None):
    """The exit status, and by check its result and details."""
    more = []
    if overrides:
        (folder / "more.conf").write_text(overrides)
        more = ["--config-file", folder / "more.conf"]
    done = cloud.manage(*more, "status", check=False)
    assert "Traceback" not in done.stderr
    text = " ".join(done.stdout.replace("|", " ").split())
    found = re.findall(r"Check: (.*?) Result: (\w+) Details: (.*?) \+--", text)
    return done.returncode, {name: f"{result}: {details}" for name, result, details in found}


def outcomes(checks, *names):
    return {checks[name].partition(":")[0] for name in names}


@pytest.fixture
def refused_database():
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        yield f"mysql+pymysql://nova:hush@127.0.0.1:{unheard.getsockname()[1]}/nova"


def test_a_working_cloud_and_then_an_overdrawn_one(cloud, tmp_path):
    chain = Chain(cloud, PAIR)
    chain.boot("fw")
    cloud.manage("reconcile")
    code, checks = status(cloud)
    assert outcomes(checks, "Filter", "Weigher", "Paste filter", "Ledger") == {"Success"}
    assert outcomes(checks, "Reconciler", "Links") == {"Success"}
    assert checks["Hosts"] == "Warning: The topology lacks, so no chain can use: stray."
    assert code == 1

    [host] = set(chain.planned())
    parents = PARENTS | {"host-gone": "rack0"}
    cloud.manage("topology", "load", "--force", topology_file(tmp_path, parents, **{host: "600M"}))
    _, checks = status(cloud)
    assert f"the uplink of {host} is 400 Mbit/s short downward" in checks["Links"]
    assert "No cell of Nova's that answers has: host-gone." in checks["Hosts"]

    cloud.manage("metrics", "--output", tmp_path / "vnf.prom")
    found = {
        (sample.name.removeprefix("nova_vnf_"), *sample.labels.values()): sample.value
        for family in text_string_to_metric_families((tmp_path / "vnf.prom").read_text())
        for sample in family.samples
    }
    assert found["chains", "PARTIAL"] == found["slots", "free"] == found["slots", "placed"] == 1
    assert found["link_overdraft_bits_per_second", "host", host] == 400e6
    assert found["link_reserved_bits_per_second", "up", "host", host] == links(cloud)[host][0] * 1e6

    cloud.manage("plot", tmp_path / "cloud.svg")
    assert "2 members on 1 of 13 hosts" in (tmp_path / "cloud.svg").read_text()


def test_a_ledger_that_is_missing_stale_or_old(cloud, tmp_path):
    file = tmp_path / "ledger.sqlite"
    overrides = f"[vnf_scheduler]\nconnection = sqlite:///{file}\n"
    code, checks = status(cloud, tmp_path, overrides)
    assert (code, file.exists()) == (2, False)
    assert "run nova-vnf-manage db sync" in checks["Ledger"]
    assert checks["Links"] == "Warning: Not checked: the ledger is not usable."

    def edit(statement):
        database = sqlite3.connect(file, isolation_level=None)
        database.execute(statement)
        database.close()

    more = ("--config-file", tmp_path / "more.conf")
    cloud.manage(*more, "db", "sync")
    cloud.manage(*more, "topology", "load", topology_file(tmp_path, {"host-x": "core"}))
    edit("UPDATE ledger_state SET reconciled_at = strftime('%s') - 7200")
    _, checks = status(cloud, tmp_path, overrides)
    assert re.match(r"Warning: Its last pass was 12\d minutes ago", checks["Reconciler"])
    assert outcomes(checks, "Hosts") == {"Failure"}

    edit("UPDATE alembic_version SET version_num = 'older'")
    _, checks = status(cloud, tmp_path, overrides)
    assert checks["Ledger"].startswith("Failure: The schema is at version older")


def test_databases_that_are_down(cloud, tmp_path, refused_database):
    overrides = "".join(
        f"[{group}]\nconnection = {refused_database}\n"
        for group in ("vnf_scheduler", "api_database")
    )
    code, checks = status(cloud, tmp_path, overrides)
    assert code == 2
    assert checks["Ledger"].startswith("Failure: The ledger of chains is unavailable")
    assert checks["Hosts"].startswith("Failure: Nova's API database is unavailable")
    assert outcomes(checks, "Filter") == {"Success"}
    assert "hush" not in str(checks)


@pytest.mark.mariadb
def test_a_ledger_that_can_be_read_but_not_written(cloud, tmp_path):
    with ledger_write_locked(cloud):
        code, checks = status(cloud, tmp_path, "[vnf_scheduler]\nledger_timeout = 2\n")
    assert code == 2
    assert checks["Ledger"].startswith("Failure: It can be read, but not written")
    assert outcomes(checks, "Links") == {"Success"}
