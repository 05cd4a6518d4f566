"""Reading Nova's databases, where a failure must never pass for an empty answer."""

from __future__ import annotations

import contextlib
import dataclasses
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from concurrent import futures
from typing import Any, TypeVar

import sqlalchemy as sa
from nova import context as nova_context
from nova import objects
from nova.db.api import api as api_db
from nova.db.api import models as api_models
from oslo_context import context as oslo_context
from oslo_db import exception as db_exception
from oslo_log import log as logging

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.ledger.transaction import batches

LOG = logging.getLogger(__name__)

T = TypeVar("T")

_LOGGED = ("request_id", "global_request_id", "user_id", "project_id")


@contextlib.contextmanager
def admin_context(read_deleted: str = "no") -> Iterator[Any]:
    """With the caller's request ID, user and project, which Nova's logs show."""
    caller, admin = oslo_context.get_current(), nova_context.get_admin_context(read_deleted)
    for name in _LOGGED if caller else ():
        setattr(admin, name, getattr(caller, name))
    try:
        yield admin
    except (db_exception.DBError, sa.exc.SQLAlchemyError) as error:
        cause = str(error).partition("\n")[0]
        raise errors.Unavailable(
            f"Nova's API database is unavailable: {cause}",
            for_tenant="Nova's database is unavailable; try again later.",
        ) from error
    finally:
        # Nova's copy of a context for a cell becomes the thread's own.
        if caller:
            caller.update_store()


@dataclasses.dataclass
class _Question:
    asked_at: float
    answer: futures.Future[Any]

    @property
    def age(self) -> float:
        return time.monotonic() - self.asked_at


class Gatherer:
    """Asks cells in parallel, and remembers those that hang, so that only one caller waits.

    Nova's own scatter-gather waits anew each time, and a cell that hangs fills its few threads.
    """

    def __init__(self, patience: float, glance: float) -> None:
        self._patience = patience
        self._glance = glance
        self._lock = threading.Lock()
        self._silent: dict[str, _Question] = {}  # by cell, the last question put to it

    def gather(self, context: Any, cells: Sequence[Any], ask: Callable[[Any], T]) -> dict[str, T]:
        """The answers of those cells that gave one, by the cell's UUID."""
        asked = {}
        with self._lock:
            for cell in cells:
                last = self._silent.get(cell.uuid)
                # A question on a dead connection may never end, so it is not the last for good.
                if not last or last.answer.done() or last.age > self._patience:
                    question = _Question(time.monotonic(), futures.Future())
                    asked[cell.uuid] = (question, self._glance if last else self._patience)
                    if last:
                        self._silent[cell.uuid] = question
                    arguments = (context, cell, ask, question)
                    # A daemon, or a cell that hangs would keep the process from exiting.
                    threading.Thread(target=self._put, args=arguments, daemon=True).start()
        answers = {}
        for uuid, (question, wait) in asked.items():
            if not futures.wait([question.answer], max(0, wait - question.age)).done:
                self._fall_silent(uuid, question)
            elif not question.answer.exception():
                answers[uuid] = question.answer.result()
        return answers

    def _fall_silent(self, uuid: str, question: _Question) -> None:
        with self._lock:
            if uuid not in self._silent and not question.answer.done():
                LOG.warning("Cell %s does not answer, and is left out until it does.", uuid)
                self._silent[uuid] = question

    def _put(self, context: Any, cell: Any, ask: Callable[[Any], T], question: _Question) -> None:
        try:
            with nova_context.target_cell(context, cell) as targeted:
                answer = ask(targeted)
        except Exception as error:
            LOG.exception("Cell %s cannot be read.", cell.uuid)
            question.answer.set_exception(error)
            return
        with self._lock:
            if question.age <= self._patience and cell.uuid in self._silent:
                del self._silent[cell.uuid]
                LOG.info("Cell %s answers again.", cell.uuid)
            question.answer.set_result(answer)


# One admission may meet the cell in nova-api and in several schedulers, each for the first time.
gather = Gatherer(patience=nova_context.CELL_TIMEOUT / 4, glance=0.5).gather


@api_db.context_manager.reader
def mappings(context: Any, servers: Collection[str]) -> list[tuple[str, Any, bool]]:
    """Each server that Nova knows, its cell if it has been scheduled, and whether it is deleted."""
    table = api_models.InstanceMapping
    query = sa.select(table.instance_uuid, table.cell_id, table.queued_for_delete)
    parts = (query.where(table.instance_uuid.in_(some)) for some in batches(servers))
    rows = [row for part in parts for row in context.session.execute(part)]
    by_id = {cell.id: cell for cell in objects.CellMappingList.get_all(context)} if rows else {}
    return [(server, by_id.get(cell), bool(is_deleted)) for server, cell, is_deleted in rows]


def of_servers(context: Any, servers: Collection[str]) -> dict[str, str]:
    """The cell of each server that has been scheduled."""
    found = mappings(context, servers) if servers else ()
    return {server: cell.uuid for server, cell, _ in found if cell}


def ask_about(
    servers: Collection[str], ask: Callable[[Any, list[str]], Mapping[str, T]]
) -> tuple[dict[str, T], set[str]]:
    """What each cell says of its own servers, and the servers of the cells that do not answer."""
    by_cell = defaultdict(list)
    with admin_context() as context:
        for server, cell in of_servers(context, servers).items():
            by_cell[cell].append(server)
        asked = [cell for cell in with_hosts(context) if cell.uuid in by_cell]
        answers = gather(context, asked, lambda cell: ask(cell, by_cell[cell.cell_uuid]))
    silent = {server for cell in asked if cell.uuid not in answers for server in by_cell[cell.uuid]}
    return {server: said for answer in answers.values() for server, said in answer.items()}, silent


def with_hosts(context: Any) -> list[Any]:
    return [cell for cell in objects.CellMappingList.get_all(context) if not cell.is_cell0()]
