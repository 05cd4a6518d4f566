"""Chains that release 1 left in mid-transition go on from there."""

import itertools

import pytest

from nova_vnf_scheduler.ledger.database import Ledger
from nova_vnf_scheduler.service.cloud import ServerState
from tests import recount
from tests.unit.ledger import first_release
from tests.unit.service.world import PARENTS, Machine, World

CASES = first_release.stored("schema_1_in_transition.json")


def upgraded(url, case):
    first_release.write(Ledger(url, timeout=60), case["rows"])
    world = World(url)
    assert world.create_group() in case["specs"]
    world._numbers = itertools.count(100)
    world.cloud.down = set(case["down"])
    for name, machine in case["machines"].items():
        world.cloud.machines[name] = Machine(**machine | {"state": ServerState[machine["state"]]})
    return world


def assert_at_rest(world, specs):
    [(chain, spec)] = specs.items()
    world.reconcile()
    world.fill(chain)
    assert not world.reconcile().overdrafts
    members = [(machine.role, machine.host) for machine in world.cloud.machines.values()]
    loads = recount.recount(PARENTS, {chain: (spec, members)})
    assert world.links() == {link: load for link, load in loads.items() if any(load)}
    assert world.entry(chain).status == "ACTIVE"


@pytest.mark.parametrize("name", CASES)
def test_it_shows_as_it_did_and_can_finish(url, name):
    case = CASES[name]
    world = upgraded(url, case)
    [entry] = world.ledger.read(lambda reader: reader.entries())
    assert [[entry.status, [slot.status for slot in entry.slots]]] == case["statuses"]
    before = {row["name"]: (row["up"] / 1000, row["down"] / 1000) for row in case["rows"]["links"]}
    world.reconcile()
    assert world.links() == before

    for slot in entry.pending_moves:
        world.migrate(slot.server, [slot.goal])
    for server, slot in entry.slot_of.items():
        machine = world.cloud.machines[server]
        if slot.retiring:
            del world.cloud.machines[server]
        elif machine.target:
            world.land(server, machine.target)
        elif machine.host in world.cloud.down:
            world.evacuate(server)
        elif not machine.host:
            world.migrate(server)

    assert_at_rest(world, case["specs"])


def test_stranded_members_go_back_with_their_host(url):
    world = upgraded(url, CASES["stranded"])
    [home] = world.cloud.down
    world.cloud.down.clear()

    assert_at_rest(world, CASES["stranded"]["specs"])
    assert {machine.host for machine in world.cloud.machines.values()} == {home}
