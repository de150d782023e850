"""Running and recent requests, logouts, and a user's rate limit. It quotes each grant's "*", which gets a meaning."""

import sqlalchemy as sa
from alembic import op

from dbconnector.store.scope import without_wildcard
from dbconnector.wire.reading import read_json
from dbconnector.wire.writing import to_json

revision = "7"
down_revision = "6"


def upgrade() -> None:
    op.add_column("dbc_users", sa.Column("rate_limit", sa.Unicode(60)))
    op.create_table(
        "dbc_requests",
        sa.Column("id", sa.String(32), primary_key=True),
        sa.Column("state", sa.String(10), nullable=False),
        sa.Column("at", sa.BigInteger, nullable=False),
        sa.Column("user_id", sa.Integer, nullable=False),
        sa.Column("connection_id", sa.Integer, nullable=False),
        sa.Column("repeats", sa.BigInteger, nullable=False),
        sa.Column("cancelled_by", sa.Unicode(400)),
        sa.Column("details", sa.UnicodeText, nullable=False),
    )
    op.create_table(
        "dbc_logouts",
        sa.Column("login", sa.String(32), primary_key=True),
        sa.Column("user_id", sa.Integer, nullable=False),
        sa.Column("kept_until", sa.BigInteger, nullable=False),
    )
    grants = sa.table(
        "dbc_grants", sa.column("user_id"), sa.column("connection_id"), sa.column("scope", sa.UnicodeText)
    )
    for user_id, connection_id, scope in op.get_bind().execute(sa.select(grants)).all():
        if scope and (quoted := without_wildcard(document := read_json(scope))) != document:
            this_one = sa.and_(grants.c.user_id == user_id, grants.c.connection_id == connection_id)
            op.execute(grants.update().where(this_one).values(scope=to_json(quoted).decode()))
