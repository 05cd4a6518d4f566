import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from nova_vnf_scheduler.cli.main import main
from nova_vnf_scheduler.formats.topology import parse_topology

PUBLIC = Path(__file__).parents[3] / "shared" / "topologies"


@pytest.fixture
def run(capsys):
    def run(*args):
        return main(["topology", "import", "--from", *map(str, args)]), *capsys.readouterr()

    return run


@pytest.mark.skipif(not PUBLIC.is_dir(), reason="the public topologies are absent")
@pytest.mark.parametrize(
    ("kind", "name", "options", "hosts", "switches"),
    [
        ("slurm", "nstda-tara.topology.conf", [], 10, 5),
        ("slurm", "azure-hpcbench.topology.conf", [], 16, 6),
        ("slurm", "azure-sharp-guids.topology.conf", [], 128, 49),
        ("slurm", "spartan-physical.scontrol.txt", [], 87, 5),
        ("cables", "osism-testbed-cables.csv", [], 11, 2),
        ("cables", "osism-testbed-cables.csv", ["--hosts=*-node-*", "--exclude=*-oob"], 10, 2),
    ],
)
def test_public_files(run, kind, name, options, hosts, switches):
    status, out, err = run(kind, PUBLIC / name, "--uplink", "Host=25G", *options)
    topology = parse_topology(out)
    assert status == 0
    assert [topology.nodes[host].capacity for host in topology.hosts] == [25_000_000] * hosts
    assert parse_topology(yaml.safe_load(out)).nodes == topology.nodes
    assert err.endswith(f"Imported {hosts} hosts and {switches} switches.\n")


def test_an_uplink_without_a_unit_is_warned_of(run, tmp_path):
    (tmp_path / "hosts.csv").write_text("host,rack\nh1,r1\n")
    assert "read as Mbit/s: 25" in run("table", tmp_path / "hosts.csv", "--uplink=host=25")[2]


def test_stdout_holds_only_the_topology_in_utf8():
    program = "from nova_vnf_scheduler.cli.main import main; raise SystemExit(main())"
    result = subprocess.run(
        [sys.executable, "-c", program, "topology", "import", "--from", "table", "-"],
        input="host;rack\r\nh1;Z\u00fcrich\r\n".encode("cp1252"),
        env={"PYTHONIOENCODING": "ascii"},
        capture_output=True,
        check=True,
        timeout=60,
    )
    assert parse_topology(result.stdout.decode()).root == "Z\u00fcrich"
    assert result.stderr.decode().splitlines() == [
        "Warning: standard input, line 2: what is not UTF-8 is read as Windows-1252",
        "Tiers, lowest first: rack",
        "Warning: these links are unlimited without --uplink host=BANDWIDTH: h1",
        "Imported 1 host and 1 switch.",
    ]


@pytest.mark.parametrize(
    ("args", "message"),
    [
        ("slurm hosts.csv", "hosts.csv: no line starts with SwitchName="),
        ("table gone.csv", "gone.csv: No such file"),
        ("table", "--from table needs a FILE"),
        ("aggregates hosts.csv", "does not take a FILE"),
        ("cables hosts.csv --tier rack", "does not take --tier"),
        ("table hosts.csv --uplink 25G", "expected LEVEL=BW"),
        ("table hosts.csv --uplink host=1GB/s", "is in bytes"),
        ("table hosts.csv --uplink rak=1G", 'no level "rak"; did you mean "rack"'),
        ("table hosts.csv --uplink host=1G --uplink HOST=2G", "only once"),
        ("table hosts.csv --column sped=x", 'did you mean "speed"'),
        ("table hosts.csv --column speed=x", 'there is no column "x"'),
        ("cables hosts.csv --column a=x --column b=rack", 'no row has the headers "x" and "rack"'),
        ("table hosts.csv --sheet x", "--sheet is for an xlsx workbook"),
        ("lldp hosts.csv", "takes a folder"),
        ("lldp .", "hosts.csv, line 1: not valid JSON"),
        ("table hosts.csv --tier rack=shelf", 'hosts.csv, line 1: there is no column "shelf"'),
    ],
)
def test_bad_input_exits_2_and_prints_no_topology(run, tmp_path, monkeypatch, args, message):
    monkeypatch.chdir(tmp_path)
    Path("hosts.csv").write_text("host,rack\nh1,r1\n")
    status, out, err = run(*args.split())
    assert (status, out) == (2, "")
    assert message in err
