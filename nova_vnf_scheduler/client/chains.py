"""The chain API as a python-novaclient manager."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, TypeVar
from urllib import parse

from novaclient import api_versions, base, client, exceptions
from oslo_utils import uuidutils

from nova_vnf_scheduler.formats.numbers import quote
from nova_vnf_scheduler.model.chain import STANDBY

# The first at which a failed action says why. A live migration cannot be forced at it.
MICROVERSION = "2.84"
POLICIES = ("affinity", "anti-affinity", "soft-affinity", "soft-anti-affinity")
DEFAULT_POLICY = "soft-affinity"
_SINGLE_POLICY = api_versions.APIVersion("2.64")
_NO_PLUGIN = "This cloud's compute API does not serve chains; it needs nova-vnf-scheduler."

# A chain's YAML or JSON text, or the same already parsed.
Definition = str | Mapping[str, Any]

R = TypeVar("R", bound=base.Resource)


def nova_client(connection: Any) -> Any:
    """A novaclient on an openstacksdk connection's session and compute endpoint."""
    # The SDK has applied the region, the interface and any override to the endpoint.
    endpoint = connection.compute.get_endpoint()
    return client.Client(MICROVERSION, session=connection.session, endpoint_override=endpoint)


class ChainView(base.Resource):
    """Has the keys of the API's view as attributes."""

    @property
    def servers(self) -> list[str]:
        return [member["server"] for member in self.members if member["server"]]

    @property
    def retiring_servers(self) -> list[str]:
        retiring = (member["server"] for member in self.members if member["state"] == "retiring")
        return [server for server in retiring if server]

    @property
    def roles_to_boot(self) -> list[str]:
        """The role of each slot that waits for a server."""
        free = (member["role"] for member in self.members if member["state"] == "free")
        return [role for role in free if role != STANDBY]


class Link(base.Resource):
    """A link of the fabric and what is reserved on it."""


class ChainManager(base.Manager):
    """Chains are given as a view or an ID. Errors are novaclient's, with the API's `reason`."""

    resource_class = ChainView

    def create(
        self,
        name: str,
        definition: Definition,
        policy: str = DEFAULT_POLICY,
        rules: Mapping[str, Any] | None = None,
    ) -> ChainView:
        """Create a server group that carries the chain, and reserve for it."""
        group: dict[str, Any] = {"name": name, "chain": definition}
        if self.api_version >= _SINGLE_POLICY:
            group |= {"policy": policy} | ({"rules": dict(rules)} if rules else {})
        elif rules:
            raise exceptions.UnsupportedAttribute("rules", _SINGLE_POLICY.get_string())
        else:
            group["policies"] = [policy]
        response, body = self._request("POST", "/os-server-groups", body={"server_group": group})
        return ChainView(self, body["server_group"]["chain"], loaded=True, resp=response)

    def get(self, chain: ChainView | str) -> ChainView:
        response, body = self._request("GET", _path(chain))
        return ChainView(self, body["chain"], loaded=True, resp=response)

    def find(self, name_or_id: str) -> ChainView:
        """The chain with this ID, or the project's only chain with this name."""
        if uuidutils.is_uuid_like(name_or_id):
            try:
                return self.get(name_or_id)
            except exceptions.NotFound:
                pass
        return self.get(only_match(self.list(), name_or_id, "chain"))

    def update(
        self,
        chain: ChainView | str,
        definition: Definition,
        *,
        generation: int | None = None,
        unified: bool = False,
        migration_cost: float | None = None,
        dry_run: bool = False,
        retire: Sequence[str] = (),
        roles: Mapping[str, str] | None = None,
    ) -> tuple[ChainView, dict[str, Any]]:
        """Change a chain, or attach one to a server group. Returns the view and the change.

        `retire` has the IDs of the servers to give up where a role shrinks. `roles` gives the
        servers of a running group their roles, by ID.
        """
        fields = {
            "chain": definition,
            "generation": generation,
            "mode": "unified" if unified else None,
            "migration_cost": migration_cost,
            # Left out when empty, which a cloud with release 1 would refuse too.
            "retire": list(retire) or None,
            "roles": dict(roles) if roles else None,
        }
        response, body = self._request(
            "PUT",
            _path(chain) + ("?dry_run=true" if dry_run else ""),
            body={key: value for key, value in fields.items() if value is not None},
        )
        return ChainView(self, body["chain"], loaded=True, resp=response), body["change"]

    def delete(self, chain: ChainView | str) -> None:
        """Release a chain that has no servers. Its server group stays."""
        self._request("DELETE", _path(chain))

    def steering(self, chain: ChainView | str) -> dict[str, Any]:
        """Which member sends how much to which."""
        return dict(self._request("GET", f"{_path(chain)}/steering")[1]["steering"])

    def assign(
        self, chain: ChainView | str, pairs: Sequence[tuple[str, str]], rate: str | None = None
    ) -> dict[str, Any]:
        """Give each pair of server IDs a member of each function. It changes nothing."""
        body = {"pairs": [{"source": a, "destination": b} for a, b in pairs], "rate": rate}
        return dict(self._request("POST", f"{_path(chain)}/steering", body=body)[1]["assignment"])

    def list(self, all_projects: bool = False) -> Sequence[ChainView]:
        query = "?all_projects=true" if all_projects else ""
        return self._collection(f"/os-vnf-chains{query}", "chains", ChainView)

    def links(self) -> Sequence[Link]:
        return self._collection("/os-vnf-links", "links", Link)

    def drain(self, node: str, *, degrade: bool = False, dry_run: bool = False) -> dict[str, Any]:
        """Plan, and reserve for, the moves that empty a host or a switch's hosts of members."""
        path, body = (
            "/os-vnf-drains" + "?dry_run=true" * dry_run,
            {"node": node, "degrade": degrade},
        )
        return dict(self._request("POST", path, body=body)[1]["drain"])

    def rebalance(self, *, dry_run: bool = False) -> dict[str, Any]:
        """Plan, and reserve for, the moves that bring chains to their lowest subtree."""
        path = "/os-vnf-rebalances" + "?dry_run=true" * dry_run
        return dict(self._request("POST", path, body={})[1]["rebalance"])

    def _collection(self, path: str, key: str, kind: type[R]) -> Sequence[R]:
        response, body = self._request("GET", path)
        items = [kind(self, item, loaded=True) for item in body[key]]
        found: Sequence[R] = base.ListWithMeta(items, response)
        return found

    def _request(self, method: str, path: str, **options: Any) -> tuple[Any, Any]:
        response, body = self.client.request(path, method, raise_exc=False, **options)
        if response.ok:
            return response, body
        error = exceptions.from_response(response, body, path, method)
        error.reason = _reason(body)
        unknown_route = error.code == 404 and path.startswith("/os-vnf-")
        if not error.reason and (unknown_route or "'chain' was unexpected" in error.message):
            error.message = _NO_PLUGIN
        raise error


def only_match(resources: Sequence[R], name_or_id: str, kind: str) -> R:
    matches = [each for each in resources if name_or_id in (each.id, each.name)]
    if not matches:
        raise exceptions.NotFound(404, f"No {kind} has the name or ID {quote(name_or_id)}.")
    if len(matches) > 1:
        ids = ", ".join(each.id for each in matches)
        raise exceptions.NoUniqueMatch(
            f"More than one {kind} is named {quote(name_or_id)}; use an ID: {ids}"
        )
    return matches[0]


def _path(chain: ChainView | str) -> str:
    return f"/os-server-groups/{parse.quote(base.getid(chain), safe='')}/chain"


def _reason(body: Any) -> str | None:
    faults = body.values() if isinstance(body, dict) else ()
    return next((fault.get("reason") for fault in faults if isinstance(fault, dict)), None)
