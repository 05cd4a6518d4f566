"""nova-vnf assign: give pairs of nodes their instances, at the least energy (LB-MAP)."""

from __future__ import annotations

import argparse
import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from nova_vnf_scheduler.cli.route import add_graph_arguments, graph_of
from nova_vnf_scheduler.formats.flows import read_instances, read_pairs
from nova_vnf_scheduler.formats.graph import NodeNames
from nova_vnf_scheduler.routing import transport
from nova_vnf_scheduler.routing.assignment import Assignment, Instance, Pair, assign, capacities_of
from nova_vnf_scheduler.routing.energy import MODELS, Energy


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_graph_arguments(parser)
    parser.add_argument("--pairs", required=True, metavar="FILE", help="YAML, JSON or CSV")
    parser.add_argument("--instances", required=True, metavar="FILE", help="YAML, JSON or CSV")
    parser.add_argument(
        "--method",
        choices=transport.METHODS,
        default=transport.OPTIMAL,
        help="minimum-cost flow (the default), or one of the greedy heuristics",
    )
    parser.add_argument(
        "--energy",
        choices=MODELS,
        default="uniform",
        help="uniform (the default) charges 1 for each switch; skewed 1, 5 and 10 by its tier",
    )
    parser.add_argument("-f", "--format", choices=("text", "json"), default="text")
    parser.epilog = (
        "Exits 0 when all pairs are assigned, 1 when they cannot be, and 2 on bad input."
    )


def run(args: argparse.Namespace) -> int:
    graph = graph_of(args)
    energy, nodes = Energy(graph, args.energy), NodeNames(graph)
    functions = read_instances(args.instances, nodes)
    pairs = read_pairs(args.pairs, nodes)
    data = _as_data(assign(energy, pairs, functions, args.method), pairs, functions)
    print(json.dumps(data, indent=2) if args.format == "json" else _as_text(data))
    return 0


def _as_data(
    found: Assignment, pairs: Sequence[Pair], functions: Mapping[str, Sequence[Instance]]
) -> dict[str, Any]:
    instances = [
        {"name": each.name, "function": name, "node": each.node, "flows": int(n), "capacity": most}
        for (name, own), chosen in zip(functions.items(), found.instances, strict=True)
        for each, n, most in zip(
            own,
            np.bincount(chosen, found.flows, len(own)),
            capacities_of(own, int(found.flows.sum())),
            strict=True,
        )
    ]
    columns = (found.pairs, found.flows, found.instances.T, found.energies)
    assignments = [
        {
            "source": pairs[pair].source,
            "destination": pairs[pair].destination,
            "flows": flows,
            "instances": [own[n].name for own, n in zip(functions.values(), way, strict=True)],
            "energy": flows * energy,
        }
        for pair, flows, way, energy in zip(*(column.tolist() for column in columns), strict=True)
    ]
    return {
        "energy": found.energy,
        "optimal": found.optimal,
        "lower_bound": found.lower_bound,
        "instances": instances,
        "assignments": assignments,
    }


def _as_text(data: Mapping[str, Any]) -> str:
    quality = "optimal" if data["optimal"] else f"heuristic; none is below {data['lower_bound']}"
    tables = [_table(data["assignments"]), _table(data["instances"])]
    return "\n\n".join([*tables, f"Energy {data['energy']}: {quality}."])


def _table(records: Sequence[Mapping[str, Any]]) -> str:
    rows = [list(records[0])]
    rows += [[", ".join(v) if isinstance(v, list) else str(v) for v in r.values()] for r in records]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
