"""`openstack server chain set`."""

from __future__ import annotations

import argparse
from collections.abc import Mapping, Sequence
from typing import Any

from novaclient import exceptions
from oslo_utils import uuidutils

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.client import arguments, base, definitions, display, retiring, servers
from nova_vnf_scheduler.client.boot import Booter
from nova_vnf_scheduler.client.chains import ChainView, only_match
from nova_vnf_scheduler.client.migrate import migrate
from nova_vnf_scheduler.formats.numbers import quote


class SetChain(base.ShowOne):
    """Scale or re-plan a chain, or admit an expired one again."""

    def get_parser(self, prog_name: str) -> argparse.ArgumentParser:
        parser = super().get_parser(prog_name)
        arguments.add_chain(parser)
        parser.add_argument(
            "--file", metavar="<file>", help="New chain file, or - for standard input"
        )
        parser.add_argument(
            "--ingress",
            metavar="<bandwidth>",
            type=arguments.bandwidth,
            help="New ingress, such as 2G",
        )
        parser.add_argument(
            "--count",
            metavar="<role=count>",
            type=arguments.named_count,
            action="append",
            default=[],
            help="New count of the app, or least count of a function (repeat for more roles)",
        )
        parser.add_argument(
            "--retire",
            metavar="<server>",
            action="append",
            default=[],
            help="Server to give up as its role shrinks (name or ID; repeat for more)",
        )
        parser.add_argument(
            "--server-role",
            metavar="<server=role>",
            type=arguments.server_role,
            action="append",
            default=[],
            help="Role of a server, when a running group is given a chain of several roles "
            "(name or ID; repeat for each server)",
        )
        parser.add_argument(
            "--dry-run", action="store_true", help="Only show the servers and links to change"
        )
        parser.add_argument(
            "--delete-retiring",
            action="store_true",
            help="Delete the servers that the chain no longer needs",
        )
        parser.add_argument(
            "--unified",
            action="store_true",
            help="Re-plan the whole chain, and live-migrate its servers to match (admin only)",
        )
        parser.add_argument(
            "--migration-cost",
            metavar="<cost>",
            type=arguments.cost,
            help="How much a migration weighs against traffic, with --unified",
        )
        parser.add_argument(
            "--resume",
            action="store_true",
            help="Do the migrations that are left, without planning again (admin only)",
        )
        arguments.add_boot_options(parser, optional=True)
        return parser

    def take_action(self, args: argparse.Namespace) -> display.Fields:
        _check_combination(args)
        booter = self.booter(args) if arguments.wants_boot(args) else None
        # Planning again would drop the migrations that are left.
        if args.resume or (args.delete_retiring and not _changes_plan(args)):
            view = self.chains.find(args.chain)
            if booter:
                booter.check_changed(definitions.stored(view).chain, view)
            moves = view.migrations if args.resume else []
            change = {"add": [], "remove": [], "move": moves, "links": []}
        else:
            view, change = self._change(args, booter)
            self._note_counts(view, dict(args.count))
        if args.delete_retiring:
            deleted = retiring.delete(self.chains, view, self.progress, dry_run=args.dry_run)
            slots = [slot for slot in change["remove"] if not slot["server"]]
            change["remove"] = slots + deleted
        if not args.dry_run:
            self._carry_out(args, view, booter)
        return display.change_fields(change)

    def _change(
        self, args: argparse.Namespace, booter: Booter | None
    ) -> tuple[ChainView, dict[str, Any]]:
        if args.file is not None:
            draft = definitions.from_file(args.file)
            group, generation = self._find_group(args.chain), None
        else:
            view = self.chains.find(args.chain)
            draft = definitions.stored_in_full(view)
            group, generation = view.id, view.generation
        draft = definitions.edited(draft, args.ingress, dict(args.count))
        retire = servers.member_ids(self.chains.api, group, args.retire)
        roles = self._roles(group, args.server_role)

        def update(*, dry_run: bool) -> tuple[ChainView, dict[str, Any]]:
            with draft.named_in_errors():
                return self.chains.update(
                    group,
                    draft.definition,
                    generation=generation,
                    unified=args.unified,
                    migration_cost=args.migration_cost,
                    dry_run=dry_run,
                    retire=list(dict.fromkeys(retire)),
                    roles=roles,
                )

        if booter or args.dry_run:
            preview, change = update(dry_run=True)
            if booter:
                booter.check_changed(draft.chain, preview)
            if args.dry_run:
                return preview, change
        return update(dry_run=False)

    def _roles(self, group: str, given: Sequence[tuple[str, str]]) -> dict[str, str]:
        ids = servers.member_ids(self.chains.api, group, [name for name, _ in given])
        roles: dict[str, str] = {}
        for server, (name, role) in zip(ids, given, strict=True):
            if roles.setdefault(server, role) != role:
                raise errors.InvalidInput(f"--server-role: {quote(name)} is given two roles")
        return roles

    def _note_counts(self, view: ChainView, counts: Mapping[str, int]) -> None:
        for role in view.roles:
            name, count = role["name"], role["count"]
            if count > counts.get(name, count):
                self.progress(f"{quote(name)} needs {count} servers for its traffic")

    def _find_group(self, name_or_id: str) -> str:
        """A file can also give a chain to a server group that has none."""
        try:
            return str(self.chains.find(name_or_id).id)
        except exceptions.NotFound:
            # The list has only this project's groups, and only their first page.
            if uuidutils.is_uuid_like(name_or_id):
                return name_or_id
            groups = self.chains.api.server_groups.list()
            return str(only_match(groups, name_or_id, "chain or server group").id)

    def _carry_out(self, args: argparse.Namespace, view: ChainView, booter: Booter | None) -> None:
        """After any deletions and in this order, each step frees room for the next."""
        if args.delete_retiring:
            view = self.chains.get(view)
        elif view.retiring_servers:
            self.progress(
                f"{len(view.retiring_servers)} retiring server(s) keep their bandwidth until "
                "they are deleted; --delete-retiring does that"
            )
        if args.unified or args.resume:
            view = migrate(self.chains, view, self.progress)
        if booter:
            with self.booting(view):
                booter.boot(view, wait=args.wait)


def _changes_plan(args: argparse.Namespace) -> bool:
    edits = (args.ingress, args.count, args.retire, args.server_role, args.unified)
    return args.file is not None or any(edits)


def _check_combination(args: argparse.Namespace) -> None:
    if args.migration_cost is not None and not args.unified:
        raise errors.InvalidInput("--migration-cost needs --unified")
    if args.resume and (_changes_plan(args) or args.dry_run):
        raise errors.InvalidInput(
            "--resume plans nothing, so it takes no --file, --ingress, --count, --retire, "
            "--server-role, --unified or --dry-run"
        )
