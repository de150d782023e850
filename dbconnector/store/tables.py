"""The store's tables as they stand today. A change here needs a migration."""

from sqlalchemy import (
    BigInteger,
    Boolean,
    Column,
    ForeignKey,
    Integer,
    LargeBinary,
    MetaData,
    String,
    Table,
    Unicode,
    UnicodeText,
)

metadata = MetaData()

# One row. Every change increments it first, which both queues writers and tells workers to reload.
revision = Table(
    "dbc_revision",
    metadata,
    Column("id", Integer, primary_key=True, autoincrement=False),
    Column("number", BigInteger, nullable=False),
)

users = Table(
    "dbc_users",
    metadata,
    Column("id", Integer, primary_key=True, autoincrement=False),
    Column("username", Unicode(200), nullable=False),
    Column("name_key", String(64), nullable=False, unique=True),
    Column("password_hash", String(100), nullable=False),
    Column("role", Integer, nullable=False),
    Column("enabled", Boolean, nullable=False),
    Column("ip_addresses", Unicode(300), nullable=False),
    Column("ttl", Unicode(20), nullable=False),
    # The sign-on rules as JSON, for a user that an identity provider's token may act as.
    Column("external_rules", UnicodeText),
    # NULL counts as 0.
    Column("token_generation", Integer),
    Column("rate_limit", Unicode(60)),
)

connections = Table(
    "dbc_connections",
    metadata,
    Column("id", Integer, primary_key=True, autoincrement=False),
    Column("token_key", String(64), nullable=False, unique=True),
    Column("name", Unicode(400), nullable=False),
    Column("name_key", String(64), nullable=False, unique=True),
    Column("description", Unicode(4000), nullable=False),
    Column("enabled", Boolean, nullable=False),
    # The connToken and the connection string, encrypted together.
    Column("sealed", LargeBinary, nullable=False),
)

grants = Table(
    "dbc_grants",
    metadata,
    Column("user_id", Integer, ForeignKey("dbc_users.id"), primary_key=True),
    Column("connection_id", Integer, ForeignKey("dbc_connections.id"), primary_key=True),
    Column("use_count", BigInteger, nullable=False),
    Column("last_use", BigInteger),
    # The scope as JSON, or NULL for a grant of the whole connection.
    Column("scope", UnicodeText),
)

api_keys = Table(
    "dbc_api_keys",
    metadata,
    Column("id", Integer, primary_key=True, autoincrement=False),
    # No foreign key, as an import may give the first OWNER another ID.
    Column("user_id", Integer, nullable=False),
    Column("name", Unicode(200), nullable=False),
    Column("prefix", String(20), nullable=False),
    Column("key_hash", String(64), nullable=False, unique=True),
    Column("role", Integer),
    # A JSON array, for a key that is narrowed to some connections.
    Column("connection_ids", UnicodeText),
    Column("created", BigInteger, nullable=False),
    Column("expires", BigInteger),
    # A revoked key stays, so that no import can bring it back.
    Column("revoked", BigInteger),
    Column("last_use", BigInteger),
)

# The logins that have been ended, for as long as one of their tokens may still be valid.
logouts = Table(
    "dbc_logouts",
    metadata,
    Column("login", String(32), primary_key=True),
    Column("user_id", Integer, nullable=False),
    Column("kept_until", BigInteger, nullable=False),
)

statements = Table(
    "dbc_statements",
    metadata,
    Column("connection_id", Integer, ForeignKey("dbc_connections.id"), primary_key=True),
    Column("name_key", String(64), primary_key=True),
    Column("name", String(100), nullable=False),
    # JSON.
    Column("definition", UnicodeText, nullable=False),
    # The store's revision when the statement or its connection was last written. A new one makes cached replies stale.
    Column("revision", BigInteger, nullable=False),
)

idempotency = Table(
    "dbc_idempotency",
    metadata,
    # A hash of the user and the Idempotency-Key together.
    Column("key_hash", String(64), primary_key=True),
    Column("request_hash", String(64), nullable=False),
    Column("claimed_at", BigInteger, nullable=False, index=True),
    # The worker's last heartbeat while the request runs, so that other workers can tell when it has died.
    Column("alive_at", BigInteger, nullable=False),
    Column("sealed_reply", LargeBinary),
)

audit = Table(
    "dbc_audit",
    metadata,
    Column("id", BigInteger, primary_key=True, autoincrement=False),
    Column("at", BigInteger, nullable=False, index=True),
    Column("actor", Unicode(400), nullable=False),
    Column("actor_key", String(64), nullable=False),
    Column("address", String(100), nullable=False),
    Column("action", String(40), nullable=False),
    Column("user_id", Integer, index=True),
    Column("connection_id", Integer, index=True),
    # JSON: the names as they were then, and what changed.
    Column("details", UnicodeText, nullable=False),
)

# The requests that are running, and the latest that failed or were slow.
requests = Table(
    "dbc_requests",
    metadata,
    Column("id", String(32), primary_key=True),
    Column("state", String(10), nullable=False),
    # For a running one, its worker's last heartbeat. Otherwise when the latest repeat ended.
    Column("at", BigInteger, nullable=False),
    # 0 stands for none in these two.
    Column("user_id", Integer, nullable=False),
    Column("connection_id", Integer, nullable=False),
    Column("repeats", BigInteger, nullable=False),
    # Who has asked for a running one to be cancelled.
    Column("cancelled_by", Unicode(400)),
    # JSON: the record as the API gives it.
    Column("details", UnicodeText, nullable=False),
)
