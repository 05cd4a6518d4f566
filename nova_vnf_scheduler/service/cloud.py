"""What the service asks of the cloud. Hosts have Nova's names here."""

from __future__ import annotations

import enum
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

from nova_vnf_scheduler.ledger.entry import GroupPolicy
from nova_vnf_scheduler.model.room import Resources
from nova_vnf_scheduler.model.topology import Topology


class ServerState(enum.Enum):
    SCHEDULING = enum.auto()  # Nova has not yet chosen its host
    PLACED = enum.auto()  # it has its room; `host` is None for the first moments of a build
    MOVING = enum.auto()
    SHELVED = enum.auto()
    REFUSED = enum.auto()  # the scheduler found no host
    FAILED = enum.auto()  # its build failed on the host
    GONE = enum.auto()
    UNKNOWN = enum.auto()  # its cell did not answer


class HostState(enum.Enum):
    IN_SERVICE = enum.auto()
    DISABLED = enum.auto()
    DOWN = enum.auto()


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
    is_in_error: bool = False

    @property
    def is_in_flight(self) -> bool:
        """Whether it may be on its way to a host that Nova's records do not show yet."""
        is_building = self.state is ServerState.PLACED and not self.host
        return is_building or self.state in (ServerState.SCHEDULING, ServerState.MOVING)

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
class Guest:
    """A server, as far as the agent in it is concerned."""

    host: str | None = None
    is_running: bool = False
    launched_at: str = ""  # changes when it is built anew, as by an evacuation
    items: Mapping[str, str] = field(default_factory=dict)  # ours, of its metadata
    posted: str = ""  # what it last wrote to the metadata service


class Ask(NamedTuple):
    """One server as Nova is asked for it: by its own request, its role's, or a flavor alone."""

    server: str | None = None
    request: str | None = None
    flavor_id: str | None = None
    project_id: str | None = None
    zone: str | None = None


class Pool(NamedTuple):
    """A sharing provider, and the hosts that have none of its resources of their own."""

    hosts: Collection[str]
    free: Resources


class Rooms(NamedTuple):
    free: Mapping[str, Resources]  # by host, with all of any pool that it shares
    pools: Sequence[Pool] = ()


@dataclass(frozen=True)
class Offers:
    hosts: Mapping[Ask, Collection[str]]  # those on which Placement has room for one more
    rooms: Rooms
    in_service: Collection[str]  # full hosts included
    sizes: Mapping[str, Resources] = field(default_factory=dict)  # `resources_of` the servers


class Trial(NamedTuple):
    """Do Nova's filters let `new` and `held` servers onto a host, in whichever order they come?"""

    host: str
    held: tuple[Ask, ...]
    new: tuple[Ask, ...]
    is_now: bool = False  # the new ones come first


class Veto(NamedTuple):
    asks: tuple[Ask, ...]  # the fewest of the new ones that fail together
    by: str  # a filter's name


class Cloud(Protocol):
    """A call that fails raises Unavailable: no answer here means "not found" by accident."""

    def within(self, topology: Topology, node: str) -> Cloud:
        """The same, for one survey, which needs to know only of the hosts below a node."""

    def offers(self, asks: Collection[Ask]) -> Offers:
        """By Placement, with the scheduler's prefilters."""

    def try_hosts(self, trials: Sequence[Trial]) -> Sequence[Veto | None]: ...

    def rooms(self, hosts: Collection[str]) -> Rooms: ...

    def hosts(self, names: Collection[str] | None = None) -> Mapping[str, HostState]:
        """At least these compute hosts, or all, as far as their cells answer."""

    def groups(self, ids: Collection[str]) -> Mapping[str, Group]:
        """Those that exist."""

    def groups_of_project(self, project_id: str) -> Collection[Group]: ...

    def delete_group(self, group_id: str) -> None: ...

    def servers(self, ids: Collection[str]) -> Mapping[str, Server]:
        """An answer for each."""

    def resources_of(self, server: str) -> Resources:
        """What it asks of a host, which need not be what its role's flavor now asks."""

    def role_of(self, server: str) -> str | None:
        """The role that it was booted with, or was given."""

    def set_role(self, server: str, role: str) -> None:
        """So that its moves are known for a member's, even while the ledger is down."""
