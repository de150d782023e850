"""The JSON schemas of columns and rows."""

from collections.abc import Iterable
from typing import Any

from dbconnector.model.columns import Column, Kind
from dbconnector.web.marks import JsonSchema, array

_TEXT, _NUMBER = {"type": "string"}, {"type": "number"}
_MOMENT = {**_TEXT, "format": "date-time"}
_BY_KIND: dict[Kind, JsonSchema] = {
    Kind.BOOLEAN: {"type": "boolean"},
    Kind.INTEGER: {"type": "integer"},
    **dict.fromkeys((Kind.DECIMAL, Kind.FLOAT, Kind.REAL), _NUMBER),
    Kind.BINARY: {**_TEXT, "contentEncoding": "base64"},
    Kind.UUID: {**_TEXT, "format": "uuid"},
    **dict.fromkeys((Kind.DATE, Kind.TIMESTAMP, Kind.INSTANT), _MOMENT),
    Kind.ANY: {},
}
_GEOMETRY = {"type": "object", "additionalProperties": True, "description": "A GeoJSON geometry"}


def row_schema(columns: Iterable[Column], is_native: bool, *, is_complete: bool = True) -> JsonSchema:
    members: dict[str, Any] = {}
    for column in columns:
        members.setdefault(column.name, value_schema(column, is_native))
    required = {"required": list(members)} if is_complete else {}
    return {"type": "object", "properties": members, **required, "additionalProperties": False}


def value_schema(column: Column, is_native: bool) -> JsonSchema:
    schema = _BY_KIND.get(column.kind, _TEXT)
    if is_native and column.is_json:
        return {}
    if is_native and column.element:
        schema = array(value_schema(column.element, is_native))
    elif is_native and column.is_shape:
        schema = _GEOMETRY
    elif is_native and column.kind is Kind.DATE:
        schema = {**_TEXT, "format": "date"}
    elif is_native and column.kind is Kind.TIMESTAMP and not (column.zone or column.is_utc):
        # JSON Schema's date-time has an offset.
        schema = _TEXT
    return schema | {"type": [schema["type"], "null"]} if schema and column.nullable else schema


def types_parameter(types: str) -> dict[str, Any]:
    """Returns the query parameter that asks for the forms which the document describes."""
    return {"in": "query", "name": "types", "required": True, "schema": {**_TEXT, "enum": [types]}}
