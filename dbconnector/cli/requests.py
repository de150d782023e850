"""Commands for running and recent requests."""

from typing import Any

import click

from dbconnector.cli.shell import answer, answer_table, changing, json_option, opened_store, printable, require
from dbconnector.schemas.requests import RequestsSchema, filters_of
from dbconnector.store.requests import RUNNING, STATES, ask_to_cancel, list_requests
from dbconnector.store.snapshot import read_snapshot


@click.group(invoke_without_command=True)
@click.option("--state", type=click.Choice(STATES), default=RUNNING, show_default=True)
@click.option("--user", help="Only this user's, by ID or username.")
@click.option("--connection", help="Only this connection's, by name or connToken.")
@click.option("--limit", type=int, help="Default: 100.")
@json_option
def requests(**options: Any) -> None:
    """List the requests that have run for over 2 s on any worker, or the latest that failed or were slow."""
    if click.get_current_context().invoked_subcommand:
        return
    store = opened_store()[1]
    records = list_requests(store, **filters_of(RequestsSchema().read(options), read_snapshot(store, None)))
    ending = ["SQL"] if options["state"] == RUNNING else ["Seconds", "Count", "Status", "Code", "Reason"]
    answer_table(records, ["ID", "Started", "User", "Connection", "Operation", "Statement", *ending])


@requests.command()
@click.argument("id")
@json_option
def cancel(id: str) -> None:
    """Cancel a running request, and undo what it has written."""
    with changing(opened_store()[1]) as (change, _):
        require(lambda id: ask_to_cancel(change, id), "running request", id)
    answer({"ID": id}, printable(f"Asked its worker to cancel {id}"))
