"""The mistakes that one can make in following docs/tasks/install.md."""

import re
from pathlib import Path

import pytest
from oslo_config import cfg
from oslo_upgradecheck.upgradecheck import Code

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.cli.management import wiring

ROOT = Path(__file__).parents[3]
CONF = re.search(
    r"```ini\n(\[filter_scheduler\].*?)```", (ROOT / "docs/tasks/install.md").read_text(), re.S
)[1]
PASTE = (ROOT / "etc/api-paste.snippet.ini").read_text()


@pytest.fixture
def read(tmp_path):
    scheduler = pytest.importorskip("nova.conf.scheduler")
    wsgi = pytest.importorskip("nova.conf.wsgi")

    def read(nova_conf=CONF, paste=PASTE):
        (tmp_path / "nova.conf").write_text(nova_conf)
        (tmp_path / "api-paste.ini").write_text(paste)
        conf = cfg.ConfigOpts()
        scheduler.register_opts(conf)
        wsgi.register_opts(conf)
        conf([f"--config-file={tmp_path}/nova.conf"])
        return conf

    return read


def test_the_documented_settings_pass(read):
    for check in (wiring.check_filter, wiring.check_weigher, wiring.check_paste):
        assert check(read()).code == Code.SUCCESS


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (",VnfChainFilter", "", "Add VnfChainFilter to the end"),
        (",VnfChainFilter", ",VnfChainFilter,SameHostFilter", "followed by SameHostFilter"),
        (",VnfChainFilter", ",VnfChainFilter,VnfChainFilter", "must be last"),
        ("available_filters = nova_vnf", "#", "Add a line available_filters"),
        ("available_filters = nova.", "#", "cannot find ComputeFilter"),
    ],
)
def test_a_wrong_filter_fails(read, old, new, cause):
    result = wiring.check_filter(read(CONF.replace(old, new)))
    assert result.code == Code.FAILURE
    assert cause in result.details


def test_two_paths_on_one_line_are_named(read):
    conf = read(CONF.replace("\navailable_filters = nova_vnf", ",nova_vnf"))
    with pytest.raises(errors.InvalidInput, match=r"cannot load \S+all_filters,nova_vnf"):
        wiring.check_filter(conf)


@pytest.mark.parametrize(
    ("dropped", "cause"),
    [
        (",nova_vnf_scheduler.scheduler.all_weighers", "soft group policies ignore racks"),
        ("nova.scheduler.weights.all_weighers,", "Nova's own weighers are off"),
    ],
)
def test_a_missing_weigher_warns(read, dropped, cause):
    result = wiring.check_weigher(read(CONF.replace(dropped, "")))
    assert result.code == Code.WARNING
    assert cause in result.details


@pytest.mark.parametrize(
    ("old", "new", "code", "cause"),
    [
        ("vnf_chain", "my_name", Code.SUCCESS, "api-paste.ini"),
        ("vnf_chain legacy", "legacy", Code.WARNING, "legacy_v2_compatible]"),
        ("vnf_chain osapi", "osapi", Code.FAILURE, "[composite:openstack_compute_api_v21]"),
        ("keystonecontext vnf_chain", "vnf_chain keystonecontext", Code.FAILURE, "after keystonec"),
        ("vnf_chain osapi", "vnf_chain vnf_chain osapi", Code.FAILURE, "once"),
        ("api:filter_factory", "api:factory", Code.FAILURE, "has no filter"),
        ("[filter:vnf_chain]", "vnf_chain", Code.FAILURE, "cannot be read"),
    ],
)
def test_the_paste_filter(read, old, new, code, cause):
    result = wiring.check_paste(read(paste=PASTE.replace(old, new)))
    assert result.code == code
    assert cause in result.details


def test_a_host_without_the_paste_file_is_not_judged(read):
    result = wiring.check_paste(read(f"{CONF}[wsgi]\napi_paste_config = absent.ini\n"))
    assert (result.code, result.details[:11]) == (Code.WARNING, "Not checked")
