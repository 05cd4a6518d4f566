"""The manual's links lead somewhere, its files load, and its commands print what it shows."""

import re
import shlex
from importlib import metadata

import pytest
import yaml

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.cli import main, manage
from nova_vnf_scheduler.formats import chain as chain_format
from nova_vnf_scheduler.formats.topology import parse_topology
from nova_vnf_scheduler.planning import planner
from tests import manual
from tests.manual import DOCS, PAGES, ROOT
from tests.unit.planning.cases import problem, tree
from tools import reference

OFFLINE = re.compile(r"nova-vnf (plan|route|assign|simulate fill|topology import --from (?!aggr))")
OURS = re.compile(r"(nova-vnf(?:-manage)?|openstack (?:server chain|fabric)) ([^|>)\n]+)")

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


def links(page):
    """The file and the anchor of each."""
    found = re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text())
    return [((page.parent / path).resolve() if path else page, anchor) for path, anchor in found]


def anchors(page):
    headings = re.findall(r"(?m)^#+ (.*)", page.read_text())
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@each_page
def test_links_and_example_files(page):
    for target, anchor in links(page):
        assert target.exists(), target
        assert not anchor or anchor in anchors(target), f"{target}#{anchor}"
    for _, kind, text in manual.blocks(page.read_text()):
        document = yaml.safe_load(text) if kind == "yaml" else None
        if isinstance(document, dict) and "switches" in document:
            assert parse_topology(text).hosts
        elif isinstance(document, dict) and {"ingress", "app"} & set(document):
            assert chain_format.parse_chain(text).roles


def test_the_readme_leads_to_every_page():
    assert set(PAGES[1:]) - {target for target, _ in links(ROOT / "README.md")} == set()


def test_pages_that_the_code_names_exist():
    sources = [*ROOT.glob("nova_vnf_scheduler/**/*.py"), *ROOT.glob("tests/**/*.py")]
    named = {name for each in sources for name in re.findall(r"docs/[\w/-]+\.md", each.read_text())}
    assert {name for name in named if not (ROOT / name).exists()} == set()


def test_the_generated_pages_are_current():
    for path, text in reference.pages().items():
        assert path.read_text() == text, "run tox -e genreference"


def test_every_chain_key_is_described():
    cells = re.findall(r"(?m)^\| (`.*?) \|", (DOCS / "reference/formats.md").read_text())
    keys = {*chain_format._CHAIN_KEYS, *chain_format._FUNCTION_KEYS, *chain_format._APP_KEYS}
    assert keys - set(re.findall(r"`(\w+)`", " ".join(cells))) == {"functions", "app"}


def shell_lines():
    texts = (block for page in PAGES for block in manual.blocks(page.read_text()))
    scripts = [block.text.replace("\\\n", "") for block in texts if block.kind == "sh"]
    return sorted({found for script in scripts for found in OURS.findall(script)})


@pytest.mark.parametrize(("program", "arguments"), shell_lines())
def test_commands_that_no_test_runs_are_well_formed(program, arguments, monkeypatch):
    words = shlex.split(f"{program} {arguments}", comments=True)
    if words[0] == "openstack":
        commands = metadata.entry_points(group="openstack.vnf.v1")
        [command] = [each for each in commands if "_".join(words[1:]).startswith(each.name)]
        parser = command.load()(None, None).get_parser(program)
        assert parser.parse_args(words[2 + command.name.count("_") :])
    else:
        module = main if program == "nova-vnf" else manage
        monkeypatch.setattr(module, "exit_status", lambda *_: "parsed")
        assert module.main(words[1:]) == "parsed"


def offline_steps():
    for page in PAGES:
        for step in manual.steps(page.read_text()):
            if OFFLINE.match(step.command):
                yield pytest.param(page, step, id=f"{page.name}: {step.command[9:50]}")


@pytest.mark.parametrize(("page", "step"), list(offline_steps()))
def test_offline_commands(page, step, tmp_path, monkeypatch, capsys):
    manual.write_files(page.read_text(), tmp_path)
    monkeypatch.chdir(tmp_path)

    status = main.main(shlex.split(step.command.partition(" > ")[0], comments=True)[1:])

    step.check(status, "".join(capsys.readouterr()))


def test_the_strategy_in_the_planning_page():
    blocks = manual.blocks((DOCS / "reference/planning.md").read_text())
    [source] = [block.text for block in blocks if block.kind == "python"]
    names = {}
    exec(source, names)
    chain = {"ingress": 600, "functions": [{"name": "fw", "capacity": 300}]}

    plan = planner.plan(problem(tree(p0r0=500), chain), names["OneHost"]())

    assert plan.placement == {"p0r1h0": (2,)}
    with pytest.raises(errors.DoesNotFit, match="1 slots short"):
        planner.plan(problem(tree(slots=1), chain | {"within": "host"}), names["OneHost"]())
