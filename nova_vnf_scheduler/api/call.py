"""One API request: its caller, its body and its answer."""

from __future__ import annotations

import contextlib
import functools
import json
from dataclasses import dataclass
from typing import Any

import webob
from nova import conf as nova_conf
from nova import policies as nova_policies
from oslo_policy import policy as oslo_policy
from oslo_utils import strutils

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.api import policy
from nova_vnf_scheduler.service.context import Service


class BadMethod(errors.Error):
    code = "bad_method"


_FAULTS = [
    (errors.InvalidInput, 400, "badRequest"),
    (errors.Forbidden, 403, "forbidden"),
    (errors.OverQuota, 403, "forbidden"),
    (errors.NotFound, 404, "itemNotFound"),
    (BadMethod, 405, "badMethod"),
    (errors.Unavailable, 503, "serviceUnavailable"),
    (errors.Error, 409, "conflictingRequest"),
]


@functools.cache
def _enforcer() -> oslo_policy.Enforcer:
    enforcer = oslo_policy.Enforcer(nova_conf.CONF)
    # Nova's own enforcer has already warned about Nova's rules.
    enforcer.suppress_deprecation_warnings = True
    enforcer.register_defaults([*nova_policies.list_rules(), *policy.list_rules()])
    enforcer.load_rules()
    return enforcer


def answer(body: dict[str, Any], status: int = 200) -> webob.Response:
    return webob.Response(json_body=body, status=status)


@dataclass(frozen=True)
class Call:
    service: Service
    request: webob.Request
    nova: Any  # the rest of the pipeline

    @property
    def context(self) -> Any:
        return self.request.environ["nova.context"]

    def may(self, rule: str, project_id: str | None = None) -> bool:
        target = {"project_id": project_id or self.context.project_id}
        return bool(_enforcer().authorize(rule, target, self.context))

    def authorize(self, rule: str, project_id: str | None = None) -> None:
        if not self.may(rule, project_id):
            raise errors.Forbidden(f"Policy doesn't allow {rule} to be performed.")

    @functools.cached_property
    def body(self) -> dict[str, Any]:
        """Empty unless the body is a JSON object."""
        try:
            body = json.loads(self.request.body)
        except (ValueError, RecursionError):
            return {}
        return body if isinstance(body, dict) else {}

    def allow_query(self, *names: str) -> None:
        """Refuse any other parameter: a dry run that is misspelt or misplaced must not run."""
        with contextlib.suppress(UnicodeError):
            if set(self.request.GET) <= set(names):
                return
        raise errors.InvalidInput(
            f"This request takes no query parameter{' but ' * bool(names)}{', '.join(names)}."
        )

    def flag(self, name: str) -> bool:
        """The request's only query parameter."""
        self.allow_query(name)
        try:
            return strutils.bool_from_string(self.request.GET.get(name, "no") or "yes", strict=True)
        except ValueError:
            raise errors.InvalidInput(f"{name} must be true or false.") from None

    def pass_on(self, body: dict[str, Any] | None = None) -> webob.Response:
        if body is not None:
            self.request.body = json.dumps(body).encode()
        return self.request.get_response(self.nova)

    def fault(self, error: errors.Error) -> webob.Response:
        status, name = next(fault[1:] for fault in _FAULTS if isinstance(error, fault[0]))
        message = str(error) if self.may(policy.NAMES) else error.for_tenant
        return answer({name: {"code": status, "reason": error.code, "message": message}}, status)
