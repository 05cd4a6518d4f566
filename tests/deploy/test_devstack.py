"""The DevStack plugin's phases. DEVSTACK_DIR names a checkout whose own functions are then used."""

import os
import re
import shlex
import shutil
import signal
import subprocess
import sysconfig
from pathlib import Path

import pytest
from oslo_config import cfg

from nova_vnf_scheduler.formats.topology import read_topology
from nova_vnf_scheduler.sandbox import config
from nova_vnf_scheduler.sandbox.runner import Sandbox
from nova_vnf_scheduler.sandbox.settings import Settings
from tests.deploy.stock import stock_paste
from tests.functional.harness import Cloud, body, host_of, wait_for

ROOT = Path(__file__).parents[2]
SCRIPTS = Path(sysconfig.get_path("scripts"))
HOSTS = [f"devstack{number}" for number in range(1, 7)]
# DevStack's own list.
FILTERS = (
    "ComputeFilter,ComputeCapabilitiesFilter,ImagePropertiesFilter,ServerGroupAntiAffinityFilter,"
    "ServerGroupAffinityFilter,SameHostFilter,DifferentHostFilter"
)


def read_ini(path):
    """As oslo.config reads it, with every value of a repeated option."""
    sections = {}
    cfg.ConfigParser(str(path), sections).parse()
    return {name: options for name, options in sections.items() if options}


class DevStack:
    def __init__(self, folder, localrc="", nova_conf="", *, records_manage=False):
        self.folder = folder
        self.conf, self.paste = folder / "nova/nova.conf", folder / "nova/api-paste.ini"
        self.topology = folder / "nova/vnf-topology.yaml"
        self.cpu_conf, self.bin = folder / "nova/nova-cpu.conf", folder / "bin"
        (folder / "nova").mkdir()
        self.bin.mkdir()
        (folder / "calls").touch()
        (folder / "nova-vnf-scheduler").symlink_to(ROOT)
        shutil.copyfile(stock_paste(), self.paste)
        self.conf.write_text(
            f"[wsgi]\napi_paste_config = {self.paste}\n"
            "[neutron]\ndefault_floating_pool = public\n"
            f"[filter_scheduler]\nenabled_filters = {FILTERS}\n{nova_conf}"
        )
        if records_manage:
            manage = folder / "nova-vnf-manage"
            manage.write_text(f'#!/bin/sh\nshift 2\necho manage "$@" >> {folder}/calls\n')
            manage.chmod(0o755)
        sample = (ROOT / "devstack/local.conf.sample").read_text()
        (folder / "localrc").write_text(
            sample.removeprefix("[[local|localrc]]")
            + f"NOVA_BIN_DIR={folder if records_manage else SCRIPTS}\n{localrc}\n"
        )

    def run(self, *phases, status=0):
        command = ["bash", Path(__file__).with_name("phases.sh"), self.folder, *phases]
        done = subprocess.run(command, capture_output=True, text=True, timeout=200)
        assert done.returncode == status, done.stdout + done.stderr
        return done.stdout + done.stderr

    def settings(self):
        return read_ini(self.conf), read_ini(self.paste)

    def calls(self):
        return (self.folder / "calls").read_text().splitlines()


@pytest.mark.timeout(600)
def test_a_chain_boots_with_the_plugins_settings(tmp_path, tmp_path_factory):
    devstack = DevStack(tmp_path)
    stock = devstack.settings()
    devstack.run("pre-install", "install", "post-config")
    once = devstack.settings()
    devstack.run("pre-install", "install", "post-config")
    assert devstack.settings() == once
    assert once[0]["filter_scheduler"] == {
        "available_filters": [
            "nova.scheduler.filters.all_filters",
            "nova_vnf_scheduler.scheduler.all_filters",
        ],
        "enabled_filters": [f"{FILTERS},VnfChainFilter"],
        "weight_classes": [
            "nova.scheduler.weights.all_weighers,nova_vnf_scheduler.scheduler.all_weighers"
        ],
    }
    assert once[0]["quota"] == {"server_group_members": ["100"]}
    assert once[1] == stock[1] | read_ini(ROOT / "etc/api-paste.snippet.ini")

    for command in ("nova-vnf", "nova-vnf-manage"):
        subprocess.run(
            [command, "--help"], env=os.environ | {"PATH": f"{devstack.bin}"}, check=True
        )

    configured = devstack.conf.read_text()
    settings = Settings(
        directory=tmp_path_factory.mktemp("cloud"),
        plugin=False,
        hosts=HOSTS,
        nova_conf=configured,
        api_paste=devstack.paste,
    )
    with Sandbox(settings) as sandbox:
        follow_the_readme(sandbox, tmp_path)
        # The later phases need the rest of nova.conf: the databases and Placement.
        shutil.copyfile(sandbox.nova_conf, devstack.conf)
        devstack.run("extra")
        *command, interval = shlex.split(devstack.calls()[-1].partition(" vnf-reconciler ")[2])
        assert (command.pop(), interval) == ("--interval", "60")
        assert "0 link(s) overdrawn" in subprocess.check_output(command, text=True, timeout=100)
        reload_the_reconciler([*command, "--interval", "3600"], devstack.conf)
        assert devstack.run("test-config").count("Result: Success") >= 7

    devstack.conf.write_text(configured)
    devstack.run("unstack")
    assert devstack.settings() == stock
    devstack.run("unstack", "clean")
    assert devstack.settings() == stock
    assert not devstack.topology.exists()
    assert not list(devstack.bin.iterdir())
    assert devstack.calls()[0] == f"setup_develop {tmp_path}/nova-vnf-scheduler plot"
    assert devstack.calls()[-2:] == [
        "stop_process vnf-reconciler",
        "pip_uninstall nova-vnf-scheduler",
    ]


def follow_the_readme(sandbox, folder):
    cloud = Cloud(sandbox)
    tiny = {"name": "m1.tiny", "vcpus": 1, "ram": 512, "disk": 1}
    body(cloud.admin.post("/flavors", {"flavor": tiny}))
    login = config.client_variables("admin", sandbox.urls["keystone"])
    (folder / "openrc").write_text(
        "".join(f"export {name}={shlex.quote(value)}\n" for name, value in login.items())
    )
    console = re.search(r"```console\n(.*?)```", (ROOT / "devstack/README.md").read_text(), re.S)
    script = re.sub(r"(?m)^\$ ", "", console[1]).replace("/opt/stack", str(folder))
    outer = {name: value for name, value in os.environ.items() if not name.startswith("OS_")}
    done = subprocess.run(
        ["bash", "-e", "-c", script],
        cwd=folder,
        env=outer | {"PATH": f"{SCRIPTS}:{os.defpath}", "HOME": str(folder), "no_proxy": "*"},
        capture_output=True,
        text=True,
        timeout=200,
    )
    assert done.returncode == 0, done.stderr
    [group] = body(cloud.admin.get("/os-server-groups"))["server_groups"]
    path = f"/os-server-groups/{group['id']}/chain"
    chain = body(cloud.admin.get(path))["chain"]
    servers = cloud.admin.servers(status="ACTIVE")
    # The sandbox would bind a port, but DevStack's fake computes have no OVN chassis to bind it.
    assert [server["addresses"] for server in servers] == [{}] * 5
    hosts = {server["id"]: host_of(server) for server in servers}
    assert hosts == {member["server"]: member["host"] for member in chain["members"]}
    assert (chain["status"], chain["level_name"]) == ("ACTIVE", "rack")
    legacy = sandbox.session("admin").get(sandbox.api_urls[0].removesuffix(".1") + path)
    assert legacy.json()["chain"]["id"] == chain["id"]


def reload_the_reconciler(command, conf):
    log, good = conf.with_name("reconciler.log"), conf.read_text()
    good = re.sub(r"(?m)^(debug|log_file|log_dir) *=.*", "", good)

    def reload(text, expected):
        seen = len(log.read_text())
        conf.write_text(text)
        process.send_signal(signal.SIGHUP)
        wait_for(lambda: process.poll() or expected in log.read_text()[seen:], expected)
        assert process.poll() is None, log.read_text()

    conf.write_text(good)
    with log.open("w") as output:
        process = subprocess.Popen(command, stdout=output, stderr=output)
    try:
        wait_for(lambda: catches(process, signal.SIGHUP), "the reconciler's handler")
        reload(good, "Reloaded the configuration")
        reload(f"{good}\n[broken", "was not reloaded")
        reload(f"{good}\n[DEFAULT]\ndebug = maybe\n", "was not reloaded")
        reload(f"{good}\n[vnf_scheduler]\nlease_timeout = 7\n", "vnf_scheduler.lease_timeout")
        assert " DEBUG " not in log.read_text()
        reload(f"{good}\n[DEFAULT]\ndebug = true\n", " DEBUG ")
        process.terminate()
        assert process.wait(60) == 0
        assert "Traceback" not in log.read_text()
    finally:
        process.kill()
        process.wait(60)
        conf.write_text(good)


def catches(process, number):
    caught = re.search(r"SigCgt:\s*(\w+)", Path(f"/proc/{process.pid}/status").read_text())
    return int(caught[1], 16) >> (number - 1) & 1


@pytest.mark.parametrize("phase", ["extra", "unstack"])
def test_the_computes_file_keeps_no_database_password(tmp_path, phase):
    devstack = DevStack(tmp_path, records_manage=True)
    devstack.run("post-config")
    # As DevStack's start_nova_compute does, between the two phases.
    shutil.copyfile(devstack.conf, devstack.cpu_conf)
    copied = read_ini(devstack.cpu_conf)
    assert list(copied.pop("vnf_scheduler")) == ["connection"]
    devstack.run(phase)
    assert read_ini(devstack.cpu_conf) == copied


def test_commands_that_pip_put_on_the_path_are_left_to_pip(tmp_path):
    devstack = DevStack(tmp_path, f"NOVA_BIN_DIR={tmp_path}/bin")
    (devstack.bin / "nova-vnf").write_text("pip's")
    devstack.run("install", "clean")
    assert [path.read_text() for path in devstack.bin.iterdir()] == ["pip's"]


def test_other_settings_survive(tmp_path):
    others = (
        "available_filters = their.filters\navailable_filters = more.filters\n"
        "weight_classes = their.weighers\n[quota]\nserver_group_members = -1\n"
    )
    devstack = DevStack(tmp_path, nova_conf=others, records_manage=True)
    before = devstack.settings()
    devstack.run("post-config")
    devstack.conf.write_text(devstack.conf.read_text().replace("ChainFilter", "ChainFilter, Late"))
    devstack.run("post-config")
    conf, _ = devstack.settings()
    assert conf["filter_scheduler"] == {
        "available_filters": [
            *("their.filters", "more.filters", "nova_vnf_scheduler.scheduler.all_filters")
        ],
        "enabled_filters": [f"{FILTERS},Late,VnfChainFilter"],
        "weight_classes": ["their.weighers,nova_vnf_scheduler.scheduler.all_weighers"],
    }
    assert conf["quota"] == before[0]["quota"]
    devstack.run("unstack")
    before[0]["filter_scheduler"]["enabled_filters"] = [f"{FILTERS},Late"]
    assert devstack.settings() == before


@pytest.mark.parametrize(
    ("localrc", "racks"),
    [
        ("", [HOSTS[:3], HOSTS[3:]]),
        ("NUMBER_FAKE_NOVA_COMPUTE=4 NOVA_VNF_RACKS=3", [HOSTS[:2], HOSTS[2:3], HOSTS[3:4]]),
        ("VIRT_DRIVER=libvirt", [["devstack"]]),
    ],
)
def test_the_generated_topology(tmp_path, localrc, racks):
    devstack = DevStack(tmp_path, localrc, records_manage=True)
    devstack.run("post-config")
    topology = read_topology(devstack.topology)
    assert [topology.children[rack] for rack in topology.children["core"]] == racks


def test_a_given_topology_and_unified_limits(tmp_path):
    localrc = "NOVA_VNF_TOPOLOGY=/given.yaml NOVA_USE_UNIFIED_LIMITS=True"
    devstack = DevStack(tmp_path, localrc, records_manage=True)
    devstack.run("post-config")
    *_, limit, sync, load = devstack.calls()
    assert limit.endswith("registered limit set --default-limit 100 limit-id")
    assert (sync, load) == ("manage db sync", "manage topology load /given.yaml")
    assert not devstack.topology.exists()


def test_a_bad_setting_stops_the_stack(tmp_path):
    devstack = DevStack(tmp_path, "NOVA_VNF_RACKS=two", records_manage=True)
    assert "NOVA_VNF_RACKS must be" in devstack.run("post-config", status=1)


@pytest.mark.parametrize(("status", "outcome"), [(1, 0), (2, 1)])
def test_only_a_failed_check_stops_the_stack(tmp_path, status, outcome):
    devstack = DevStack(tmp_path, records_manage=True)
    (tmp_path / "nova-vnf-manage").write_text(f"#!/bin/sh\nexit {status}\n")
    assert ("is not working" in devstack.run("test-config", status=outcome)) == bool(outcome)


def test_a_compute_node_is_left_alone(tmp_path):
    devstack = DevStack(tmp_path, "ENABLED_SERVICES=n-cpu", records_manage=True)
    before = devstack.settings()
    devstack.run("install", "post-config", "extra", "test-config", "unstack", "clean")
    assert (devstack.settings(), devstack.calls()) == (before, [])


def test_cleaning_what_was_never_stacked(tmp_path):
    devstack = DevStack(tmp_path)
    shutil.rmtree(tmp_path / "nova")
    devstack.run("unstack", "clean")
    assert not (tmp_path / "nova").exists()
