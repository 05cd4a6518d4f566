"""Glance."""

from glance.common import wsgi_app
from glance.db.sqlalchemy import models, models_metadef

from nova_vnf_scheduler.sandbox.services import hosting


def main() -> None:
    hosting.set_up("glance")
    engine = hosting.database_file("glance")
    models.BASE.metadata.create_all(engine)
    models_metadef.BASE_DICT.metadata.create_all(engine)
    hosting.tune_sqlite()
    hosting.serve(wsgi_app.init_app())
