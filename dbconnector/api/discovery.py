"""The tables and procedures of a connection."""

from collections.abc import Callable, Iterator
from functools import partial

from flask import Blueprint, Response

from dbconnector.access.roles import Role
from dbconnector.api.guards import requires
from dbconnector.api.targets import on_target
from dbconnector.builder.names import read_name
from dbconnector.builder.requests import Exec
from dbconnector.errors import ApiError, Problem
from dbconnector.execution import discovery
from dbconnector.execution.runner import Job, Reply, run
from dbconnector.execution.target import Target
from dbconnector.execution.work import Work
from dbconnector.store.records import User

blueprint = Blueprint("discovery", __name__)


@blueprint.get("/<token>/tables")
@requires(Role.READ)
def list_tables(caller: User, token: str) -> Response:
    """List the tables and views that the caller may use."""
    return on_target(caller, token, _running(discovery.list_tables))


@blueprint.get("/<token>/tables/<path:name>")
@requires(Role.READ)
def describe_table(caller: User, token: str, name: str) -> Response:
    """Show a table's columns, types, key and identity."""

    def describe(target: Target) -> Reply:
        if target.scope and not target.scope.tables_like(read_name(name), ()):
            raise ApiError(Problem.OUTSIDE_GRANT, name="that table")
        return run(target, Job(partial(discovery.describe_table, written=name)))

    return on_target(caller, token, describe)


@blueprint.get("/<token>/procedures")
@requires(Role.READ)
def list_procedures(caller: User, token: str) -> Response:
    """List the procedures that the caller may run, with their parameters."""
    may_run = caller.role >= Exec.role
    return on_target(caller, token, _running(discovery.list_procedures) if may_run else lambda _: Reply([b"[]"], 2))


def _running(perform: Callable[[Work], Iterator[bytes]]) -> Callable[[Target], Reply]:
    return lambda target: run(target, Job(perform))
