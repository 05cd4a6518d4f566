"""`openstack server chain create|boot|show|list|delete` and `openstack fabric link list`."""

from __future__ import annotations

import argparse

from novaclient import exceptions

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.client import arguments, base, definitions, display, servers
from nova_vnf_scheduler.client.chains import DEFAULT_POLICY, POLICIES
from nova_vnf_scheduler.formats.numbers import quote


class CreateChain(base.ShowOne):
    """Create a server group with a chain, and reserve room and bandwidth for it."""

    def get_parser(self, prog_name: str) -> argparse.ArgumentParser:
        parser = super().get_parser(prog_name)
        parser.add_argument(
            "name", metavar="<name>", nargs="?", help="Name of the chain (default: the file's)"
        )
        parser.add_argument(
            "--file", metavar="<file>", required=True, help="Chain file, or - for standard input"
        )
        parser.add_argument(
            "--policy",
            choices=POLICIES,
            default=DEFAULT_POLICY,
            help="Policy of the server group (default: %(default)s)",
        )
        parser.add_argument(
            "--rule",
            metavar="<key=value>",
            type=arguments.named_count,
            action="append",
            default=[],
            help="Rule of the policy: max_server_per_host=N, for anti-affinity",
        )
        arguments.add_boot_options(parser, optional=True)
        return parser

    def take_action(self, args: argparse.Namespace) -> display.Fields:
        draft = definitions.from_file(args.file)
        name = args.name or draft.chain.name
        if not name:
            raise errors.InvalidInput(f'{draft.source} has no "name"; give one as an argument')
        booter = self.booter(args) if arguments.wants_boot(args) else None
        if booter:
            booter.check_new(draft.chain)
        with draft.named_in_errors():
            view = self.chains.create(name, draft.definition, args.policy, dict(args.rule))
        if booter:
            self.progress(f"Reserved {len(view.members)} slot(s) for {quote(name)} ({view.id})")
            with self.booting(view):
                view = booter.boot(view, wait=args.wait)
        return display.chain_fields(view)


class BootChain(base.ShowOne):
    """Boot a server into each free slot of a chain."""

    def get_parser(self, prog_name: str) -> argparse.ArgumentParser:
        parser = super().get_parser(prog_name)
        arguments.add_chain(parser)
        parser.add_argument(
            "--role",
            metavar="<role>",
            action="append",
            default=[],
            help="Boot only this role, so that it can have options of its own (repeat for more)",
        )
        arguments.add_boot_options(parser, optional=False)
        return parser

    def take_action(self, args: argparse.Namespace) -> display.Fields:
        booter = self.booter(args)
        view = self.chains.find(args.chain)
        return display.chain_fields(booter.boot(view, wait=args.wait, roles=args.role))


class ShowChain(base.ShowOne):
    """Display a chain, its members and what each period needs."""

    def get_parser(self, prog_name: str) -> argparse.ArgumentParser:
        parser = super().get_parser(prog_name)
        arguments.add_chain(parser)
        return parser

    def take_action(self, args: argparse.Namespace) -> display.Fields:
        return display.chain_fields(self.chains.find(args.chain))


class ListChain(base.Lister):
    """List chains."""

    def get_parser(self, prog_name: str) -> argparse.ArgumentParser:
        parser = super().get_parser(prog_name)
        parser.add_argument(
            "--all-projects", action="store_true", help="List every project's chains (admin only)"
        )
        return parser

    def take_action(self, args: argparse.Namespace) -> display.Table:
        columns = ["ID", "Name", "Status", "Level", "Servers", "Slots", "Expires At"]
        rows = [
            [
                *(view.id, view.name, view.status, view.level_name),
                *(len(view.servers), len(view.members), view.expires_at),
                *([view.project_id] if args.all_projects else []),
            ]
            for view in self.chains.list(args.all_projects)
        ]
        return columns + (["Project ID"] if args.all_projects else []), rows


class DeleteChain(base.Command):
    """Release chains and delete their server groups."""

    def get_parser(self, prog_name: str) -> argparse.ArgumentParser:
        parser = super().get_parser(prog_name)
        arguments.add_chain(parser, nargs="+")
        parser.add_argument(
            "--delete-servers",
            action="store_true",
            help="Delete the chain's servers too, and wait until they are gone",
        )
        return parser

    def take_action(self, args: argparse.Namespace) -> None:
        names = list(dict.fromkeys(args.chain))
        failures = 0
        for name in names:
            try:
                servers.delete_chain(
                    self.chains,
                    self.chains.find(name),
                    with_servers=args.delete_servers,
                    progress=self.progress,
                )
            except (errors.Error, exceptions.ClientException, exceptions.NoUniqueMatch) as error:
                self.progress(str(error))
                failures += 1
        if failures:
            raise exceptions.CommandError(f"{failures} of {len(names)} chain(s) were not deleted.")


class ListLink(base.Lister):
    """List the fabric's links and the Mbit/s reserved on them at the busiest hour (admin only)."""

    def take_action(self, args: argparse.Namespace) -> display.Table:
        columns = ("Name", "Parent", "Level", "Capacity", "Up", "Down")
        links = self.chains.links()
        return columns, [[getattr(link, column.lower()) for column in columns] for link in links]
