"""The route that gives a caller's own OpenAPI document."""

import re
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any
from urllib.parse import quote

from flask import Blueprint, Response

from dbconnector.access.rules import usable_connections
from dbconnector.access.statements import runnable_statements
from dbconnector.api.described.columns import types_parameter
from dbconnector.api.described.statements import statement_operation
from dbconnector.api.described.tables import table_operations
from dbconnector.errors import ApiError
from dbconnector.execution.discovery import written_name
from dbconnector.execution.outlines import Holdings
from dbconnector.formats.registry import JSON
from dbconnector.model.operations import DescribeAll
from dbconnector.model.roles import Role
from dbconnector.observe.event import RequestStats
from dbconnector.schemas.formats import TYPES_SCHEMA
from dbconnector.store.records import Connection, SavedStatement
from dbconnector.web.exchange import Exchange, current
from dbconnector.web.guards import requires
from dbconnector.web.inputs import query_string
from dbconnector.web.marks import OBJECT, JsonSchema, floods_with_429, gives
from dbconnector.web.openapi import document_of, failures, new_spec
from dbconnector.web.replies import json_reply

blueprint = Blueprint("described", __name__, url_prefix="/v1")

# A database that has not answered by then is left out.
_SECONDS_TO_DESCRIBE = 8
_AT_ONCE = 8


@blueprint.get("/openapi.json")
@requires(Role.READ)
@floods_with_429
@query_string(TYPES_SCHEMA)
@gives(200, OBJECT)
def describe_statements(options: dict[str, Any]) -> Response:
    """An OpenAPI document in which each table and saved statement that the caller may use is typed."""
    exchange = current()
    snapshot, caller = exchange.services.directory.latest(), exchange.caller
    connections = [connection for connection, _ in usable_connections(snapshot, caller)]
    statements = [runnable_statements(snapshot, caller, each) for each in connections]
    document = _Document(options.get("types"))
    with ThreadPoolExecutor(_AT_ONCE) as threads:
        described = threads.map(partial(_holdings, exchange), connections, statements)
        for connection, saved, holdings in zip(connections, statements, described, strict=True):
            document.add(connection, saved, holdings)
    return json_reply(document.finished())


def _holdings(exchange: Exchange, connection: Connection, statements: list[SavedStatement]) -> Holdings | None:
    """Returns what the database says of the caller's tables and statements, or None if it does not answer."""
    pipeline, deadline = exchange.services.pipeline, min(exchange.deadline, time.monotonic() + _SECONDS_TO_DESCRIBE)
    operation = DescribeAll(statements={each.name: each.definition for each in statements})
    try:
        request = pipeline.request_for(
            exchange.caller, connection.token, None, RequestStats(), format=JSON, deadline=deadline
        )
        holdings: Holdings = pipeline.run(request, operation).document
    except ApiError:
        return None
    return holdings


class _Document:
    def __init__(self, types: str | None) -> None:
        self._types = types
        self._spec = new_spec("Tables and saved statements", "Those that one caller of DBConnector may use.")
        self._identifiers: set[str] = set()
        self._unreached: list[str] = []
        # These are added last, as a thousand tables would take apispec too long.
        self._table_paths: dict[str, Any] = {}
        self._schemas: dict[str, JsonSchema] = {}
        for status, response in failures(is_idempotent=False).items():
            self._spec.components.response(f"Failure{status}", response)
        self._failures = {
            status: {"$ref": f"#/components/responses/Failure{status}"} for status in failures(is_idempotent=False)
        }

    def add(self, connection: Connection, statements: list[SavedStatement], holdings: Holdings | None) -> None:
        self._unreached += [] if holdings else [connection.name]
        config = current().services.pipeline.secrets.known(connection.config)
        usual, zone = (config.types, config.zone) if config else ("v1", None)
        for saved in statements:
            definition, own = saved.definition, saved.definition.types or usual
            types = own if "types" in map(str.lower, definition.parameters) else self._types or own
            results = holdings.statements.get(saved.name) if holdings else None
            operation = statement_operation(definition, results, zone, types, is_asked_for=types != own)
            named = {"operationId": self._new_name(f"{connection.name}_{saved.name}"), "tags": [connection.name]}
            path = f"/v1/run/{quote(connection.name, safe='')}/{saved.name}"
            self._spec.path(path, operations={"post" if definition.writes else "get": named | operation})
        types = self._types or usual
        asking = [] if types == usual else [types_parameter(types)]
        for table in holdings.tables if holdings else ():
            written = written_name(table.name)
            path = f"/v1/connections/{connection.token}/tables/{quote(written, safe='')}/rows"
            label = self._new_name(f"{connection.name}_{written}_row")
            for method, operation in table_operations(table, types == "native", partial(self._named, label)):
                identifier = self._new_name(f"{'read' if method == 'get' else 'write'}_{connection.name}_{written}")
                self._table_paths.setdefault(path, {})[method] = operation | {
                    "operationId": identifier,
                    "tags": [connection.name],
                    "security": [{"authToken": []}],
                    "parameters": operation["parameters"] + asking,
                    "responses": {
                        str(status): each for status, each in (operation["responses"] | self._failures).items()
                    },
                }

    def finished(self) -> dict[str, Any]:
        document = document_of(self._spec)
        document["paths"] |= self._table_paths
        document["components"].setdefault("schemas", {}).update(self._schemas)
        if self._unreached:
            document["info"]["description"] += f" These databases could not be described: {', '.join(self._unreached)}."
            document["info"]["x-undescribed"] = self._unreached
        return document

    def _named(self, label: str, suffix: str, schema: JsonSchema) -> JsonSchema:
        name = self._new_name(label + suffix) if suffix else label
        self._schemas[name] = schema
        return {"$ref": f"#/components/schemas/{name}"}

    def _new_name(self, wanted: str) -> str:
        """Returns a name that the document does not have yet. Client generators make an identifier of it."""
        taken = self._identifiers
        base = name = re.sub(r"[^a-z0-9]+", "_", wanted.lower()).strip("_") or "statement"
        while name in taken:
            name = f"{base}_{len(taken)}" if name == base else f"{name}_2"
        taken.add(name)
        return name
