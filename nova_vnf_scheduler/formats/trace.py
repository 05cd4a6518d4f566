"""Azure's 2017 VM arrivals, in the layout of huaweicloud/trace_generation_rnn."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.formats.numbers import quote
from nova_vnf_scheduler.formats.text import read_text

FLAVORS = "flav_map.txt"
BINS = "v1.interval_map.txt"
ARRIVALS = "v1.dev.txt"
LIFETIMES = "v1.dev.c2100000.txt"
MAX_BYTES = 64 * 2**20
INTERVAL = 300  # seconds; the trace rounds every time down to this

_Meaning = TypeVar("_Meaning")


@dataclass(frozen=True)
class Batch:
    """The VMs that one tenant started within one interval."""

    time: int  # in seconds
    vcpus: tuple[int, ...]
    lifetimes: tuple[float, ...]  # the longest that its bin allows; infinite if it never ended


def read_trace(folder: Path) -> list[Batch]:
    """In order of time. The files may also be in a folder `azure` inside."""
    folder = folder / "azure" if (folder / "azure").is_dir() else folder
    flavors = _lines(folder / FLAVORS, r"([1-9]\d{0,3}) *, *[\d.]+\s+(\w+)", "vCPUs,GB letter")
    vcpus = {letter: int(count) for _, count, letter in flavors}
    lifetimes: dict[str, float] = {}
    for _, seconds, number in _lines(folder / BINS, r"(\d{1,12})\s+(\d+)", "seconds bin"):
        lifetimes[f"U{number}"] = max(int(seconds) + INTERVAL, lifetimes.get(f"U{number}", 0))
        lifetimes[f"C{number}"] = math.inf
    batches = []
    for started, lasted in itertools.zip_longest(
        _batches(folder / ARRIVALS, vcpus, FLAVORS), _batches(folder / LIFETIMES, lifetimes, BINS)
    ):
        if not (started and lasted) or (started[1], len(started[2])) != (lasted[1], len(lasted[2])):
            place, other = (lasted[0], ARRIVALS) if lasted else (started[0], LIFETIMES)
            raise errors.InvalidInput(f"{place}: {other} does not have the same VMs here")
        batches.append(Batch(started[1], started[2], lasted[2]))
    if not batches:
        raise errors.InvalidInput(f"{folder / ARRIVALS}: it has no VMs")
    return sorted(batches, key=lambda batch: batch.time)


def _lines(path: Path, pattern: str, form: str) -> Iterator[tuple[str, str, str]]:
    """The place of each line, and its two fields."""
    for number, line in enumerate(read_text(path, MAX_BYTES).split("\n"), start=1):
        place = f"{path}, line {number}"
        if match := re.fullmatch(pattern, line.strip()):
            yield place, match[1], match[2]
        elif line.strip():
            raise errors.InvalidInput(f'{place}: {quote(line)} is not of the form "{form}"')


def _batches(
    path: Path, meanings: Mapping[str, _Meaning], legend: str
) -> Iterator[tuple[str, int, tuple[_Meaning, ...]]]:
    for place, time, rest in _lines(path, r"(\d{1,12})(\s.*|)", "seconds a,a,|,b,|"):
        for batch in rest.split("|"):
            try:
                values = tuple(meanings[word] for word in batch.replace(",", " ").split())
            except KeyError as error:
                cause = f"{quote(error.args[0])} is not in {legend}"
                raise errors.InvalidInput(f"{place}: {cause}") from None
            if values:
                yield place, int(time), values
