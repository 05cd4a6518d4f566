"""Nova's versioned notifications, as news of servers and groups."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Mapping
from typing import Any

import oslo_messaging
from nova import conf as nova_conf
from nova import exception, objects, rpc

from nova_vnf_scheduler.cloud import cells

# The ends of the actions that give a server a host or a port, or take one from it.
_EVENTS = (
    r"instance\.(create|delete|rebuild|resize\w*|live_migration\w*|\w*shelve\w*)\.(end|error)$"
    r"|instance\.interface_(at|de)tach\.end$"
    r"|compute_task\.\w+\.error$"
    r"|server_group\.delete$"
)


def are_sent() -> bool:
    conf = nova_conf.CONF
    drivers = {"messaging", "messagingv2", "routing"} & {*conf.oslo_messaging_notifications.driver}
    return bool(
        drivers
        and conf.notifications.notification_format != "unversioned"
        and conf.notifications.versioned_notifications_topics
    )


def listen(hear: Callable[[str], None]) -> None:
    """From now on, other threads call `hear` with the ID of each server or group that changes.

    Does not return until the broker answers.
    """
    conf = nova_conf.CONF
    # Nova sends everything to each of its topics.
    target = oslo_messaging.Target(topic=conf.notifications.versioned_notifications_topics[0])
    oslo_messaging.get_notification_listener(
        rpc.NOTIFICATION_TRANSPORT,
        [target],
        [_Endpoint(hear)],
        # Without a pool, we would take messages from the topic's other consumers.
        pool=f"{conf.control_exchange}.vnf-reconciler",
    ).start()


def group_of(server: str) -> str | None:
    """A server's notifications do not name its group."""
    with cells.admin_context() as context, contextlib.suppress(exception.InstanceGroupNotFound):
        return str(objects.InstanceGroup.get_by_instance_uuid(context, server).uuid)
    return None


class _Endpoint:
    filter_rule = oslo_messaging.NotificationFilter(event_type=_EVENTS)

    def __init__(self, hear: Callable[[str], None]) -> None:
        self._hear = hear

    def info(
        self, context: Any, publisher: str, event: str, payload: Mapping[str, Any], metadata: Any
    ) -> None:
        fields = payload["nova_object.data"]
        self._hear(fields.get("instance_uuid") or fields["uuid"])

    error = info
