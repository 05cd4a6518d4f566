"""nova-vnf bench packets: what the links carry, and what a chain loses beside its neighbours."""

from __future__ import annotations

import os
import random
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from nova_vnf_scheduler.formats.chain import parse_chain
from nova_vnf_scheduler.model import sizing
from nova_vnf_scheduler.model.chain import APP, Steering
from nova_vnf_scheduler.model.load import KBIT_PER_MBIT
from nova_vnf_scheduler.sandbox.processes import interrupt_on_signals
from nova_vnf_scheduler.sandbox.wired.links import ENCAPSULATION, PRIORITY_MARK
from nova_vnf_scheduler.sandbox.wired.traffic import FRAME, Stream, loss
from nova_vnf_scheduler.simulation.benchmarks.packets import steered
from nova_vnf_scheduler.simulation.benchmarks.packets.cloud import (
    THE_OUTSIDE,
    Server,
    WiredCloud,
    wired_cloud,
)

# Its counts and limits leave each edge unevenly spread over the hosts.
SPREAD_CHAIN = """\
functions:
  - {name: fw,  capacity: 600k, flavor: small, max_per: {host: 1}}
  - {name: ids, capacity: 400k, flavor: small, max_per: {host: 1}}
app: {count: 2, external: 600k, flavor: small, max_per: {rack: 1}}
"""
# Two of these reserve 3.5 of the 3.6 Mbit/s that each rack's uplink offers, each way.
CHAIN = """\
steering: hashed
functions:
  - {name: fw, capacity: 500k, flavor: small, max_per: {rack: 1}}
app: {count: 2, internal: 1M, external: 500k, flavor: small, max_per: {rack: 1}}
"""
OVERUSE = 3
FLOOD_KBIT = 8000
RANDOM_SPLITS = 3
TARGETS = {"link_error": 0.05, "loss": 0.01}

# Given how many receivers a sender has, the weight of each.
Split = Callable[[int], Sequence[float]]


def evenly(receivers: int) -> Sequence[float]:
    return [1] * receivers


def streams_of(definition: str, members: Sequence[Server], split: Split = evenly) -> list[Stream]:
    """Each member sends its whole share, which is the most that forwarding could make it send."""
    chain = parse_chain(definition)

    def of_role(role: str | None) -> list[Server]:
        return [each for each in (*members, THE_OUTSIDE) if each.role == role]

    streams: list[Stream] = []
    for edge in sizing.size(chain).edges:
        senders, receivers = of_role(edge.sender), of_role(edge.receiver)
        for sender in senders:
            weights = split(len(receivers))
            rate = float(edge.rate) / len(senders) / sum(weights)
            streams += map(_stream, [sender] * len(weights), receivers, [rate * w for w in weights])
    if chain.app and len(apps := of_role(APP)) > 1:
        rate = float(chain.app.internal)
        streams += (_stream(apps[n - 1], app, rate) for n, app in enumerate(apps))
    return [stream for stream in streams if stream.kbit]


def _stream(sender: Server, receiver: Server, kbit: float) -> Stream:
    address = receiver.public_address if sender is THE_OUTSIDE else None
    return Stream(sender.id, receiver.id, address or receiver.address, kbit)


def published(cloud: WiredCloud, members: Sequence[Server]) -> list[Server]:
    return [cloud.publish(member) if member.role == "fw" else member for member in members]


def marked_at_border(streams: Sequence[Stream]) -> list[Stream]:
    """Neutron marks only what members send. The operator's border router marks what enters."""
    return [s._replace(mark=PRIORITY_MARK) if s.sender == THE_OUTSIDE.id else s for s in streams]


def boot_flooder(cloud: WiredCloud) -> list[Stream]:
    """Two ordinary servers, one of which floods the other across the racks."""
    started = [cloud.start(host=host) for host in ("host0", "host2")]
    sender, receiver = map(cloud.booted, started)
    return [_stream(sender, receiver, FLOOD_KBIT)]


def loss_beside(
    cloud: WiredCloud, own: Sequence[Stream], others: Sequence[Stream], seconds: float
) -> float:
    cloud.traffic.connect([*own, *others])
    return round(loss(cloud.traffic.send([*own, *others], seconds).deliveries[: len(own)]), 4)


def measure(seconds: int, only: str | None = None) -> dict[str, Any]:
    results: dict[str, Any] = {}
    with interrupt_on_signals(), wired_cloud() as cloud:
        # Limits would hide an excess.
        cloud.reconcile(police=False)
        if only != "limits":
            results["steered"] = steered.measure(WiredCloud(cloud.sandbox, "demo"))
        if only != "steering":
            results |= _measure_links(cloud, seconds)
            cloud.reconcile(police=True, dscp_mark=None)
            results |= _measure_losses(cloud, seconds)
    return results | {"seconds": seconds, "load_average": round(os.getloadavg()[1], 2)}


def _measure_links(cloud: WiredCloud, seconds: int) -> dict[str, Any]:
    errors, unsteered, lost = {}, {}, 0.0
    for steering in Steering:
        definition = f"steering: {steering.value}\n{SPREAD_CHAIN}"
        chain, members = cloud.boot_chain(steering.value, definition)
        members = published(cloud, members)
        cloud.traffic.connect(streams_of(definition, members))
        runs = [streams_of(definition, members, split) for split in _splits()]
        if steering is not Steering.ANY:
            # One such run is enough to show what these reservations take for granted.
            runs = [runs[0], _steered(cloud, chain, members)]
        excesses = []
        for streams in runs:
            outcome = cloud.traffic.send(streams, seconds)
            excess = _excess(outcome.links, cloud.chains.get(chain).links)
            excesses.append(round(excess / float(parse_chain(definition).ingress), 4))
            lost = max(lost, loss(outcome.deliveries))
        if steering is not Steering.ANY:
            unsteered[steering.value] = excesses.pop(0)
        errors[steering.value] = max(excesses)
        cloud.delete(members, chain)
    return {"link_error": errors, "unsteered_error": unsteered, "link_loss": round(lost, 4)}


def _splits() -> Iterator[Split]:
    """Everything to one member, for each member in turn, and then at random."""

    def all_to(one: int) -> Split:
        return lambda count: [number == one % count for number in range(count)]

    yield from map(all_to, range(max(sizing.size(parse_chain(SPREAD_CHAIN)).counts)))
    chance = random.Random(1)
    for _ in range(RANDOM_SPLITS):
        yield lambda count: [chance.expovariate(1) for _ in range(count)]


def _steered(cloud: WiredCloud, chain: str, members: Sequence[Server]) -> list[Stream]:
    by_id = {member.id: member for member in members}

    def end(member: dict[str, str] | None) -> Server:
        return by_id[member["server"]] if member else THE_OUTSIDE

    return [
        _stream(end(flow["from"]), end(flow["to"]), flow["rate"] * KBIT_PER_MBIT)
        for flow in cloud.chains.steering(chain)["flows"]
    ]


def _excess(carried: dict[str, Any], reserved: dict[str, dict[str, float]]) -> float:
    """The most that a link carried beyond its reservation and its tunnels' headers, in kbit/s."""
    payload = FRAME / (FRAME + ENCAPSULATION)
    excesses = (
        rate * payload - reserved.get(link, {}).get(direction, 0) * KBIT_PER_MBIT
        for link, load in carried.items()
        for direction, rate in load._asdict().items()
    )
    return float(max(0, *excesses))


def _measure_losses(cloud: WiredCloud, seconds: int) -> dict[str, Any]:
    own = streams_of(CHAIN, published(cloud, cloud.boot_chain("web", CHAIN)[1]))
    neighbours, delays = _boot_timed(cloud)
    greedy = [s._replace(kbit=s.kbit * OVERUSE) for s in streams_of(CHAIN, neighbours)]
    flood = boot_flooder(cloud)
    cloud.reconcile()
    losses = {
        "alone": loss_beside(cloud, own, [], seconds),
        "policed": loss_beside(cloud, own, greedy, seconds),
        "unmarked": loss_beside(cloud, own, flood, seconds),
    }
    cloud.reconcile(dscp_mark=PRIORITY_MARK)
    losses["marked"] = loss_beside(cloud, marked_at_border(own), flood, seconds)
    cloud.reconcile(police=False)
    losses["unpoliced"] = loss_beside(cloud, own, greedy, seconds)
    return {"loss": losses, "seconds_to_limit": round(max(delays), 2)}


def _boot_timed(cloud: WiredCloud) -> tuple[list[Server], list[float]]:
    """One member at a time, each timed from ACTIVE until the switches have its limit."""
    chain = cloud.chains.create("greedy", CHAIN)
    members, delays = [], []
    for role in chain.roles_to_boot:
        server = cloud.start(chain.id, role)
        cloud.wait(server)
        active = time.monotonic()
        cloud.wait_for_limit(server)
        delays.append(time.monotonic() - active)
        members.append(cloud.booted(server))
    return published(cloud, members), delays


def has_failed(results: dict[str, Any]) -> bool:
    if "steered" in results and steered.has_failed(results["steered"], TARGETS["link_error"]):
        return True
    if "loss" not in results:
        return False
    losses = results["loss"]["policed"], results["loss"]["marked"], results["link_loss"]
    worst_error = max(results["link_error"].values())
    return bool(worst_error > TARGETS["link_error"] or max(losses) >= TARGETS["loss"])


def describe(results: dict[str, Any]) -> str:
    lines = _describe_limits(results) if "loss" in results else []
    lines += steered.describe(results["steered"]) if "steered" in results else []
    return "\n".join([*lines, f"Load average: {results['load_average']}"])


def _describe_limits(results: dict[str, Any]) -> list[str]:
    errors, losses = results["link_error"], results["loss"]
    rows = {
        "A link's traffic beyond its reservation, as a share of the ingress": {
            "any: all to one member, and split at random": errors["any"],
            **{f"{name}: as its steering table says": errors[name] for name in ("local", "hashed")},
            **{f"{name}: all to one member": e for name, e in results["unsteered_error"].items()},
            "packets lost in the worst of these runs": results["link_loss"],
        },
        "A chain's loss": {
            "alone": losses["alone"],
            f"beside a chain at {OVERUSE} times its rate, unpoliced": losses["unpoliced"],
            "the same, policed": losses["policed"],
            "beside a flooding ordinary server, unmarked": losses["unmarked"],
            "the same, marked": losses["marked"],
        },
    }
    lines = []
    for title, figures in rows.items():
        lines += [title, *(f"  {name:<52}{figure:>7.2%}" for name, figure in figures.items())]
    lines.append(f"From ACTIVE to a limit in force: at most {results['seconds_to_limit']} s")
    return [*lines, f"Each of these runs took {results['seconds']} s."]
