"""A cable that is listed twice must count once, however its second line spells it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Iterable

from nova_vnf_scheduler.formats.importers.cable_list import Cable
from nova_vnf_scheduler.formats.importers.job import Job
from nova_vnf_scheduler.formats.importers.kinds import Kind


def without_repeats(cables: Iterable[Cable], job: Job) -> list[Cable]:
    cables = list(cables)
    between = Counter(map(_devices, cables))
    ways = Counter((c.a.device, c.b.device) for c in cables if between[_devices(c)] > 1)
    seen: set[Hashable] = set()
    kept = []
    for cable in cables:
        if between[devices := _devices(cable)] > 1:
            way = cable.a.device, cable.b.device
            if not (cable.a.port and cable.b.port):
                # As in a dump of every switch's neighbours. The end that lists more stands.
                if (ways[way], way) < (ways[way[::-1]], way[::-1]):
                    job.warn("counted once the cables listed both ways", " to ".join(devices))
                    continue
            elif seen.isdisjoint(marks := _marks(cable)):
                seen.update(marks)
            else:
                job.note("Counted once a cable that is listed again, on lines", str(cable.line))
                continue
        kept.append(cable)
    return kept


def _devices(cable: Cable) -> tuple[str, str]:
    a, b = cable.a.device, cable.b.device
    return (a, b) if a < b else (b, a)


def _marks(cable: Cable) -> list[Hashable]:
    """Two lines that share one of these are one cable."""
    a, b = cable.a, cable.b
    if Kind.PANEL in (a.kind, b.kind):
        return [frozenset((a, b))]
    # Ethernet9 is Et9.
    numbers = frozenset((end.device, end.number or end.port) for end in (a, b))
    return [(a, b.device), (b, a.device), numbers]
