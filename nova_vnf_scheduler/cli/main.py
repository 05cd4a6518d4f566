"""nova-vnf: the commands that need no deployed plugin."""

import argparse
import importlib
import io
import os
import sys
from collections.abc import Callable, Sequence

from nova_vnf_scheduler import errors

# Each is a module here with add_arguments(parser) and run(args) -> exit status.
COMMANDS = {
    "plan": "plan chains on a topology, without a cloud",
    "topology": "import a topology from an inventory",
    "sandbox": "run a small OpenStack with the plugin, on loopback",
    "demo": "boot a chain in a sandbox and compare it with stock Nova",
    "simulate": "run the papers' evaluations, or fill a topology of your own",
    "route": "route flows on a graph, and place their functions along the way",
    "assign": "assign pairs of nodes to the instances of functions",
    "bench": "measure speed, memory and quality",
}


def exit_status(program: str, command: Callable[[], int]) -> int:
    """Run a command, and turn what a user can cause into a message and a status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        # Names come from users' files, which may hold more than the locale can show.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        status = command()
        sys.stdout.flush()
    except errors.Error as error:
        print(f"{program}: {error}", file=sys.stderr)
        return 2 if isinstance(error, errors.InvalidInput) else 1
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:
        # Python would report the closed pipe again while it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    return status


def main(argv: Sequence[str] | None = None) -> int:
    argv = sys.argv[1:] if argv is None else argv
    parser = argparse.ArgumentParser(prog="nova-vnf", description=__doc__)
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary)
        # Only the chosen command is imported: some are slow to load or need an extra.
        if argv and argv[0] == name:
            module = importlib.import_module(f"{__package__}.{name}")
            module.add_arguments(command)
            command.set_defaults(run=module.run)
    args = parser.parse_args(argv)
    return exit_status(parser.prog, lambda: args.run(args))
