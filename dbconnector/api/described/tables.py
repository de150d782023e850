"""The operations that read one table and insert into it, for a caller's OpenAPI document."""

from collections.abc import Callable, Iterator
from typing import Any

from dbconnector.api.described.columns import row_schema
from dbconnector.execution.outlines import HeldTable
from dbconnector.model.columns import Kind
from dbconnector.web.marks import JsonSchema, array

_JSON = "application/json"
_COUNT = {"type": "integer", "minimum": 0}
_ORDERED = ("gt", "gte", "lt", "lte")
_OPERATORS = {
    Kind.TEXT: ("eq", "contains", "startsWith", "endsWith"),
    **dict.fromkeys((Kind.INTEGER, Kind.DECIMAL, Kind.FLOAT, Kind.REAL), _ORDERED),
    **dict.fromkeys((Kind.DATE, Kind.TIME, Kind.TIMESTAMP, Kind.INSTANT), _ORDERED),
}
_LOADED = {"type": "object", "properties": {"Loaded": {"type": "integer"}}, "required": ["Loaded"]}
_FILTER = "Conditions by column. As a text of JSON, it can be any filter"


def table_operations(
    table: HeldTable, is_native: bool, named: Callable[[str, JsonSchema], JsonSchema]
) -> Iterator[tuple[str, dict[str, Any]]]:
    """Yields each method and its operation. `named` adds a schema to the document, and returns a reference to it."""
    if table.readable:
        row, names = named("", row_schema(table.readable, is_native)), [each.name for each in table.readable]
        conditions = {"type": "object", "properties": dict(_conditions(table)), "additionalProperties": False}
        schemas = {
            "fields": array(_one_of(names)) | {"description": "A row then has only these columns"},
            "sort": array(_one_of([*names, *(f"{name} DESC" for name in names)])),
            "limit": _COUNT,
            "page": _COUNT,
        }
        parameters: list[JsonSchema] = [
            {"in": "query", "name": name, "schema": schema} for name, schema in schemas.items()
        ]
        filter = {"anyOf": [conditions, {"type": "string"}], "description": _FILTER}
        parameters.append({"in": "query", "name": "filter", "style": "deepObject", "explode": True, "schema": filter})
        yield "get", {"summary": "Read rows", "parameters": parameters, "responses": {200: _reply(array(row))}}
    if table.writable:
        rows = array(named("_new", row_schema(table.writable, is_native, is_complete=False)))
        mode = {"in": "query", "name": "mode", "schema": _one_of(["insert", "upsert", "replace"])}
        body = {"required": True, "content": {_JSON: {"schema": rows}}}
        yield (
            "post",
            {"summary": "Write rows", "parameters": [mode], "requestBody": body, "responses": {200: _reply(_LOADED)}},
        )


def _conditions(table: HeldTable) -> Iterator[tuple[str, JsonSchema]]:
    for column in table.readable:
        operators = ("bbox",) if column.is_shape else _OPERATORS.get(column.kind, ())
        yield from ((key, {}) for key in (column.name, *(f"{column.name}:{each}" for each in operators)))


def _one_of(choices: list[str]) -> JsonSchema:
    return {"type": "string", "enum": choices}


def _reply(schema: JsonSchema) -> dict[str, Any]:
    return {"description": "Done", "content": {_JSON: {"schema": schema}}}
