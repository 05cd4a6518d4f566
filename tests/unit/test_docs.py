"""The docs' links lead somewhere, their files load, and their commands print what they show."""

import re
import shlex
from pathlib import Path

import pytest
import yaml

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.cli.main import main
from nova_vnf_scheduler.formats.chain import parse_chain
from nova_vnf_scheduler.formats.importers.job import Job
from nova_vnf_scheduler.formats.importers.table import import_table
from nova_vnf_scheduler.formats.topology import parse_topology
from nova_vnf_scheduler.planning import planner
from tests.unit.planning.cases import problem, tree

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", ROOT / "devstack/README.md", *sorted(ROOT.glob("docs/**/*.md"))]
OFFLINE = re.compile(r"nova-vnf (plan|route|assign|simulate fill|topology import --from (?!aggr))")


def blocks(page):
    """Each fenced block's language, the file name in the line before it if any, and its text."""
    pattern = r"(?ms)(?:`([\w./-]+\.\w+)`[^`\n]*\n\n)?^```(\w*)\n(.*?)^```"
    return [(kind, name, text) for name, kind, text in re.findall(pattern, page.read_text())]


def anchors(page):
    headings = re.findall(r"(?m)^#+ (.*)", page.read_text())
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_and_example_files(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"
    for kind, _, text in blocks(page):
        document = yaml.safe_load(text) if kind == "yaml" else None
        if isinstance(document, dict) and "switches" in document:
            assert parse_topology(text).hosts
        elif isinstance(document, dict) and {"ingress", "app"} & set(document):
            assert parse_chain(text).roles


def commands():
    for page in PAGES:
        files = {name: text for _, name, text in blocks(page) if name}
        for kind, _, text in blocks(page):
            for example in re.split(r"(?m)^\$ ", text.replace("\\\n", ""))[1:]:
                command, _, output = example.removeprefix("venv/bin/").partition("\n")
                if command.startswith("cat "):
                    files[command.removeprefix("cat ")] = output
                elif kind == "console" and OFFLINE.match(command):
                    yield pytest.param(command, output, files, id=f"{page.name}: {command[9:50]}")


@pytest.mark.parametrize(("command", "output", "files"), list(commands()))
def test_offline_commands(command, output, files, tmp_path, monkeypatch, capsys):
    if "--plot" in command:
        pytest.importorskip("matplotlib")
    (tmp_path / "etc").symlink_to(ROOT / "etc")
    for name, text in files.items():
        if "/" not in name:
            (tmp_path / name).write_text(text)
    monkeypatch.chdir(tmp_path)

    assert main(shlex.split(command.partition(" > ")[0], comments=True)[1:]) == 0

    printed = "".join(capsys.readouterr())
    assert [line for line in output.splitlines() if line.strip() not in printed] == []


def test_the_table_in_the_importers_page():
    table = next(text for kind, _, text in blocks(ROOT / "docs/importing.md") if kind == "csv")

    assert import_table(table, Job("table")).by_level[1] == ["east/R1", "west/R1"]


def test_the_strategy_in_the_planning_page():
    [source] = [text for kind, _, text in blocks(ROOT / "docs/planning.md") if kind == "python"]
    names = {}
    exec(source, names)
    chain = {"ingress": 600, "functions": [{"name": "fw", "capacity": 300}]}

    plan = planner.plan(problem(tree(p0r0=500), chain), names["OneHost"]())

    assert plan.placement == {"p0r1h0": (2,)}
    with pytest.raises(errors.DoesNotFit, match="1 slots short"):
        planner.plan(problem(tree(slots=1), chain | {"within": "host"}), names["OneHost"]())
