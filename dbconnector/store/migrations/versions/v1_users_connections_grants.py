"""Users, connections and grants."""

import sqlalchemy as sa
from alembic import op

revision = "1"
down_revision = None


def upgrade() -> None:
    counter = op.create_table(
        "dbc_revision",
        sa.Column("id", sa.Integer, primary_key=True, autoincrement=False),
        sa.Column("number", sa.BigInteger, nullable=False),
    )
    op.bulk_insert(counter, [{"id": 1, "number": 0}])
    op.create_table(
        "dbc_users",
        sa.Column("id", sa.Integer, primary_key=True, autoincrement=False),
        sa.Column("username", sa.Unicode(200), nullable=False),
        sa.Column("name_key", sa.String(64), nullable=False, unique=True),
        sa.Column("password_hash", sa.String(100), nullable=False),
        sa.Column("role", sa.Integer, nullable=False),
        sa.Column("enabled", sa.Boolean, nullable=False),
        sa.Column("ip_addresses", sa.Unicode(300), nullable=False),
        sa.Column("ttl", sa.Unicode(20), nullable=False),
    )
    op.create_table(
        "dbc_connections",
        sa.Column("id", sa.Integer, primary_key=True, autoincrement=False),
        sa.Column("token_key", sa.String(64), nullable=False, unique=True),
        sa.Column("name", sa.Unicode(400), nullable=False),
        sa.Column("name_key", sa.String(64), nullable=False, unique=True),
        sa.Column("description", sa.Unicode(4000), nullable=False),
        sa.Column("enabled", sa.Boolean, nullable=False),
        sa.Column("sealed", sa.LargeBinary, nullable=False),
    )
    op.create_table(
        "dbc_grants",
        sa.Column("user_id", sa.Integer, sa.ForeignKey("dbc_users.id"), primary_key=True),
        sa.Column("connection_id", sa.Integer, sa.ForeignKey("dbc_connections.id"), primary_key=True),
        sa.Column("use_count", sa.BigInteger, nullable=False),
        sa.Column("last_use", sa.BigInteger),
    )
