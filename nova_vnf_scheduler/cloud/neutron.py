"""Calls to Neutron as Nova's `[neutron]` user, where a failure never passes for an empty list."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

from keystoneauth1 import exceptions, loading
from oslo_config import cfg

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.ledger.transaction import batches

# Seconds that one call may take in the reconciler.
TIMEOUT = 30
# So many IDs fit in a URL.
_BATCH = 100

Json = dict[str, Any]


class Refused(errors.Error):
    """Neutron answered, and said no."""

    def __init__(self, message: str, status: int) -> None:
        super().__init__(message)
        self.status = status


class Client:
    def __init__(self, conf: cfg.ConfigOpts, timeout: float) -> None:
        try:
            auth = loading.load_auth_from_conf_options(conf, "neutron")
        except exceptions.ClientException as error:
            raise errors.Unavailable(f"[neutron] in nova.conf is incomplete: {error}") from error
        if auth is None:
            raise errors.Unavailable("nova.conf has no credentials in [neutron].")
        session = loading.load_session_from_conf_options(
            conf, "neutron", auth=auth, timeout=timeout
        )
        self._adapter = loading.load_adapter_from_conf_options(
            conf, "neutron", session=session, raise_exc=False
        )

    def _having(
        self, kind: str, fields: Collection[str], key: str, values: Collection[str]
    ) -> list[Json]:
        queries = ({key: some, "fields": fields} for some in batches(values, _BATCH))
        return [each for query in queries for each in self._list(f"{kind}s", **query)]

    def _list(self, path: str, **query: Any) -> list[Json]:
        key = path.rpartition("/")[2].replace("-", "_")
        found: list[Json] = []
        while True:
            try:
                page = self._call("GET", path, params=query)
            except Refused as refusal:
                if refusal.status != 404 or key in ("ports", "networks"):
                    raise errors.Unavailable(f"Neutron would not list {key}: {refusal}") from None
                # It lacks the extension, and so has none.
                return []
            found += page[key]
            has_more = any(link["rel"] == "next" for link in page.get(f"{key}_links", ()))
            if not (has_more and page[key]):
                return found
            query["marker"] = found[-1]["id"]

    def _call(self, method: str, path: str, body: Json | None = None, **options: Any) -> Any:
        try:
            response = self._adapter.request(f"/v2.0/{path}", method, json=body, **options)
            if response.status_code >= 500:
                raise errors.Unavailable(f"Neutron is unavailable: HTTP {response.status_code}")
            if not response.ok:
                raise Refused(_complaint(response), response.status_code)
            return response.json() if response.content else None
        except (exceptions.ClientException, ValueError) as error:
            raise errors.Unavailable(f"Neutron is unavailable: {type(error).__name__}") from error


def _complaint(response: Any) -> str:
    try:
        return f"{response.json()['NeutronError']['message']} (HTTP {response.status_code})"
    except (ValueError, KeyError, TypeError):
        return f"HTTP {response.status_code}"
