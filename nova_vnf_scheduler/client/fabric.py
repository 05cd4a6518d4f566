"""`openstack fabric drain` and `rebalance`: the API plans, and these have Nova migrate."""

from __future__ import annotations

import argparse
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.client import base, display
from nova_vnf_scheduler.client.migrate import host_at_rest, move_server
from nova_vnf_scheduler.client.servers import label
from nova_vnf_scheduler.formats.numbers import quote

Move = Mapping[str, Any]

_COLUMNS = ("Chain", "Role", "Server", "From", "To")


class _Moves(base.Lister):
    """Lists the moves that were made, or with --dry-run would be."""

    is_unfinished = False

    def get_parser(self, prog_name: str) -> Any:
        parser = super().get_parser(prog_name)
        parser.add_argument("--dry-run", action="store_true", help="Only show the plan")
        return parser

    def run(self, parsed_args: argparse.Namespace) -> int:
        return super().run(parsed_args) or int(self.is_unfinished)

    def show(self, moves: Sequence[Move]) -> None:
        self.progress(f"The plan has {len(moves)} migration(s){':' if moves else '.'}")
        for move in moves:
            self.progress(f"  {move['role']} {move['server']}: {move['from']} -> {move['to']}")

    def carry_out(
        self, plan: Callable[[], Mapping[str, Any]], expected: int, at_a_time: int | None = None
    ) -> tuple[list[Move], Mapping[str, Any]]:
        """The moves made, and the last plan. The ledger knows what is left, so a rerun resumes."""
        made: list[Move] = []
        nova, awaited, failed = self.chains.api, None, set()
        # A move may make room for others that the first plan did not have.
        for _ in range(100 + 4 * expected):
            planned = plan()
            if (moving := planned.get("moving")) and moving != awaited:
                self.progress(f"Waiting for {len(moving)} server(s) that are booting or moving")
                for server in (awaited := moving):
                    host_at_rest(nova, server)
                continue
            # One chain's trouble must not keep the others on their hosts.
            moves = [move for move in planned["moves"] if move["chain"] not in failed]
            if not moves:
                return made, planned
            total = len(made) + len(moves)
            for move in moves[:at_a_time]:
                server = label(nova.servers.get(move["server"]))
                self.progress(
                    f"[{len(made) + 1}/{total}] Migrating server {server} to {move['to']}"
                )
                if cause := move_server(nova, move["server"], move["to"]):
                    self.progress(
                        f"Server {server} did not move to {move['to']}: {cause.rstrip('.')}. Its "
                        "chain is left for now; once the cause is gone, run this command again."
                    )
                    failed.add(move["chain"])
                    self.is_unfinished = True
                    break
                made.append(move)
        raise errors.Conflict(f"There are still moves to make after {len(made)}. Run this again.")

    def table(self, moves: Sequence[Move]) -> display.Table:
        return _COLUMNS, [[move[column.lower()] for column in _COLUMNS] for move in moves]


class Drain(_Moves):
    """Disable a host, rack or pod, and migrate all chains' members off it (admin only)."""

    _degraded: Sequence[Mapping[str, Any]] = ()

    def get_parser(self, prog_name: str) -> Any:
        parser = super().get_parser(prog_name)
        parser.add_argument("node", metavar="<node>", help="A host or switch of the topology")
        parser.add_argument(
            "--degrade",
            action="store_true",
            help="Lower the guarantee of chains that have no safe way out, until they have left",
        )
        return parser

    def take_action(self, args: argparse.Namespace) -> display.Table:
        plan: Mapping[str, Any] = self.chains.drain(args.node, degrade=args.degrade, dry_run=True)
        moves, hosts = plan["moves"], plan["hosts"]
        self.show(moves)
        if down := sorted({move["from"] for move in moves if move["evacuation"]}):
            # An evacuation can lose a disk, and starts a second copy if the host was only cut off.
            self.progress(f"Down: {', '.join(down)}. Fence and evacuate first, then drain again.")
            self.is_unfinished = True
            return self.table(moves if args.dry_run else [])
        if not args.dry_run and (moves or not plan["stuck"]):
            self._disable(hosts, args.node)
            # Only a plan's first move is sure to be reserved for.
            moves, plan = self.carry_out(lambda: self._reserve(args), len(moves), at_a_time=1)
        else:
            self._tell_of_degraded(plan)
        for each in plan["stuck"]:
            self.progress(_stuck(each))
        for server in plan["moving"]:
            self.progress(f"Server {server} is still moving; confirm or revert any resize of it.")
        self.is_unfinished |= bool(plan["stuck"] or plan["moving"])
        self._name_the_rest(hosts)
        return self.table(moves)

    def _reserve(self, args: argparse.Namespace) -> Mapping[str, Any]:
        plan = self.chains.drain(args.node, degrade=args.degrade)
        if plan["degraded"] != self._degraded:
            self._tell_of_degraded(plan)
        return plan

    def _tell_of_degraded(self, plan: Mapping[str, Any]) -> None:
        self._degraded = plan["degraded"]
        for chain in self._degraded:
            self.progress(
                f"Chain {quote(chain['name'])} is guaranteed {chain['guarantee']:.0%} of its "
                "traffic until it has left."
            )

    def _disable(self, hosts: Sequence[str], node: str) -> None:
        nova = self.chains.api
        for service in nova.services.list(binary="nova-compute"):
            if service.host in hosts and service.status == "enabled":
                nova.services.disable_log_reason(service.id, f"fabric drain {node}"[:255])
                self.progress(f"Disabled {service.host}")

    def _name_the_rest(self, hosts: Sequence[str]) -> None:
        members = {s for chain in self.chains.list(all_projects=True) for s in chain.servers}
        for host in hosts:
            found = self.chains.api.servers.list(
                search_opts={"all_tenants": 1, "host": host}, limit=-1
            )
            if rest := [label(server) for server in found if server.id not in members]:
                self.progress(f"Servers in no chain remain on {host}: {', '.join(rest)}")


def _stuck(stuck: Mapping[str, Any]) -> str:
    names = " and ".join(f"{quote(chain['name'])} ({chain['id']})" for chain in stuck["chains"])
    said = f"Chain {names} has no safe way out. {stuck['reason']}"
    if stuck["guarantee"] is None:
        return said
    return f"{said} With --degrade it can leave, giving up {1 - stuck['guarantee']:.0%} on the way."


class Rebalance(_Moves):
    """Migrate chains back to their lowest subtree, and off overdrawn links (admin only)."""

    def take_action(self, args: argparse.Namespace) -> display.Table:
        plan = self.chains.rebalance(dry_run=True)
        for chain in plan["chains"]:
            before, after = chain["before"], chain["after"]
            self.progress(
                f"Chain {quote(chain['name'])}: {before['level_name']} -> {after['level_name']}, "
                f"cost {before['cost']:g} -> {after['cost']:g}"
            )
        for link in plan["overdrawn"]["before"]:
            fate = "stays overdrawn" if link in plan["overdrawn"]["after"] else "is relieved"
            self.progress(f"The uplink of {link} {fate}.")
        self.show(plan["moves"])
        if args.dry_run:
            return self.table(plan["moves"])
        return self.table(self.carry_out(self.chains.rebalance, len(plan["moves"]))[0])
