"""Reading Nova's databases, where a failure must never pass for an empty answer."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import sqlalchemy as sa
from nova import context as nova_context
from nova import objects
from oslo_db import exception as db_exception

from nova_vnf_scheduler import errors

T = TypeVar("T")


@contextlib.contextmanager
def admin_context(read_deleted: str = "no") -> Iterator[Any]:
    try:
        yield nova_context.get_admin_context(read_deleted)
    except (db_exception.DBError, sa.exc.SQLAlchemyError) as error:
        cause = str(error).partition("\n")[0]
        raise errors.Unavailable(
            f"Nova's API database is unavailable: {cause}",
            for_tenant="Nova's database is unavailable; try again later.",
        ) from error


def gather(context: Any, cells: Sequence[Any], ask: Callable[[Any], T]) -> dict[str, T]:
    """The answers of those cells that gave one, by the cell's UUID."""
    results = nova_context.scatter_gather_cells(context, cells, nova_context.CELL_TIMEOUT, ask)
    return {
        cell: result
        for cell, result in results.items()
        if not nova_context.is_cell_failure_sentinel(result)
    }


def with_hosts(context: Any) -> list[Any]:
    return [cell for cell in objects.CellMappingList.get_all(context) if not cell.is_cell0()]
