"""Writes the manual's pages of options and policy rules from the code: tox -e genreference."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from oslo_config import cfg

from nova_vnf_scheduler import conf
from nova_vnf_scheduler.api import policy

FOLDER = Path(__file__).parents[1] / "docs/reference"

_OPTIONS = """\
# Options

These are in the `[vnf_scheduler]` section of `nova.conf`. Give nova-api, nova-scheduler and the
reconciler the same values, and restart them after a change. `tox -e genconfig` writes a sample.

{table}
"""

_POLICY = """\
# Policy

Override these rules in Nova's own policy file. The defaults are Nova's base rules.
`tox -e genpolicy` writes a sample.

{table}

On a large chain, `exact` and `milp` can keep an API worker busy for tens of seconds. Where tenants
have a high `server_group_members` quota, hold them to the configured strategy:

```yaml
"{strategy}": "rule:context_is_admin"
```
"""


def pages() -> dict[Path, str]:
    options = _table(
        ("Option", "Default", "Meaning"),
        ((f"`{each.name}`", f"`{each.default}`", _meaning(each)) for each in conf.OPTIONS),
    )
    rules = _table(
        ("Rule", "Default", "Allows one to"),
        ((f"`{r.name}`", f"`{r.check_str}`", r.description) for r in policy.list_rules()),
    )
    texts = {
        "options.md": _OPTIONS.format(table=options),
        "policy.md": _POLICY.format(table=rules, strategy=policy.STRATEGY),
    }
    note = "<!-- Written by tools/reference.py. -->\n"
    return {FOLDER / name: note + text for name, text in texts.items()}


def _meaning(option: cfg.Opt) -> str:
    sentences = [option.help]
    least, most = (getattr(option.type, bound, None) for bound in ("min", "max"))
    if choices := getattr(option.type, "choices", None):
        sentences.append(f"One of {', '.join(f'`{choice}`' for choice in choices)}.")
    elif most is not None:
        sentences.append(f"From {least:g} to {most:g}.")
    elif least not in (None, conf.NO_LIMIT):
        sentences.append(f"At least {least:g}.")
    if option.mutable:
        sentences.append("The reconciler rereads it on SIGHUP.")
    return " ".join(sentences)


def _table(titles: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    head, *body = (f"| {' | '.join(row)} |" for row in (titles, *rows))
    return "\n".join([head, "|---" * len(titles) + "|", *body])


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text, encoding="utf-8")
