"""VnfChainFilter."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

from nova import exception
from nova.scheduler import filters
from nova.scheduler import utils as scheduler_utils
from oslo_log import log as logging

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.cloud import rpc
from nova_vnf_scheduler.cloud.adapter import placement, process_service
from nova_vnf_scheduler.scheduler import members, ordinary, prefilter
from nova_vnf_scheduler.scheduler.request import RequestState, Round, may_be_member, state_of

LOG = logging.getLogger(__name__)


class VnfChainFilter(filters.BaseHostFilter):
    """Gives a chain's members their planned hosts, and keeps other servers out of held room.

    It must run last: it charges the ledger for the hosts that it returns.
    """

    def __init__(self) -> None:
        super().__init__()
        self._service = process_service()
        rpc.serve(placement())
        if self._service.options.narrow_query:
            prefilter.install()

    def filter_all(self, filter_obj_list: Iterable[Any], spec_obj: Any) -> list[Any]:
        hosts = list(filter_obj_list)
        # A tenant can send the rebuild hint too, but only Nova forces the host with it.
        if scheduler_utils.request_is_rebuild(spec_obj) and spec_obj.force_hosts:
            return hosts
        state = state_of(spec_obj)
        is_first_round = state.next_round is None
        try:
            state.next_round = state.next_round or self._begin(hosts, spec_obj, state)
            return state.next_round(hosts, spec_obj)
        except errors.Error as error:
            LOG.warning("Refused: %s", error, instance_uuid=spec_obj.instance_uuid)
            reason = error.for_tenant
        except Exception:
            LOG.exception("VnfChainFilter failed", instance_uuid=spec_obj.instance_uuid)
            if not may_be_member(spec_obj):
                return hosts
            reason = "The chain scheduler failed; its log has the cause."
        # Raised in a later round, this would leak the allocations of the earlier ones. Nova
        # cleans those up when it gets no hosts.
        if is_first_round:
            raise exception.NoValidHost(reason=reason)
        return []

    def _begin(self, hosts: Sequence[Any], spec: Any, state: RequestState) -> Round:
        placement().learn({host.uuid: host.host for host in hosts if host.uuid})
        if may_be_member(spec) and (rounds := members.begin(self._service, hosts, spec)):
            state.is_member = True
            return rounds
        return ordinary.begin(self._service, hosts, spec, state)
