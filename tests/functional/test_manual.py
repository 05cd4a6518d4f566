"""The commands of the tutorial and of the task pages, as they are written."""

import pytest

from tests import manual
from tests.functional.chains import PAIR, Chain, assert_recount
from tests.functional.harness import body

pytestmark = pytest.mark.commands

TASKS = manual.DOCS / "tasks"
# Pages with commands for a wired sandbox, which tests/wired runs.
WIRED = {"steer-traffic"}
FOLLOWED = {
    *("boot-a-chain", "scale-a-chain", "patch-a-host", "recover-from-a-failure"),
    *("find-out-why-a-chain-was-refused", "import-my-fabric", "monitor"),
}


@pytest.fixture
def follow(cloud, tmp_path):
    def follow(name, user):
        assert name in FOLLOWED
        (folder := tmp_path / name).mkdir()
        manual.follow((TASKS / f"{name}.md").read_text(), cloud.sandbox, folder, user)

    return follow


@pytest.fixture
def running(cloud):
    """A chain on the host that the pages name."""
    chain = Chain(cloud, PAIR)
    assert {cloud.host(server) for server in chain.fill()} == {"host0000"}
    return chain


def test_every_task_with_commands_is_followed():
    names = {page.stem for page in TASKS.glob("*.md") if manual.steps(page.read_text())}
    assert names - WIRED == FOLLOWED


def test_the_tutorial(cloud, tmp_path):
    plain, _ = manual.split_at_wired(manual.DOCS / "tutorial.md")

    manual.follow(plain, cloud.sandbox, tmp_path)

    assert cloud.demo.servers() == []
    assert_recount(cloud)


def test_booting_and_scaling(cloud, follow):
    follow("boot-a-chain", "demo")
    follow("scale-a-chain", "demo")

    names = sorted(server["name"] for server in cloud.demo.servers(status="ACTIVE"))
    assert names == ["my-fw", "web-app-1", "web-fw-1"]
    [chain] = body(cloud.demo.get("/os-vnf-chains"))["chains"]
    assert chain["definition"]["app"]["count"] == 1


@pytest.mark.parametrize("name", ["patch-a-host", "recover-from-a-failure"])
def test_emptying_a_host(cloud, follow, running, name):
    follow(name, "admin")

    for server in running.roles:
        cloud.wait_for_migration(server, "completed", "done")
    assert "host0000" not in running.planned()
    assert_recount(cloud, running)


def test_the_python_example(cloud, tmp_path):
    page = (manual.DOCS / "reference/commands.md").read_text()
    [source] = [block.text for block in manual.blocks(page) if block.kind == "python"]
    (tmp_path / "example.py").write_text(source)

    manual.follow("```console\n$ python example.py\n```", cloud.sandbox, tmp_path)

    assert len(cloud.demo.servers(status="ACTIVE")) == 3


def test_pages_that_change_nothing(cloud, follow):
    for name in ("find-out-why-a-chain-was-refused", "import-my-fabric", "monitor"):
        follow(name, "admin")

    assert_recount(cloud)
