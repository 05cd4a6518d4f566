"""A glance into the cells' databases, which tells a waiting test when to ask the API again.

Showing a server costs Nova and Neutron a hundred times as much, and slows what is waited for.
"""

import sqlalchemy as sa

QUERY = sa.text("SELECT vm_state, task_state, deleted FROM instances WHERE uuid = :server")


class ServerRecords:
    def __init__(self, sandbox):
        self._cells = [
            sa.create_engine(sandbox.databases[name], isolation_level="AUTOCOMMIT")
            for name in (*sandbox.cells, "cell0")
        ]

    def exists(self, server):
        record = self._find(server)
        return bool(record and not record.deleted)

    def is_at_rest(self, server):
        """A server that is being scheduled has no record yet."""
        if not (record := self._find(server)):
            return False
        return bool(record.deleted) or (record.vm_state != "building" and not record.task_state)

    def _find(self, server):
        for cell in self._cells:
            with cell.connect() as connection:
                if record := connection.execute(QUERY, {"server": server}).first():
                    return record
        return None
