"""The Heat resource NovaVnf::Chain."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, ClassVar

from heat.common import exception
from heat.engine import attributes, constraints, properties, resource

from nova_vnf_scheduler.client.chains import DEFAULT_POLICY, POLICIES, ChainManager

# The first at which a group's policy has rules.
_MICROVERSION = "2.64"
_DEAD = ("EXPIRED", "ORPHANED")


class Chain(resource.Resource):
    """A Nova server group with a chain, for which room and bandwidth are reserved.

    Its servers are resources of their own, with the scheduler hints group and vnf_role.
    """

    default_client_name = "nova"
    # Heat's own `handle_delete` deletes the group, and the chain goes with it.
    entity = "server_groups"
    # A check also fails when the API is down, and a new group would replace every server.
    always_replace_on_check_failed = False

    properties_schema: ClassVar = {
        "definition": properties.Schema(
            properties.Schema.ANY,
            "The chain, as a map or as the text of a chain file.",
            required=True,
            update_allowed=True,
        ),
        "name": properties.Schema(properties.Schema.STRING, "The server group's name."),
        "policy": properties.Schema(
            properties.Schema.STRING,
            "The server group's policy.",
            default=DEFAULT_POLICY,
            constraints=[constraints.AllowedValues(list(POLICIES))],
        ),
        "rules": properties.Schema(
            properties.Schema.MAP,
            "The policy's rules.",
            schema={
                "max_server_per_host": properties.Schema(
                    properties.Schema.INTEGER, "For anti-affinity.", required=True
                )
            },
        ),
    }

    attributes_schema: ClassVar = {
        "group_id": attributes.Schema(
            "The server group's ID, for the scheduler hint group.", type=attributes.Schema.STRING
        ),
        "counts": attributes.Schema(
            "How many servers each role needs, by its name.", type=attributes.Schema.MAP
        ),
    }

    def _chains(self) -> ChainManager:
        return ChainManager(self.client(version=_MICROVERSION))

    def handle_create(self) -> None:
        given = self.properties
        name = given["name"] or self.physical_resource_name()
        view = self._chains().create(name, given["definition"], given["policy"], given["rules"])
        self.resource_id_set(view.id)

    def handle_update(
        self, snippet: Any, template_changes: Any, changes: Mapping[str, Any]
    ) -> None:
        if "definition" in changes:
            self._chains().update(self.resource_id, changes["definition"])

    def handle_check(self) -> None:
        if (status := self._chains().get(self.resource_id).status) in _DEAD:
            raise exception.Error(f"The chain is {status}.")

    def needs_replace_failed(self) -> bool:
        """A refused change leaves the chain as it was, so its servers can stay."""
        if self.resource_id:
            with self.client_plugin().ignore_not_found:
                return self._chains().get(self.resource_id).status in _DEAD
        return True

    def _show_resource(self) -> dict[str, Any]:
        return dict(self._chains().get(self.resource_id).to_dict())

    def _resolve_attribute(self, name: str) -> Any:
        if name == "group_id" or not self.resource_id:
            return self.resource_id
        return {role["name"]: role["count"] for role in self._chains().get(self.resource_id).roles}


def resource_mapping() -> dict[str, type[Chain]]:
    return {"NovaVnf::Chain": Chain}
