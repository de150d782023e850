"""The audit trail."""

import sqlalchemy as sa
from alembic import op

revision = "3"
down_revision = "2"


def upgrade() -> None:
    op.create_table(
        "dbc_audit",
        sa.Column("id", sa.BigInteger, primary_key=True, autoincrement=False),
        sa.Column("at", sa.BigInteger, nullable=False, index=True),
        sa.Column("actor", sa.Unicode(400), nullable=False),
        sa.Column("actor_key", sa.String(64), nullable=False),
        sa.Column("address", sa.String(100), nullable=False),
        sa.Column("action", sa.String(40), nullable=False),
        sa.Column("user_id", sa.Integer, index=True),
        sa.Column("connection_id", sa.Integer, index=True),
        sa.Column("details", sa.UnicodeText, nullable=False),
    )
