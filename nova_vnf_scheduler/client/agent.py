"""`openstack server chain agent`."""

from __future__ import annotations

import argparse
import sys

from nova_vnf_scheduler.client import arguments, base
from nova_vnf_scheduler.client.preflight import checked_user_data


class PrintAgent(base.Command):
    """Print user data that installs the steering agent, for members that other tools boot."""

    auth_required = False

    def get_parser(self, prog_name: str) -> argparse.ArgumentParser:
        parser = super().get_parser(prog_name)
        parser.add_argument("--user-data", metavar="<file>", help="Your own, to run before it")
        return parser

    def take_action(self, args: argparse.Namespace) -> None:
        user_data = checked_user_data(arguments.read_user_data(args.user_data), steer=True)
        sys.stdout.buffer.write(user_data or b"")
