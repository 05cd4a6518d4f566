"""Seeded fuzzing of the bodies that the paste filter reads. None may cause a server error."""

import copy
import random

from tests.functional.chains import PAIR, Chain, assert_recount, message
from tests.functional.harness import body

ODD_VALUES = [
    *(None, True, 0, -1, 1.5, 1e308, 10**30, "", " ", "nan", "1e999", "x" * 300, "\x00", "\ud800"),
    *("\N{ROCKET}", "{{[", "../..", "%s", [], [None], [[]], {}, {"": {}}, {"a": [1]}),
]


def places(value):
    """Every (container, key) in a JSON value."""
    if isinstance(value, dict | list):
        for key in list(value) if isinstance(value, dict) else range(len(value)):
            yield value, key
            yield from places(value[key])


def mutants(original, count):
    draw = random.Random(1)
    for _ in range(count):
        mutant = copy.deepcopy(original)
        container, key = draw.choice(list(places(mutant)))
        container[key] = draw.choice(ODD_VALUES)
        yield mutant


def assert_answered(response, request):
    assert response.status_code < 500, (request, response.text)


def test_odd_chains_and_changes(cloud):
    chain = Chain(cloud, PAIR)
    whole = PAIR | {"name": "x", "within": "pod", "availability_zone": "nova", "strategy": "auto"}
    whole |= {"accepts": ["*"], "talks_to": [Chain(cloud, PAIR | {"accepts": "*"}).id]}

    for request in mutants({"chain": whole, "mode": "unified", "migration_cost": 1}, 120):
        assert_answered(cloud.admin.put(chain.path + "?dry_run=true", request), request)
    for request in mutants({"server_group": {"name": "x", "policy": "affinity", "chain": "x"}}, 30):
        assert_answered(cloud.demo.post("/os-server-groups", request), request)
    for text in (b"", b"\xff", b"[" * 50_000, b"[]", b'{"chain": NaN}'):
        response = cloud.demo.put(
            chain.path, data=text, headers={"Content-Type": "application/json"}
        )
        assert response.status_code == 400, text[:20]
    for path in (
        "/os-vnf-chains?%ff",
        "/os-vnf-chains?all_projects=%ff",
        "/os-server-groups/x/chain",
    ):
        assert cloud.demo.get(path).status_code in (400, 404), path
    assert "only GET, PUT, DELETE" in message(cloud.demo.post(chain.path, {}), 405)


def test_a_misplaced_dry_run_does_not_run(cloud):
    chain = Chain(cloud, PAIR)
    group = {"server_group": {"name": "x", "policy": "affinity", "chain": PAIR}}

    message(cloud.demo.delete(chain.path + "?dry_run=true"), 400)
    message(cloud.demo.post("/os-server-groups?dry_run=true", group), 400)

    assert_recount(cloud, chain)


def test_a_rule_that_nova_cannot_read_back_is_refused(cloud):
    odd = {"rules": {"max_server_per_host": 2.0}, "chain": PAIR}

    assert "whole numbers" in message(cloud.demo.create_group("anti-affinity", **odd), 400)
    assert body(cloud.demo.get("/os-server-groups"))["server_groups"] == []


def test_odd_boots(cloud):
    """The request lacks a name, so Nova refuses whatever gets past the paste filter."""
    chain = Chain(cloud, PAIR)
    server = {"flavorRef": "small", "min_count": 1, "max_count": 2}
    original = {"server": server, "os:scheduler_hints": chain.hints("fw")}

    for request in mutants(original, 80):
        response = cloud.demo.post("/servers", request)
        assert 400 <= response.status_code < 500, (request, response.text)

    assert body(cloud.demo.get("/servers")) == {"servers": []}
