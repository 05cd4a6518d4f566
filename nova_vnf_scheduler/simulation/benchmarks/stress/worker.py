"""One process of the stress run, doing to the ledger what nova-api does."""

from __future__ import annotations

import json
import os
import random
import signal
import time
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from nova_vnf_scheduler import conf, errors
from nova_vnf_scheduler.formats.chain import parse_chain
from nova_vnf_scheduler.formats.topology import parse_topology
from nova_vnf_scheduler.ledger.database import Ledger
from nova_vnf_scheduler.ledger.entry import Entry, Flavor, GroupPolicy
from nova_vnf_scheduler.model.chain import Chain
from nova_vnf_scheduler.model.room import Resources
from nova_vnf_scheduler.service.cloud import Ask, Group, HostState, Offers, Rooms, Server, Trial
from nova_vnf_scheduler.service.context import Service
from nova_vnf_scheduler.service.operations import admit, intents, settle

WORKERS = 8
# Each worker gives up a chain this many requests later, which asks for twice what fits.
LIFETIME = 6
HOST_SLOTS = 8
TOPOLOGY = parse_topology(
    {
        "switches": {"core": {}}
        | {f"pod{p}": {"parent": "core", "uplink": "16G"} for p in range(2)}
        | {f"rack{r}": {"parent": f"pod{r // 2}", "uplink": "10G"} for r in range(4)},
        "hosts": {f"host{r}[0-3]": {"parent": f"rack{r}", "uplink": "4G"} for r in range(4)},
    }
)
_FLAVOR = Flavor("one", {"VCPU": 1})


def chain_of(seed: int, number: int) -> Chain:
    draw = random.Random(f"{seed}/{number}")
    app = {"count": draw.randint(1, 4), "internal": draw.randint(0, 500), "external": 100}
    functions = [{"name": "fw", "capacity": 1000, "ratio": draw.choice([0.7, 1])}]
    return parse_chain({"ingress": draw.randint(500, 2500), "functions": functions, "app": app})


class GroupFolder:
    """A cloud with no servers, whose server groups are files, so that they outlive a worker."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder / "groups"
        self._folder.mkdir(exist_ok=True)

    def create_group(self, group_id: str) -> Group:
        (self._folder / group_id).touch()
        return self.groups([group_id])[group_id]

    def group_ids(self) -> list[str]:
        return [path.name for path in self._folder.iterdir()]

    def groups(self, ids: Collection[str]) -> Mapping[str, Group]:
        groups = {}
        for name in ids:
            try:
                created_at = (self._folder / name).stat().st_mtime
            except FileNotFoundError:
                continue
            groups[name] = Group(name, name, "project", "user", GroupPolicy(), (), created_at)
        return groups

    def groups_of_project(self, project_id: str) -> Collection[Group]:
        return self.groups(self.group_ids()).values()

    def delete_group(self, group_id: str) -> None:
        (self._folder / group_id).unlink(missing_ok=True)

    def hosts(self, names: Collection[str] | None = None) -> Mapping[str, HostState]:
        return dict.fromkeys(TOPOLOGY.hosts, HostState.IN_SERVICE)

    def rooms(self, hosts: Collection[str]) -> Rooms:
        return Rooms({host: {"VCPU": HOST_SLOTS} for host in hosts})

    def try_hosts(self, trials: Sequence[Trial]) -> list[None]:
        return [None] * len(trials)

    def offers(self, asks: Collection[Ask]) -> Offers:
        hosts = self.hosts()
        return Offers(dict.fromkeys(asks, hosts), self.rooms(hosts), hosts)

    def servers(self, ids: Collection[str]) -> Mapping[str, Server]:
        return {}

    def resources_of(self, server: str) -> Resources:
        return {}

    def set_role(self, server: str, role: str) -> None:
        raise KeyError(server)

    def role_of(self, server: str) -> str | None:
        return None


@dataclass(frozen=True)
class Run:
    folder: Path
    url: str
    requests: int
    seed: int

    def service(self) -> Service:
        # A minute, since a run takes all the processor there is.
        values = conf.defaults(ledger_timeout=60)
        return Service(Ledger(self.url, values.ledger_timeout), GroupFolder(self.folder), values)

    def note(self, worker: int, event: str, number: int, entry: Entry | None = None) -> None:
        """Append to a worker's journal, in one write that a kill cannot cut in two."""
        record: dict[str, Any] = {"event": event, "number": number, "time": time.monotonic()}
        if entry:
            record["members"] = [(slot.role, slot.host) for slot in entry.slots]
        with (self.folder / f"journal{worker}").open("ab", buffering=0) as journal:
            journal.write(json.dumps(record).encode() + b"\n")

    def journal(self, worker: int) -> list[dict[str, Any]]:
        path = self.folder / f"journal{worker}"
        return list(map(json.loads, path.read_bytes().splitlines())) if path.exists() else []

    def work(self, worker: int) -> None:
        """Carry on after the last request that this worker, or one that was killed, began."""
        service, groups = self.service(), GroupFolder(self.folder)
        # The supervisor ends its workers, and they must not outlive it.
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        supervisor, journal = os.getppid(), self.journal(worker)
        begun, admitted, released = (
            {each["number"] for each in journal if each["event"] == event}
            for event in ("admitting", "admitted", "released")
        )
        for number in range(max(begun, default=worker - WORKERS) + WORKERS, self.requests, WORKERS):
            if os.getppid() != supervisor:
                return
            oldest = number - LIFETIME * WORKERS
            if oldest in admitted - released:
                self.note(worker, "releasing", oldest)
                groups.delete_group(str(oldest))
                settle.settle(service, [str(oldest)])
                self.note(worker, "released", oldest)
            if self._admit(service, groups, worker, number):
                admitted.add(number)

    def _admit(self, service: Service, groups: GroupFolder, worker: int, number: int) -> bool:
        chain = chain_of(self.seed, number)
        flavors = {role.name: _FLAVOR for role in chain.roles}
        self.note(worker, "admitting", number)
        intent_id = intents.announce(service, "project", "user", str(number))
        group = groups.create_group(str(number))
        try:
            outcome = admit.admit(
                service, admit.Application(group, chain, flavors, intent_id=intent_id)
            )
        except errors.DoesNotFit:
            self.note(worker, "refused", number)
            groups.delete_group(group.id)
            intents.withdraw(service, intent_id)
            return False
        self.note(worker, "admitted", number, outcome.entry)
        return True
