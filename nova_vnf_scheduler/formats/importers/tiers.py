"""A tree from hosts that each name their rack and the tiers above it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

from nova_vnf_scheduler.formats.importers.draft import Draft, finish
from nova_vnf_scheduler.formats.importers.job import Job
from nova_vnf_scheduler.formats.numbers import quote
from nova_vnf_scheduler.model.topology import DEFAULT_LEVEL_NAMES, Topology

HOST = DEFAULT_LEVEL_NAMES[0]

# What is taken for a tier without --tier, lowest first. Words in one group mean the same.
USUAL_TIERS = (
    ("rack", "rack name", "rack id", "cabinet", "tor", "leaf", "switch"),
    ("row",),
    ("pod", "spine"),
    ("room", "hall", "location"),
    ("floor",),
    ("building",),
    ("site", "datacenter", "datacentre", "dc"),
    ("zone", "az", "availability zone"),
    ("region",),
    ("core",),
)


class Tiers:
    """A switch is known by its whole path, so that racks of one name in two rooms stay apart."""

    def __init__(self, job: Job, levels: Sequence[str]) -> None:
        self._job = job
        self._levels = levels
        self._hosts: dict[str, tuple[Draft, int | None]] = {}
        self._switches: dict[tuple[Draft | None, int, str], Draft] = {}

    def add(self, host: str, places: Sequence[str], line: int | None) -> dict[int, Draft]:
        """The host and its switches by level, or nothing if it is left out.

        `places` has a name for each level above the host, blank where there is none.
        """
        if not self._job.keeps_host(host) or any(map(self._job.excludes, filter(None, places))):
            return {}
        if not places[0]:
            self._job.warn(f"left out hosts with no {self._levels[0]}", host)
            return {}
        path = {}
        parent = None
        for level in range(len(places), 0, -1):
            if name := self._job.name(places[level - 1], line):
                key = parent, level, name.casefold()
                parent = path[level] = self._switches.setdefault(key, Draft(name, level, parent))
            else:
                # A spreadsheet saves merged cells as one value and then blanks.
                self._job.warn(f"these hosts are put in no {self._levels[level - 1]}", host)
        draft = Draft(host, 0, parent)
        path[0], first_line = self._hosts.setdefault(host.casefold(), (draft, line))
        if path[0].parent is not parent:
            where = f" on line {first_line}" if first_line else ""
            raise self._job.error(line, f"{quote(host)} is already in another place{where}")
        if path[0] is not draft:
            self._job.note("Counted once, though listed again", host)
        self._job.check_size(line, nodes=len(self._hosts) + len(self._switches))
        return path

    def topology(self) -> Topology:
        uses = Counter(name for _, _, name in self._switches) + Counter(self._hosts.keys())
        # Parents come first, so a name is qualified by one that is already distinct.
        for (parent, _, name), switch in self._switches.items():
            if parent and uses[name] > 1:
                switch.name = f"{parent.name}/{switch.name}"
                self._job.note("Kept apart, though they share a name", switch.name)
        hosts = [draft for draft, _ in self._hosts.values()]
        return finish(self._job, hosts, [HOST, *self._levels])
