"""The routes that are ours alone."""

from __future__ import annotations

import dataclasses

import webob
from oslo_utils import uuidutils

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.api import application, policy, views
from nova_vnf_scheduler.api.call import Call, answer
from nova_vnf_scheduler.formats import document
from nova_vnf_scheduler.formats.fields import Field, Record
from nova_vnf_scheduler.ledger.entry import Entry
from nova_vnf_scheduler.ledger.transaction import Reader
from nova_vnf_scheduler.model.sizing import MAX_MEMBERS
from nova_vnf_scheduler.service.operations import admit, settle

_UPDATE_KEYS = ("chain", "mode", "generation", "migration_cost", "roles", "retire")
_MAX_NUMBER = 10**9


def _not_found() -> errors.NotFound:
    return errors.NotFound("There is no such server group, or it has no chain.")


def _authorize(call: Call, rule: str, project_id: str) -> None:
    """What the caller may not even see is not there."""
    if project_id != call.context.project_id and not call.may(policy.SHOW, project_id):
        raise _not_found()
    call.authorize(rule, project_id)


def _normalised(group_id: str) -> str:
    if not uuidutils.is_uuid_like(group_id):
        raise _not_found()
    return group_id.lower()


def _entry(call: Call, group_id: str, rule: str) -> Entry:
    call.service.breaker.require()
    entry = call.service.ledger.read(lambda reader: reader.entry(_normalised(group_id)))
    if entry is None:
        raise _not_found()
    _authorize(call, rule, entry.project_id)
    return entry


def settled_entry(call: Call, group_id: str) -> Entry:
    """The chain as Nova has it now, for a caller who may see it."""
    entry = settle.settled_entry(call.service, _entry(call, group_id, policy.SHOW).id)
    if entry is None:
        raise _not_found()
    return entry


def show(call: Call, group_id: str) -> webob.Response:
    entry = settled_entry(call, group_id)
    viewer = views.Viewer.of(call, call.service.ledger.read(Reader.topology))
    return answer({"chain": viewer.chain(entry)})


def index(call: Call) -> webob.Response:
    is_all = call.flag("all_projects")
    call.authorize(policy.SHOW_ALL if is_all else policy.SHOW)
    call.service.breaker.require()
    project_id = call.context.project_id
    topology, entries = call.service.ledger.read(
        lambda r: (r.topology(), r.entries() if is_all else r.entries_of_project(project_id))
    )
    return answer({"chains": views.Viewer.of(call, topology).chains(entries)})


def update(call: Call, group_id: str) -> webob.Response:
    group = next(iter(call.service.cloud.groups([_normalised(group_id)]).values()), None)
    if group is None:
        raise _not_found()
    _authorize(call, policy.UPDATE, group.project_id)
    dry_run = call.flag("dry_run")
    options = _update_options(call)
    is_unified = (
        options.get("mode", lambda f: f.choice(("incremental", "unified")), "") == "unified"
    )
    if is_unified:
        call.authorize(policy.REPLAN, group.project_id)
    elif "migration_cost" in options.given:
        raise options["migration_cost"].error('applies only with "mode": "unified"')
    chain = application.read_chain(call, call.body["chain"])
    wanted = admit.Application(
        group,
        chain,
        application.flavors_of(call, chain, group.project_id),
        application.member_quota(call, group.project_id),
        generation=options.get("generation", lambda f: f.integer(0, _MAX_NUMBER), None),
        is_unified=is_unified,
        migration_cost=options.get(
            "migration_cost", lambda f: float(f.number(0, _MAX_NUMBER)), None
        ),
        roles=options.get(
            "roles", lambda f: {s.lower(): r.text() for s, r in f.entries().items()}, {}
        ),
        retire=options.get("retire", lambda f: [each.lower() for each in f.texts(MAX_MEMBERS)], []),
    )
    call.service.breaker.require()
    old = call.service.ledger.read(lambda reader: reader.entry(group.id))
    if old and old.chain.source:
        call.authorize(policy.TRANSIT)
    wanted = dataclasses.replace(wanted, chain=application.steered(call, chain, old))
    outcome = admit.admit(call.service, wanted, dry_run=dry_run)
    viewer = views.Viewer.of(call, outcome.before.topology)
    return answer({"chain": viewer.chain(outcome.entry), "change": viewer.change(outcome)})


def _update_options(call: Call) -> Record:
    if "chain" not in call.body:
        raise errors.InvalidInput('The body must be valid JSON: an object with a "chain".')
    options = document.from_data(call.body | {"chain": None}, "body", limit=4 * MAX_MEMBERS)
    return Field(options, "body").record(_UPDATE_KEYS)


def delete(call: Call, group_id: str) -> webob.Response:
    call.allow_query()
    admit.release(call.service, _entry(call, group_id, policy.DELETE).id)
    return webob.Response(status=204)


def links(call: Call) -> webob.Response:
    call.authorize(policy.LINKS)
    call.service.breaker.require()
    topology, reserved = call.service.ledger.read(lambda r: (r.topology(), r.reserved()))
    return answer({"links": views.links(topology, reserved)})
