import dataclasses
from fractions import Fraction

import pytest

from nova_vnf_scheduler.formats.chain import parse_chain
from nova_vnf_scheduler.ledger.entry import Entry, GroupPolicy, Slot, SlotState, Transition
from nova_vnf_scheduler.ledger.routes import Hop, Routes, Routing
from nova_vnf_scheduler.model import sizing
from nova_vnf_scheduler.policing.limits import MAX_RATE, MIN_RATE, Limit, Share, shares

WEB = """
ingress: 600M
periods: [{hours: "08-20", ingress: 1200M}]
functions:
  - {name: fw, capacity: 600M}
  - {name: ids, capacity: 400M, ratio: 0.5}
app: {count: 4, internal: 300M, external: 200M}
"""
TARGET = "5e1c4e5c-0000-4000-8000-000000000000"


def entry_of(definition, id="chain", project="project"):
    chain = parse_chain(definition)
    members = [(r, n) for r, count in sizing.size(chain).members.items() for n in range(count)]
    slots = tuple(
        Slot(number, role, "host", SlotState.PLACED, f"{role}{n}")
        for number, (role, n) in enumerate(members)
    )
    return Entry(id, project, id, chain, {}, GroupPolicy(), slots)


@pytest.mark.parametrize(
    ("hour", "fw", "ids"), [(8, 600_000, 200_000), (19, 600_000, 200_000), (20, 300_000, 100_000)]
)
def test_each_role_in_each_period(hour, fw, ids):
    found = shares(entry_of(WEB), [], hour)

    assert found["fw0"] == found["fw1"] == Share(fw, fw)
    assert found["ids2"] == Share(ids, None)
    assert found["app3"] == Share(500_000, None)


def test_a_lone_app_server_has_nobody_to_send_its_internal_traffic_to():
    entry = entry_of("app: {count: 1, internal: 300M, external: 200M}")

    assert shares(entry, [], 0)["app0"].sends == 200_000


@pytest.mark.parametrize(("accepts", "sends"), [("project", 700_000), ("another", 500_000)])
def test_a_conversation_counts_only_if_it_is_accepted(accepts, sends):
    target = entry_of(f"{WEB}accepts: [{accepts}]", TARGET, "theirs")

    assert shares(entry_of(f"{WEB}talks_to: [{TARGET}]"), [target], 0)["app0"].sends == sends


def test_a_retiring_member_keeps_its_old_share():
    old = entry_of("ingress: 900M\nfunctions: [{name: fw, capacity: 300M}]")
    new = dataclasses.replace(
        old.with_slots([dataclasses.replace(old.slots[2], retiring=True)]),
        chain=parse_chain("ingress: 400M\nfunctions: [{name: fw, capacity: 300M}]"),
        earlier=(old.as_earlier_plan(),),
    )

    assert [share.sends for share in shares(new, [], 0).values()] == [200_000, 200_000, 300_000]


def test_a_change_raises_no_limit_before_its_migrations_are_done():
    old = entry_of("ingress: 400M\nfunctions: [{name: fw, capacity: 1G}]")
    new = dataclasses.replace(
        old.in_transition(is_change=True),
        chain=parse_chain("ingress: 900M\nfunctions: [{name: fw, capacity: 1G}]"),
        earlier=(old.as_earlier_plan(),),
    )

    assert shares(new, [], 0)["fw0"].sends == 400_000


def test_routes_over_fewer_app_servers_raise_only_their_outside_traffic():
    target = entry_of(f"{WEB}accepts: [project]", TARGET, "theirs")
    entry = entry_of(f"app: {{count: 3, external: 100M}}\ntalks_to: [{TARGET}]")
    routes = Routes(entry.chain, (Hop("app0", "app", "host", "10.0.0.1", ""),))

    found = shares(dataclasses.replace(entry, routing=Routing((routes,))), [target], 0)

    assert (found["app0"].sends, found["app1"].sends) == (400_000, 200_000)


def test_a_degraded_chain():
    entry = dataclasses.replace(entry_of(WEB), transition=Transition(share=Fraction(1, 4)))

    assert shares(entry, [], 12)["fw0"] == Share(150_000, 150_000)


@pytest.mark.parametrize(("share", "rate"), [(0, MIN_RATE), (1000.5, 1001), (10**12, MAX_RATE)])
def test_neutron_is_given_only_rates_that_it_takes_as_limits(share, rate):
    assert Limit.of("egress", Fraction(share)).rate == rate
