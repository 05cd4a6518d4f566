"""Entries to rows and back."""

from __future__ import annotations

import dataclasses
import functools
import json
from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from typing import Any

from nova_vnf_scheduler.formats.chain import parse_chain
from nova_vnf_scheduler.ledger.entry import (
    ChainState,
    EarlierPlan,
    EarlierSlot,
    Entry,
    Flavor,
    GroupPolicy,
    Hold,
    Slot,
    SlotState,
    Transition,
)
from nova_vnf_scheduler.ledger.routes import Hop, Routes, Routing
from nova_vnf_scheduler.model.chain import Chain
from nova_vnf_scheduler.model.load import Charges, DailyLoad, Load

Row = Mapping[Any, Any]
_SLOT_FIELDS = [field.name for field in dataclasses.fields(Slot)]


def _dump(value: Any) -> str:
    return json.dumps(value, separators=(",", ":"))


def _dump_chain(chain: Chain) -> str:
    return _dump({"chain": chain.document, "order": chain.order})


@functools.lru_cache(maxsize=256)
def _load_chain(text: str) -> Chain:
    stored = json.loads(text)
    return parse_chain(stored["chain"]).in_order(stored["order"])


def _daily_load(hours: Iterable[Iterable[int]]) -> DailyLoad:
    return DailyLoad(tuple(Load(*load) for load in hours))


def _hours(charges: Charges) -> dict[str, Any]:
    return {link: load.hours for link, load in charges.items()}


def _charges(stored: Mapping[str, Any]) -> Charges:
    return {link: _daily_load(hours) for link, hours in stored.items()}


def _dump_transition(entry: Entry) -> str:
    way = entry.transition
    return _dump([entry.version, _hours(way.reserved), way.leaving, way.is_change, str(way.share)])


def _transition(row: Row, slots: Sequence[Slot]) -> Transition:
    version, *stored = json.loads(row["transition"] or "[null]")
    if version == row["version"]:
        reserved, leaving, is_change, share = stored
        return Transition(_charges(reserved), tuple(leaving), is_change, Fraction(share))
    # Release 1 wrote the entry last. Its charges cover the way, and only a change has turns.
    if not any(slot.goal for slot in slots):
        return Transition()
    return Transition(
        _charges(json.loads(row["charges"])),
        tuple(sorted({slot.host for slot in slots if slot.is_stranded and row["may_return"]})),
        row["earlier"] != "[]" and any(slot.turn is not None for slot in slots),
    )


def _dump_routing(routing: Routing) -> str | None:
    in_force = [(_dump_chain(routes.chain), routes.hops) for routes in routing.in_force]
    return None if routing == Routing() else _dump([in_force, routing.due, routing.problems])


def _routing(text: str | None) -> Routing:
    stored, due, problems = json.loads(text) if text else ((), None, ())
    in_force = (
        Routes(_load_chain(chain), tuple(Hop(*hop) for hop in hops)) for chain, hops in stored
    )
    return Routing(tuple(in_force), due, tuple(problems))


def link_row(name: str, load: DailyLoad) -> dict[str, Any]:
    hours = None if load.is_flat else _dump(load.hours)
    return {"name": name, **load.peak._asdict(), "hours": hours}


def link_load(row: Row) -> DailyLoad:
    return _daily_load(json.loads(row["hours"]) if row["hours"] else [(row["up"], row["down"])])


def chain_row(entry: Entry) -> dict[str, Any]:
    return {
        "id": entry.id,
        "project_id": entry.project_id,
        "name": entry.name,
        "state": entry.state.value,
        "generation": entry.generation,
        "version": entry.version,
        "definition": _dump_chain(entry.chain),
        "flavors": _dump({role: flavor[:2] for role, flavor in entry.flavors.items()}),
        "requests": _dump({role: (f.id, f.request) for role, f in entry.flavors.items()}),
        **entry.policy._asdict(),
        "earlier": _dump([(_dump_chain(plan.chain), plan.slots) for plan in entry.earlier]),
        "may_return": entry.awaits_evacuation,
        "transition": _dump_transition(entry),
        "routing": _dump_routing(entry.routing),
        "empty_since": entry.empty_since,
        "optimal": entry.optimal,
        "charges": _dump(_hours(entry.charges)),
        **entry.usage._asdict(),
    }


def _flavors(row: Row) -> dict[str, Flavor]:
    """A process of release 1 changes a role's flavor without changing its request."""
    requests = {
        (role, id_): text for role, (id_, text) in json.loads(row["requests"] or "{}").items()
    }
    return {
        role: Flavor(flavor_id, resources, requests.get((role, flavor_id)))
        for role, (flavor_id, resources) in json.loads(row["flavors"]).items()
    }


def entry_of(row: Row, slots: Sequence[Slot]) -> Entry:
    return Entry(
        id=row["id"],
        project_id=row["project_id"],
        name=row["name"],
        state=ChainState(row["state"]),
        generation=row["generation"],
        version=row["version"],
        chain=_load_chain(row["definition"]),
        flavors=_flavors(row),
        policy=GroupPolicy(row["one_host"], row["max_per_host"]),
        earlier=tuple(
            EarlierPlan(_load_chain(chain), tuple(EarlierSlot(*slot) for slot in earlier_slots))
            for chain, earlier_slots in json.loads(row["earlier"])
        ),
        transition=_transition(row, slots),
        routing=_routing(row["routing"]),
        empty_since=row["empty_since"],
        optimal=row["optimal"],
        charges=_charges(json.loads(row["charges"])),
        slots=tuple(slots),
    )


def slot_row(chain_id: str, slot: Slot) -> dict[str, Any]:
    return {name: getattr(slot, name) for name in _SLOT_FIELDS} | {
        "chain_id": chain_id,
        "state": slot.state.value,
        "moving_to": _dump(slot.moving_to),
        "failed_on": _dump(slot.failed_on),
        "size": None if slot.size is None else _dump(slot.size),
    }


def slot_of(row: Row) -> Slot:
    values = {name: row[name] for name in _SLOT_FIELDS}
    values["state"] = SlotState(row["state"])
    for name in ("moving_to", "failed_on"):
        values[name] = tuple(json.loads(row[name]))
    values["is_surge"] = bool(row["is_surge"])
    values["size"] = row["size"] and json.loads(row["size"])
    return Slot(**values)


def hold_row(hold: Hold) -> dict[str, Any]:
    return hold._asdict() | {"resources": _dump(hold.resources)}


# Few holds differ in size.
_resources = functools.lru_cache(maxsize=256)(json.loads)


def hold_of(
    chain_id: str, slot: int, host: str, server: str | None, is_leased: bool, resources: str
) -> Hold:
    return Hold(chain_id, slot, host, server, is_leased, _resources(resources))
