"""What this process last saw of the cloud's room. It only ever suggests where to look."""

from __future__ import annotations

import threading
from collections import Counter
from collections.abc import Collection, Mapping
from typing import TypeVar

from nova_vnf_scheduler.ledger.entry import Entry, Hold
from nova_vnf_scheduler.model.fabric import Fabric
from nova_vnf_scheduler.model.room import Resources
from nova_vnf_scheduler.service.cloud import Ask, Cloud, Rooms
from nova_vnf_scheduler.service.hosts.holds import asks_by_host, beside
from nova_vnf_scheduler.service.hosts.survey import Survey

T = TypeVar("T")


class Summary:
    """Its mappings are replaced and never changed, so that a reader needs no lock for long."""

    def __init__(self, max_age: float) -> None:
        self._max_age = max_age
        self._lock = threading.Lock()
        self._fabric: Fabric | None = None
        self._read_at: Mapping[Ask, float] = {}  # when the whole cloud was last asked
        self._offered: Mapping[Ask, frozenset[str]] = {}
        self._free: Mapping[str, Resources] = {}  # beside the holds
        self._refusals: Mapping[str, list[Counter[Ask]]] = {}

    def _fresh(self, now: float) -> dict[Ask, float]:
        return {ask: at for ask, at in self._read_at.items() if 0 <= now - at < self._max_age}

    def forget(self) -> None:
        with self._lock:
            self._read_at = {}

    def recall(
        self, cloud: Cloud, asks: Collection[Ask], now: float
    ) -> tuple[Survey, Fabric] | None:
        """A survey that will ask the cloud nothing about these. None if it would be too old."""
        with self._lock:
            if not self._fabric or not self._fresh(now).keys() >= set(asks):
                return None
            survey = Survey(cloud, self._fabric.topology)
            survey.offered, survey.rooms = dict(self._offered), Rooms(self._free)
            survey.vetting.distrust(self._refusals)
            return survey, self._fabric

    def note(
        self,
        survey: Survey,
        started: float,
        fabric: Fabric,
        holds: Collection[Hold],
        holders: Collection[Entry],
    ) -> None:
        """What a survey saw, with the ledger as the admission left it."""
        free = beside(survey.rooms, holds).free
        refusals = survey.vetting.refusals(asks_by_host(holds, holders))
        with self._lock:
            is_same = self._fabric and self._fabric.topology is fabric.topology
            # A hold anywhere takes from a pool, so no part of such a cloud can be read alone.
            read_at = self._fresh(started) if is_same and not survey.rooms.pools else {}
            offered = {ask: self._offered[ask] for ask in read_at}
            if survey.among and survey.links and self._fabric and is_same:
                for ask in offered.keys() & survey.offered.keys():
                    offered[ask] = offered[ask] - survey.among | survey.offered[ask]
                elsewhere = _without(self._fabric.reserved, survey.links)
                fabric = Fabric(fabric.topology, {**elsewhere, **fabric.reserved})
                free = {**self._free, **{h: free[h] for h in survey.among if h in free}}
                refusals = _without(self._refusals, survey.among) | refusals
            elif not (survey.among or survey.rooms.pools):
                read_at |= dict.fromkeys(survey.offered, started)
                offered |= survey.offered
                free = {**self._free, **free}
            self._read_at, self._offered, self._fabric = read_at, offered, fabric
            self._free, self._refusals = free, refusals


def _without(mapping: Mapping[str, T], keys: Collection[str]) -> dict[str, T]:
    return {key: value for key, value in mapping.items() if key not in keys}
