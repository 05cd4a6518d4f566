"""nova-vnf-manage metrics"""

from __future__ import annotations

import argparse
import math
import sys
from collections import Counter
from collections.abc import Iterator

from oslo_config import cfg
from prometheus_client import CollectorRegistry, Gauge, Metric, generate_latest
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from nova_vnf_scheduler import conf, errors
from nova_vnf_scheduler.cli.files import write_atomically
from nova_vnf_scheduler.cli.management.setup import open_current_ledger, open_service
from nova_vnf_scheduler.cli.management.state import State, read_state
from nova_vnf_scheduler.ledger.entry import FAULTS
from nova_vnf_scheduler.model.fabric import Fabric
from nova_vnf_scheduler.model.load import IDLE
from nova_vnf_scheduler.policing.police import police_of

BITS_PER_KBIT = 1000
# Reported even at zero, so that a series does not vanish with its last chain.
CHAIN_STATUSES = ("RESERVED", "PARTIAL", "ACTIVE", "CHANGING", "ORPHANED", "EXPIRED")
SLOT_STATES = ("free", "leased", "placed", "shelved", "moving", "retiring")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--output", metavar="FILE", help="replace this file atomically, instead of printing"
    )
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    state = read_state(open_current_ledger(args))
    text = exposition(state, _unpoliced(args, state))
    if args.output in (None, "-"):
        sys.stdout.buffer.write(text)
    else:
        write_atomically(args.output, text)
    return 0


def _unpoliced(args: argparse.Namespace, state: State) -> float | None:
    """None with policing off. Trouble with Neutron must not cost the other metrics."""
    if not cfg.CONF[conf.GROUP].police:
        return None
    # Nova's start reads the files again.
    cfg.CONF.clear()
    try:
        return len(police_of(open_service(args)).unpoliced(state.entries))
    except errors.Unavailable as error:
        print(f"Cannot tell which members are policed: {error}", file=sys.stderr)
        return math.nan


def exposition(state: State, unpoliced: float | None = None) -> bytes:
    registry = CollectorRegistry()
    registry.register(_LedgerCollector(state))
    if unpoliced is not None:
        description = "Members whose limits are not in force, or NaN if that cannot be told."
        Gauge("nova_vnf_unpoliced_members", description, registry=registry).set(unpoliced)
    return generate_latest(registry)


class _LedgerCollector(Collector):
    def __init__(self, state: State) -> None:
        self._state = state

    def collect(self) -> Iterator[Metric]:
        fabric, entries, reconciled_at = self._state
        yield from _links(fabric)
        yield from _overdrafts(fabric)
        chains = Counter(dict.fromkeys(CHAIN_STATUSES, 0))
        chains.update(entry.status for entry in entries)
        yield _counts("nova_vnf_chains", "Chains in the ledger.", "status", chains)
        slots = Counter(dict.fromkeys(SLOT_STATES, 0))
        slots.update(slot.status for entry in entries for slot in entry.slots)
        yield _counts("nova_vnf_slots", "Slots of all chains.", "state", slots)
        faults = Counter(dict.fromkeys(FAULTS, 0))
        faults.update(slot.fault for entry in entries for slot in entry.slots if slot.fault)
        yield _counts("nova_vnf_faulty_members", "Members that do not work.", "fault", faults)
        yield GaugeMetricFamily(
            "nova_vnf_degraded_chains",
            "Chains whose guarantee is lowered while they are drained.",
            value=sum(entry.share < 1 for entry in entries),
        )
        yield GaugeMetricFamily(
            "nova_vnf_reconciled_timestamp_seconds",
            "When the reconciler last finished a pass, or 0 if it never has.",
            value=reconciled_at or 0,
        )


def _links(fabric: Fabric) -> Iterator[Metric]:
    capacity = GaugeMetricFamily(
        "nova_vnf_link_capacity_bits_per_second",
        "What chains may reserve of a link in each direction. Unlimited links have none.",
        labels=("link", "level"),
    )
    reserved = GaugeMetricFamily(
        "nova_vnf_link_reserved_bits_per_second",
        "What chains have reserved on a link, at the busiest hour.",
        labels=("link", "level", "direction"),
    )
    topology = fabric.topology
    for link, node in topology.nodes.items():
        labels = (link, topology.level_names[topology.level[link]])
        if node.capacity is not None:
            capacity.add_metric(labels, node.capacity * BITS_PER_KBIT)
        for direction, rate in fabric.reserved.get(link, IDLE).peak._asdict().items():
            reserved.add_metric((*labels, direction), rate * BITS_PER_KBIT)
    yield from (capacity, reserved)


def _overdrafts(fabric: Fabric) -> Iterator[Metric]:
    overdrafts = fabric.overdrafts()
    amounts = GaugeMetricFamily(
        "nova_vnf_link_overdraft_bits_per_second",
        "By how much an overdrawn link is short, in its worse direction and hour.",
        labels=("link", "level"),
    )
    for each in overdrafts:
        amounts.add_metric((each.link, each.level_name), each.amount * BITS_PER_KBIT)
    yield amounts
    yield GaugeMetricFamily(
        "nova_vnf_overdrawn_links", "Links reserved beyond their capacity.", value=len(overdrafts)
    )


def _counts(name: str, description: str, label: str, counts: Counter[str]) -> Metric:
    family = GaugeMetricFamily(name, description, labels=(label,))
    for value, count in counts.items():
        family.add_metric((value,), count)
    return family
