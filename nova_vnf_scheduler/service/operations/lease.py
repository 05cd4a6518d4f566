"""Giving planned slots to booting servers, and re-planning when their hosts will not do."""

from __future__ import annotations

import contextlib
import dataclasses
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.ledger.entry import Entry, Slot, SlotState
from nova_vnf_scheduler.ledger.transaction import Writer
from nova_vnf_scheduler.service import reservations
from nova_vnf_scheduler.service.cloud import Ask, Trial
from nova_vnf_scheduler.service.context import Service
from nova_vnf_scheduler.service.hosts.candidates import Request
from nova_vnf_scheduler.service.hosts.survey import Survey, rehosted
from nova_vnf_scheduler.service.operations import boot, settle
from nova_vnf_scheduler.service.rules.relocate import relocate, usable_standby
from nova_vnf_scheduler.service.snapshot import Snapshot, decide_and_record

_BOOT_AGAIN = "Only the planned racks were searched; boot again to search the whole cloud."


@dataclass(frozen=True)
class Boot(Request):
    """`server` is the first of `count`; Nova names the others as it goes."""

    role: str | None
    count: int = 1
    # The request names its host or has hints of its own, so Nova's candidates say nothing
    # about where the role's other members may go.
    is_directed: bool = False
    # Nova looked at the planned racks only. If it is refused, the next request sees all.
    is_narrowed: bool = False


def lease(service: Service, request: Boot) -> list[str] | None:
    """Lease a slot for each server, all or none, and return their hosts by Nova's names.

    None if the group has no chain.
    """
    chain_id = request.group_id or ""
    topology, entry = service.ledger.read(lambda r: (r.topology(), r.entry(chain_id)))
    if entry is None:
        return None
    role = boot.check_boot(entry, request.project_id, request.role, request.resources)
    names = request.candidates(topology, entry)
    leasing = _Leasing(
        service, request, role, names, _room_for_batch(service, request, entry, names)
    )
    leased = service.ledger.write(leasing.as_planned)
    if leased is None:
        entry = settle.settled_entry(service, chain_id) or entry
        leased = service.ledger.write(leasing.as_planned) or leasing.repaired(entry)
    return [names[slot.host] for slot in _slots_of_request(leased, request)]


def name_servers(service: Service, chain_id: str, first: str, hosts: Mapping[str, str]) -> None:
    """In the multi-create that began with server `first`, record which server got which host."""

    def write(writer: Writer) -> None:
        topology, old = writer.topology(), writer.entry(chain_id)
        waiting = [s for s in (old.slots if old else ()) if s.lease == first and not s.server]
        named = []
        for server, name in hosts.items():
            slot = next((s for s in waiting if s.host == topology.find_host(name)), None)
            if slot is None:
                raise errors.Conflict("The chain lost the slots that were leased to this boot.")
            waiting.remove(slot)
            named.append(dataclasses.replace(slot, server=server, filled_at=service.clock()))
        if old:
            reservations.record(writer, old, old.with_slots(named))

    service.ledger.write(write)


def _slots_of_request(entry: Entry, request: Boot) -> list[Slot]:
    return [slot for slot in entry.slots if request.server in (slot.lease, slot.server)]


def _room_for_batch(
    service: Service, request: Boot, entry: Entry, names: Mapping[str, str]
) -> dict[str, int]:
    """Nova's candidates take one server. For those that take fewer than planned, how many."""
    planned = Counter(slot.host for slot in entry.free_slots(request.role or ""))
    shared = {h: n for h in planned if h in names and (n := min(planned[h], request.count)) > 1}
    trials = [Trial(names[h], (), (Ask(request.server),) * n, True) for h, n in shared.items()]
    vetoes = zip(shared, service.cloud.try_hosts(trials), strict=True)
    return {host: len(veto.asks) - 1 for host, veto in vetoes if veto}


@dataclass(frozen=True)
class _Leasing:
    service: Service
    request: Boot
    role: str
    names: Mapping[str, str]
    batch_room: Mapping[str, int]

    def _reset(self, entry: Entry | None) -> Entry:
        """Check the request again, and take back what an earlier call for it was given."""
        if entry is None:
            raise errors.Conflict("The chain was deleted while this server was being scheduled.")
        boot.check_boot(entry, self.request.project_id, self.role, self.request.resources)
        return entry.with_slots(
            dataclasses.replace(slot.freed(), retiring=slot.retiring)
            for slot in _slots_of_request(entry, self.request)
        )

    def _usable(self, entry: Entry, *, avoid_failures: bool = True) -> list[Slot]:
        """The role's free slots that this request can take, its own earlier ones first."""
        avoided = self._failed_hosts(entry) if avoid_failures else ()
        usable, on_host = [], Counter[str]()
        for slot in entry.free_slots(self.role):
            on_host[slot.host] += 1
            is_full = on_host[slot.host] > self.batch_room.get(slot.host, on_host[slot.host])
            if slot.host in self.names and slot.host not in avoided and not is_full:
                usable.append(slot)
        return usable

    def _failed_hosts(self, entry: Entry) -> set[str]:
        return {host for slot in entry.free_slots(self.role) for host in slot.failed_on}

    def _take(self, entry: Entry, slots: Sequence[Slot]) -> Entry:
        now, first = self.service.clock(), self.request.server
        server = first if self.request.count == 1 else None
        leased = [
            dataclasses.replace(
                slot,
                state=SlotState.LEASED,
                lease=first,
                server=server,
                filled_at=now,
                changed_at=now,
                size=self.request.resources,
            )
            for slot in slots[: self.request.count]
        ]
        return dataclasses.replace(entry.with_slots(leased), empty_since=None)

    def as_planned(self, writer: Writer) -> Entry | None:
        """The usual case: all of the role's free slots can still be used."""
        old = writer.entry(self.request.group_id or "")
        held = _slots_of_request(old, self.request) if old else []
        entry = self._reset(old)
        if len(held) == self.request.count and all(slot.host in self.names for slot in held):
            return reservations.record(writer, old, self._take(entry, held))
        usable = self._usable(entry)
        is_intact = self.request.is_directed or len(usable) == len(entry.free_slots(self.role))
        if not is_intact or len(usable) < self.request.count:
            return None
        return reservations.record(writer, old, self._take(entry, usable))

    def repaired(self, entry: Entry) -> Entry:
        boot.check_free_slots(self._reset(entry), self.role, self.request.count)
        survey = Survey.take(self.service, entry)
        return decide_and_record(
            self.service,
            lambda reader: survey.read_snapshot(reader, entry),
            lambda snapshot: self._repair(survey, snapshot),
        )

    def _repair(self, survey: Survey, snapshot: Snapshot) -> Entry:
        entry = self._reset(snapshot.entry)
        count = self.request.count
        boot.check_free_slots(entry, self.role, count)
        hosts = self.names.keys() - self._failed_hosts(entry)
        entry = self._draw_on_standby(snapshot, entry, hosts)
        refusal: errors.Error | None = None
        if not self.request.is_directed and self._unusable(entry):
            try:
                entry = self._replan(survey.allowing({self.role: hosts}), snapshot, entry)
                return self._take(entry, entry.free_slots(self.role))
            except (errors.DoesNotFit, errors.Conflict) as error:
                refusal = error
        # The whole chain no longer fits, but these servers may.
        taken = self._usable(entry)[:count]
        try:
            for slot in self._unusable(entry)[: count - len(taken)]:
                entry, slot = self._move_one(survey, snapshot, entry, slot, hosts)
                taken.append(slot)
        except errors.DoesNotFit as error:
            # A host that failed a build is better than none.
            entry = self._reset(snapshot.entry)
            taken = self._usable(entry, avoid_failures=False)
            if len(taken) < count:
                raise self._explained(refusal or error) from None
        return self._take(entry, taken)

    def _explained(self, refusal: errors.Error) -> errors.Error:
        if not self.request.is_narrowed:
            return refusal
        tenant = f"{_BOOT_AGAIN} {refusal.for_tenant}"
        return errors.DoesNotFit(f"{_BOOT_AGAIN} {refusal}", for_tenant=tenant)

    def _unusable(self, entry: Entry) -> list[Slot]:
        usable = set(self._usable(entry))
        return [slot for slot in entry.free_slots(self.role) if slot not in usable]

    def _draw_on_standby(self, snapshot: Snapshot, entry: Entry, hosts: Collection[str]) -> Entry:
        for slot in self._unusable(entry):
            pool = {h: s for h, s in usable_standby(entry, self.role).items() if h in hosts}
            if pool:
                with contextlib.suppress(errors.DoesNotFit):
                    entry = _onto_standby(snapshot, entry, slot, pool)
        return entry

    def _replan(self, survey: Survey, snapshot: Snapshot, entry: Entry) -> Entry:
        free = [slot for slot in entry.slots if slot.is_free]
        rest, asks = entry.with_slots((), free), {self.role: Ask(self.request.server)}
        problem = survey.problem(snapshot, rest, entry.sized)
        plan = survey.solve(self.service.options, snapshot, rest, problem, asks)
        if self.request.is_narrowed and plan.level > entry.level(snapshot.topology):
            raise errors.DoesNotFit("There the chain fits only at a higher level.")
        moved = [dataclasses.replace(slot, host=host) for slot, host in rehosted(free, plan)]
        is_whole = len(free) == len(entry.slots)
        entry = dataclasses.replace(entry.with_slots(moved), optimal=plan.optimal and is_whole)
        snapshot.check_links(entry)
        return entry

    def _move_one(
        self, survey: Survey, snapshot: Snapshot, entry: Entry, slot: Slot, hosts: Collection[str]
    ) -> tuple[Entry, Slot]:
        holds = [hold for hold in snapshot.holds if hold.chain_id != entry.id]
        holds += entry.with_slots((), [slot]).holds()
        subject = f'This {self.role} server of chain "{entry.name}"'
        names, holders = {host: self.names[host] for host in hosts}, [*snapshot.holders, entry]
        roomy = self.request.with_room(self.service, names, survey.rooms, holds, holders, subject)
        moved = relocate(snapshot, entry, slot, roomy, lambda host: _moved(entry, slot, host))
        return moved, next(other for other in moved.slots if other.number == slot.number)


def _moved(entry: Entry, slot: Slot, host: str, dropped: Collection[Slot] = ()) -> Entry:
    moved = entry.with_slots([dataclasses.replace(slot, host=host)], dropped)
    return dataclasses.replace(moved, optimal=False)


def _onto_standby(snapshot: Snapshot, entry: Entry, slot: Slot, pool: Mapping[str, Slot]) -> Entry:
    return relocate(snapshot, entry, slot, pool, lambda h: _moved(entry, slot, h, [pool[h]]), pool)
