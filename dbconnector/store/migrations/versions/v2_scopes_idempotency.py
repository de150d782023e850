"""Narrow grants, and the replies to requests with an Idempotency-Key."""

import sqlalchemy as sa
from alembic import op

revision = "2"
down_revision = "1"


def upgrade() -> None:
    op.add_column("dbc_grants", sa.Column("scope", sa.UnicodeText))
    op.create_table(
        "dbc_idempotency",
        sa.Column("key_hash", sa.String(64), primary_key=True),
        sa.Column("request_hash", sa.String(64), nullable=False),
        sa.Column("claimed_at", sa.BigInteger, nullable=False, index=True),
        sa.Column("alive_at", sa.BigInteger, nullable=False),
        sa.Column("sealed_reply", sa.LargeBinary),
    )
