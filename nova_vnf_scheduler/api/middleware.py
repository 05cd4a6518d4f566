"""Picks our requests out of nova-api's stream."""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import Any

import webob
import webob.dec
from oslo_log import log as logging

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.api import chains, fabric, groups, servers, steering
from nova_vnf_scheduler.api.call import BadMethod, Call
from nova_vnf_scheduler.cloud.adapter import process_service

LOG = logging.getLogger(__name__)

Handler = Callable[..., webob.Response]

# Routes that Nova serves too, where other methods are none of our business.
_NOVAS: dict[str, dict[str, Handler]] = {
    "/servers": {"POST": servers.create},
    "/os-server-groups": {"POST": groups.create},
    "/os-server-groups/([^/]+)": {"DELETE": groups.delete},
}
_OURS: dict[str, dict[str, Handler]] = {
    "/os-server-groups/([^/]+)/chain": {
        "GET": chains.show,
        "PUT": chains.update,
        "DELETE": chains.delete,
    },
    "/os-server-groups/([^/]+)/chain/steering": {"GET": steering.show, "POST": steering.assign},
    "/os-vnf-chains": {"GET": chains.index},
    "/os-vnf-links": {"GET": chains.links},
    "/os-vnf-drains": {"POST": fabric.plan_drain},
    "/os-vnf-rebalances": {"POST": fabric.plan_rebalance},
}
# Older catalogs put the project's ID before every path.
_ROUTES = [
    (re.compile(f"(?:/[0-9a-f-]+)?{path}/?"), handlers, path in _OURS)
    for path, handlers in (_NOVAS | _OURS).items()
]


class ChainMiddleware:
    def __init__(self, application: Any) -> None:
        self._application = application
        self._service = process_service()

    @webob.dec.wsgify
    def __call__(self, request: webob.Request) -> Any:
        for pattern, handlers, is_ours in _ROUTES:
            if match := pattern.fullmatch(request.environ.get("PATH_INFO", "")):
                if request.method in handlers:
                    return self._handle(request, handlers[request.method], match.groups())
                if is_ours:
                    return self._bad_method(request, ", ".join(handlers))
        return self._application

    def _bad_method(self, request: webob.Request, allowed: str) -> webob.Response:
        error = BadMethod(f"This route takes only {allowed}.")
        response = Call(self._service, request, self._application).fault(error)
        response.headers["Allow"] = allowed
        return response

    def _handle(
        self, request: webob.Request, handler: Handler, arguments: tuple[str, ...]
    ) -> webob.Response:
        call = Call(self._service, request, self._application)
        try:
            return handler(call, *arguments)
        except errors.Error as error:
            if isinstance(error, errors.LedgerUnavailable):
                self._service.breaker.mark_down(error)
            LOG.info("Refused: %s", error)
            return call.fault(error)
