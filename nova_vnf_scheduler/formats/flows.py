"""The flows of `nova-vnf route`, and the pairs and instances of `nova-vnf assign`."""

from __future__ import annotations

import re
from collections.abc import Sequence
from fractions import Fraction

from nova_vnf_scheduler.formats import chain
from nova_vnf_scheduler.formats.document import Value
from nova_vnf_scheduler.formats.fields import Field, Record
from nova_vnf_scheduler.formats.graph import NodeNames, folded
from nova_vnf_scheduler.formats.numbers import quote
from nova_vnf_scheduler.formats.records import read_records
from nova_vnf_scheduler.formats.text import FilePath
from nova_vnf_scheduler.model.chain import Function
from nova_vnf_scheduler.model.load import describe
from nova_vnf_scheduler.model.sizing import MAX_RATE
from nova_vnf_scheduler.routing import assignment
from nova_vnf_scheduler.routing.assignment import Instance, Pair
from nova_vnf_scheduler.routing.network import Flow, function_of

MAX_FLOWS = 100_000
MAX_FUNCTIONS = 32
MAX_PAIRS = 500_000
MAX_INSTANCES = 1000
MAX_FLOWS_IN_PAIRS = 10**8

_ENDS = ("source", "destination")


def read_flows(path: FilePath, nodes: NodeNames) -> list[Flow]:
    optional = ("name", "functions", "reorder")
    records = read_records(path, "flows", (*_ENDS, "rate"), optional, MAX_FLOWS)
    return [_flow(record, nodes, number) for number, record in enumerate(records, start=1)]


def _flow(record: Record, nodes: NodeNames, number: int) -> Flow:
    reorder, rate = record.get("reorder", Field.flag, False), record["rate"].bandwidth()
    functions = _functions(record["functions"], reorder) if "functions" in record.given else ()
    peak = rate
    for function in functions:
        peak *= max(Fraction(1), function.ratio)
    if peak > MAX_RATE:
        raise record["functions"].error(f"they raise the rate past {describe(MAX_RATE)}")
    source, destination = (nodes.find(record[end]) for end in _ENDS)
    name = record.get("name", Field.text, f"flow {number}")
    return Flow(source, destination, rate, functions, reorder, name)


def _functions(field: Field, reorder: bool) -> Sequence[Function]:
    records: dict[str, Record] = {}
    for item in _as_list(field).items(MAX_FUNCTIONS):
        record = _as_mapping(item).record(("name", "ratio", "after"))
        records[chain.function_name(record, records)] = record
    functions = [
        function_of(
            name,
            record.get("ratio", lambda ratio: ratio.number(0, chain.MAX_RATIO), Fraction(1)),
            record.get("after", lambda after: after.texts(MAX_FUNCTIONS), ()),
        )
        for name, record in records.items()
    ]
    chain.check_after(functions, records, reorder=reorder)
    return functions


def _as_list(field: Field) -> Field:
    """Functions from their short form, such as "fw:0.8 ids" or "fw -> ids"."""
    if not isinstance(field.value.content, str):
        return field
    # A comma before a digit is left for the number's reader to refuse.
    words = re.split(r"(?:[ ;\u2192]|-*>|,(?![0-9]))+", re.sub(" *: *", ":", field.text()))
    items = [Value(word, field.value.line) for word in words if word]
    return Field(Value(items, field.value.line), field.source, field.key)


def _as_mapping(field: Field) -> Field:
    """A function from its short form, such as "fw:0.8"."""
    if not isinstance(field.value.content, str):
        return field
    name, _, ratio = field.text().partition(":")
    if re.fullmatch("[0-9.]+", name):
        raise field.error(f"{name} is not a name; a ratio follows a colon, as in fw:0.8")
    line = field.value.line
    content = {"name": Value(name, line), "ratio": Value(ratio or None, line)}
    return Field(Value(content, line), field.source, field.key)


def read_pairs(path: FilePath, nodes: NodeNames) -> list[Pair]:
    pairs, total = [], 0
    for record in read_records(path, "pairs", _ENDS, ("flows",), MAX_PAIRS):
        flows = record.get("flows", lambda field: field.integer(1, MAX_FLOWS_IN_PAIRS), 1)
        if (total := total + flows) > MAX_FLOWS_IN_PAIRS:
            raise record.field.error(f"past the limit of {MAX_FLOWS_IN_PAIRS} flows in all")
        pairs.append(Pair(nodes.find(record["source"]), nodes.find(record["destination"]), flows))
    return pairs


def read_instances(path: FilePath, nodes: NodeNames) -> dict[str, list[Instance]]:
    """By function, in the order in which the file first names each."""
    functions: dict[str, list[Instance]] = {}
    spellings: dict[str, str] = {}
    names = set()
    keys = ("function", "node"), ("name", "capacity")
    for record in read_records(path, "instances", *keys, MAX_INSTANCES):
        given = record["function"].text()
        function = spellings.setdefault(folded(given), given)
        own = functions.setdefault(function, [])
        if len(functions) > assignment.MAX_FUNCTIONS:
            raise record["function"].error(
                f"past the limit of {assignment.MAX_FUNCTIONS} functions"
            )
        name = record.get("name", Field.text, f"{function}-{len(own) + 1}")
        if name in names:
            raise record.field.error(f"there is already an instance named {quote(name)}")
        names.add(name)
        capacity = record.get("capacity", lambda field: field.integer(0, MAX_FLOWS_IN_PAIRS), None)
        own.append(Instance(name, nodes.find(record["node"]), capacity))
    return functions
