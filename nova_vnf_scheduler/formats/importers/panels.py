"""Follow cables through patch panels.

A cable list does not say which front port leads to which rear port. We pair the ports of one
number, and send the others down the panel's trunk if it has just one.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence

from nova_vnf_scheduler.formats.importers.cable_list import Cable
from nova_vnf_scheduler.formats.importers.job import Job
from nova_vnf_scheduler.formats.importers.kinds import Kind

_MAX_PANELS = 16


def through_panels(cables: Sequence[Cable], job: Job) -> Iterator[Cable]:
    """Each run from device to device as one cable."""
    panels = _Panels(cables)
    ended = set()
    for cable in cables:
        if Kind.PANEL not in (cable.a.kind, cable.b.kind):
            yield cable
        elif cable.a.kind is not cable.b.kind and cable not in ended:
            run = panels.follow(_reversed(cable) if cable.a.kind is Kind.PANEL else cable)
            if not run:
                job.warn("left out cables that end at a patch panel, on lines", str(cable.line))
                continue
            ended |= {run[-1], _reversed(run[-1])}
            job.note("Followed cables through patch panels", *(hop.a.device for hop in run[1:]))
            known = [hop.capacity for hop in run if hop.capacity is not None]
            yield Cable(run[0].a, run[-1].b, min(known, default=None), cable.line)


def _reversed(cable: Cable) -> Cable:
    return cable._replace(a=cable.b, b=cable.a)


class _Panels:
    def __init__(self, cables: Sequence[Cable]) -> None:
        self._leaving: dict[tuple[str, tuple[str, ...]], list[Cable]] = defaultdict(list)
        self._trunks: dict[str, list[Cable]] = defaultdict(list)
        for cable in (*cables, *map(_reversed, cables)):
            if cable.a.kind is Kind.PANEL:
                self._leaving[cable.a.device, cable.a.number].append(cable)
                if cable.b.kind is Kind.PANEL:
                    self._trunks[cable.a.device].append(cable)

    def follow(self, first: Cable) -> list[Cable] | None:
        run = [first]
        number = first.b.number
        while run[-1].b.kind is Kind.PANEL:
            panel, back = run[-1].b.device, _reversed(run[-1])
            onward = [hop for hop in self._leaving[panel, number][:3] if hop != back]
            trunks = [hop for hop in self._trunks[panel][:3] if hop != back]
            if len(onward or trunks) != 1 or len(run) > _MAX_PANELS:
                return None
            run.append((onward or trunks)[0])
            if onward:
                number = run[-1].b.number or number
        return run
