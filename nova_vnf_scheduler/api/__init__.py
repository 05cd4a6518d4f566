"""The paste filter: a thin adapter inside nova-api."""

from collections.abc import Callable
from typing import Any


def filter_factory(global_conf: Any, **local_conf: Any) -> Callable[[Any], Any]:
    # Imported late so that the policy generator can load this package without Nova.
    from nova_vnf_scheduler.api.middleware import ChainMiddleware

    return ChainMiddleware
