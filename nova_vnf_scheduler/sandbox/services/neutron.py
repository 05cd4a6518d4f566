"""Neutron, and the mechanism driver of an unwired sandbox, which only binds every port."""

import importlib
import os
import sys
import tempfile
from pathlib import Path
from typing import Any

import sqlalchemy.orm
from neutron.db.migration.models import head
from neutron_lib.plugins.ml2 import api

from nova_vnf_scheduler.sandbox.services import hosting


class BindEverything(api.MechanismDriver):
    """Nova fails a server whose port is not bound, and the sandbox has no agents."""

    connectivity = "l2"

    def initialize(self) -> None:
        pass

    def bind_port(self, context: Any) -> None:
        context.set_binding(context.segments_to_bind[0][api.ID], "other", {}, status="ACTIVE")


def main() -> None:
    """The argument, if any, is the URL of a database other than the usual file."""
    urls = hosting.set_up("neutron")
    os.environ["OS_NEUTRON_CONFIG_FILES"] = "neutron.conf"
    # ML2/OVN asks how many workers serve the API, and they meet in temporary files.
    os.environ["ASGI_WORKERS"] = "1"
    tempfile.tempdir = os.path.abspath("state")
    _register_driver()
    # Neutron's migrations do not run on SQLite.
    engine = sqlalchemy.create_engine(urls[0]) if urls else hosting.database_file("neutron")
    head.get_metadata().create_all(engine, checkfirst=False)
    application = importlib.import_module("neutron.wsgi.api").application
    sqlalchemy.orm.configure_mappers()
    hosting.tune_sqlite()
    hosting.serve(application)


def _register_driver() -> None:
    """ML2 loads only entry points, and this one must not appear in a real cloud."""
    folder = Path("run", "drivers", "sandbox_drivers-0.dist-info").resolve()
    folder.mkdir(parents=True)
    (folder / "METADATA").write_text("Name: sandbox-drivers\nVersion: 0\n")
    (folder / "entry_points.txt").write_text(
        f"[neutron.ml2.mechanism_drivers]\nsandbox = {__name__}:{BindEverything.__name__}\n"
    )
    sys.path.append(str(folder.parent))
