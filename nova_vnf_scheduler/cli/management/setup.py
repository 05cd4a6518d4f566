"""Reading nova.conf for a command, with or without starting Nova's libraries."""

from __future__ import annotations

import argparse
import contextlib
import importlib.util
import logging
from collections.abc import Iterator

from oslo_config import cfg
from oslo_log import log as oslo_logging

from nova_vnf_scheduler import conf, errors
from nova_vnf_scheduler.cloud.startup import start_nova
from nova_vnf_scheduler.ledger import schema
from nova_vnf_scheduler.ledger.database import Ledger
from nova_vnf_scheduler.service.context import Service


def has_nova() -> bool:
    return importlib.util.find_spec("nova") is not None


def open_ledger(args: argparse.Namespace) -> Ledger:
    """For commands that must work before Nova's own databases do."""
    if has_nova():
        # Where Nova is installed decides its default state_path.
        importlib.import_module("nova.conf")
    else:
        cfg.CONF.register_opt(cfg.StrOpt("state_path", default="/var/lib/nova"))
        cfg.CONF.register_opt(cfg.StrOpt("connection", secret=True), "api_database")
    with _reading_config(args) as argv:
        cfg.CONF(argv, project="nova")
    # Given the wrong file or none, `db sync` would make a ledger that Nova never looks at.
    signs = [("connection", conf.GROUP), ("state_path", None), ("connection", "api_database")]
    if not any(_is_set(*option) for option in signs):
        raise _not_novas(f"[{conf.GROUP}] connection, state_path or [api_database] connection")
    options = cfg.CONF[conf.GROUP]
    return Ledger(options.connection, options.ledger_timeout)


def open_current_ledger(args: argparse.Namespace) -> Ledger:
    ledger = open_ledger(args)
    schema.require_current(ledger)
    return ledger


def open_service(args: argparse.Namespace, *, is_daemon: bool = False) -> Service:
    """For commands that read Nova's databases and Placement, as nova-manage does."""
    if not has_nova():
        raise errors.Unavailable("This command runs where Nova is installed, as nova-manage does.")
    if not is_daemon:
        # Nova logs a traceback for each cell that is down; the command says so in a line.
        logging.disable(logging.CRITICAL)
    with _reading_config(args) as argv:
        start_nova(argv)
    if not cfg.CONF.api_database.connection:
        raise _not_novas("[api_database] connection")
    if is_daemon:
        _start_logging()
    _give_up_quickly()
    from nova_vnf_scheduler.cloud.adapter import process_service

    return process_service()


@contextlib.contextmanager
def _reading_config(args: argparse.Namespace) -> Iterator[list[str]]:
    conf.register_opts(cfg.CONF)
    try:
        yield [
            *(f"--config-file={path}" for path in args.config_file),
            *(f"--config-dir={path}" for path in args.config_dir),
        ]
        # oslo.config checks a value only when it is read.
        dict(cfg.CONF[conf.GROUP])
    except (cfg.Error, OSError, UnicodeError) as error:
        raise errors.InvalidInput(str(error)) from None


def _is_set(name: str, group: str | None) -> bool:
    found = cfg.CONF.get_location(name, group)
    return found is not None and found.location.is_user_controlled


def _not_novas(lacking: str) -> errors.InvalidInput:
    read = [*cfg.CONF.config_file, *cfg.CONF.config_dirs]
    cause = f"No {lacking} is set in {', '.join(read)}" if read else "No nova.conf was found"
    return errors.InvalidInput(f"{cause}. Give Nova's own with --config-file, before the command.")


def _start_logging() -> None:
    try:
        oslo_logging.setup(cfg.CONF, "nova")
    except OSError as error:
        raise errors.InvalidInput(f"{error.filename}: cannot log there: {error.strerror}") from None
    # It would log two lines for each look at the schema's version.
    logging.getLogger("alembic").setLevel(logging.WARNING)


def _give_up_quickly() -> None:
    """By default, Nova waits 100 seconds for a database that is down."""
    from nova.db.api import api

    for group in ("api_database", "database"):
        cfg.CONF.set_override("max_retries", 0, group)
    api.configure(cfg.CONF)
