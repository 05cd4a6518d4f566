"""A picture of the tree, with its members and link loads."""

from __future__ import annotations

import importlib.util
import io
import os
import warnings
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.cli.files import write_atomically
from nova_vnf_scheduler.cli.outline import Branch, Members, outline, utilisation
from nova_vnf_scheduler.model.fabric import Fabric
from nova_vnf_scheduler.model.load import IDLE, KBIT_PER_MBIT

FORMATS = ("png", "svg", "pdf")
MAX_LABEL = 26

# The axes' unit is the inch.
_COLUMN, _ROW, _BAR, _MEMBER, _HEAD, _LEGEND_ROW = 1.9, 0.4, 2.4, 0.2, 0.6, 0.19
_GREY, _INK = "#c4c4c4", "#444444"
# The highest utilisation of each class.
_LOADS = (
    (0.5, "#2b83ba", "up to 50%"),
    (0.8, "#e6b800", "up to 80%"),
    (1.0, "#f46d00", "up to 100%"),
    (float("inf"), "#c00000", "overdrawn"),
)
_LABEL_COLOURS = ("#332288", "#44aa99", "#aa4499", "#999933", "#88ccee", "#cc6677", "#117733")
_OTHERS = "#888888"


class DrawnChain(NamedTuple):
    name: str
    members: Iterable[tuple[str, str]]  # role and host


def check(path: str) -> str:
    """The file's format. Call it early, so that no work is done for a picture that cannot be."""
    extension = os.path.splitext(path)[1].lower().removeprefix(".")
    if extension not in FORMATS:
        endings = ", ".join(f".{each}" for each in FORMATS)
        raise errors.InvalidInput(f"{path}: a picture's name must end in one of {endings}")
    if not importlib.util.find_spec("matplotlib"):
        raise errors.InvalidInput(
            "A picture needs matplotlib. Install this project with its plot extra."
        )
    return extension


def draw(path: str, fabric: Fabric, chains: Sequence[DrawnChain]) -> None:
    """Members are coloured by role for one chain, and by chain for several."""
    extension = check(path)
    import matplotlib

    members: dict[str, Counter[str]] = defaultdict(Counter)
    labels: Counter[str] = Counter()
    for chain in chains:
        for role, host in chain.members:
            label = role if len(chains) == 1 else chain.name
            members[host][label] += 1
            labels[label] += 1
    subject = _short(chains[0].name) if len(chains) == 1 else _count(len(chains), "chain")
    picture = io.BytesIO()
    # Names are users' text, not TeX, and a letter that the font lacks is no reason to complain.
    style = {"text.parse_math": False, "text.usetex": False, "font.size": 8}
    with matplotlib.rc_context(style), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure = _Picture(fabric, members, labels, subject).figure
        figure.savefig(picture, format=extension, dpi=110, bbox_inches="tight")
    write_atomically(path, picture.getvalue())


class _Picture:
    """The root is on the left. Each link is a line, with its name above and its load below."""

    def __init__(
        self, fabric: Fabric, members: Members, labels: Counter[str], subject: str
    ) -> None:
        from matplotlib.figure import Figure

        self._fabric = fabric
        root = outline(fabric, members)
        rows = list(root.rows())
        self._next_row = 0
        self._right = _columns(root) * _COLUMN
        most = max(1, *(row.members.total() for row in rows))
        self._member_width = min(_MEMBER, _BAR / most)
        commonest = dict(labels.most_common(len(_LABEL_COLOURS)))
        coloured = [label for label in labels if label in commonest]
        self._colours = dict(zip(coloured, _LABEL_COLOURS, strict=False))

        width = self._right + most * self._member_width + 0.6
        height = len(rows) * _ROW + _HEAD
        self.figure = Figure(figsize=(width, height))
        self._axes = self.figure.add_axes((0, 0, 1, 1), xlim=(0, width))
        self._axes.set_ylim(height - _HEAD - _ROW / 4, -_HEAD - _ROW / 4)
        self._axes.set_axis_off()
        title = f"{subject}: {_count(root.members.total(), 'member')}"
        title += f" on {len(members):,} of {_count(root.hosts, 'host')}"
        self._axes.text(0, -_HEAD, title, size=11, weight="bold", va="center")
        self._draw_branch(root, 0)
        self._draw_legends(width, has_others=len(labels) > len(coloured))

    def _draw_branch(self, branch: Branch, left: float) -> float:
        """Returns the height at which it is drawn."""
        if branch.children:
            right = left + _COLUMN
            heights = [self._draw_branch(child, right) for child in branch.children]
            self._axes.plot([right, right], [heights[0], heights[-1]], color=_GREY, lw=1, zorder=1)
            y = (heights[0] + heights[-1]) / 2
        else:
            right, y = self._right, self._next_row * _ROW
            self._next_row += 1
            self._draw_members(branch.members, y)
        self._draw_link(branch, left, right, y)
        return y

    def _draw_link(self, branch: Branch, left: float, right: float, y: float) -> None:
        link, below = branch.nodes[0], branch.below
        if len(branch.nodes) > 1:
            name = f"{len(branch.nodes):,} more"
            note, share, is_idle = _summary(branch), branch.fullest, branch.is_idle
        else:
            name, share = _short(link), utilisation(self._fabric, link)
            note, is_idle = _load(self._fabric, link), not self._fabric.reserved.get(link)
        if below and not branch.children:
            inside = left + _COLUMN
            self._line(inside, right, y, below.fullest, is_idle=below.is_idle, is_folded=True)
            self._axes.text(inside + 0.06, y + 0.05, _summary(below), va="top", size=7, c=_INK)
            right = inside
        self._line(left, right, y, share, is_idle=is_idle, is_folded=len(branch.nodes) > 1)
        self._axes.text(left + 0.06, y - 0.03, name, va="bottom", weight="bold", c=_INK)
        self._axes.text(left + 0.06, y + 0.05, note, va="top", size=7, c=_INK)

    def _line(
        self, left: float, right: float, y: float, share: float, *, is_idle: bool, is_folded: bool
    ) -> None:
        colour = _GREY if is_idle else next(colour for most, colour, _ in _LOADS if share <= most)
        style: dict[str, Any] = {"ls": ":" if is_folded else "-", "lw": 1 if is_idle else 3}
        self._axes.plot([left, right], [y, y], color=colour, solid_capstyle="butt", **style)

    def _draw_members(self, members: Counter[str], y: float) -> None:
        counts = {colour: members[label] for label, colour in self._colours.items()}
        counts[_OTHERS] = members.total() - sum(counts.values())
        if self._member_width >= _MEMBER / 3:
            blocks = [(colour, 1) for colour, count in counts.items() for _ in range(count)]
        else:
            blocks = [(colour, count) for colour, count in counts.items() if count]
        left = self._right + 0.08
        for colour, count in blocks:
            width = count * self._member_width
            self._axes.barh(y, width, _MEMBER, left, color=colour, edgecolor="white", lw=0.6)
            left += width
        if members:
            self._axes.text(left + 0.05, y, f"{members.total():,}", va="center", c=_INK)

    def _draw_legends(self, left: float, *, has_others: bool) -> None:
        from matplotlib.lines import Line2D
        from matplotlib.patches import Patch

        links = [("idle", Line2D([], [], color=_GREY, lw=1))]
        links += [(label, Line2D([], [], color=colour, lw=3)) for _, colour, label in _LOADS]
        members = [(_short(label), Patch(color=colour)) for label, colour in self._colours.items()]
        members += [("others", Patch(color=_OTHERS))] if has_others else []
        top = -_ROW / 2
        for title, entries in (("Members", members), ("Link reserved", links)):
            if not entries:
                continue
            self.figure.legend(
                [handle for _, handle in entries],
                # Matplotlib leaves out a label that starts with an underscore.
                [f" {label}" for label, _ in entries],
                title=title,
                alignment="left",
                frameon=False,
                loc="upper left",
                bbox_to_anchor=(left, top),
                bbox_transform=self._axes.transData,
            )
            top += (len(entries) + 2) * _LEGEND_ROW


def _columns(branch: Branch) -> int:
    if branch.children:
        return 1 + max(map(_columns, branch.children))
    # A switch that is not unfolded takes one more, for what lies below it.
    return 2 if branch.below else 1


def _load(fabric: Fabric, link: str) -> str:
    capacity = fabric.topology.nodes[link].capacity
    joint, limit = (",", "unlimited") if capacity is None else (" of", _rate(capacity))
    up, down = fabric.reserved.get(link, IDLE).peak
    return f"↑{_rate(up)} ↓{_rate(down)}{joint} {limit}" if up or down else limit


def _summary(branch: Branch) -> str:
    load = "idle" if branch.is_idle else f"fullest link {branch.fullest:.0%}"
    return f"{_count(branch.hosts, 'host')}, {load}"


def _rate(kbit: int) -> str:
    for power, unit in ((3, "T"), (2, "G"), (1, "M")):
        if kbit >= KBIT_PER_MBIT**power:
            return f"{kbit / KBIT_PER_MBIT**power:.4g}{unit}"
    return f"{kbit}k" if kbit else "0"


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def _short(name: str) -> str:
    """Names often differ only at the end, so the middle goes."""
    name = "".join(letter if letter.isprintable() else " " for letter in name)
    half = MAX_LABEL // 2
    return name if len(name) <= MAX_LABEL else f"{name[:half]}…{name[1 - half :]}"
