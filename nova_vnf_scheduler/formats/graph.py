"""A network for `route` and `assign`: a topology file, GraphML, GML or node-link JSON."""

from __future__ import annotations

import contextlib
import math
import re
import unicodedata
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeVar

import networkx as nx

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.formats import document, topology
from nova_vnf_scheduler.formats.fields import Field, Record, suggestion
from nova_vnf_scheduler.formats.numbers import parse_bandwidth, quote
from nova_vnf_scheduler.formats.text import FilePath, read_text, source_name
from nova_vnf_scheduler.routing import graphs

MAX_BYTES = 16 * 2**20
MAX_VALUES = topology.MAX_VALUES

_GML_START = re.compile(r"^[ \t]*graph\s*\[", re.MULTILINE)
_GRAPH_KEYS = ("nodes", "links", "edges", "directed")
_NODE_KEYS = ("id", "label", "name", "slots", "tier")
_LINK_KEYS = ("source", "target", "capacity", "bandwidth", "LinkSpeedRaw", "cost")

T = TypeVar("T")


def read_graph(path: FilePath) -> nx.Graph:
    """The content tells the format. Nodes are named by text; `routing.graphs` has the rest."""
    text, source = read_text(path, MAX_BYTES), source_name(path)
    if text.lstrip().startswith("<"):
        return _by_networkx(_parse_graphml, "GraphML", text, source)
    if _GML_START.search(text):
        return _by_networkx(_parse_gml, "GML", text, source)
    top = Field(document.from_text(text, source, MAX_VALUES), source)
    keys = top.entries() if isinstance(top.value.content, dict) else {}
    if "nodes" in keys:
        return _node_link(top)
    if keys.keys() & topology.KEYS:
        return graphs.of_topology(topology.topology_of(top))
    raise errors.InvalidInput(f"{source}: not a topology file, GraphML, GML or node-link JSON")


def folded(name: str) -> str:
    """The same for names that differ only in case, or in how their accents are encoded."""
    return unicodedata.normalize("NFKC", name).casefold()


class NodeNames:
    """Finds a node by its name, by its ID in the file, or by its name in another case."""

    def __init__(self, graph: nx.Graph) -> None:
        self._graph = graph
        self._names: dict[str, str | None] = {}
        for name in graph:
            self._names[folded(name)] = None if folded(name) in self._names else name
        self._ids = {given: name for name, given in graph.nodes(data="id")}

    def find(self, field: Field) -> str:
        text = _identifier(field)
        if text in self._graph:
            return text
        if name := self._ids.get(text) or self._names.get(folded(text)):
            return name
        if twins := [name for name, label in self._graph.nodes(data="label") if label == text]:
            ids = ", ".join(map(quote, twins[:6]))
            raise field.error(f"{len(twins)} nodes are named {quote(text)}; give an ID: {ids}")
        raise field.error(f"the graph has no node {quote(text)}{suggestion(text, self._graph)}")


def _parse_graphml(text: str) -> nx.Graph:
    if "<!ENTITY" in text:
        raise ValueError("it declares entities")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of ports and untyped keys, which do not matter here
        return nx.parse_graphml(text.lstrip(), force_multigraph=True)


def _parse_gml(text: str) -> nx.Graph:
    # Many files have parallel links without saying so.
    return nx.parse_gml(_GML_START.sub(r"\g<0> multigraph 1 ", text, count=1), label=None)


def _by_networkx(parse: Callable[[str], nx.Graph], kind: str, text: str, source: str) -> nx.Graph:
    try:
        graph = parse(text)
    except Exception as error:  # networkx lets errors of many kinds out on a malformed file
        cause = "".join(filter(str.isprintable, str(error)))[-200:]
        raise errors.InvalidInput(f"{source}: not valid {kind}: {cause}") from None

    def field(place: str, part: str, keys: Iterable[str], data: Mapping[str, Any]) -> Field:
        defaults = graph.graph.get(f"{part}_default") if kind == "GraphML" else None
        data = {**(defaults if isinstance(defaults, dict) else {}), **data}
        known = {key: value for key, value in _picked(data, keys).items() if value != ""}
        return Field(document.from_data(known, source, MAX_VALUES), f"{source}, {place}")

    nodes = [
        field(f"node {quote(str(node))}", "node", _NODE_KEYS, {**data, "id": node})
        for node, data in graph.nodes(data=True)
    ]
    links = [
        field(
            f"link from {quote(str(start))} to {quote(str(end))}",
            "edge",
            _LINK_KEYS,
            {**data, "source": start, "target": end},
        )
        for start, end, data in graph.edges(data=True)
    ]
    return _built(source, nodes, links, directed=graph.is_directed())


def _node_link(top: Field) -> nx.Graph:
    record = _open_record(top, _GRAPH_KEYS)
    # networkx has written both.
    links = record["links" if "links" in record.given else "edges"].items(MAX_VALUES)
    directed = record.get("directed", Field.flag, False)
    return _built(top.source, record["nodes"].items(topology.MAX_NODES), links, directed=directed)


def _picked(attributes: Mapping[str, T], keys: Iterable[str]) -> dict[str, T]:
    """Those of our keys that there are, in any case. Other tools keep their own beside them."""
    spellings = {str(given).lower(): given for given in attributes}
    found = {key: key if key in attributes else spellings.get(key.lower()) for key in keys}
    return {key: attributes[given] for key, given in found.items() if given}


def _open_record(field: Field, keys: Iterable[str]) -> Record:
    entries = _picked(field.entries(), keys)
    return Record(
        field, {k: entry for k, entry in entries.items() if entry.value.content is not None}
    )


def _identifier(field: Field) -> str:
    if isinstance(field.value.content, list):  # a tuple, as networkx names the nodes of a grid
        return f"({', '.join(item.text() for item in field.items(document.MAX_NESTING))})"
    return field.text()


def _built(
    source: str, nodes: Iterable[Field], links: Iterable[Field], *, directed: bool
) -> nx.Graph:
    records: dict[str, Record] = {}
    for record in (_open_record(node, _NODE_KEYS) for node in nodes):
        if records.setdefault(given := _identifier(record["id"]), record) is not record:
            raise record["id"].error(f"there is already a node {quote(given)}")
    if not records:
        raise errors.InvalidInput(f"{source}: the graph has no nodes")
    names = _names(records)
    graph = nx.MultiDiGraph() if directed else nx.MultiGraph()
    for given, record in records.items():
        attributes = {
            "slots": record.get("slots", lambda f: f.integer(0, topology.MAX_SLOTS), None),
            "tier": record.get("tier", lambda f: f.choice(graphs.TIERS), None),
        }
        graph.add_node(names[given], id=given, label=_label(record))
        graph.nodes[names[given]].update({k: v for k, v in attributes.items() if v is not None})
    for record in (_open_record(link, _LINK_KEYS) for link in links):
        ends = []
        for key in ("source", "target"):
            if (given := _identifier(record[key])) not in names:
                raise record[key].error(f"there is no node {quote(given)}")
            ends.append(names[given])
        cost = record.get("cost", lambda f: float(f.number(0, topology.MAX_COST)), 1.0)
        graph.add_edge(*ends, capacity=_capacity(record), cost=cost)
    return graph


def _names(records: Mapping[str, Record]) -> dict[str, str]:
    """By ID. A node goes by its label or name, unless another goes by that too."""
    names = {given: _label(record) or given for given, record in records.items()}
    holders = defaultdict(list)
    for given, name in names.items():
        holders[name].append(given)
    # A node that falls back on its ID may take that from the node which has it for a label.
    clashing = [given for some in holders.values() if len(some) > 1 for given in some]
    for given in clashing:
        if names[given] != given:
            names[given] = given
            clashing += holders.pop(given, [])
    return names


def _label(record: Record) -> str | None:
    for key in ("label", "name"):
        # It may be a drawing's caption of several lines, say.
        with contextlib.suppress(errors.InvalidInput):
            return record[key].text()
    return None


def _capacity(record: Record) -> int | None:
    for key in ("capacity", "bandwidth"):
        if key in record.given:
            return math.floor(record[key].bandwidth())
    if "LinkSpeedRaw" in record.given:  # as the Internet Topology Zoo has it
        return math.floor(record["LinkSpeedRaw"].parsed(lambda n: parse_bandwidth(f"{n} bit/s")))
    return None
