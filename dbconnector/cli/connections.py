"""Commands for connections and grants."""

from typing import IO, Any

import click

from dbconnector.cli.checks import check_connections, report
from dbconnector.cli.shell import (
    Failure,
    answer,
    answer_table,
    answer_with_warnings,
    changing,
    json_option,
    opened_store,
    printable,
    read_secret,
    require,
    secret_option,
)
from dbconnector.engines.registry import check_config
from dbconnector.execution.warnings import about_grant
from dbconnector.schemas.records import ConnectionChangeSchema, NewConnectionSchema
from dbconnector.schemas.scope import ScopeSchema
from dbconnector.schemas.serializers import connection_record
from dbconnector.store.connections import add_connection, change_connection
from dbconnector.store.grants import add_grant, revoke_grant
from dbconnector.store.snapshot import read_snapshot
from dbconnector.web.bodies import parse_body


@click.group()
def connections() -> None:
    """Add, change, list and test connections. CONNECTION is a name or a connToken."""


@connections.command()
@click.argument("name")
@click.option("--description", help="Free text.")
@click.option("--token", help="A connToken that callers hold already. Default: a new one.")
@secret_option("--file", "the connection string")
@json_option
def add(secret_file: IO[bytes] | None, **keys: Any) -> None:
    """Add a connection, from JSON, Key=value pairs or a URL."""
    settings, store = opened_store()
    values = NewConnectionSchema().read({**keys, "connectionString": read_secret(secret_file, "Connection string")})
    check_config(values["config"], settings)
    with changing(store) as (change, _):
        connection = add_connection(change, values)
    answer(connection_record(connection), f"Added {connection.name} with the connToken {connection.token}")


@connections.command()
@click.argument("connection")
@click.option("--name", help="A new name.")
@click.option("--description", help="Free text.")
@click.option("--enable/--disable", "enabled", default=None, help="Let callers use it again, or refuse them.")
@click.option("--file", type=click.File("rb"), help="Read a new connection string from this file, or from -.")
@click.option("--password-file", type=click.File("rb"), help="Read only a new password from this file, or from -.")
@json_option
def update(connection: str, file: IO[bytes] | None, password_file: IO[bytes] | None, **keys: Any) -> None:
    """Change what is given of a connection. It takes effect without a restart."""
    if (file and password_file) or not (file or password_file or any(each is not None for each in keys.values())):
        raise click.UsageError("Give something to change, and only one of --file and --password-file")
    settings, store = opened_store()
    secret = read_secret(file or password_file, "") if file or password_file else None
    if secret == "":
        raise Failure("The file is empty", "missing_payload")
    with changing(store) as (change, snapshot):
        target = require(snapshot.connection_by_name_or_token, "connection", connection)
        text = target.config.with_password(secret) if password_file and secret and target.config else secret
        values = ConnectionChangeSchema().read({**keys, "connectionString": text})
        if "config" in values:
            check_config(values["config"], settings)
        changed = change_connection(change, target.id, values)
    answer(connection_record(changed), printable(f"Changed {changed.name}"))


@connections.command("list")
@click.option("--all", "with_disabled", is_flag=True, help="Add the disabled ones.")
@json_option
def list_connections(with_disabled: bool) -> None:
    """List the connections."""
    listed = read_snapshot(opened_store()[1], None).connections.values()
    records = [connection_record(each) for each in listed if each.enabled or with_disabled]
    answer_table(records, ["ID", "Token", "Name", "Enabled", "ConnectionString"])


@connections.command()
@click.argument("names", metavar="[CONNECTION]...", nargs=-1)
@json_option
def test(names: tuple[str, ...]) -> None:
    """Connect to the named connections, or to all enabled ones."""
    settings, store = opened_store()
    snapshot = read_snapshot(store, None)
    named = [require(snapshot.connection_by_name_or_token, "connection", name) for name in names]
    report(check_connections(named or [each for each in snapshot.connections.values() if each.enabled], settings))


@click.command()
@click.argument("connection")
@click.argument("user")
@click.option("--scope", "scope_file", type=click.File("rb"), help="A JSON file that narrows the grant.")
@json_option
def grant(connection: str, user: str, scope_file: IO[bytes] | None) -> None:
    """Grant a connection to a user."""
    settings, store = opened_store()
    scope = ScopeSchema().read(parse_body(scope_file.read(), "", settings)) if scope_file else None
    if scope_file and scope is None:
        raise Failure("The scope file is empty. Leave --scope out to grant the whole connection", "missing_payload")
    with changing(store) as (change, snapshot):
        granted = require(snapshot.connection_by_name_or_token, "connection", connection)
        holder = require(snapshot.existing_user, "user", user)
        add_grant(change, holder, granted, scope)
    text = f"Granted {'part of ' if scope else ''}{granted.name} to {holder.username}"
    record = {"userid": holder.id, "connid": granted.id, "Scope": scope and scope.document}
    answer_with_warnings(record, text, about_grant(snapshot, granted, scope, settings))


@click.command()
@click.argument("connection")
@click.argument("user")
@json_option
def revoke(connection: str, user: str) -> None:
    """Take a connection from a user."""
    with changing(opened_store()[1]) as (change, snapshot):
        granted = require(snapshot.connection_by_name_or_token, "connection", connection)
        holder = require(snapshot.existing_user, "user", user)
        if (holder.id, granted.id) not in snapshot.grants:
            raise Failure(f"{holder.username} holds no grant of {granted.name}", "not_found")
        revoke_grant(change, holder, granted)
    answer({"userid": holder.id, "connid": granted.id}, f"Revoked {granted.name} from {holder.username}")
