"""Nova's host aggregates."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from nova_vnf_scheduler.formats.importers.job import Job, some
from nova_vnf_scheduler.formats.importers.patterns import Patterns, is_pattern
from nova_vnf_scheduler.formats.importers.tiers import HOST, USUAL_TIERS, Tiers
from nova_vnf_scheduler.formats.numbers import quote
from nova_vnf_scheduler.model.topology import Topology


class Aggregate(NamedTuple):
    name: str
    hosts: Sequence[str]
    metadata: Mapping[str, str]


def import_aggregates(aggregates: Sequence[Aggregate], hosts: Iterable[str], job: Job) -> Topology:
    """`hosts` are all the cloud's compute hosts, so that those in no rack are reported."""
    if HOST in job.tiers:
        raise job.error(None, "--tier names the levels above the hosts")
    keys = {key.casefold() for aggregate in aggregates for key in aggregate.metadata}
    usual = (next((word for word in words if word in keys), None) for words in USUAL_TIERS)
    tiers = job.tiers or {key: key for key in usual if key}
    if not tiers:
        raise job.error(
            None,
            'none has a metadata key such as "rack"; name a key as in --tier rack=KEY, '
            "or the aggregates as in --tier 'rack=rack-*'",
        )
    job.note("Tiers, lowest first", *tiers.values())
    places = [_places(aggregates, level, source, job) for level, source in tiers.items()]
    tree = Tiers(job, list(tiers))
    for host in sorted({*hosts, *places[0]}):
        if "[" in host or "]" in host:
            raise job.error(None, f"a topology cannot hold the host name {quote(host)}")
        tree.add(job.name(host, None), [place.get(host, "") for place in places], None)
    return tree.topology()


def _places(aggregates: Sequence[Aggregate], level: str, source: str, job: Job) -> dict[str, str]:
    """Where each host is at one level."""
    found: dict[str, dict[str, str]] = defaultdict(dict)
    for aggregate, place in _marked(aggregates, source):
        for host in aggregate.hosts:
            if place and not (job.excludes(aggregate.name) or job.excludes(host)):
                found[host][place.casefold()] = place
    if not found:
        raise job.error(None, f"none with hosts has the key or matches the name {quote(source)}")
    for host, places in found.items():
        if len(places) > 1:
            cause = f"{quote(host)} is in more than one {level}: {some(places.values())}"
            raise job.error(None, cause)
    return {host: min(places.values()) for host, places in found.items()}


def _marked(aggregates: Sequence[Aggregate], source: str) -> Iterator[tuple[Aggregate, str]]:
    if is_pattern(source):
        names = Patterns([source])
        yield from ((each, each.name.strip()) for each in aggregates if names.match(each.name))
        return
    for aggregate in aggregates:
        for key, value in aggregate.metadata.items():
            if key.casefold() == source.casefold():
                yield aggregate, value.strip()
