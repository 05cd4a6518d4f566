"""What can be read and written inside one transaction."""

from __future__ import annotations

import hashlib
import json
import zlib
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from typing import Any, TypeVar

import sqlalchemy as sa

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.formats.topology import parse_topology, topology_document
from nova_vnf_scheduler.ledger import rows, tables
from nova_vnf_scheduler.ledger.entry import Entry, Hold, Intent, Slot, Usage
from nova_vnf_scheduler.model.load import Charges, DailyLoad
from nova_vnf_scheduler.model.topology import Topology

T = TypeVar("T")

# Databases limit the number of values in one statement.
BATCH = 500


def batches(items: Collection[T], size: int = BATCH) -> Iterator[list[T]]:
    ordered = list(items)
    return (ordered[start : start + size] for start in range(0, len(ordered), size))


class Reader:
    def __init__(self, connection: sa.Connection, parsed: dict[str, Topology]) -> None:
        self._connection = connection
        self._parsed = parsed  # the process's topology, by digest

    def _all(self, query: sa.Select[Any]) -> Sequence[rows.Row]:
        return self._connection.execute(query).mappings().all()

    def topology(self) -> Topology:
        return self._topology(self._connection.scalar(sa.select(tables.state.c.topology_digest)))

    def has_topology(self) -> bool:
        return bool(self._connection.scalar(sa.select(tables.state.c.topology_digest)))

    def _topology(self, digest: str | None) -> Topology:
        if not digest:
            raise errors.Unavailable(
                "No topology is loaded; run nova-vnf-manage topology load.",
                for_tenant="The operator has not loaded a topology for chains.",
            )
        topology = self._parsed.get(digest)
        if topology is None:
            stored = self._connection.execute(sa.select(tables.topologies.c.document)).scalar_one()
            topology = parse_topology(json.loads(zlib.decompress(stored)))
            self._parsed.clear()
            self._parsed[digest] = topology
        return topology

    def topology_and_holds(
        self, hosts: Collection[str] | None = None
    ) -> tuple[Topology, list[Hold]]:
        """In one query, since every ordinary server asks. `hosts` are at most one batch."""
        holds = tables.holds
        joined = tables.state.outerjoin(holds, holds.c.host.in_(hosts) if hosts else sa.true())
        query = sa.select(tables.state.c.topology_digest, *holds.c[Hold._fields])
        found = self._connection.execute(query.select_from(joined)).all()
        return self._topology(found[0][0]), [rows.hold_of(*row[1:]) for row in found if row[1]]

    def reserved(self, links: Collection[str] | None = None) -> dict[str, DailyLoad]:
        query = sa.select(tables.links)
        queries = (
            [query]
            if links is None
            else [query.where(tables.links.c.name.in_(names)) for names in batches(links)]
        )
        return {row["name"]: rows.link_load(row) for each in queries for row in self._all(each)}

    def _entries(self, condition: sa.ColumnElement[bool]) -> list[Entry]:
        chains = self._all(sa.select(tables.chains).where(condition).order_by(tables.chains.c.id))
        if not chains:
            return []
        slots: dict[str, list[Slot]] = defaultdict(list)
        query = sa.select(tables.slots).join(tables.chains).where(condition)
        for row in self._all(query.order_by(tables.slots.c.number)):
            slots[row["chain_id"]].append(rows.slot_of(row))
        return [rows.entry_of(row, slots[row["id"]]) for row in chains]

    def entries(self, ids: Collection[str] | None = None) -> list[Entry]:
        if ids is None:
            return self._entries(sa.true())
        return [e for some in batches(ids) for e in self._entries(tables.chains.c.id.in_(some))]

    def entry(self, chain_id: str) -> Entry | None:
        return next(iter(self._entries(tables.chains.c.id == chain_id)), None)

    def entries_of_project(self, project_id: str) -> list[Entry]:
        return self._entries(tables.chains.c.project_id == project_id)

    def clients_of(self, ids: Collection[str]) -> set[str]:
        talks = tables.conversations.c
        return self._chains_where(talks.chain_id, talks.target_id, ids)

    def chains_on(self, hosts: Collection[str]) -> set[str]:
        return self._chains_where(tables.slots.c.chain_id, tables.slots.c.host, hosts)

    def _chains_where(
        self, chain_id: sa.Column[str], column: sa.Column[str], values: Collection[str]
    ) -> set[str]:
        queries = (sa.select(chain_id).where(column.in_(some)) for some in batches(values))
        return {found for query in queries for found in self._connection.scalars(query)}

    def linked(self, ids: Collection[str]) -> dict[str, Entry]:
        """These chains, and all that they talk to or hear from, however indirectly."""
        found: dict[str, Entry] = {}
        asked, wanted = set[str](), set(ids)
        while wanted:
            asked |= wanted
            entries = self.entries(wanted)
            found |= {entry.id: entry for entry in entries}
            wanted = self.clients_of(wanted).union(*(entry.targets for entry in entries)) - asked
        return found

    def has_chain(self, chain_id: str) -> bool:
        query = sa.select(tables.chains.c.id).where(tables.chains.c.id == chain_id)
        return self._connection.scalar(query) is not None

    def chain_ids(self) -> Sequence[str]:
        return self._connection.scalars(sa.select(tables.chains.c.id)).all()

    def versions(self) -> dict[str, int]:
        query = sa.select(tables.chains.c.id, tables.chains.c.version)
        return {row[0]: row[1] for row in self._connection.execute(query)}

    def chain_of_server(self, server: str) -> str | None:
        query = sa.select(tables.slots.c.chain_id).where(tables.slots.c.server == server)
        chain_id: str | None = self._connection.scalar(query)
        return chain_id

    def usage(self, project_id: str) -> Usage:
        chains = tables.chains.c
        query = sa.select(sa.func.sum(chains.ingress), sa.func.sum(chains.free_slots))
        sums = self._connection.execute(query.where(chains.project_id == project_id)).one()
        return Usage(*(int(value or 0) for value in sums))

    def intents(self) -> list[Intent]:
        return [Intent(**row) for row in self._all(sa.select(tables.intents))]

    def reconciled_at(self) -> float | None:
        when: float | None = self._connection.scalar(sa.select(tables.state.c.reconciled_at))
        return when


class Writer(Reader):
    """The only writer at this time, so what it reads stays true until it commits."""

    def _insert(self, table: sa.Table, values: Sequence[dict[str, Any]]) -> None:
        if values:
            self._connection.execute(table.insert(), values)

    def _delete(self, table: sa.Table, *conditions: sa.ColumnElement[bool]) -> None:
        self._connection.execute(table.delete().where(*conditions))

    def set_topology(self, topology: Topology) -> None:
        text = json.dumps(topology_document(topology)).encode()
        digest = hashlib.sha256(text).hexdigest()
        self._delete(tables.topologies)
        self._insert(tables.topologies, [{"digest": digest, "document": zlib.compress(text)}])
        self._connection.execute(tables.state.update().values(topology_digest=digest))

    def set_reserved(self, loads: Charges) -> None:
        for names in batches(loads):
            self._delete(tables.links, tables.links.c.name.in_(names))
        self._insert(tables.links, [rows.link_row(n, load) for n, load in loads.items() if load])

    def save(self, old: Entry | None, new: Entry) -> None:
        """`old` is the entry as this transaction read it; only what differs is written."""
        row = rows.chain_row(new)
        if old:
            before = rows.chain_row(old)
            changed = {key: value for key, value in row.items() if value != before[key]}
            if changed:
                update = tables.chains.update().where(tables.chains.c.id == new.id)
                self._connection.execute(update.values(changed))
        else:
            self._insert(tables.chains, [row])
        self._save_slots(new.id, set(old.slots if old else ()), set(new.slots))
        self._save_holds(new.id, old.holds() if old else [], new.holds())
        if (old.targets if old else set()) != new.targets:
            self._delete(tables.conversations, tables.conversations.c.chain_id == new.id)
            talks = [{"chain_id": new.id, "target_id": target} for target in new.targets]
            self._insert(tables.conversations, talks)

    def _save_slots(self, chain_id: str, old: set[Slot], new: set[Slot]) -> None:
        columns = tables.slots.c
        for numbers in batches([slot.number for slot in old - new]):
            self._delete(tables.slots, columns.chain_id == chain_id, columns.number.in_(numbers))
        self._insert(tables.slots, [rows.slot_row(chain_id, slot) for slot in new - old])

    def _save_holds(self, chain_id: str, old: list[Hold], new: list[Hold]) -> None:
        before, after = ({(h.slot, h.host): h for h in holds} for holds in (old, new))
        changed = {key[0] for key in before | after if before.get(key) != after.get(key)}
        columns = tables.holds.c
        for numbers in batches(changed if old else ()):
            self._delete(tables.holds, columns.chain_id == chain_id, columns.slot.in_(numbers))
        self._insert(tables.holds, [rows.hold_row(hold) for hold in new if hold.slot in changed])

    def remove(self, chain_id: str) -> None:
        for table in (tables.conversations, tables.holds, tables.slots):
            self._delete(table, table.c.chain_id == chain_id)
        self._delete(tables.chains, tables.chains.c.id == chain_id)

    def add_intent(self, intent: Intent) -> None:
        self._insert(tables.intents, [intent._asdict()])

    def remove_intent(self, intent_id: str) -> None:
        self._delete(tables.intents, tables.intents.c.id == intent_id)

    def set_reconciled_at(self, when: float) -> None:
        self._connection.execute(tables.state.update().values(reconciled_at=when))
