"""Admitting a chain for a server group, changing it, and releasing it."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.formats.numbers import quote
from nova_vnf_scheduler.ledger.entry import Entry, Flavor, Hold, Slot, SlotState
from nova_vnf_scheduler.ledger.transaction import Reader, Writer
from nova_vnf_scheduler.model.chain import Chain
from nova_vnf_scheduler.model.sizing import SizedChain
from nova_vnf_scheduler.planning.problem import Plan
from nova_vnf_scheduler.service import reservations
from nova_vnf_scheduler.service.cloud import Group, ServerState
from nova_vnf_scheduler.service.context import Service
from nova_vnf_scheduler.service.hosts.holds import with_standby
from nova_vnf_scheduler.service.operations import settle, shortcut
from nova_vnf_scheduler.service.operations.replan import replanned
from nova_vnf_scheduler.service.rules import charges, limits
from nova_vnf_scheduler.service.rules.scale import Scaling, least_size
from nova_vnf_scheduler.service.snapshot import Snapshot, decide_and_record

SURVEYS = 3


@dataclass(frozen=True)
class Application:
    """A chain that a server group asks for."""

    group: Group
    chain: Chain
    flavors: Mapping[str, Flavor]
    member_quota: int | None = None
    generation: int | None = None  # that the change was based on
    is_unified: bool = False
    migration_cost: float | None = None
    intent_id: str | None = None
    roles: Mapping[str, str] = field(default_factory=dict)  # of servers that precede the chain
    retire: Collection[str] = ()  # the servers to give up first


class Outcome(NamedTuple):
    before: Snapshot
    entry: Entry


def admit(service: Service, application: Application, *, dry_run: bool = False) -> Outcome:
    """Reserve for the chain, in place of any that the group has. All of it, or nothing."""
    group = application.group
    old = settle.settled_entry(service, group.id)
    generation = old.generation if old else 0
    if application.generation not in (None, generation):
        raise _changed_meanwhile()
    chain = application.chain
    if (
        old
        and old.slots
        and any(
            server not in old.slot_of or old.slot_of[server].role != role
            for server, role in application.roles.items()
        )
    ):
        raise errors.Conflict("Roles can be given only to the servers of a group with no chain.")
    sized = least_size(chain, old)
    limits.check_members(sized, application.member_quota)
    wanted = Entry(
        id=group.id,
        project_id=group.project_id,
        name=group.name,
        chain=sized.chain,
        flavors={**(old.flavors if old else {}), **with_standby(chain, application.flavors)},
        policy=group.policy,
        slots=() if old and old.slots else _slots_of_servers(service, application),
        generation=generation + 1,
    )
    attempt = functools.partial(_attempt, service, application, wanted, sized, dry_run)
    if not (old or wanted.slots or dry_run):
        for guess in shortcut.guesses(service, wanted, sized):
            # Placement cannot limit every kind of query to a rack.
            with contextlib.suppress(errors.DoesNotFit, errors.InvalidInput):
                return attempt([], guess)
    for _ in range(SURVEYS - 1):
        seen: list[Snapshot] = []
        try:
            return attempt(seen)
        except errors.DoesNotFit:
            if not (seen and _may_be_filled(service, seen[-1].holds)):
                raise
    return attempt([])


def _attempt(
    service: Service,
    application: Application,
    wanted: Entry,
    sized: SizedChain,
    dry_run: bool,
    seen: list[Snapshot],
    guess: Plan | None = None,
) -> Outcome:
    """On a new survey of the whole cloud, or of a guess's subtree. Its snapshots join `seen`."""
    started, decided = service.clock(), list[Snapshot]()
    survey = settle.new_survey(service, guess.subtree if guess else None)
    survey.include_roles(wanted)

    def decide(snapshot: Snapshot) -> list[Entry]:
        seen.append(snapshot)
        present = snapshot.entries.get(wanted.id)
        if (present.generation if present else 0) != wanted.generation - 1:
            raise _changed_meanwhile()
        _check_targets(snapshot, wanted)
        quota, retire = application.member_quota, application.retire
        routed = dataclasses.replace(wanted, routing=present.routing) if present else wanted
        scaling = Scaling(
            service.options, service.clock(), survey, snapshot, routed, sized, quota, retire
        )
        if guess:
            # A lower subtree may have had room freed since the summary.
            new = [scaling.as_it_is(is_lowest=guess.optimal and guess.level == 0)]
        elif application.is_unified:
            new = replanned(scaling, application.migration_cost)
        else:
            new = [scaling.incremental()]
        decided[:] = [snapshot.after(new)]
        return new

    def check_project(reader: Reader) -> None:
        old, new = seen[-1].entries.get(wanted.id), decided[0].entries[wanted.id]
        limits.check_project(reader, service.options, old, new)

    def also(writer: Writer) -> None:
        check_project(writer)
        for server, slot in wanted.slot_of.items():
            service.cloud.set_role(server, slot.role)
        if application.intent_id:
            writer.remove_intent(application.intent_id)

    ids = [wanted.id, *wanted.chain.talks_to]
    new: Sequence[Entry] = ()
    try:
        new = decide_and_record(service, survey, ids, decide, also, dry_run=dry_run)
    finally:
        if seen:
            left = decided[0] if new and not dry_run else seen[-1]
            service.summary.note(survey, started, left.fabric, left.holds, left.entries.values())
    if dry_run:
        service.ledger.read(check_project)
    return Outcome(seen[-1], new[0])


def release(service: Service, chain_id: str) -> None:
    """Remove a chain that has no servers, and leave its group."""
    settle.settle(service, [chain_id])

    def write(writer: Writer) -> None:
        entry = writer.entry(chain_id)
        if entry and not entry.is_empty:
            servers = sum(not slot.is_free for slot in entry.slots)
            raise errors.Conflict(
                f'Chain "{entry.name}" still has {servers} server(s), whose traffic stays '
                "reserved. Delete them first."
            )
        if entry:
            reservations.erase(writer, entry)

    service.ledger.write(write)
    service.summary.forget()


def _may_be_filled(service: Service, holds: Collection[Hold]) -> bool:
    """A hold that a server fills during a survey counts twice: as held, and in Placement."""
    _, now = service.ledger.read(Reader.topology_and_holds)
    return not {hold[:3] for hold in holds} <= {hold[:3] for hold in now if not hold.is_leased}


def _changed_meanwhile() -> errors.Conflict:
    return errors.Conflict("The chain was changed by another request. Look at it and try again.")


def _slots_of_servers(service: Service, application: Application) -> tuple[Slot, ...]:
    """Slots for the servers that a group has before its chain."""
    group, chain = application.group, application.chain
    if strangers := sorted(application.roles.keys() - set(group.members)):
        raise errors.InvalidInput(f"roles: server {quote(strangers[0])} is not in the group.")
    if not group.members:
        return ()
    topology = service.ledger.read(lambda reader: reader.topology())
    roles = {role.name for role in chain.roles}
    slots: list[Slot] = []
    for name, server in sorted(service.cloud.servers(group.members).items()):
        if not server.exists:
            continue
        role = application.roles.get(name) or chain.only_role or service.cloud.role_of(name)
        if role is None or role not in roles or server.project_id != group.project_id:
            raise errors.Conflict(
                f"Server {name} is in the group, but is not the project's, or has none of the "
                f'chain\'s roles. Name its role under "roles", or boot it with a vnf_role hint.'
            )
        if not server.host or server.state is not ServerState.PLACED:
            raise errors.Conflict(f"Server {name} is not at rest on a host. Try again when it is.")
        host = topology.host_name(server.host)
        slots.append(Slot(len(slots), role, host, SlotState.PLACED, name, None, service.clock()))
    return tuple(slots)


def _check_targets(snapshot: Snapshot, wanted: Entry) -> None:
    """A target that has since gone does not stop a chain from scaling; a new one must listen."""
    old = snapshot.entries.get(wanted.id)
    known = old.chain.talks_to if old else ()
    for target_id in wanted.chain.talks_to:
        target = snapshot.entries.get(target_id) if target_id != wanted.id else None
        if target_id not in known and not (
            target and charges.listens_to(target, wanted.project_id)
        ):
            raise wanted.chain.invalid(
                "talks_to",
                f"{quote(target_id)} is not the ID of another server group whose chain "
                "accepts this project",
            )
