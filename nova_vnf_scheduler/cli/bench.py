"""nova-vnf bench: measure speed, memory and quality, as ratios within one run."""

from __future__ import annotations

import argparse
import importlib
import json

# Each names a module with measure() -> JSON data and describe(data) -> text.
BENCHMARKS = {
    "planner": ("simulation.bench_planner", "auto against milp, and on ten times the hosts"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    benchmarks = parser.add_subparsers(required=True, metavar="BENCHMARK")
    for name, (module, summary) in BENCHMARKS.items():
        benchmark = benchmarks.add_parser(name, help=summary, description=summary)
        benchmark.add_argument("-f", "--format", choices=("text", "json"), default="text")
        benchmark.set_defaults(module=f"nova_vnf_scheduler.{module}")


def run(args: argparse.Namespace) -> int:
    module = importlib.import_module(args.module)
    results = module.measure()
    print(json.dumps(results, indent=2) if args.format == "json" else module.describe(results))
    return 0
