"""nova-vnf simulate: run an evaluation on the scheduler's own planner."""

from __future__ import annotations

import argparse
import dataclasses
import importlib
import os
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.cli.arguments import between
from nova_vnf_scheduler.formats.numbers import quote
from nova_vnf_scheduler.simulation import evaluation, plot, report
from nova_vnf_scheduler.simulation.evaluation import Point

# Each names a module in `simulation` with evaluation(args) -> Evaluation, which heeds
# `args.small`, and with add_arguments(parser) if it has options of its own.
EVALUATIONS: dict[str, tuple[str, str]] = {
    "fill": ("fill", "how many more of your chains fit your topology, and which link fills first"),
    "emb": ("papers.emb", "the EMB paper: tenants accepted, and the use of slots and links"),
    "preplanned": ("papers.preplanned", "the preplanned paper: bandwidth refused and slot use"),
    "optimum": ("papers.optimum", "the preplanned paper: the heuristics' cost against milp"),
    "migration": ("papers.migration", "the preplanned paper: migrations when traffic doubles"),
    "periods": ("papers.periods", "how much more bandwidth fits with daily periods"),
    "lb-map": ("papers.lb_map", "the LB-MAP paper: its heuristics against minimum-cost flow"),
    "tapim": ("papers.tapim", "the TAPIM paper: placement, order and routing"),
    "trace": ("papers.trace", "replay Azure's VM arrivals, with synthetic chains"),
}
MAX_SEEDS = 10_000
MAX_JOBS = 1024


def add_arguments(parser: argparse.ArgumentParser) -> None:
    evaluations = parser.add_subparsers(required=True, metavar="NAME")
    for name, (module_name, summary) in EVALUATIONS.items():
        module = importlib.import_module(f"nova_vnf_scheduler.simulation.{module_name}")
        command = evaluations.add_parser(name, help=summary, description=summary)
        command.set_defaults(evaluation=module.evaluation)
        if hasattr(module, "add_arguments"):
            module.add_arguments(command)
        _add_common_arguments(command)


def _add_common_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--small", action="store_true", help="a quick run at a small size")
    parser.add_argument(
        "--only",
        action="append",
        default=[],
        metavar="SETTING=VALUE[,...]",
        help="run only these rows of the table, as in strategy=auto,emb; may be repeated",
    )
    parser.add_argument(
        "--seeds",
        type=between(1, MAX_SEEDS),
        metavar="N",
        help="run each row with the seeds 1 to N (default: the evaluation's own number)",
    )
    parser.add_argument(
        "--jobs",
        type=between(1, MAX_JOBS),
        metavar="N",
        help="processes to use (default: all cores)",
    )
    parser.add_argument("-f", "--format", choices=report.FORMATS, default="text")
    parser.add_argument(
        "--plot", type=Path, metavar="FILE", help="also draw charts, as PNG, SVG or PDF"
    )


def run(args: argparse.Namespace) -> int:
    if args.plot:
        plot.check(args.plot)
    chosen = args.evaluation(args)
    chosen = dataclasses.replace(chosen, points=_selected(chosen.points, args.only))
    seeds = range(1, 1 + (args.seeds or chosen.seeds))
    if args.format == "csv":
        print(chosen.note, file=sys.stderr)
    results = evaluation.run(chosen, seeds, args.jobs or _cores(), _progress())
    print(report.FORMATS[args.format](chosen, seeds, results))
    if args.plot:
        plot.save(chosen, results, args.plot)
    return 0


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _selected(points: Sequence[Point], filters: Sequence[str]) -> Sequence[Point]:
    selected = points
    for text in filters:
        name, _, values = (part.strip() for part in text.partition("="))
        known = dict.fromkeys(str(point[name]) for point in points if name in point)
        if not known:
            names = ", ".join(dict.fromkeys(name for point in points for name in point))
            raise errors.InvalidInput(f"--only: {quote(name)} is not one of {names}")
        wanted = [value.strip() for value in values.split(",")]
        for value in wanted:
            if value not in known:
                cause = f"{quote(value)} is not one of {', '.join(known)}"
                raise errors.InvalidInput(f"--only {name}: {cause}")
        selected = [point for point in selected if str(point.get(name)) in wanted]
    if not selected:
        raise errors.InvalidInput("--only: no row has all of these values")
    return selected


def _progress() -> Callable[[int, int], None]:
    start = time.monotonic()

    def show(done: int, runs: int) -> None:
        line = f"{done} of {runs} runs done in {time.monotonic() - start:.0f} s"
        if sys.stderr.isatty():
            print(f"\r{line}", end="\n" if done == runs else "", file=sys.stderr, flush=True)
        elif 20 * done // runs > 20 * (done - 1) // runs:
            print(line, file=sys.stderr, flush=True)

    return show
