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
from nova_vnf_scheduler.ledger.database import Ledger
from nova_vnf_scheduler.service.context import Service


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


def open_ledger(args: argparse.Namespace) -> Ledger:
    """For commands that must work before Nova's own databases do."""
    if importlib.util.find_spec("nova"):
        # Where Nova is installed decides its default state_path.
        importlib.import_module("nova.conf")
    else:
        cfg.CONF.register_opt(cfg.StrOpt("state_path", default="/var/lib/nova"))
    with _reading_config(args) as argv:
        cfg.CONF(argv, project="nova")
    options = cfg.CONF[conf.GROUP]
    return Ledger(options.connection, options.ledger_timeout)


def open_service(args: argparse.Namespace, *, is_daemon: bool = False) -> Service:
    """For commands that read Nova's databases and Placement, as nova-manage does."""
    if not importlib.util.find_spec("nova"):
        raise errors.Unavailable("This command runs where Nova is installed, as nova-manage does.")
    with _reading_config(args) as argv:
        start_nova(argv)
    if is_daemon:
        oslo_logging.setup(cfg.CONF, "nova")
    else:
        # Nova logs a traceback for each cell that is down; the command says so in a line.
        logging.disable(logging.CRITICAL)
    if not cfg.CONF.api_database.connection:
        raise errors.InvalidInput("[api_database] connection is not set; give Nova's own nova.conf")
    from nova_vnf_scheduler.cloud.adapter import process_service

    return process_service()
