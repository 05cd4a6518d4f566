"""Command-line arguments that several commands share, and the types of the others."""

from __future__ import annotations

import argparse
import math
import re

from nova_vnf_scheduler import errors
from nova_vnf_scheduler.client.preflight import MAX_USER_DATA, BootOptions
from nova_vnf_scheduler.formats.numbers import parse_bandwidth, quote
from nova_vnf_scheduler.model.sizing import MAX_MEMBERS


def add_chain(parser: argparse.ArgumentParser, nargs: str | None = None) -> None:
    parser.add_argument("chain", metavar="<chain>", nargs=nargs, help="Chain (name or ID)")


def add_boot_options(parser: argparse.ArgumentParser, *, optional: bool) -> None:
    group = parser.add_argument_group("booting")
    if optional:
        group.add_argument("--boot", action="store_true", help="Boot servers into the free slots")
    group.add_argument(
        "--wait", action="store_true", help="Wait for the builds, and retry those that fail"
    )
    group.add_argument(
        "--image", metavar="<image>", help="Image for the roles that name none (name or ID)"
    )
    networks = group.add_mutually_exclusive_group()
    networks.add_argument(
        "--network",
        metavar="<network>",
        action="append",
        help="Network for the roles that the chain gives none (name or ID; repeat for more ports; "
        "default: the project's only network)",
    )
    networks.add_argument("--no-network", action="store_true", help="Give those roles no network")
    group.add_argument(
        "--security-group",
        metavar="<security-group>",
        action="append",
        help="Security group for the servers (name or ID; repeat for more)",
    )
    group.add_argument("--key-name", metavar="<key-name>", help="Key pair for the servers")
    group.add_argument("--user-data", metavar="<file>", help="File of user data for the servers")
    group.add_argument(
        "--steer",
        action="store_true",
        help="Install the agent that routes traffic to the chain's address through its members; "
        "with --wait, return when it flows",
    )
    group.add_argument(
        "--use-config-drive", action="store_true", help="Give the servers a config drive"
    )


def boot_options(args: argparse.Namespace) -> BootOptions:
    return BootOptions(
        image=args.image,
        networks=[] if args.no_network else args.network,
        security_groups=args.security_group or (),
        key_name=args.key_name,
        user_data=read_user_data(args.user_data),
        config_drive=args.use_config_drive,
        steer=args.steer,
    )


def wants_boot(args: argparse.Namespace) -> bool:
    if not args.boot and (args.wait or boot_options(args) != BootOptions()):
        raise errors.InvalidInput("--wait, --network and the other options for booting need --boot")
    return bool(args.boot)


def read_user_data(path: str | None) -> bytes | None:
    """Bytes, as it may be compressed. One more than the limit is enough to be refused."""
    if path is None:
        return None
    try:
        with open(path, "rb") as file:
            return file.read(MAX_USER_DATA + 1)
    except OSError as error:
        raise errors.InvalidInput(f"{path}: {error.strerror}") from None


def named_count(text: str) -> tuple[str, int]:
    match = re.fullmatch(r"\s*([^=]+?)\s*=\s*([0-9]{1,9})\s*", text)
    if not match or not 1 <= int(match[2]) <= MAX_MEMBERS:
        raise argparse.ArgumentTypeError(
            f"{quote(text)} is not NAME=N with a whole number from 1 to {MAX_MEMBERS}"
        )
    return match[1], int(match[2])


def server_role(text: str) -> tuple[str, str]:
    # A server's name may have an equals sign, and a role's may not.
    server, _, role = (part.strip() for part in text.rpartition("="))
    if not (server and role):
        raise argparse.ArgumentTypeError(f"{quote(text)} is not SERVER=ROLE")
    return server, role


def bandwidth(text: str) -> str:
    try:
        parse_bandwidth(text)
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None
    return text


def cost(text: str) -> float:
    try:
        if 0 <= (number := float(text)) < math.inf:
            return number
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{quote(text)} is not a number of 0 or more")
