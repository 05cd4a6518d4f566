import os
import uuid

import pytest

from nova_vnf_scheduler.sandbox import databases


@pytest.fixture
def url(tmp_path):
    """An empty database: on the MariaDB server that NOVA_VNF_TEST_DATABASE names, or SQLite."""
    if server := os.environ.get("NOVA_VNF_TEST_DATABASE"):
        with databases.on_server(server, f"vnf_test_{uuid.uuid4().hex[:8]}", ["ledger"]) as urls:
            yield urls["ledger"]
    else:
        yield f"sqlite:///{tmp_path}/ledger.sqlite"
