"""Reading Nova's databases, where a failure must never pass for an empty answer."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import sqlalchemy as sa
from nova import context as nova_context
from nova import objects
from oslo_context import context as oslo_context
from oslo_db import exception as db_exception

from nova_vnf_scheduler import errors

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


def gather(context: Any, cells: Sequence[Any], ask: Callable[[Any], T]) -> dict[str, T]:
    """The answers of those cells that gave one, by the cell's UUID."""
    results = nova_context.scatter_gather_cells(context, cells, nova_context.CELL_TIMEOUT, ask)
    return {
        cell: result
        for cell, result in results.items()
        if not nova_context.is_cell_failure_sentinel(result)
    }


def of_servers(context: Any, servers: list[str]) -> dict[str, str]:
    """The cell of each server that has been scheduled."""
    found = objects.InstanceMappingList.get_by_instance_uuids(context, servers) if servers else ()
    return {each.instance_uuid: each.cell_mapping.uuid for each in found if each.cell_mapping}


def with_hosts(context: Any) -> list[Any]:
    return [cell for cell in objects.CellMappingList.get_all(context) if not cell.is_cell0()]
