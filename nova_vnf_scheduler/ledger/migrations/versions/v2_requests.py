"""Each role's request to Nova.

The column is optional, so processes of release 1 can use the tables during an upgrade.
"""

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects import mysql

revision = "2"
down_revision = "1"

JSON = sa.Text().with_variant(mysql.MEDIUMTEXT(), "mysql", "mariadb")


def upgrade() -> None:
    op.add_column("chains", sa.Column("requests", JSON))
