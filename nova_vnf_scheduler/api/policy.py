"""Who may do what. Operators override these in Nova's policy file."""

from __future__ import annotations

from oslo_policy import policy

CREATE = "vnf:chains:create"
SHOW = "vnf:chains:show"
SHOW_ALL = "vnf:chains:show:all_projects"
UPDATE = "vnf:chains:update"
DELETE = "vnf:chains:delete"
REPLAN = "vnf:chains:replan"
TRANSIT = "vnf:chains:transit"
STRATEGY = "vnf:chains:strategy"
STEER = "vnf:chains:steer"
LINKS = "vnf:links:index"
DRAIN = "vnf:fabric:drain"
REBALANCE = "vnf:fabric:rebalance"
NAMES = "vnf:topology:show"

# Nova's own base rules, so that a cloud's idea of reader, member and admin holds here too.
_READER = "rule:project_reader_or_admin"
_MEMBER = "rule:project_member_or_admin"
_ADMIN = "rule:context_is_admin"
_CHAIN = "/os-server-groups/{id}/chain"

_RULES = [
    (CREATE, _MEMBER, "Create a server group with a chain.", "POST", "/os-server-groups"),
    (SHOW, _READER, "Show and list a project's chains and their steering.", "GET", _CHAIN),
    (SHOW_ALL, _ADMIN, "List all projects' chains.", "GET", "/os-vnf-chains"),
    (UPDATE, _MEMBER, "Attach or change a chain.", "PUT", _CHAIN),
    (DELETE, _MEMBER, "Release a chain.", "DELETE", _CHAIN),
    (REPLAN, _ADMIN, "Re-plan a whole chain, with migrations.", "PUT", _CHAIN),
    (TRANSIT, _ADMIN, "Give a chain a source and a destination.", "PUT", _CHAIN),
    (STRATEGY, _MEMBER, "Name a chain's strategy; some take many seconds.", "PUT", _CHAIN),
    (STEER, _MEMBER, "Give a chain an address, which opens its ports.", "PUT", _CHAIN),
    (LINKS, _ADMIN, "List links and their reservations.", "GET", "/os-vnf-links"),
    (DRAIN, _ADMIN, "Plan the moves that empty hosts. It names hosts.", "POST", "/os-vnf-drains"),
    (REBALANCE, _ADMIN, "Plan a rebalancing. It names hosts.", "POST", "/os-vnf-rebalances"),
    (NAMES, _ADMIN, "See host and switch names in views and messages.", "GET", _CHAIN),
]


def list_rules() -> list[policy.DocumentedRuleDefault]:
    return [
        policy.DocumentedRuleDefault(
            name, check, description, [{"method": method, "path": path}], scope_types=["project"]
        )
        for name, check, description, method, path in _RULES
    ]
