import json
from fractions import Fraction

import pytest

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.formats.chain import MAX_BYTES, parse_chain
from nova_vnf_scheduler.model import sizing
from nova_vnf_scheduler.model.chain import App, Chain, Extra, Function, Period, Steering
from nova_vnf_scheduler.planning import planner

EXAMPLE = """\
name: web
ingress: 1200M
steering: local
functions:
  - {name: fw,  capacity: 600M, flavor: small, image: firewall}
  - {name: ids, capacity: 400M, flavor: small, ratio: 0.8}
app: {count: 6, internal: 300M, external: 200M, flavor: small}
"""

EVERY_KEY = """\
name: 007
ingress: 1G
steering: Hashed
within: 2
availability_zone: no
strategy: emb
reorder: no
standby_risk: 0.1
periods: [{hours: 22-02, ingress: 500}]
accepts: "*"
talks_to: [db, db, "null"]
source: rack1
destination: rack2
functions:
  - {name: fw, capacity: 1G, count: 2, next: {1.10: 5, app: 3}, max_per: {host: 1, 2: 4}}
  - {name: 1.10, capacity: 1G, ingress: 1M, after: fw, extra: {count: 2, probability: 0.25}}
app: {count: 1, internal: 2M, external: 1M, flavor: 42, image: true, max_per: {rack: 1}}
"""


def members(given):
    return dict(sizing.size(parse_chain(given)).members)


def line_of(count, **keys):
    functions = [{"name": f"f{n}", "capacity": "1G", **keys} for n in range(count)]
    return {"ingress": "1G", "functions": functions}


def test_the_example():
    assert members(EXAMPLE) == {"fw": 2, "ids": 3, "app": 6}
    assert parse_chain(EXAMPLE).functions[1].ratio == Fraction(4, 5)
    assert parse_chain(EXAMPLE.replace("ingress: 1200M", "")) == parse_chain(EXAMPLE)


def test_a_role_may_boot_from_a_volume():
    chain = parse_chain(EXAMPLE.replace("flavor: small}", "boot_from_volume: 20}"))
    assert [role.boot_from_volume for role in chain.roles] == [None, None, 20]


@pytest.mark.parametrize("size", ["0", "-1", "1.5", "true", "20G", "2147483648", "[20]"])
def test_a_bad_volume_size_is_refused_at_its_place(size):
    with pytest.raises(errors.InvalidInput, match=r"line 6: .*boot_from_volume: "):
        parse_chain(EXAMPLE.replace("ratio: 0.8", f"boot_from_volume: {size}"))


def test_a_role_without_networks_has_the_chains():
    text = EXAMPLE.replace("ratio: 0.8", "networks: [admin, data, data]")
    chain = parse_chain(text + "network: data")
    ports = [chain.networks_of(role) for role in chain.roles]
    assert ports == [("data",), ("admin", "data", "data"), ("data",)]
    assert parse_chain(text).networks_of(chain.app) == ()


def test_a_role_may_surge():
    chain = parse_chain(EXAMPLE.replace("ratio: 0.8", "surge: 2"))
    assert [role.surge for role in chain.roles] == [0, 2, 0]


@pytest.mark.parametrize(
    "given", ["surge: -1", "surge: 25%", "networks: {a: b}", "networks: [[a]]"]
)
def test_a_bad_surge_or_network_is_refused_at_its_place(given):
    with pytest.raises(errors.InvalidInput, match=rf"line 6: .*{given.partition(':')[0]}"):
        parse_chain(EXAMPLE.replace("ratio: 0.8", given))


def test_every_key():
    gigabit = 1_000_000
    assert parse_chain(EVERY_KEY) == Chain(
        name="007",
        ingress=gigabit,
        steering=Steering.HASHED,
        within=2,
        availability_zone="no",
        strategy="emb",
        standby_risk=Fraction(1, 10),
        periods=(Period((22, 23, 0, 1), 500_000),),
        accepts=("*",),
        talks_to=("db", "null"),
        source="rack1",
        destination="rack2",
        functions=(
            Function(
                name="fw",
                capacity=gigabit,
                count=2,
                next={"1.10": 5, "app": 3},
                max_per={"host": 1, 2: 4},
            ),
            Function(
                name="1.10",
                capacity=gigabit,
                ingress=1000,
                after=("fw",),
                extra=Extra(2, Fraction(1, 4)),
            ),
        ),
        app=App(internal=2000, external=1000, flavor="42", image="true", max_per={"rack": 1}),
    )


@pytest.mark.parametrize(
    "name", ["web", "1e+22", "-0.0", "nan", "1_0", "True", "9" * 200, 'a"b\\ #{', "\U0001f525"]
)
def test_the_stored_document_reads_back_the_same(name):
    chain = parse_chain(EVERY_KEY.replace("007", f"'{name}'"))
    stored = json.dumps(chain.document, allow_nan=False)
    assert chain.name == name
    assert parse_chain(json.loads(stored)) == parse_chain(stored) == chain


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("steering: local", "steerign: local", '3: steerign: unknown key; .*"steering"'),
        ("local", "hash", '3: steering: unknown value "hash"; did you mean "hashed"'),
        ("capacity: 600M, ", "", r'5: functions\[0\]: "capacity" is missing'),
        ("600M", "0", r"5: functions\[0\].capacity: must be above 0"),
        ("600M", "75MB/s", r"5: functions\[0\].capacity: .* is in bytes"),
        ("600M", "1k", r"5: functions\[0\]: .*limit of 5000 members"),
        ("name: ids", "name: fw", r"6: functions\[1\].name: there is already"),
        ("name: ids", "name: app", r"6: functions\[1\].name: .*reserved"),
        ("name: ids", "name: a=b", r"6: functions\[1\].name: .* is not a name of up to 64"),
        ("ratio: 0.8", "ratio: -1", r"6: functions\[1\].ratio: -1 is not between"),
        ("ratio: 0.8", "next: {fw: 1}", r"6: functions\[1\].next: traffic runs in a cycle"),
        ("ratio: 0.8", "next: {ap: 1}", r'6: functions\[1\].next.ap: .*did you mean "app"'),
        ("ratio: 0.8", "next: {app: 0}", r"6: functions\[1\].next: at least one share"),
        ("ratio: 0.8", "after: [ids]", r"6: functions\[1\].after: a cycle"),
        ("image: firewall", "after: [ids]", r"5: functions\[0\].after: .*listed later"),
        ("ratio: 0.8", "extra: {count: 1}", r'6: functions\[1\].extra: "probability" is missing'),
        ("ratio: 0.8", "max_per: {rack: 1, Rack: 2}", "6: .*max_per.Rack: .*already limited"),
        ("ratio: 0.8", 'max_per: {"\\n": 1}', "6: .*max_per.*: expected a single value"),
        ("ratio: 0.8}", "next: {}}\nreorder: true", r'6: functions\[1\].next: .*"reorder"'),
        ("count: 6", "count: 0", "7: app.count: 0 is not between 1"),
        ("name: web", "source: rack1", '1: source: needs "destination"'),
        ("name: web", "standby_risk: 0.1", "1: standby_risk: has no effect"),
        ("name: web", "periods: [{hours: 8-8, ingress: 1}]", "1: periods.*holds no hour"),
        ("name: web", "periods: [{hours: 8:30-9, ingress: 1}]", "1: periods.*whole UTC hours"),
        ("name: web", "periods: [&p {hours: 8-9, ingress: 1}, *p]", "1: periods.*overlaps"),
        ("name: web", "address: 203.0.113.1", '1: address: needs "network"'),
        ("name: web", "address: 203.0.113", "1: address: .* is not an address or a prefix"),
        ("name: web", "address: 203.0.113.1/24", "1: address: .*write 203.0.113.1 or 203.0.113.0/"),
        ("name: web", "address: 2001:db8::1", "1: address: only IPv4"),
        ("name: web", "address: 0.0.0.0/0", "1: address: .*cannot be routed"),
        ("name: web", "replies: thru", '1: replies: unknown value "thru"'),
        ("name: web", "replies: through\nsource: a\ndestination: b", "1: replies: go back"),
        ("ratio: 0.8}", "ratio: 0}\nreplies: through", "7: replies: no traffic reaches the app"),
        ("0.8}", "0.8, count: 99}\nnetwork: a\naddress: 203.0.113.1", "8: address: .*may have 100"),
        (
            "0.8}",
            "0.8, networks: b}\nnetwork: a\naddress: 10.9.0.1",
            '6: .*networks: must include "a"',
        ),
        ("name: web", "name: [web]", "1: name: expected a single value"),
    ],
)
def test_an_error_names_file_line_and_key(old, new, message):
    with pytest.raises(errors.InvalidInput, match="^c.yaml, line " + message):
        parse_chain(EXAMPLE.replace(old, new), "c.yaml")


def test_large_chains_are_accepted():
    assert len(members(line_of(64, ratio=1 / 3))) == 64
    assert len(members(line_of(128, ratio=0.999))) == 128
    assert members({"app": {"count": 2000}}) == {"app": 2000}


def test_the_member_limit_holds_for_the_order_that_is_chosen():
    functions = [{"name": "ids", "capacity": 1}, {"name": "fw", "capacity": "10G", "ratio": 0.01}]
    chain = {"ingress": "10G", "reorder": True, "functions": functions}
    assert planner.sized(parse_chain(chain)).members == {"fw": 1, "ids": 100}
    with pytest.raises(errors.InvalidInput, match=r"functions\[0\]: .*limit of 5000 members"):
        planner.sized(parse_chain(chain | {"ingress": "1T"}))


def test_a_name_may_hold_combining_marks():
    assert "zu\u0308rich" in members(EXAMPLE.replace("name: ids", "name: zu\u0308rich"))


def dense(reach, share):
    chain = line_of(128)
    for n, function in enumerate(chain["functions"]):
        function["next"] = {f"f{m}": share(m) for m in range(n + 1, min(128, n + 1 + reach))}
    return chain


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        (line_of(129), "limit of 128"),
        (line_of(128, ratio="0.12345678901234567891"), "limit of 1200 digits"),
        (dense(2, lambda m: f"0.{m}2345678901234567"), "limit of 1200 digits"),
        (dense(30, lambda m: 1), "limit of 1024 entries"),
        (line_of(9, ratio=1000), "outflow is past the limit"),
        (
            line_of(2, extra={"count": 5000, "probability": 0.5}),
            "limit of 5000 members, 5001 of them .* its extra",
        ),
        ("#" * (MAX_BYTES + 1), "limit of 256 KiB"),
        ({"name": "idle"}, 'needs "functions", an "app" or both'),
        ({"functions": line_of(1)["functions"]}, '"ingress" is missing'),
    ],
    ids=range(9),
)
def test_a_chain_past_a_limit_or_without_traffic_is_refused(given, cause):
    with pytest.raises(errors.InvalidInput, match=cause):
        parse_chain(given)


def test_a_tosca_descriptor_is_told_as_one():
    with pytest.raises(
        errors.InvalidInput, match=r"a TOSCA descriptor.* docs/reference/formats\.md"
    ):
        parse_chain("tosca_definitions_version: tosca_simple_yaml_1_2\ntopology_template: {}")
