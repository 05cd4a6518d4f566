"""Limits that keep one project from taking the fabric with empty groups."""

from __future__ import annotations

import math
from typing import Any

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.conf import NO_LIMIT
from nova_vnf_scheduler.formats.numbers import parse_bandwidth
from nova_vnf_scheduler.ledger.entry import Entry
from nova_vnf_scheduler.ledger.transaction import Reader
from nova_vnf_scheduler.model.chain import STANDBY
from nova_vnf_scheduler.model.load import describe
from nova_vnf_scheduler.model.sizing import SizedChain


def check_members(sized: SizedChain, quota: int | None) -> None:
    servers = sum(sized.counts) - sized.members.get(STANDBY, 0)
    if quota is not None and servers > quota:
        raise errors.OverQuota(
            f"The chain needs {servers} servers, {servers - quota} more than the project's "
            f"server_group_members quota of {quota}. Ask an admin to raise it."
        )


def check_project(reader: Reader, options: Any, old: Entry | None, new: Entry) -> None:
    """A change that takes no more than before passes, even in a project that is over."""
    used = reader.usage(new.project_id)
    more_ingress = new.usage.ingress - (old.usage.ingress if old else 0)
    if more_ingress > 0 and options.project_ingress_limit != str(NO_LIMIT):
        limit = math.floor(parse_bandwidth(options.project_ingress_limit))
        if (excess := used.ingress + more_ingress - limit) > 0:
            raise errors.OverQuota(
                f"The project's chains would reserve {describe(excess)} more ingress than its "
                f"limit of {describe(limit)}. Delete or shrink a chain."
            )
    more_slots = new.usage.free_slots - (old.usage.free_slots if old else 0)
    limit = options.project_free_slot_limit
    if (
        more_slots > 0
        and limit != NO_LIMIT
        and (excess := used.free_slots + more_slots - limit) > 0
    ):
        raise errors.OverQuota(
            f"The project's chains would hold {excess} more unfilled slots than its limit of "
            f"{limit}. Boot the servers of its other chains, or delete those."
        )
