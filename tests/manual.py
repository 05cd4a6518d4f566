"""The manual's pages as tests read them, and a shell that follows their commands.

A `console` block is run: each line after `$ ` is a command, and must succeed unless it ends in
`# exits N`. The lines below it are some of what it prints, where `...` stands for any text. An
`sh` block needs more than a sandbox, so it is only parsed. A block is saved as a file if the line
before it ends with the file's name, as in "Save this as `shop.yaml`:".
"""

import os
import re
import shlex
import subprocess
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", ROOT / "devstack/README.md", *sorted(DOCS.rglob("*.md"))]
# Where the tutorial keeps its sandbox.
SANDBOX = "/tmp/cloud"

_BLOCK = re.compile(r"(?ms)(?:`([\w.-]+\.\w+)`:\n\n)?^```(\w*)\n(.*?)^```")
_END = "--- exit status"


class Block(NamedTuple):
    name: str
    kind: str
    text: str


class Step(NamedTuple):
    command: str
    shown: str

    @property
    def status(self):
        return int(found[1]) if (found := re.search(r"# exits (\d+)$", self.command)) else 0

    def check(self, status, printed):
        assert status == self.status, f"{self.command}\n{printed}"
        for line in self.shown.splitlines():
            pattern = ".*".join(map(re.escape, line.strip().split("...")))
            assert re.search(pattern, printed), f"{self.command}\nlacks {line!r}:\n{printed}"


def split_at_wired(page):
    """A page's text before, and from, its first section that starts a wired sandbox."""
    text = page.read_text()
    for section in re.split(r"(?m)^(?=## )", text):
        if any("--wired" in block.text for block in blocks(section)):
            start = text.index(section)
            return text[:start], text[start:]
    return text, ""


def blocks(text):
    return [Block(*found) for found in _BLOCK.findall(text)]


def steps(text):
    consoles = (block.text.replace("\\\n", "") for block in blocks(text) if block.kind == "console")
    examples = (each for console in consoles for each in re.split(r"(?m)^\$ ", console)[1:])
    return [Step(*example.split("\n", 1)) for example in examples]


def write_files(text, folder):
    """Give a folder the files that a page shows, and the examples that a clone has."""
    (folder / "etc").symlink_to(ROOT / "etc")
    files = {block.name: block.text for block in blocks(text) if block.name}
    files |= {s.command[4:]: s.shown for s in steps(text) if re.fullmatch(r"cat \S+", s.command)}
    for name, content in files.items():
        (folder / name).write_text(content)


def follow(text, sandbox, folder, user="demo", timeout=200):
    """Run a page's commands in one shell, from an empty folder, as a user of the sandbox."""
    write_files(text, folder)
    wanted = steps(text)
    assert wanted, "the page has no commands"
    script = [
        f". {shlex.quote(str(sandbox.openrc(user)))}",
        # The sandbox's Nova runs as whoever started it, and its nova.conf is not in /etc.
        'sudo() { [ "$1 $2" = "-u nova" ] && "${@:3}"; }',
        "nova-vnf-manage() { command nova-vnf-manage "
        f'--config-file {shlex.quote(str(sandbox.nova_conf))} "$@"; }}',
    ]
    for step in wanted:
        script += [
            step.command.replace(SANDBOX, shlex.quote(str(sandbox.directory))),
            f'status=$?; echo "{_END} $status"; [ $status = {step.status} ] || exit',
        ]
    done = subprocess.run(
        # It ends the shell's children too.
        ["timeout", str(timeout), "bash", "-c", "\n".join(script)],
        cwd=folder,
        # The clients' cache of entry points saves a second for each command.
        env=os.environ | {"HOME": str(folder), "XDG_CACHE_HOME": str(sandbox.directory / "cache")},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )
    results = re.findall(rf"(?s)(.*?){_END} (\d+)\n", done.stdout)
    for step, (printed, status) in zip(wanted, results, strict=False):
        step.check(int(status), printed)
    assert len(results) == len(wanted), f"{wanted[len(results)].command} hangs:\n{done.stdout}"
