"""`openstack server chain set`."""

from __future__ import annotations

import argparse
from collections.abc import Mapping
from typing import Any

from novaclient import exceptions
from oslo_utils import uuidutils

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.client import arguments, base, definitions, display, servers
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
            change["remove"] += _retired_earlier(view, change)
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

        def update(*, dry_run: bool) -> tuple[ChainView, dict[str, Any]]:
            with draft.named_in_errors():
                return self.chains.update(
                    group,
                    draft.definition,
                    generation=generation,
                    unified=args.unified,
                    migration_cost=args.migration_cost,
                    dry_run=dry_run,
                )

        if booter or args.dry_run:
            preview, change = update(dry_run=True)
            if booter:
                booter.check_changed(draft.chain, preview)
            if args.dry_run:
                return preview, change
        return update(dry_run=False)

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
        """In this order, each step frees room for the next."""
        if args.delete_retiring:
            servers.delete_servers(self.chains.api, view.retiring_servers, self.progress)
            # Reading the chain makes the ledger release their bandwidth now.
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
    return bool(args.file is not None or args.ingress or args.count or args.unified)


def _retired_earlier(view: ChainView, change: Mapping[str, Any]) -> list[dict[str, Any]]:
    """The servers that earlier changes gave up, which the API's change does not list again."""
    earlier = set(view.retiring_servers) - {slot["server"] for slot in change["remove"]}
    members = (member for member in view.members if member["server"] in earlier)
    return [{key: member[key] for key in ("role", "server", "host")} for member in members]


def _check_combination(args: argparse.Namespace) -> None:
    if args.migration_cost is not None and not args.unified:
        raise errors.InvalidInput("--migration-cost needs --unified")
    if args.resume and (_changes_plan(args) or args.dry_run):
        raise errors.InvalidInput(
            "--resume plans nothing, so it takes no --file, --ingress, --count, --unified "
            "or --dry-run"
        )
