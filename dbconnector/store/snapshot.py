"""An in-memory copy of the users, connections, grants, keys and saved statements at one revision of the store."""

from typing import Any

import sqlalchemy as sa
from cryptography.fernet import MultiFernet

from dbconnector.errors import ApiError, Problem
from dbconnector.store import tables
from dbconnector.store.connections import connection_of
from dbconnector.store.database import Store
from dbconnector.store.grants import grant_of
from dbconnector.store.keys import key_of
from dbconnector.store.records import ApiKey, Connection, SavedStatement, User, name_key
from dbconnector.store.statements import statement_of
from dbconnector.store.users import user_of

_REVISION = sa.select(tables.revision.c.number)


class Snapshot:
    """The store's records, indexed for look-up. Records whose user or connection is missing are left out."""

    def __init__(self, sql: sa.Connection, cipher: MultiFernet, revision: int = 0) -> None:
        """Reads the records inside a transaction that is already open."""
        users = map(user_of, _rows(sql, tables.users))
        connections = (connection_of(row, cipher) for row in _rows(sql, tables.connections))
        grants = map(grant_of, _rows(sql, tables.grants))
        keys = map(key_of, _rows(sql, tables.api_keys))
        statements = map(statement_of, sql.execute(tables.statements.select()).all())
        self.revision = revision
        self.users = {user.id: user for user in users}
        self.connections = {connection.id: connection for connection in connections}
        self.grants = {
            (grant.user_id, grant.connection_id): grant
            for grant in grants
            if grant.user_id in self.users and grant.connection_id in self.connections
        }
        # Revoked keys are included.
        self.keys = {key.id: key for key in keys if key.user_id in self.users}
        self.statements = {
            (each.connection_id, each.name.lower()): each
            for each in sorted(statements, key=lambda each: (each.connection_id, each.name.lower()))
            if each.connection_id in self.connections
        }
        self.ended_logins = frozenset(sql.scalars(sa.select(tables.logouts.c.login)))
        self.external_users = [user for user in self.users.values() if user.external]
        self.has_own_rate_limits = any(user.rate_limit for user in self.users.values())
        # A secret may have `logKeys` in it.
        self.logs_keys = any(
            each.config and (each.config.log_keys or each.config.secret) for each in self.connections.values()
        )
        self._keys_by_hash = {key.key_hash: key for key in self.keys.values()}
        self._users_by_name = {name_key(user.username): user for user in self.users.values()}
        self._connections_by_name = {name_key(each.name): each for each in self.connections.values()}
        self._connections_by_token = {each.token: each for each in self.connections.values() if each.token}

    def user_named(self, username: str) -> User | None:
        return self._users_by_name.get(name_key(username))

    def user_called(self, id_or_name: str) -> User | None:
        """Finds a user by ID or by username."""
        if id_or_name.isascii() and id_or_name.isdigit() and len(id_or_name) < 20:
            return self.users.get(int(id_or_name))
        return self.user_named(id_or_name)

    def connection_named(self, name: str) -> Connection | None:
        return self._connections_by_name.get(name_key(name))

    def connection_by_token(self, token: str) -> Connection | None:
        """Finds a connection by its connToken."""
        return self._connections_by_token.get(token.strip().upper())

    def connection_by_name_or_token(self, token_or_name: str) -> Connection:
        """Finds a connection by name, or else by connToken. Raises NOT_FOUND if there is none."""
        return self.connection_named(token_or_name) or self.existing_connection(token_or_name)

    def key_hashed(self, key_hash: str) -> ApiKey | None:
        """Finds an API key by its hash, even a revoked or expired one."""
        return self._keys_by_hash.get(key_hash)

    def keys_of(self, user: User | None) -> list[ApiKey]:
        """Returns the user's keys that are not revoked, or everyone's if `user` is None."""
        return [each for each in self.keys.values() if not each.revoked and (user is None or each.user_id == user.id)]

    def statement_named(self, connection: Connection, name: str) -> SavedStatement | None:
        return self.statements.get((connection.id, name.lower())) if name.isascii() else None

    def statements_of(self, connection: Connection) -> list[SavedStatement]:
        return [each for each in self.statements.values() if each.connection_id == connection.id]

    def existing_user(self, id_or_name: str) -> User:
        if user := self.user_called(id_or_name):
            return user
        raise ApiError(Problem.NOT_FOUND)

    def existing_connection(self, token: str, missing: Problem = Problem.NOT_FOUND) -> Connection:
        if connection := self.connection_by_token(token):
            return connection
        raise ApiError(missing)


def read_snapshot(store: Store, known: Snapshot | None) -> Snapshot:
    """Reads the store. Returns `known` itself if the revision has not changed."""
    with store.transaction() as sql:
        # Read the revision first: a change that lands during the other reads then causes one more reload.
        revision = sql.scalar(_REVISION)
        if revision is None:
            raise ApiError(Problem.STORE_UNAVAILABLE, cause="The store's revision row is missing")
        if known is not None and known.revision == revision:
            return known
        return Snapshot(sql, store.cipher, revision)


def _rows(sql: sa.Connection, table: sa.Table) -> list[sa.Row[Any]]:
    return list(sql.execute(table.select().order_by(*table.primary_key)))
