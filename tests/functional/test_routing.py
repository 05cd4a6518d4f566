"""Reordered and transit chains, and the steering table."""

import csv
import json
from collections import Counter

from tests.functional.chains import (
    PARENTS,
    Chain,
    assert_no_names,
    assert_recount,
    function,
    links,
    message,
)
from tests.functional.harness import body

REORDERED = {
    "ingress": 1000,
    "reorder": True,
    "functions": [
        function("ids", capacity=250),
        function("wan", ratio=0.25, after=["vpn"]),
        function("vpn"),
    ],
}
TRANSIT = {
    "ingress": 1000,
    "source": "rack0",
    "destination": "rack3",
    "strategy": "path",
    "functions": [function("zip", ratio=0.5), function("fec", ratio=1.5)],
}


def test_a_reordered_chain_boots_and_keeps_its_order_when_it_scales(cloud):
    chain = Chain(cloud, REORDERED)
    assert len(chain.fill()) == 3
    assert chain.view()["order"] == ["vpn", "wan", "ids"]
    assert_recount(cloud, chain)

    # A new chain would now start with the IDS.
    ids, *others = REORDERED["functions"]
    body(chain.put(REORDERED | {"functions": [ids | {"ratio": 0.1, "count": 2}, *others]}))
    assert len(chain.fill()) == 1
    assert chain.view()["order"] == ["vpn", "wan", "ids"]
    assert_recount(cloud, chain)


def test_a_transit_chain_boots_along_its_route_and_moves(cloud):
    assert "vnf:chains:transit" in message(cloud.demo.create_group(chain=TRANSIT), 403)
    chain = Chain(cloud, TRANSIT, cloud.admin)
    first, last = chain.fill()
    assert [PARENTS[cloud.host(server)] for server in (first, last)] == ["rack0", "rack3"]
    assert {link: load for link, load in links(cloud).items() if any(load)} == {
        cloud.host(first): (500, 1000),
        **dict.fromkeys(["rack0", "pod0"], (500, 0)),
        **dict.fromkeys(["pod1", "rack3"], (0, 500)),
        cloud.host(last): (750, 500),
    }
    assert_recount(cloud, chain)

    body(cloud.admin.act(first, "os-migrateLive", {"host": "host0003", "block_migration": "auto"}))
    cloud.admin.wait(first)
    cloud.wait_for_migration(first, "completed")
    assert_recount(cloud, chain)
    assert links(cloud)["rack1"] == (500, 1000)


def test_a_change_that_names_no_steering_keeps_the_chains_own(cloud):
    spec = {"ingress": 1000, "functions": [function(count=2, max_per={"host": 1})]}
    chain = Chain(cloud, spec | {"steering": "any"})
    hosts = [cloud.host(server) for server in chain.fill()]
    assert_recount(cloud, chain)

    body(chain.put(spec | {"ingress": 800}))
    assert [links(cloud)[host] for host in hosts] == [(400, 800)] * 2
    body(chain.put(spec | {"steering": "local"}))
    assert [links(cloud)[host] for host in hosts] == [(500, 500)] * 2


def test_a_tenant_gets_the_steering_table_and_members_for_its_pairs(cloud, tmp_path):
    chain = Chain(cloud, {"ingress": 2000, "functions": [function(max_per={"host": 1})]})
    path = f"{chain.path}/steering"
    first = chain.boot("fw")
    table = body(cloud.reader.get(path))["steering"]
    assert_no_names(table)
    assert {(f["to"]["server"], f["rate"], f["share"]) for f in table["flows"] if f["to"]} == {
        (first, 1000, 0.5),
        (None, 1000, 0.5),
    }
    message(cloud.other.get(path), 404)

    pairs = [{"source": "outside", "destination": first}] * 2
    assert "1 short" in message(cloud.reader.post(path, {"pairs": pairs, "rate": "1G"}), 409)
    stranger = {"source": cloud.other.boot(), "destination": first}
    assert "pairs[0].source" in message(cloud.demo.post(path, {"pairs": [stranger]}), 400)
    for bad in ({}, {"pairs": []}, {"pairs": pairs * 501}, {"pairs": pairs, "rate": "fast"}):
        message(cloud.demo.post(path, bad), 400)

    second = chain.boot("fw")
    command = ("reader", "server", "chain", "steering", chain.id)
    rows = csv.DictReader(cloud.openstack(*command, "-f", "csv").stdout.splitlines())
    assert Counter((row["From Server"], row["To Server"], row["Rate"]) for row in rows) == {
        (*ends, "1000.0"): 1 for s in (first, second) for ends in (("", s), (s, ""))
    }
    file = tmp_path / "pairs.csv"
    file.write_text(f"source,destination\noutside,{second}\n{first},outside\n")
    rows = json.loads(cloud.openstack(*command, "--pairs", str(file), "-f", "json").stdout)
    assert [row["Server"] for row in rows] == [second, first]
