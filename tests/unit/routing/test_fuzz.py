"""Odd graphs and lists give a sound answer or a refusal, and never a traceback."""

import json
import random

import networkx as nx
import pytest

from nova_vnf_scheduler.cli.main import main

ODD = [
    *(None, "", " ", 0, -1, 0.5, 1e-20, 1e300, float("nan"), 10**8, 10**30, True, [], ["a"], {}),
    *(
        "1k",
        "0.1 bps",
        "1000T",
        "1,5",
        "1.000",
        "#REF!",
        "n/a",
        "x" * 300,
        "a\nb",
        "\x1b",
        "\ud800",
    ),
]


def some(rng, **choices):
    """A record whose values are mostly among those given, and now and then odd."""
    record = {key: rng.choice(ODD if rng.random() < 0.01 else own) for key, own in choices.items()}
    return {key: value for key, value in record.items() if value is not None}


def random_graph(rng, names):
    graph = rng.choice([nx.MultiGraph, nx.MultiGraph, nx.MultiDiGraph])()
    for name in names:
        graph.add_node(name, **some(rng, slots=[None, 0, 1, 3], tier=["host", "edge", "core"]))
    for _ in range(rng.randint(0, 4 * len(names))):
        link = some(rng, capacity=[None, 0, 100, "1G"], cost=[None, 0, 1, 10**9])
        graph.add_edge(*rng.choices(names, k=2), **link)
    write = rng.choice([nx.generate_graphml, nx.generate_gml])
    try:
        if rng.random() < 0.6:
            return "\n".join(write(graph))
    except (nx.NetworkXError, TypeError):
        pass  # The format cannot hold the odd value.
    return json.dumps(nx.node_link_data(graph))


def random_list(rng, **choices):
    records = [some(rng, **choices) for _ in range(rng.randint(1, 6))]
    if rng.random() < 0.5:
        return json.dumps(records)
    rows = [choices, *([record.get(key, "") for key in choices] for record in records)]
    delimiter = rng.choice(",;\t")
    return "\n".join(delimiter.join(f'"{cell}"' for cell in row) for row in rows)


def routing(rng, names):
    flows = random_list(
        rng,
        source=names,
        destination=names,
        rate=[0, 0.0001, 40, 100, "1G"],
        functions=[None, "a", "a:0 b:1000", "a:2 b:0.5 c"],
        reorder=[None, "yes"],
    )
    options = {
        "routing": ["tasar", "ecmp"],
        "placement": ["optimal", "first-fit", "last-fit", "random-fit"],
        "weight": ["eigrp", "traffic", "fixed"],
    }
    return {"flows": flows}, options


def check_routing(found):
    assert all(link["load"] <= (link["capacity"] or link["load"]) for link in found["links"])
    rates = [rate for flow in found["flows"] for rate in flow["rates"]]
    assert sum(link["load"] for link in found["links"]) == pytest.approx(sum(rates))


def assigning(rng, names):
    files = {
        "pairs": random_list(rng, source=names, destination=names, flows=[None, 2, 10**7]),
        "instances": random_list(rng, function="ffg", node=names, capacity=[None, None, 1, 10**8]),
    }
    return files, {"method": ["mcf", "mcf", "vm", "mb", "vm+mb"], "energy": ["uniform", "skewed"]}


def check_assigning(found):
    assert all(each["flows"] <= each["capacity"] for each in found["instances"])
    assert 0 <= found["lower_bound"] <= found["energy"]
    assert found["energy"] == sum(each["energy"] for each in found["assignments"])


COMMANDS = {"route": (routing, check_routing), "assign": (assigning, check_assigning)}


def random_arguments(command, rng, folder):
    names = [f"n{number}" for number in range(rng.randint(1, 6))]
    files, options = COMMANDS[command][0](rng, names)
    arguments = [command, "-fjson", *(f"--{k}={rng.choice(own)}" for k, own in options.items())]
    for option, text in {"graph": random_graph(rng, names), **files}.items():
        (folder / option).write_text(text, "utf-8", "replace")
        arguments.append(f"--{option}={folder / option}")
    return arguments


@pytest.mark.parametrize("command", COMMANDS)
def test_only_sound_answers_and_refusals_come_out(command, tmp_path, capsys):
    statuses = set()
    for seed in range(60):
        statuses.add(main(random_arguments(command, random.Random(seed), tmp_path)))
        out, err = capsys.readouterr()
        assert err.strip().isprintable()
        if out:
            COMMANDS[command][1](json.loads(out))
    assert statuses == {0, 1, 2}
