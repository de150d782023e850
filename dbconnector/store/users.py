"""Adds and changes users, and checks the rules that must hold inside the transaction."""

import json
from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any

import sqlalchemy as sa

from dbconnector.errors import ApiError, Problem
from dbconnector.model.roles import Role
from dbconnector.store import audit, tables
from dbconnector.store.database import Change
from dbconnector.store.records import User, name_key
from dbconnector.store.tables import users

_DEFAULTS = {"password_hash": "", "role": Role.READ, "enabled": True, "ip_addresses": "", "ttl": ""}


def user_of(row: sa.Row[Any]) -> User:
    rules = json.loads(row.external_rules) if row.external_rules else ()
    terms = row.enabled, row.ip_addresses, row.ttl, rules, row.token_generation or 0, row.rate_limit or ""
    return User(row.id, row.username, row.password_hash, Role(row.role), *terms)


def add_user(change: Change, values: Mapping[str, Any]) -> User:
    user = User(**{"id": change.next_id(users), **_DEFAULTS, **values})
    _check(change, user)
    change.sql.execute(users.insert().values(_row_of(user)))
    _record(change, None, user)
    return user


def stored_user(change: Change, user_id: int) -> User:
    return user_of(change.sql.execute(users.select().where(users.c.id == user_id)).one())


def change_user(change: Change, user_id: int, values: Mapping[str, Any]) -> User:
    before = stored_user(change, user_id)
    after = replace(before, **values)
    # The generation never decreases, or an import could make revoked tokens valid again.
    generation = max(after.token_generation, before.token_generation + (after.enabled and not before.enabled))
    after = replace(after, token_generation=generation)
    _check(change, before)
    _check(change, after)
    if _is_active_owner(before) and not _is_active_owner(after):
        others = users.select().where(users.c.role == int(Role.OWNER), users.c.id != user_id)
        if not any(row.enabled for row in change.sql.execute(others).all()):
            raise ApiError(Problem.LAST_OWNER)
    change.sql.execute(users.update().where(users.c.id == user_id).values(_row_of(after)))
    _record(change, before, after)
    return after


def renumber_user(change: Change, user: User, number: int) -> None:
    """Gives a new ID to a user who holds no grant, and updates their API keys and audit entries to match."""
    change.sql.execute(users.update().where(users.c.id == user.id).values(id=number))
    for table in (tables.api_keys, tables.audit):
        change.sql.execute(table.update().where(table.c.user_id == user.id).values(user_id=number))
    audit.record(change, "user.update", {"ID": {"from": user.id, "to": number}}, user=replace(user, id=number))


def has_users(change: Change) -> bool:
    return change.next_id(users) > 1


def require_rank_over(change: Change, user: User) -> None:
    """Raises if `user` is an OWNER and the actor is not."""
    if user.role == Role.OWNER and change.actor.role < Role.OWNER:
        raise ApiError(Problem.ROLE_TOO_LOW, role=Role.OWNER.name)


def _check(change: Change, user: User) -> None:
    """Raises if the actor may not change this user, or if another user has the same name."""
    require_rank_over(change, user)
    namesake = sa.select(users.c.id).where(users.c.name_key == name_key(user.username), users.c.id != user.id)
    if change.sql.execute(namesake).first():
        raise ApiError(Problem.USERNAME_TAKEN)


def _record(change: Change, before: User | None, after: User) -> None:
    """Adds what has changed, if anything, to the audit trail."""

    def shown(user: User) -> dict[str, Any]:
        return {
            "Username": user.username,
            "Role": int(user.role),
            "Enabled": user.enabled,
            "IPAddresses": user.ip_addresses,
            "TTL": user.ttl,
            "External": user.external or None,
            "RateLimit": user.rate_limit or None,
        }

    changes = audit.differences(shown(before) if before else {}, shown(after))
    if after.password_hash != (before.password_hash if before else ""):
        changes["Password"] = "changed"
    if changes:
        audit.record(change, audit.action_name("user", before, after), changes, user=after)


def _is_active_owner(user: User) -> bool:
    return user.enabled and user.role == Role.OWNER


def _row_of(user: User) -> dict[str, Any]:
    row = {**asdict(user), "role": int(user.role), "name_key": name_key(user.username)}
    rules = row.pop("external")
    return {**row, "external_rules": json.dumps(rules) if rules else sa.null()}
