"""The example files in the docs."""

import re
from pathlib import Path

from nova_vnf_scheduler.formats.chain import parse_chain
from nova_vnf_scheduler.formats.importers.cables import import_cables
from nova_vnf_scheduler.formats.importers.job import Job
from nova_vnf_scheduler.formats.importers.table import import_table
from nova_vnf_scheduler.formats.topology import parse_topology, topology_yaml
from nova_vnf_scheduler.model import sizing


def examples(page):
    text = (Path(__file__).parents[3] / "docs" / page).read_text(encoding="utf-8")
    return re.findall(r"```(?:yaml|csv)\n(.*?)```", text, re.DOTALL)


def test_formats():
    topology, chain = examples("formats.md")
    assert len(parse_topology(topology).hosts) == 4
    assert sizing.size(parse_chain(chain)).members == {"fw": 2, "ids": 3, "app": 6}


def test_importing():
    table, cables, folded = examples("importing.md")
    assert import_table(table, Job("f")).by_level[1] == ["east/R1", "west/R1"]
    assert topology_yaml(import_cables(cables, Job("f"))) == folded
