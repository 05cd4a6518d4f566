"""A cell that hangs, and `status` where only the scheduler has [filter_scheduler]."""

import contextlib
import socket
import time
import uuid

import sqlalchemy as sa

from tests.functional.chains import PAIR, Chain
from tests.functional.test_status import outcomes, status

NOVAS_CELL_TIMEOUT = 60


def test_status_asks_the_scheduler_what_it_runs(cloud):
    assert "enabled_filters" not in cloud.sandbox.nova_conf.read_text()
    _, checks = status(cloud)
    assert outcomes(checks, "Filter", "Weigher") == {"Success"}


@contextlib.contextmanager
def hanging_cell(cloud):
    """One more cell, whose database takes connections and says nothing."""
    engine = sa.create_engine(cloud.sandbox.databases["nova_api"], poolclass=sa.NullPool)
    cells = sa.Table("cell_mappings", sa.MetaData(), autoload_with=engine)
    with socket.create_server(("127.0.0.1", 0)) as mute:
        row = {
            "uuid": str(uuid.uuid4()),
            "name": "hanging",
            "transport_url": "none:///",
            "database_connection": f"mysql+pymysql://nova@127.0.0.1:{mute.getsockname()[1]}/nova",
            "disabled": False,
        }
        with engine.begin() as connection:
            connection.execute(cells.insert(), row)
        try:
            yield mute
        finally:
            with engine.begin() as connection:
                connection.execute(cells.delete().where(cells.c.uuid == row["uuid"]))


def test_chains_are_admitted_while_a_cell_hangs(cloud):
    # Nova reads its own list of cells once, and must not keep the one that hangs.
    cloud.demo.boot()
    cloud.admin.servers(all_tenants=True)
    with hanging_cell(cloud) as mute:
        started = time.monotonic()
        chains = [Chain(cloud, PAIR) for _ in range(5)]
        assert time.monotonic() - started < NOVAS_CELL_TIMEOUT
        mute.settimeout(0)
        mute.accept()[0].close()  # it was asked
    chains[-1].fill()
