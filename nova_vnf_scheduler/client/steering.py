"""`openstack server chain steering`."""

from __future__ import annotations

import argparse
import re
from collections.abc import Mapping
from typing import Any

from novaclient import exceptions

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.client import arguments, base
from nova_vnf_scheduler.client.display import Table

_ENDS = ("source", "destination")
_MEMBER = ("role", "slot", "server")
_BAD_END = re.compile(r"body: pairs\[(\d+)]\.(source|destination): (.*)")


class ListSteering(base.Lister):
    """List which member of a chain sends how much to which, or assign pairs their members."""

    def get_parser(self, prog_name: str) -> argparse.ArgumentParser:
        parser = super().get_parser(prog_name)
        arguments.add_chain(parser)
        parser.add_argument(
            "--pairs",
            metavar="<file>",
            help="CSV, YAML or JSON with a source and a destination, each a server ID or "
            '"outside", for each pair to assign; - for standard input',
        )
        parser.add_argument(
            "--rate",
            metavar="<bandwidth>",
            type=arguments.bandwidth,
            help="What each pair sends, so that members are filled up to their capacity "
            "(default: each takes an even share of the pairs)",
        )
        return parser

    def take_action(self, args: argparse.Namespace) -> Table:
        if args.pairs is not None:
            return self._assign(args)
        if args.rate is not None:
            raise errors.InvalidInput("--rate needs --pairs")
        columns = [f"{end} {key.title()}" for end in ("From", "To") for key in _MEMBER]
        rows = [
            [*_cells(flow["from"]), *_cells(flow["to"]), flow["rate"], flow["share"]]
            for flow in self.chains.steering(self.chains.find(args.chain))["flows"]
        ]
        if args.formatter == "table":
            rows = [[*row[:-2], round(row[-2], 3), round(row[-1], 4)] for row in rows]
        return [*columns, "Rate", "Share"], rows

    def _assign(self, args: argparse.Namespace) -> Table:
        # These load numpy and networkx.
        from nova_vnf_scheduler.formats.records import read_records
        from nova_vnf_scheduler.routing.steering import MAX_PAIRS

        records = read_records(args.pairs, "pairs", _ENDS, (), MAX_PAIRS)
        pairs = [(record["source"].text(), record["destination"].text()) for record in records]
        try:
            found = self.chains.assign(self.chains.find(args.chain), pairs, args.rate)
        except exceptions.BadRequest as error:
            # The API knows the pair's number, but not the file or the line.
            if bad := _BAD_END.fullmatch(error.message):
                raise records[int(bad[1])][bad[2]].error(bad[3]) from None
            raise
        self.progress(f"The assignment is {'optimal' if found['optimal'] else 'heuristic'}.")
        rows = [
            [number, pair["source"], pair["destination"], *_cells(member)]
            for number, pair in enumerate(found["pairs"])
            for member in pair["members"]
        ]
        return [key.title() for key in ("pair", *_ENDS, *_MEMBER)], rows


def _cells(member: Mapping[str, Any] | None) -> list[Any]:
    return [member[key] if member else None for key in _MEMBER]
