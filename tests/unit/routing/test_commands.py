import json

import networkx as nx
import pytest

from nova_vnf_scheduler.cli.main import main

TOPOLOGY = """
switches: {b: {}}
hosts: {a: {parent: b, uplink: 1G, slots: 1}, c: {parent: b, uplink: 1G, slots: 1}}
"""
FLOWS = """
- name: backup
  source: a
  destination: c
  rate: 100M
  reorder: true
  functions: [{name: fec, ratio: 2}, {name: zip, ratio: 0.5}]
"""
FLOWS_CSV = "Name;Source;Destination;Rate (Gbit/s);Functions;Reorder\r\n"
FLOWS_CSV += "backup;A;c;0,1;fec:2 zip:0.5;TRUE\r\n"
INSTANCES = "function,node,capacity\nlb,agg0,2\nlb,edge2,1\n"


@pytest.fixture
def run(tmp_path, capsys):
    def run(*arguments, **files):
        for option, content in files.items():
            (tmp_path / option).write_text(content, "utf-8")
            arguments += (f"--{option}", str(tmp_path / option))
        status = main(arguments)
        return status, "".join(capsys.readouterr()).replace(f"{tmp_path}/", "")

    return run


def graph_files():
    graph = nx.path_graph("abc")
    nx.set_node_attributes(graph, {"a": 1, "c": 1}, "slots")
    nx.set_edge_attributes(graph, 1000, "capacity")
    zoo = nx.convert_node_labels_to_integers(nx.path_graph("abc"), label_attribute="label")
    nx.set_node_attributes(zoo, {0: 1, 2: 1}, "slots")
    nx.set_edge_attributes(zoo, 1e9, "LinkSpeedRaw")
    return {
        "topology": TOPOLOGY,
        "graphml": "\n".join(nx.generate_graphml(graph)),
        "zoo": "\n".join(nx.generate_graphml(zoo)),
        "gml": "\n".join(nx.generate_gml(graph)),
        "capitals": "\n".join(nx.generate_gml(graph)).replace("capacity", "Capacity"),
        "json capitals": json.dumps(nx.node_link_data(graph)).replace("slots", "Slots"),
        "edges": json.dumps(nx.node_link_data(graph)),
        "links": json.dumps(nx.node_link_data(graph)).replace('"edges"', '"links"'),
    }


@pytest.mark.parametrize("flows", [FLOWS, FLOWS_CSV], ids=["yaml", "csv"])
@pytest.mark.parametrize("kind", graph_files())
def test_every_format_gives_the_same_route(run, kind, flows):
    assert run("route", graph=graph_files()[kind], flows=flows) == (
        0,
        "backup: a [zip] -> b -> c [fec]\n  Mbit/s on its links: 50, 50; cost 21.0483\n\n"
        "Routed 1 of 1 flow(s).\nBusiest link: a -> b, 50 Mbit/s of 1 Gbit/s.\n",
    )


@pytest.mark.parametrize(
    "functions", ["zip:0.5 -> fec:2", "zip:0.5>fec:2", "zip: 0.5, fec: 2,", ["zip:0.5", "fec:2"]]
)
def test_short_forms_of_functions(run, functions):
    flow = {"name": "\U0001f4be", "source": "a", "destination": "c", "rate": 1}
    output = run("route", graph=TOPOLOGY, flows=json.dumps([flow | {"functions": functions}]))[1]
    assert output.startswith("\U0001f4be: a [zip] -> b -> c [fec]\n")


def test_a_small_rate_keeps_its_columns_unit(run):
    flows = "source,destination,rate (kbit/s)\na,c,0.5"
    assert "links: 0.001, 0.001;" in run("route", graph=TOPOLOGY, flows=flows)[1]


def test_flows_are_admitted_in_turn(run):
    status, output = run("route", "-f", "json", graph=TOPOLOGY, flows=FLOWS * 2)
    first, second = json.loads(output)["flows"]
    assert status == 1
    assert first["functions"][1] == {"name": "fec", "node": "c", "hop": 2}
    assert second["reason"] == "the nodes within its reach have 0 of the 2 slot(s) it needs"


@pytest.mark.parametrize(
    ("graph", "flows", "message"),
    [
        (
            TOPOLOGY,
            FLOWS.replace(": c", ": cc"),
            'line 4: [0].destination: the graph has no node "cc"',
        ),
        (TOPOLOGY, FLOWS.replace("ratio: 2", "after: fec"), "a cycle: fec after fec"),
        (TOPOLOGY, "a,c,1\n", "flows: the table needs a row of headings"),
        (TOPOLOGY, "flows: []", "flows: there are no flows in it"),
        (TOPOLOGY, "source;destination;rate;functions\na;c;1;fw:0,5", "the comma in"),
        (TOPOLOGY, "source,destination,rate,functions\na,c,1,fw 0.5", "0.5 is not a name"),
        (TOPOLOGY, "source,destination,rate,functions\na,c,1,fw=0.5", '"fw=0.5" is not a name'),
        ("a,b\nb,c", FLOWS, "graph: not a topology file, GraphML, GML or node-link JSON"),
        ("<graphml><graph>", FLOWS, "graph: not valid GraphML: no element found: line 1"),
        ('<!DOCTYPE a [<!ENTITY b "c">]><a/>', FLOWS, "it declares entities"),
        ("graph [ node [ id 1 slots -1 ] ]", FLOWS, 'graph, node "1": slots: -1 is not between'),
        ("graph [ node [", FLOWS, "graph: not valid GML"),
        ('{"nodes": [{"id": 1}], "links": [{"source": 1, "target": 2}]}', FLOWS, 'no node "2"'),
    ],
)
def test_bad_input_names_the_place_and_the_cause(run, graph, flows, message):
    status, output = run("route", graph=graph, flows=flows)
    assert status == 2
    assert message in output


def test_assign_splits_a_pairs_flows_among_instances(run):
    pairs = "source,destination,flows\nhost0,host2,1\nhost1,host15,2\n"
    status, output = run("assign", "--fat-tree=4", "-fjson", pairs=pairs, instances=INSTANCES)
    found = json.loads(output)
    assert (status, found["energy"], found["optimal"]) == (0, 3 + 5 + 9, True)
    assert [each["instances"] for each in found["assignments"]] == [["lb-1"], ["lb-1"], ["lb-2"]]
    assert [each["flows"] for each in found["instances"]] == [2, 1]


def test_assign_gives_the_shortfall(run):
    pairs = "pairs: [{source: host0, destination: host2, flows: 5}]"
    assert run("assign", "--fat-tree=4", pairs=pairs, instances=INSTANCES) == (
        1,
        'nova-vnf: The instances of "lb" can take 3 of the 5 flows: 2 short.\n',
    )


@pytest.mark.parametrize(
    ("instances", "message"),
    [
        ("function,node,capacity (Gbit/s)\nlb,agg0,10", 'line 2: capacity: "10 Gbit/s" is not a'),
        ("function,node\n" + "".join(f"f{n},agg0\n" for n in range(17)), "line 18: function: past"),
    ],
    ids=["bandwidth", "functions"],
)
def test_bad_instances(run, instances, message):
    pairs = "source,destination\nhost0,host1"
    status, output = run("assign", "--fat-tree=4", pairs=pairs, instances=instances)
    assert status == 2
    assert f"instances, {message}" in output


def test_names_match_whatever_their_case_and_the_encoding_of_their_accents(run):
    files = {
        "graph": '{"nodes": [{"id": "Z\\u00fcrich"}], "links": []}',
        "pairs": "source,destination\nZu\u0308rich,Z\u00dcRICH",
    }
    instances = "function,node,capacity\nfw,z\u00fcrich,0\nFW,z\u00fcrich,1"
    assert "fw-2" in run("assign", **files, instances=instances)[1].splitlines()[1]
    assert "ambiguous" in run("assign", **files, instances=instances + ".000")[1]


def test_the_skewed_model_needs_tiers(run):
    files = {"pairs": "source,destination\na,c", "instances": "function,node\nfw,b"}
    status, output = run("assign", "--energy=skewed", graph=TOPOLOGY, **files)
    assert (status, output.splitlines()[-1]) == (0, "Energy 1: optimal.")
    status, output = run("assign", "--energy=skewed", graph=graph_files()["gml"], **files)
    assert (status, 'needs a "tier"' in output) == (2, True)


@pytest.mark.parametrize(
    ("arguments", "metric", "best"),
    [
        (["lb-map", "--only=pairs=100", "--only=model=skewed"], "energy", "mcf"),
        (["tapim", "--only=case=unordered"], "traffic", "optimal"),
        (["tapim", "--only=case=abilene"], "delay", "tasar"),
    ],
)
def test_the_papers_method_wins_its_evaluation(capsys, arguments, metric, best):
    assert main(["simulate", *arguments, "--small", "--seeds=4", "--jobs=1", "-fjson"]) == 0
    results = json.loads(capsys.readouterr().out)["results"]
    means = {each["point"]["method"]: each["metrics"][metric]["mean"] for each in results}
    assert min(means.values()) == means[best] < max(means.values())


FLOW = "source,destination,rate\nWest,East,1G"


def line_of(*labels, key="label"):
    nodes = [{"id": number, key: label} for number, label in enumerate(labels)]
    links = [{"source": number, "target": number + 1} for number in range(len(labels) - 1)]
    return json.dumps({"nodes": nodes, "links": [links[0] | {"capacity": "1G"}, *links[1:]]})


@pytest.mark.parametrize("key", ["label", "name"])
def test_unique_labels_are_kept_when_others_repeat(run, key):
    graph = line_of("West", "Hub", "Hub", "1", "East", key=key)
    assert "West -> 1 -> 2 -> 3 -> East" in run("route", graph=graph, flows=FLOW)[1]
    status, output = run("route", graph=graph, flows=FLOW.replace("East", "Hub"))
    assert status == 2
    assert '2 nodes are named "Hub"; give an ID: "1", "2"' in output


def test_links_without_a_capacity_are_warned_of(run):
    files = {"graph": line_of("West", "A", "B", "East"), "flows": FLOW}
    assert "2 of 3 links have no capacity" in run("route", **files)[1]
    assert "Warning" not in run("route", "--capacity=1G", **files)[1]


@pytest.mark.parametrize("saved_as", ["cp1251", "utf-8", "utf-16"])
def test_a_declared_encoding_is_honoured_unless_the_file_is_unicode(run, tmp_path, saved_as):
    hub = "\u0423\u0437\u0435\u043b"
    text = "\n".join(nx.generate_graphml(nx.path_graph(["West", "HUB", "East"])))
    text = '<?xml version="1.0" encoding="windows-1251"?>\n' + text.replace("HUB", hub)
    (tmp_path / "g").write_text(text, saved_as)
    assert f"West -> {hub} -> East" in run("route", f"--graph={tmp_path}/g", flows=FLOW)[1]


def test_a_number_with_an_exponent_is_not_ambiguous(run):
    files = {
        "pairs": "source,destination,flows\nhost0,host2,1.200E+03",
        "instances": "function,node\nlb,agg0",
    }
    assert " 1200 " in run("assign", "--fat-tree=4", **files)[1]
