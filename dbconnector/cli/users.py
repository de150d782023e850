"""Commands for users."""

from typing import IO, Any

import click

from dbconnector.cli.shell import (
    answer,
    answer_table,
    changing,
    json_option,
    opened_store,
    read_secret,
    require,
    secret_option,
)
from dbconnector.model.roles import Role
from dbconnector.schemas.records import NewUserSchema
from dbconnector.schemas.serializers import user_record
from dbconnector.store.database import Store
from dbconnector.store.passwords import with_hashed_password
from dbconnector.store.snapshot import read_snapshot
from dbconnector.store.users import add_user, change_user

_password_option = secret_option("--password-file", "the password")


@click.group()
def users() -> None:
    """Add, list and change users. USER is an ID or a username."""


@users.command()
@click.argument("username")
@click.option(
    "--role", type=click.Choice([role.name for role in Role], case_sensitive=False), default="READ", show_default=True
)
@click.option("--ip-addresses", "ipaddresses", help="Addresses or CIDR ranges, with commas. Default: anywhere.")
@click.option("--ttl", help="The life of the user's authTokens, such as 90s or 3m.")
@click.option("--rate-limit", "ratelimit", help="Such as 600/minute. Default: the service's.")
@click.option(
    "--external", help='Sign-on rules as JSON, such as [{"groups": "assessors"}]. No password is then asked for.'
)
@_password_option
@json_option
def add(secret_file: IO[bytes] | None, **keys: Any) -> None:
    """Add a user."""
    settings, store = opened_store()
    password = read_secret(secret_file, "Password", confirm=True) if secret_file or not keys["external"] else None
    values = with_hashed_password(NewUserSchema().read({**keys, "password": password}), settings.bcrypt_rounds)
    with changing(store) as (change, _):
        user = add_user(change, values)
    answer(user_record(user), f"Added {user.username} with the ID {user.id} and the role {user.role.name}")


@users.command("list")
@json_option
def list_users() -> None:
    """List the users."""
    listed = read_snapshot(opened_store()[1], None).users.values()
    records = [{**user_record(user), "HasPassword": bool(user.password_hash)} for user in listed]
    answer_table(records, ["ID", "Username", "Role", "Enabled", "HasPassword", "TTL", "IPAddresses"])


@users.command()
@click.argument("user")
@json_option
def disable(user: str) -> None:
    """Disable a user. The record stays."""
    _change(opened_store()[1], user, {"enabled": False}, "Disabled")


@users.command()
@click.argument("user")
@json_option
def enable(user: str) -> None:
    """Enable a user again."""
    _change(opened_store()[1], user, {"enabled": True}, "Enabled")


@users.command("set-password")
@click.argument("user")
@_password_option
@json_option
def set_password(user: str, secret_file: IO[bytes] | None) -> None:
    """Set a user's password, which ends their tokens."""
    settings, store = opened_store()
    username = require(read_snapshot(store, None).existing_user, "user", user).username
    password = read_secret(secret_file, "Password", confirm=True)
    values = NewUserSchema().read({"username": username, "password": password})
    _change(store, user, with_hashed_password(values, settings.bcrypt_rounds), "Set the password of")


def _change(store: Store, user: str, values: dict[str, Any], done: str) -> None:
    with changing(store) as (change, snapshot):
        changed = change_user(change, require(snapshot.existing_user, "user", user).id, values)
    answer(user_record(changed), f"{done} {changed.username}")
