"""The stress run's verdict finds each kind of fault, in journals made for it."""

import pytest

from nova_vnf_scheduler.ledger.entry import Slot, SlotState
from nova_vnf_scheduler.model import sizing
from nova_vnf_scheduler.simulation.benchmarks.stress import audit
from nova_vnf_scheduler.simulation.benchmarks.stress.journal import (
    Began,
    Closed,
    Ended,
    Finished,
    Located,
    Proposed,
    Version,
)
from nova_vnf_scheduler.simulation.benchmarks.stress.workload import TOPOLOGY, chain_of

SEED = 1


def proposal(chain, host="host00", number=1, server=None):
    counts = sizing.size(chain_of(SEED, chain)).members
    roles = [role for role, count in counts.items() for _ in range(count)]
    slots = [Slot(n, role, host) for n, role in enumerate(roles)]
    if server:
        slots[0] = Slot(0, roles[0], host, SlotState.PLACED, server)
    charges = audit.traffic(SEED, chain, tuple((role, host) for role in roles))
    return Proposed(chain, [Version(chain, number, slots, charges)])


def commit(chain, **options):
    return [proposal(chain, **options), Ended(chain, is_committed=True)]


@pytest.mark.parametrize("is_committed", [True, False, None])
def test_only_what_was_surely_committed_counts_against_capacity(is_committed):
    events = [proposal(name) for name in "abcdefghi"]
    if is_committed is not None:
        events += [Ended(name, is_committed) for name in "abcdefghi"]

    verdict = audit.judge(SEED, events)

    assert verdict.hosts_over_capacity == ({"host00"} if is_committed else set())
    assert ("host00" in verdict.links_over_capacity) == bool(is_committed)


def test_a_version_that_is_committed_twice():
    assert audit.judge(SEED, [*commit("a"), *commit("a", host="host01")]).lost_updates == 1


@pytest.mark.parametrize(("host", "faults"), [("host00", 0), ("host01", 1)])
def test_a_server_on_a_host_that_was_not_charged(host, faults):
    events = [*commit("a", server="s"), Located("s", "a", (host,))]
    assert audit.judge(SEED, events).off_their_slots == faults


@pytest.mark.parametrize("began", [("admit", "b"), ("boot", "a", "app"), ("move", "a", "s")])
def test_a_refusal_is_wrong_only_if_there_was_room_throughout(began):
    start = [*commit("a", server="s"), Located("s", "a", ("host00",)), Began(0, *began)]
    flicker = [Closed(host, is_closed) for host in TOPOLOGY.hosts for is_closed in (True, False)]
    end = Finished(0, "refused", 0)

    assert audit.judge(SEED, [*start, end]).wrong_refusals == [start[-1]]
    assert audit.judge(SEED, [*start, *flicker, end]).wrong_refusals == []
