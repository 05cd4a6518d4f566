"""An evaluation's charts in one picture, with 95% confidence intervals."""

from __future__ import annotations

import io
import math
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.simulation.evaluation import Chart, Evaluation, Result

KINDS = ("png", "svg", "pdf")
_MARKERS = "osD^v<>PX*"


def check(path: Path) -> None:
    """Fail before the runs, not after them."""
    try:
        import matplotlib  # noqa: F401
    except ImportError:
        raise errors.InvalidInput(
            "--plot needs matplotlib: install nova-vnf-scheduler[plot]"
        ) from None
    if _kind(path) not in KINDS:
        raise errors.InvalidInput(f"{path}: a plot's name must end in .{', .'.join(KINDS)}")
    if path.is_dir() or not (path.parent.is_dir() and os.access(path.parent, os.W_OK)):
        raise errors.InvalidInput(f"{path}: a file cannot be written there")


def _kind(path: Path) -> str:
    return path.suffix[1:].lower()


def save(evaluation: Evaluation, results: Sequence[Result], path: Path) -> None:
    import matplotlib
    from matplotlib.figure import Figure

    charts = [(chart, shown) for chart in evaluation.charts if (shown := _shown(chart, results))]
    if not charts:
        raise errors.InvalidInput(f"{path}: none of the chosen points is on a chart")
    columns = 2 if len(charts) == 4 else min(len(charts), 3)
    rows = math.ceil(len(charts) / columns)
    # A series keeps its look from chart to chart.
    names = dict.fromkeys(_series(chart, result) for chart, shown in charts for result in shown)
    looks = {name: number for number, name in enumerate(names)}
    picture = io.BytesIO()
    # Names from users' files are text, not TeX.
    with matplotlib.rc_context({"text.parse_math": False, "font.size": 9}):
        figure = Figure(figsize=(4 * columns, 3 * rows + 0.4), layout="constrained")
        legend: dict[str, Any] = {}
        for number, (chart, shown) in enumerate(charts, start=1):
            axes = figure.add_subplot(rows, columns, number)
            legend |= _draw(axes, chart, shown, looks)
            axes.set(title=chart.title, xlabel=chart.x_label or chart.x)
            axes.set_ylabel(evaluation.metrics[chart.metric].label, wrap=True)
            axes.set_axisbelow(True)
            axes.grid(axis="y", alpha=0.3)
        if legend.keys() - {""}:
            handles = list(legend.values())
            figure.legend(handles, list(legend), loc="outside upper center", ncols=3 * columns)
        figure.savefig(picture, format=_kind(path), dpi=90)
    try:
        path.write_bytes(picture.getvalue())
    except OSError as error:
        raise errors.InvalidInput(f"{path}: {error.strerror}") from None


def _shown(chart: Chart, results: Sequence[Result]) -> list[Result]:
    return [
        result
        for result in results
        if chart.metric in result.estimates
        and chart.x in result.point
        and chart.where.items() <= result.point.items()
    ]


def _series(chart: Chart, result: Result) -> str:
    return str(result.point.get(chart.series, ""))


def _draw(
    axes: Any, chart: Chart, shown: Sequence[Result], looks: Mapping[str, int]
) -> dict[str, Any]:
    names = list(dict.fromkeys(_series(chart, result) for result in shown))
    places = list(dict.fromkeys(result.point[chart.x] for result in shown))
    is_bars = isinstance(places[0], str) or len(places) == 1
    handles = {}
    for number, name in enumerate(names):
        own = [result for result in shown if _series(chart, result) == name]
        own.sort(key=lambda result: result.point[chart.x])
        xs = [result.point[chart.x] for result in own]
        means = [result.estimates[chart.metric].mean for result in own]
        margins = [result.estimates[chart.metric].margin or 0 for result in own]
        look = {"yerr": margins, "capsize": 2, "color": f"C{looks[name]}"}
        if is_bars:
            width = 0.8 / len(names)
            centres = [places.index(x) - 0.4 + width * (number + 0.5) for x in xs]
            handles[name] = axes.bar(centres, means, width, **look)
        else:
            marker = _MARKERS[looks[name] % len(_MARKERS)]
            handles[name] = axes.errorbar(xs, means, marker=marker, ms=4, lw=1.2, **look)
    if is_bars:
        if all(result.estimates[chart.metric].mean >= 0 for result in shown):
            axes.set_ylim(bottom=0)
        labels = list(map(str, places))
        slant = {"rotation": 25, "ha": "right"} if sum(map(len, labels)) > 36 else {}
        axes.set_xticks(range(len(labels)), labels, **slant)
    return handles
