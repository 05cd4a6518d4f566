"""A server group and its chain live in two databases. An intent bridges the gap between them.

nova-api records one before it creates the group, and the admission removes it. One that stays
means that nova-api died in between, perhaps leaving a group that nobody was told of.
"""

from __future__ import annotations

import contextlib
import threading
import time
import uuid

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.ledger.entry import Intent
from nova_vnf_scheduler.ledger.transaction import Reader
from nova_vnf_scheduler.service.cloud import Group
from nova_vnf_scheduler.service.context import Service

# How long after its intent a group may have been created. Nova keeps whole seconds.
_EARLIEST, _LATEST = -1, 30
_RETRY_SECONDS = 5


def announce(service: Service, project_id: str, user_id: str, name: str) -> str:
    intent = Intent(str(uuid.uuid4()), project_id, user_id, name, service.clock())
    service.ledger.write(lambda writer: writer.add_intent(intent))
    return intent.id


def withdraw(service: Service, intent_id: str) -> None:
    service.ledger.write(lambda writer: writer.remove_intent(intent_id))


def withdraw_later(service: Service, intent_id: str) -> None:
    """While the ledger is down. Left behind, the intent might match a later group of its name."""

    def keep_trying() -> None:
        for _ in range(service.options.lease_timeout // _RETRY_SECONDS + 1):
            time.sleep(_RETRY_SECONDS)
            with contextlib.suppress(errors.Unavailable):
                withdraw(service, intent_id)
                return

    threading.Thread(target=keep_trying, name="vnf-withdraw-intent", daemon=True).start()


def clear_abandoned(service: Service, *, dry_run: bool) -> list[str]:
    changes = []
    for intent in service.ledger.read(Reader.intents):
        if service.clock() - intent.created_at <= service.options.lease_timeout:
            continue
        if group := _group_left_by(service, intent):
            changes.append(f"deleted server group {group.id}, whose chain was never admitted")
        if not dry_run:
            # The group first: should we die here, the intent is still there to finish.
            if group:
                service.cloud.delete_group(group.id)
            withdraw(service, intent.id)
    return changes


def _group_left_by(service: Service, intent: Intent) -> Group | None:
    unused = {
        group.id: group
        for group in service.cloud.groups_of_project(intent.project_id)
        if (group.user_id, group.name, group.members) == (intent.user_id, intent.name, ())
        and _EARLIEST <= group.created_at - intent.created_at <= _LATEST
    }
    for entry in service.ledger.read(lambda reader: reader.entries(unused)):
        del unused[entry.id]
    return min(unused.values(), key=lambda group: group.created_at, default=None)
