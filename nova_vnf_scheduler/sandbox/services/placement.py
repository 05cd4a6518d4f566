"""Placement."""

from placement import wsgi
from placement.db.sqlalchemy import migration

from nova_vnf_scheduler.sandbox.services import hosting


def main() -> None:
    hosting.set_up("placement")
    migration.create_schema(hosting.database_file("placement"))
    hosting.tune_sqlite()
    # After two claims race, Placement opens a second transaction inside the first, and on
    # SQLite that one waits for the first for ever.
    hosting.serve(wsgi.init_application(), threads=1)
