"""What lasts for one scheduling request, over its rounds and from the filter to the weigher."""

from __future__ import annotations

import weakref
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from oslo_log import log as logging

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.cloud.adapter import process_service, single_hint
from nova_vnf_scheduler.ledger.entry import Hold
from nova_vnf_scheduler.ledger.transaction import Reader
from nova_vnf_scheduler.model.topology import Topology
from nova_vnf_scheduler.service.operations.boot import ROLE_HINT

LOG = logging.getLogger(__name__)

_DIRECTING_HINTS = ("same_host", "different_host", "build_near_host_ip", "query")

# From Nova's host states in one round, those that pass.
Round = Callable[[Sequence[Any], Any], list[Any]]


@dataclass
class RequestState:
    next_round: Round | None = None
    is_member: bool = False
    is_narrowed: bool = False

    @cached_property
    def ledger_view(self) -> tuple[Topology, list[Hold]] | None:
        """An ordinary server's one query. None while the ledger is down."""
        try:
            return process_service().breaker.read(Reader.topology_and_holds)
        except errors.Unavailable:
            return None
        except Exception:
            LOG.exception("This server is scheduled without the ledger.")
            return None


# Nova shares one filter among its threads, but gives each request its own spec.
_states: weakref.WeakKeyDictionary[Any, RequestState] = weakref.WeakKeyDictionary()


def state_of(spec: Any) -> RequestState:
    return _states.setdefault(spec, RequestState())


def group_of(spec: Any) -> Any:
    return spec.instance_group if "instance_group" in spec else None


def destination_of(spec: Any) -> Any:
    return spec.requested_destination if "requested_destination" in spec else None


def is_move(spec: Any) -> bool:
    """The conductor names a cell for every move, and never for a boot."""
    return "cell" in (destination_of(spec) or ())


def is_directed(spec: Any) -> bool:
    """Whether the request names its host, or has hints about where this one server goes."""
    return (
        any(name in (destination_of(spec) or ()) for name in ("host", "node"))
        or any(name in spec and getattr(spec, name) for name in ("force_hosts", "force_nodes"))
        or any(map(spec.get_scheduler_hint, _DIRECTING_HINTS))
    )


def may_be_member(spec: Any) -> bool:
    """Told without the ledger, so that its outage stops members only."""
    return single_hint(spec, ROLE_HINT) is not None and (is_move(spec) or bool(group_of(spec)))
