"""nova-vnf bench: measure speed, memory and quality, as ratios within one run."""

from __future__ import annotations

import argparse
import importlib
import json
from typing import Any

from nova_vnf_scheduler.cli.arguments import between

# Each names a module with measure(**options) -> JSON data and describe(data) -> text. One that
# checks a promise has has_failed(data) too.
BENCHMARKS = {
    "assign": ("simulation.benchmarks.assign", "LB-MAP on 50,000 pairs, and against networkx"),
    "packets": (
        "simulation.benchmarks.packets.bench",
        "real packets against reservations, limits, marks and routes; needs root",
    ),
    "import": ("simulation.benchmarks.importing", "a cable list, and one of a tenth the hosts"),
    "scheduler": (
        "simulation.benchmarks.scheduler.bench",
        "boots, admission, reconciling and a drain against stock Nova",
    ),
    "stress": ("simulation.benchmarks.stress.bench", "race, kill and freeze 8 writers of a ledger"),
    "planner": ("simulation.benchmarks.planning", "auto against milp, and on ten times the hosts"),
}


OPTIONS: dict[str, dict[str, dict[str, Any]]] = {
    "packets": {
        "seconds": {"type": between(2, 60), "default": 5, "help": "of each run against limits"},
        "only": {"choices": ("limits", "steering"), "help": "one half of the benchmark"},
    },
    "import": {
        "hosts": {"type": between(100, 200_000), "default": 100_000},
        "rounds": {"type": between(1, 20), "default": 3},
    },
    "scheduler": {
        "hosts": {"type": between(40, 20_000), "default": 1000},
        "rounds": {"type": between(1, 40), "default": 20},
        "untracked": {
            "action": "store_true",
            "help": "with track_instance_changes off, as in clouds whose cells are isolated",
        },
        "pinned": {"action": "store_true", "help": "with pinned CPUs, on hosts of two NUMA cells"},
    },
    "stress": {
        "requests": {"type": between(1, 100_000), "default": 2000, "help": "chains to ask for"},
        "seed": {"type": int, "default": 1},
        "database": {
            "metavar": "URL",
            "help": "a MariaDB server on which to make a scratch database (default: SQLite)",
        },
        "galera": {
            "action": "store_true",
            "help": "start three Galera nodes on loopback, and kill, cut off and delay them too",
        },
    },
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    benchmarks = parser.add_subparsers(required=True, metavar="BENCHMARK")
    for name, (module, summary) in BENCHMARKS.items():
        benchmark = benchmarks.add_parser(name, help=summary, description=summary)
        benchmark.add_argument("-f", "--format", choices=("text", "json"), default="text")
        for option, settings in OPTIONS.get(name, {}).items():
            benchmark.add_argument(f"--{option}", **settings)
        benchmark.set_defaults(module=f"nova_vnf_scheduler.{module}", benchmark=name)


def run(args: argparse.Namespace) -> int:
    module = importlib.import_module(args.module)
    results = module.measure(**{key: vars(args)[key] for key in OPTIONS.get(args.benchmark, ())})
    print(json.dumps(results, indent=2) if args.format == "json" else module.describe(results))
    return int(hasattr(module, "has_failed") and module.has_failed(results))
