"""Nova's server group routes, where a chain is involved."""

from __future__ import annotations

import contextlib
from typing import Any

import webob

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.api import application, policy, views
from nova_vnf_scheduler.api.call import Call
from nova_vnf_scheduler.formats.fields import MAX_TEXT
from nova_vnf_scheduler.service.operations import admit, intents, settle


def create(call: Call) -> webob.Response:
    requested = call.body.get("server_group")
    if not isinstance(requested, dict) or "chain" not in requested:
        return call.pass_on()
    service, context = call.service, call.context
    call.authorize(policy.CREATE)
    call.allow_query()
    _check_rules(requested.get("rules"))
    chain = application.steered(call, application.read_chain(call, requested.pop("chain")))
    flavors = application.flavors_of(call, chain, context.project_id)
    quota = application.member_quota(call, context.project_id)
    service.breaker.require()
    name = str(requested.get("name")).encode(errors="replace").decode()[:MAX_TEXT]
    intent_id = intents.announce(service, context.project_id, context.user_id, name)
    response = call.pass_on(call.body)
    if response.status_int != 200:
        # After an error of Nova's own a group may exist, which the reconciler then removes.
        if response.status_int < 500:
            intents.withdraw(service, intent_id)
        return response
    body = response.json_body
    group_id = body["server_group"]["id"]
    try:
        group = service.cloud.groups([group_id]).get(group_id)
        if group is None:
            raise errors.Conflict("The server group was deleted while its chain was admitted.")
        outcome = admit.admit(
            service, admit.Application(group, chain, flavors, quota, intent_id=intent_id)
        )
    except Exception as error:
        service.cloud.delete_group(group_id)
        is_down = isinstance(error, errors.LedgerUnavailable)
        (intents.withdraw_later if is_down else intents.withdraw)(service, intent_id)
        raise
    viewer = views.Viewer.of(call, outcome.before.topology)
    body["server_group"]["chain"] = viewer.chain(outcome.entry)
    response.json_body = body
    return response


def _check_rules(rules: Any) -> None:
    """Nova takes 2.0 for an integer, and then fails on the group whenever it reads it."""
    if isinstance(rules, dict) and any(isinstance(value, float) for value in rules.values()):
        raise errors.InvalidInput("A group's rules take whole numbers, without a decimal point.")


def delete(call: Call, group_id: str) -> webob.Response:
    group_id = group_id.lower()
    # Before, to adopt any member that only the group knows of. After, to release the chain.
    has_chain = _settle(call, group_id)
    response = call.pass_on()
    if has_chain and response.status_int == 204:
        _settle(call, group_id)
    return response


def _settle(call: Call, group_id: str) -> bool:
    """A failure is no reason to keep the group: the reconciler catches up."""
    with contextlib.suppress(errors.Unavailable):
        if call.service.breaker.read(lambda reader: reader.has_chain(group_id)):
            return bool(settle.settle(call.service, [group_id]))
    return False
