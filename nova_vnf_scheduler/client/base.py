"""What the `openstack` commands have in common."""

from __future__ import annotations

import argparse
import contextlib
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any

from osc_lib.command import command

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.client import arguments, display
from nova_vnf_scheduler.client.boot import Booter
from nova_vnf_scheduler.client.chains import ChainManager, ChainView, nova_client


class Command(command.Command):
    def run(self, parsed_args: argparse.Namespace) -> int:
        try:
            return super().run(parsed_args)
        except errors.InvalidInput as error:
            # The shell would make this 1, like a refusal.
            self.progress(str(error))
            return 2

    @cached_property
    def chains(self) -> ChainManager:
        return ChainManager(nova_client(self.app.client_manager.sdk_connection))

    def booter(self, args: argparse.Namespace) -> Booter:
        connection = self.app.client_manager.sdk_connection
        return Booter(connection, arguments.boot_options(args), self.progress)

    @contextlib.contextmanager
    def booting(self, view: ChainView) -> Iterator[None]:
        """For a boot that follows a reservation, which must not be made twice if the boot stops."""
        try:
            yield
        except BaseException:
            self.progress(
                f"The reservation stands; `openstack server chain boot {view.id}`, with the same "
                "options for booting, boots the rest"
            )
            raise

    def progress(self, message: str) -> None:
        print(display.printable(message), file=self.app.stderr, flush=True)


class ShowOne(Command, command.ShowOne):
    def produce_output(
        self, parsed_args: argparse.Namespace, column_names: Sequence[str], data: Sequence[Any]
    ) -> int:
        cells = [display.cell(value, parsed_args.formatter) for value in data]
        return super().produce_output(parsed_args, column_names, cells)


class Lister(Command, command.Lister):
    def produce_output(
        self,
        parsed_args: argparse.Namespace,
        column_names: Sequence[str],
        data: Iterable[Sequence[Any]],
    ) -> int:
        rows = [[display.cell(value, parsed_args.formatter) for value in row] for row in data]
        return super().produce_output(parsed_args, column_names, rows)
