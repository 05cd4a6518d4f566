"""What the service asks of the cloud. Hosts have Nova's names here."""

from __future__ import annotations

import enum
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Protocol

from nova_vnf_scheduler.ledger.entry import GroupPolicy
from nova_vnf_scheduler.model.room import Resources


class ServerState(enum.Enum):
    SCHEDULING = enum.auto()  # Nova has not yet chosen its host
    PLACED = enum.auto()  # it has its room; `host` is None for the first moments of a build
    MOVING = enum.auto()
    SHELVED = enum.auto()
    REFUSED = enum.auto()  # the scheduler found no host
    FAILED = enum.auto()  # its build failed on the host
    GONE = enum.auto()
    UNKNOWN = enum.auto()  # its cell did not answer


@dataclass(frozen=True)
class Server:
    state: ServerState
    host: str | None = None
    project_id: str | None = None
    ends: tuple[str, ...] = ()  # of its migration
    # While it is scheduled or moves, where Placement has room for it. That may include a host
    # that it left long ago, as an evacuation frees nothing until the old host is back.
    claimed: tuple[str, ...] = ()
    is_evacuating: bool = False
    is_deleting: bool = False

    @property
    def exists(self) -> bool:
        """Whether it has a host, or may yet get one."""
        return self.state not in (ServerState.REFUSED, ServerState.FAILED, ServerState.GONE)


@dataclass(frozen=True)
class Group:
    id: str
    name: str
    project_id: str
    user_id: str
    policy: GroupPolicy
    members: tuple[str, ...]  # deleted servers included
    created_at: float


@dataclass(frozen=True)
class Offers:
    hosts: Mapping[str, Collection[str]]  # by flavor ID, those that can take one more server
    free: Mapping[str, Resources]  # by host
    in_service: Collection[str]  # full hosts included


class Cloud(Protocol):
    """A call that fails raises Unavailable: no answer here means "not found" by accident."""

    def offers(self, project_id: str, zone: str | None, flavor_ids: Collection[str]) -> Offers: ...

    def free_room(self, hosts: Collection[str], needed: Resources) -> Mapping[str, Resources]:
        """The free resources of those of `hosts` that have at least `needed`."""

    def hosts(self) -> Collection[str]:
        """Every compute host, in service or not."""

    def liveness(self) -> Mapping[str, bool]:
        """Whether each host's compute service is up, enabled or not, if its cell answers."""

    def groups(self, ids: Collection[str]) -> Mapping[str, Group]:
        """Those that exist."""

    def groups_of_project(self, project_id: str) -> Collection[Group]: ...

    def delete_group(self, group_id: str) -> None: ...

    def servers(self, ids: Collection[str]) -> Mapping[str, Server]:
        """An answer for each."""

    def resources_of(self, server: str) -> Resources:
        """What it asks of a host, which need not be what its role's flavor now asks."""

    def role_of(self, server: str) -> str | None:
        """The role that it was booted with."""
