"""Keystone, with the sandbox's users and catalog."""

import itertools
import uuid
from typing import Any

from keystone.common import provider_api
from keystone.common.sql import upgrades
from keystone.server import wsgi

from nova_vnf_scheduler.sandbox.services import hosting
from nova_vnf_scheduler.sandbox.settings import PASSWORD, REGION, USERS

# Process: (service name, service type).
CATALOG = {
    "keystone": ("keystone", "identity"),
    "placement": ("placement", "placement"),
    "glance": ("glance", "image"),
    "neutron": ("neutron", "network"),
    "nova-api0": ("nova", "compute"),
}
# Each implies the next.
ROLES = ("admin", "manager", "member", "reader")


def main() -> None:
    """The arguments are PROCESS=URL."""
    urls = dict(argument.split("=", 1) for argument in hosting.set_up("keystone"))
    application = wsgi.initialize_public_application()
    upgrades.offline_sync_database_to_version()
    _create_users(provider_api.ProviderAPIs)
    _create_catalog(provider_api.ProviderAPIs.catalog_api, urls)
    hosting.serve(application)


def _create(method: Any, **fields: Any) -> str:
    identifier = uuid.uuid4().hex
    method(identifier, {"id": identifier, **fields})
    return identifier


def _create_users(apis: Any) -> None:
    apis.resource_api.create_domain(
        "default", {"id": "default", "name": "Default", "enabled": True}
    )
    roles = {name: _create(apis.role_api.create_role, name=name) for name in (*ROLES, "service")}
    for higher, lower in itertools.pairwise(ROLES):
        apis.role_api.create_implied_role(roles[higher], roles[lower])
    projects = {
        name: _create(apis.resource_api.create_project, name=name, domain_id="default")
        for name in {project for project, _ in USERS.values()}
    }
    grant = apis.assignment_api.add_role_to_user_and_project
    for name, (project, role) in USERS.items():
        fields = {"name": name, "password": PASSWORD, "domain_id": "default", "enabled": True}
        user = apis.identity_api.create_user(fields)
        grant(user["id"], projects[project], roles[role])
        if name == "admin":
            # The services call each other as this user.
            grant(user["id"], projects[project], roles["service"])


def _create_catalog(catalog: Any, urls: dict[str, str]) -> None:
    catalog.create_region({"id": REGION})
    for process in CATALOG.keys() & urls.keys():
        name, kind = CATALOG[process]
        service = _create(catalog.create_service, name=name, type=kind, enabled=True)
        for interface in ("public", "internal"):
            _create(
                catalog.create_endpoint,
                service_id=service,
                interface=interface,
                region_id=REGION,
                url=urls[process],
                enabled=True,
            )
