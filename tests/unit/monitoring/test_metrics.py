import os

import pytest
from prometheus_client.parser import text_string_to_metric_families

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.cli.files import write_atomically
from nova_vnf_scheduler.cli.management.metrics import exposition
from nova_vnf_scheduler.cli.management.state import State
from nova_vnf_scheduler.formats.topology import parse_topology
from nova_vnf_scheduler.model.fabric import Fabric
from nova_vnf_scheduler.model.load import DailyLoad, Load

ODD = 'a"} 1 \\n é'


def test_links_are_in_bits_at_their_busiest_hour_whatever_their_names():
    topology = parse_topology(
        {"switches": {"top": {}}, "hosts": {ODD: {"parent": "top", "uplink": "1G"}}}
    )
    day = DailyLoad.of([Load(300_000, 0)] * 23 + [Load(1, 1_200_000)])
    text = exposition(State(Fabric(topology, {ODD: day}), [], None)).decode()
    found = {
        (sample.name.removeprefix("nova_vnf_"), *sorted(sample.labels.values())): sample.value
        for family in text_string_to_metric_families(text)
        for sample in family.samples
    }
    assert {key: value for key, value in found.items() if value} == {
        ("link_capacity_bits_per_second", ODD, "host"): 1e9,
        ("link_reserved_bits_per_second", ODD, "host", "up"): 3e8,
        ("link_reserved_bits_per_second", ODD, "down", "host"): 1.2e9,
        ("link_overdraft_bits_per_second", ODD, "host"): 2e8,
        ("overdrawn_links",): 1,
    }
    assert found["chains", "ACTIVE"] == found["reconciled_timestamp_seconds",] == 0


def test_a_file_keeps_its_mode_and_a_link_its_target(tmp_path):
    target, link = tmp_path / "target", tmp_path / "link"
    target.touch(0o640)
    link.symlink_to(target)
    write_atomically(str(link), b"new")
    assert (target.read_bytes(), target.stat().st_mode & 0o777) == (b"new", 0o640)


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def fail(*paths):
        raise OSError(28, "No space left on device")

    (tmp_path / "file").write_text("old")
    monkeypatch.setattr(os, "replace", fail)
    with pytest.raises(errors.InvalidInput, match="No space left"):
        write_atomically(str(tmp_path / "file"), b"new")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
