"""Placement."""

from placement import wsgi
from placement.db.sqlalchemy import migration

from nova_vnf_scheduler.sandbox.services import hosting


def main() -> None:
    hosting.set_up("placement")
    migration.create_schema(hosting.database_file("placement"))
    hosting.queue_sqlite_transactions()
    hosting.serve(wsgi.init_application())
