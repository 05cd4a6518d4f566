"""A worker that freezes after it has asked Placement, and wakes to a cloud that has changed."""

import pytest

from nova_vnf_scheduler import errors
from tests.unit.service.world import World, function

CHAIN = {"ingress": 100, "functions": [function(flavor="huge")]}


@pytest.mark.parametrize("call", ["offers", "try_hosts"])
def test_room_that_was_held_filled_and_settled_meanwhile_is_not_given_twice(call, monkeypatch):
    world = World()
    world.leave_room(h0=4)
    plain = getattr(world.cloud, call)

    def freeze(question):
        answer = plain(question)
        monkeypatch.undo()
        world.fill(world.admit(CHAIN))
        world.reconcile()
        return answer

    monkeypatch.setattr(world.cloud, call, freeze)
    with pytest.raises(errors.DoesNotFit):
        world.admit(CHAIN)
    assert world.cloud.free()["h0"] == {"VCPU": 1}


@pytest.mark.parametrize("is_settled", [False, True])
def test_room_that_is_filled_during_the_survey_does_not_count_twice(is_settled, monkeypatch):
    world = World()
    world.leave_room(h0=4)
    booting = world.admit(CHAIN)

    def offers(asks):
        monkeypatch.undo()
        world.fill(booting)
        if is_settled:
            world.reconcile()
        return world.cloud.offers(asks)

    monkeypatch.setattr(world.cloud, "offers", offers)
    admitted = world.admit({"ingress": 100, "functions": [function()]})
    assert [slot.host for slot in world.entry(admitted).slots] == ["h0"]
