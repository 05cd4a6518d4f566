"""The operator's tree of hosts and switches. A link is named after the node below it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

from nova_vnf_scheduler import errors

DEFAULT_LEVEL_NAMES = ("host", "rack", "pod", "core")
DEFAULT_SLOTS = 8
MAX_DEPTH = 64
WHOLE = Fraction(1)


@dataclass(frozen=True, slots=True)
class Node:
    name: str
    parent: str | None
    is_host: bool
    uplink: int | None = None  # its speed, in kbit/s each way; None is unlimited
    cost: Fraction | None = None
    slots: int = DEFAULT_SLOTS
    reservable: Fraction = WHOLE

    @property
    def capacity(self) -> int | None:
        """What chains may reserve of the uplink."""
        if self.uplink is None:
            return None
        return self.uplink * self.reservable.numerator // self.reservable.denominator


def with_article(level_name: str) -> str:
    return f"{'an' if level_name[0].lower() in 'aeiou' else 'a'} {level_name}"


class NotATree(errors.InvalidInput):
    def __init__(self, node: str, cause: str) -> None:
        super().__init__(cause)
        self.node = node


class Topology:
    """An immutable tree. `hosts` is in depth-first order, so a subtree's hosts are adjacent.

    Outside traffic enters at the node `outside`, or else above the root. `reservable` is the share
    that its file gives for all links; each node has the one that holds for it.
    """

    def __init__(
        self,
        nodes: Iterable[Node],
        level_names: Sequence[str] = (),
        outside: str | None = None,
        reservable: Fraction = WHOLE,
    ) -> None:
        self.outside = outside
        self.reservable = reservable
        self.nodes = {node.name: node for node in nodes}
        self.children: dict[str, list[str]] = {name: [] for name in self.nodes}
        self.root = self._link_children()
        self.hosts: list[str] = []
        self.level: dict[str, int] = {}
        self.span: dict[str, slice] = {}  # where a node's hosts lie in `hosts`
        self._descend(self.root, depth=0)
        for name in self.nodes:
            if name not in self.level:
                raise NotATree(name, f'"{name}" is cut off from the root by a cycle of parents')
        self.height = self.level[self.root]
        self.given_level_names = tuple(level_names)
        self.level_names = name_levels(level_names, self.height)

    def _link_children(self) -> str:
        roots = []
        for node in self.nodes.values():
            if node.parent is None:
                roots.append(node.name)
            elif node.parent not in self.nodes or self.nodes[node.parent].is_host:
                raise NotATree(node.name, f'parent "{node.parent}" is not a switch')
            else:
                self.children[node.parent].append(node.name)
        if not roots:
            first = next(iter(self.nodes))
            raise NotATree(first, "there is no root: the switches' parents form a cycle")
        if len(roots) > 1:
            raise NotATree(
                roots[1], f'"{roots[0]}" and "{roots[1]}" both lack a parent; a tree has one root'
            )
        return roots[0]

    def _descend(self, name: str, depth: int) -> None:
        if depth > MAX_DEPTH:
            raise NotATree(name, f"the tree is deeper than the limit of {MAX_DEPTH} levels")
        first = len(self.hosts)
        if self.nodes[name].is_host:
            self.hosts.append(name)
            self.level[name] = 0
        else:
            for child in self.children[name]:
                self._descend(child, depth + 1)
            self.level[name] = 1 + max(map(self.level.__getitem__, self.children[name]), default=0)
        self.span[name] = slice(first, len(self.hosts))

    @cached_property
    def host_index(self) -> dict[str, int]:
        return {host: number for number, host in enumerate(self.hosts)}

    @cached_property
    def by_level(self) -> list[list[str]]:
        """The nodes of each level, from left to right."""
        levels: list[list[str]] = [[] for _ in range(self.height + 1)]
        for name, level in self.level.items():
            levels[level].append(name)
        return levels

    def find_level(self, level: int | str) -> int | None:
        """A level by name or number. One above the root means the root."""
        if isinstance(level, str):
            names = [name.casefold() for name in self.level_names]
            if level.casefold() not in names:
                return None
            level = names.index(level.casefold())
        return min(level, self.height)

    def cost(self, link: str) -> float:
        cost = self.nodes[link].cost
        return float(2 ** self.level[link] if cost is None else cost)

    def path(self, name: str) -> list[str]:
        """The node and its ancestors, which are also the links from it up through the root's."""
        path = [name]
        while (parent := self.nodes[path[-1]].parent) is not None:
            path.append(parent)
        return path

    def hosts_below(self, name: str) -> list[str]:
        return self.hosts[self.span[name]]

    def subtree_of(self, names: Iterable[str]) -> str:
        """The lowest node that has all of `names` at or below it."""
        paths = [self.path(name)[::-1] for name in set(names)]
        shared: list[str] = [at[0] for at in zip(*paths, strict=False) if len(set(at)) == 1]
        return shared[-1]

    def find_host(self, name: str) -> str | None:
        """Our name for a host of Nova's: case aside, and with or without its domain."""
        if name in self.nodes and self.nodes[name].is_host:
            return name
        folded = _folded(name)
        short = _short_name(folded)
        # Two names that both carry a domain must agree on it.
        others = self._hosts_by_short_name if folded == short else self._hosts_by_name
        found = self._hosts_by_name.get(folded) or others.get(short, [])
        return found[0] if len(found) == 1 else None

    def host_name(self, name: str) -> str:
        """As `find_host`, but a host that the topology lacks keeps the name that it has."""
        return self.find_host(name) or name

    def match_hosts(self, names: Iterable[str]) -> dict[str, str]:
        """Nova's name for each of our hosts. Two that would share one match only exactly."""
        claims = defaultdict(list)
        for name in set(names):
            if host := self.find_host(name):
                claims[host].append(name)
        matches = {}
        for host, rivals in claims.items():
            same = [name for name in rivals if _folded(name) == _folded(host)]
            best = [host] if host in rivals else same or rivals
            if len(best) == 1:
                matches[host] = best[0]
        return matches

    @cached_property
    def _hosts_by_name(self) -> dict[str, list[str]]:
        return self._hosts_by(_folded)

    @cached_property
    def _hosts_by_short_name(self) -> dict[str, list[str]]:
        return self._hosts_by(lambda host: _short_name(_folded(host)))

    def _hosts_by(self, key: Callable[[str], str]) -> dict[str, list[str]]:
        hosts = defaultdict(list)
        for host in self.hosts:
            hosts[key(host)].append(host)
        return hosts


def name_levels(given: Sequence[str], height: int) -> tuple[str, ...]:
    """The given names, then the usual ones, for every level up to `height` at least."""
    names = list(given)
    for level in range(len(names), max(height + 1, len(DEFAULT_LEVEL_NAMES))):
        usual = DEFAULT_LEVEL_NAMES[level] if level < len(DEFAULT_LEVEL_NAMES) else None
        names.append(usual if usual and usual not in names else f"level{level}")
    return tuple(names)


def _folded(name: str) -> str:
    return name.casefold().rstrip(".")


def _short_name(name: str) -> str:
    """Without its domain. An IP address has none."""
    return name if name.replace(".", "").isdigit() else name.partition(".")[0]
