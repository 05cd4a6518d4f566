"""An evaluation's results as a table, CSV or JSON."""

from __future__ import annotations

import csv
import io
import json
import textwrap
from collections.abc import Sequence
from typing import Any

from nova_vnf_scheduler.simulation.evaluation import Estimate, Evaluation, Result

_DIGITS = 6


def _columns(evaluation: Evaluation, results: Sequence[Result]) -> tuple[list[str], list[str]]:
    settings = dict.fromkeys(name for result in results for name in result.point)
    measured = {name for result in results for name in (*result.estimates, *result.words)}
    return list(settings), [name for name in evaluation.metrics if name in measured]


def as_table(evaluation: Evaluation, seeds: Sequence[int], results: Sequence[Result]) -> str:
    def cell(result: Result, name: str) -> str:
        estimate, digits = result.estimates.get(name), evaluation.metrics[name].digits
        if estimate is None:
            return result.words.get(name, "-")
        margin = "" if estimate.margin is None else f" ±{estimate.margin:.{digits}f}"
        return f"{estimate.mean:.{digits}f}{margin}"

    settings, metrics = _columns(evaluation, results)
    remarks = [
        textwrap.fill(f"{', '.join(map(str, result.point.values()))}: {text}", 100) + "\n"
        for result in results
        for name, text in result.words.items()
        if evaluation.metrics[name].is_remark
    ]
    metrics = [name for name in metrics if not evaluation.metrics[name].is_remark]
    rows = [[*settings, *metrics]]
    for result in results:
        rows.append([str(result.point.get(name, "-")) for name in settings])
        rows[-1] += [cell(result, name) for name in metrics]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    aligns = "<" * len(settings) + ">" * len(metrics)
    template = "  ".join(f"{{:{a}{width}}}" for a, width in zip(aligns, widths, strict=True))
    lines = [template.format(*row) for row in rows]
    legend = [f"{name}: {evaluation.metrics[name].label}" for name in metrics]
    if len(seeds) > 1:
        legend.append(f"Means of {len(seeds)} seeds, ± their 95% confidence intervals.")
    return "\n".join([textwrap.fill(evaluation.note, 100), "", *lines, "", *remarks, *legend])


def _summary(estimate: Estimate | None) -> tuple[float | None, float | None]:
    if estimate is None:
        return None, None
    margin = estimate.margin
    return round(estimate.mean, _DIGITS), margin and round(margin, _DIGITS)


def _as_text(cell: Any) -> Any:
    """A spreadsheet would run a name that looks like a formula."""
    is_risky = isinstance(cell, str) and cell.lstrip().startswith(tuple("=+-@"))
    return f"'{cell}" if is_risky else cell


def as_csv(evaluation: Evaluation, seeds: Sequence[int], results: Sequence[Result]) -> str:
    settings, metrics = _columns(evaluation, results)
    words = [name for name in metrics if any(name in result.words for result in results)]
    metrics = [name for name in metrics if name not in words]
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow([*settings, *(name + end for name in metrics for end in ("", "_ci95")), *words])
    for result in results:
        numbers = [number for name in metrics for number in _summary(result.estimates.get(name))]
        row = [*map(result.point.get, settings), *numbers, *map(result.words.get, words)]
        writer.writerow(map(_as_text, row))
    return text.getvalue().rstrip("\n")


def as_json(evaluation: Evaluation, seeds: Sequence[int], results: Sequence[Result]) -> str:
    def as_data(estimate: Estimate) -> Any:
        mean, margin = _summary(estimate)
        values = [round(value, _DIGITS) for value in estimate.values]
        return {"mean": mean, "ci95": margin, "values": values}

    data = {
        "note": evaluation.note,
        "seeds": list(seeds),
        "metrics": {name: metric.label for name, metric in evaluation.metrics.items()},
        "results": [
            {
                "point": r.point,
                "metrics": {n: as_data(e) for n, e in r.estimates.items()} | {**r.words},
            }
            for r in results
        ],
    }
    return json.dumps(data, indent=2)


FORMATS = {"text": as_table, "csv": as_csv, "json": as_json}
