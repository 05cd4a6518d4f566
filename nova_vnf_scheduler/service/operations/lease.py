"""Giving planned slots to booting servers, and re-planning when their hosts will not do."""

from __future__ import annotations

import contextlib
import dataclasses
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.ledger.entry import Entry, Slot, SlotState
from nova_vnf_scheduler.ledger.transaction import Writer
from nova_vnf_scheduler.model.topology import Topology
from nova_vnf_scheduler.service import reservations
from nova_vnf_scheduler.service.cloud import Ask, Trial
from nova_vnf_scheduler.service.context import Service
from nova_vnf_scheduler.service.hosts.candidates import Request
from nova_vnf_scheduler.service.hosts.holds import usable_standby
from nova_vnf_scheduler.service.operations import boot, settle
from nova_vnf_scheduler.service.rules.linked import group_of
from nova_vnf_scheduler.service.snapshot import Snapshot, decide_and_record
from nova_vnf_scheduler.service.transitions.decide import Decider
from nova_vnf_scheduler.service.transitions.movers import Mover, Question, movers_of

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
    leasing = Leasing.of(service, request, topology, entry)
    leased = service.ledger.write(leasing.as_planned)
    if leased is None:
        entry = settle.settled_entry(service, chain_id) or entry
        leased = service.ledger.write(leasing.as_planned) or leasing.repaired(entry)
    return leasing.hosts(leased)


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
class Leasing:
    service: Service
    request: Boot
    role: str
    names: Mapping[str, str]
    batch_room: Mapping[str, int]

    @classmethod
    def of(cls, service: Service, request: Boot, topology: Topology, entry: Entry) -> Leasing:
        role = boot.check_boot(entry, request.project_id, request.role, request.resources)
        names = request.candidates(topology, entry)
        return cls(service, request, role, names, _room_for_batch(service, request, entry, names))

    def hosts(self, leased: Entry) -> list[str]:
        return [self.names[slot.host] for slot in _slots_of_request(leased, self.request)]

    def _reset(self, entry: Entry | None) -> Entry:
        """Check the request again, and take back what an earlier call for it was given."""
        if entry is None:
            raise errors.Conflict("The chain was deleted while this server was being scheduled.")
        boot.check_boot(entry, self.request.project_id, self.role, self.request.resources)
        return entry.with_slots(
            dataclasses.replace(slot.freed(), retiring=slot.retiring, is_surge=slot.is_surge)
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
        request, survey = self.request, settle.new_survey(self.service)
        survey.include_request(request.server, request.resources, self.names)

        def repair(snapshot: Snapshot) -> list[Entry]:
            return [self._repair(Decider(self.service.options, survey, snapshot))]

        return decide_and_record(self.service, survey, [entry.id], repair)[0]

    def _repair(self, decider: Decider) -> Entry:
        topology = decider.snapshot.topology
        entry = before = self._reset(decider.snapshot.entries.get(self.request.group_id or ""))
        count, hosts = self.request.count, self.names.keys() - self._failed_hosts(entry)
        boot.check_free_slots(entry, self.role, count)
        for _ in range(count - len(entry.free_slots(self.role))):
            entry = before = self._with_surge(decider, entry, hosts)
        for slot in self._unusable(entry):
            entry = self._on_standby(decider, entry, slot, hosts) or entry
        refusal: errors.Error | None = None
        if not self.request.is_directed and self._unusable(entry):
            others = [(entry, s) for s in entry.slots if s.is_free and s.role != self.role]
            movers = [
                dataclasses.replace(m, may_stay=False) for m in movers_of(decider.survey, others)
            ]
            try:
                whole = self._rehosted(decider, entry, entry.free_slots(self.role), hosts, movers)
                if self.request.is_narrowed and whole.level(topology) > entry.level(topology):
                    raise errors.DoesNotFit("There the chain fits only at a higher level.")
                return self._take(whole, whole.free_slots(self.role))
            except errors.DoesNotFit as error:
                refusal = error
        # The whole chain no longer fits, but these servers may.
        taken = self._usable(entry)[:count]
        if missing := self._unusable(entry)[: count - len(taken)]:
            try:
                entry = self._rehosted(decider, entry, missing, hosts)
                numbers = {slot.number for slot in missing}
                taken += [slot for slot in entry.slots if slot.number in numbers]
            except errors.DoesNotFit as error:
                # A host that failed a build is better than none.
                entry, taken = before, self._usable(before, avoid_failures=False)
                if len(taken) < count:
                    raise self._explained(refusal or error) from None
        return self._take(entry, taken)

    def _with_surge(self, decider: Decider, entry: Entry, hosts: set[str]) -> Entry:
        """With a slot beyond the role's count, on a standby slot's host if one will do."""
        near = next(slot.host for slot in entry.planned_slots if slot.role == self.role)
        slot = Slot(entry.next_number(), self.role, near, retiring=True, is_surge=True)
        entry = entry.with_slots([slot])
        return self._on_standby(decider, entry, slot, hosts) or self._rehosted(
            decider, entry, [slot], hosts
        )

    def _on_standby(
        self, decider: Decider, entry: Entry, slot: Slot, hosts: set[str]
    ) -> Entry | None:
        for host, standby in usable_standby(entry, self.role).items():
            with contextlib.suppress(errors.DoesNotFit):
                return self._rehosted(
                    decider, entry.with_slots((), [standby]), [slot], hosts & {host}
                )
        return None

    def _rehosted(
        self,
        decider: Decider,
        entry: Entry,
        slots: Sequence[Slot],
        hosts: set[str],
        others: Sequence[Mover] = (),
    ) -> Entry:
        """With these free slots of the role on some of `hosts`. They need no migration."""
        ask, needs = Ask(self.request.server), entry.flavors[self.role].resources
        movers = [Mover(entry.id, slot, ask, needs, hosts, may_stay=False) for slot in slots]
        question = Question(group_of(entry, decider.snapshot.entries), [*movers, *others])
        moved = {slot.number: slot.host for slot in decider.decide(question).entries[0].slots}
        slots = [dataclasses.replace(slot, host=moved[slot.number]) for slot in entry.slots]
        return dataclasses.replace(entry.with_slots(slots), optimal=False)

    def _explained(self, refusal: errors.Error) -> errors.Error:
        if not self.request.is_narrowed:
            return refusal
        tenant = f"{_BOOT_AGAIN} {refusal.for_tenant}"
        return errors.DoesNotFit(f"{_BOOT_AGAIN} {refusal}", for_tenant=tenant)

    def _unusable(self, entry: Entry) -> list[Slot]:
        usable = set(self._usable(entry))
        return [slot for slot in entry.free_slots(self.role) if slot not in usable]
