"""Each role's request to Nova, a chain's transition and routes, and more about a slot.

The columns are optional, so processes of release 1 can use the tables during an upgrade.
"""

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects import mysql

revision = "2"
down_revision = "1"

JSON = sa.Text().with_variant(mysql.MEDIUMTEXT(), "mysql", "mariadb")


def upgrade() -> None:
    op.add_column("chains", sa.Column("requests", JSON))
    op.add_column("chains", sa.Column("transition", JSON))
    op.add_column("chains", sa.Column("routing", JSON))
    op.add_column("slots", sa.Column("is_surge", sa.Boolean))
    op.add_column("slots", sa.Column("fault", sa.String(16)))
