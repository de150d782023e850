"""The JSON schemas of a saved statement's arguments and results, and its operation in an OpenAPI document."""

from datetime import tzinfo
from typing import Any

from dbconnector.api.described.columns import row_schema, types_parameter
from dbconnector.builder.datetimes import as_instant
from dbconnector.execution.outlines import Results
from dbconnector.model.columns import Kind
from dbconnector.scripts.saved.definition import Definition
from dbconnector.scripts.saved.parameters import Parameter
from dbconnector.web.marks import OBJECT, array
from dbconnector.web.openapi import IDEMPOTENCY_KEY, failures

_JSON = "application/json"
_TYPES: dict[Kind, dict[str, Any]] = {
    Kind.TEXT: {"type": "string"},
    Kind.INTEGER: {"type": "integer", "format": "int64"},
    Kind.DECIMAL: {"type": "number"},
    Kind.BOOLEAN: {"type": "boolean"},
    Kind.DATE: {"type": "string", "format": "date"},
    Kind.TIMESTAMP: {"type": "string", "format": "date-time"},
    Kind.UUID: {"type": "string", "format": "uuid"},
}
_SHAPES = {"rows": array(OBJECT), "row": {"type": ["object", "null"]}, "value": {}}


def statement_operation(
    definition: Definition, results: Results | None, zone: tzinfo | None, types: str, *, is_asked_for: bool
) -> dict[str, Any]:
    """Returns the operation that runs a statement. With `is_asked_for`, a request must name `types` to get them."""
    schema = _reply(definition, results, zone, types == "native")
    operation: dict[str, Any] = {
        "description": definition.description,
        "security": [{"authToken": []}, *([{}] if definition.is_public else [])],
        "responses": {
            200: {"description": "The statement's results", "content": {_JSON: {"schema": schema}}},
            **failures(is_idempotent=definition.writes),
        },
    }
    asking = [types_parameter(types)] * is_asked_for
    if not definition.writes:
        return operation | {"parameters": [*map(_in_query, _sent_parameters(definition, zone)), *asking]}
    body: dict[str, Any] = arguments_schema(definition, zone) | {"additionalProperties": False}
    for each in asking:
        body["properties"]["types"], body["required"] = each["schema"], [*body["required"], "types"]
    content = {_JSON: {"schema": body}}
    return operation | {"parameters": [dict(IDEMPOTENCY_KEY)], "requestBody": {"required": True, "content": content}}


def arguments_schema(definition: Definition, zone: tzinfo | None) -> dict[str, Any]:
    sent = _sent_parameters(definition, zone)
    return _object({each.name: _schema(each) for each in sent}, [each.name for each in sent if each.is_required])


def result_schemas(definition: Definition) -> dict[str, Any]:
    return {each.name: _SHAPES[each.shape] for each in definition.results or ()}


def _sent_parameters(definition: Definition, zone: tzinfo | None) -> list[Parameter]:
    """Returns the parameters that the caller sends, without those that the service fills in through `from`."""
    return [each for each in definition.parameters_in(zone).values() if not each.source]


def _in_query(parameter: Parameter) -> dict[str, Any]:
    return {"in": "query", "name": parameter.name, "required": parameter.is_required, "schema": _schema(parameter)}


def _schema(parameter: Parameter) -> dict[str, Any]:
    def shown(value: Any) -> Any:
        if isinstance(value, tuple):
            return [shown(each) for each in value]
        if parameter.kind is not Kind.TIMESTAMP or not value:
            return value
        return as_instant(value, parameter.zone) if parameter.zone else f"{value.replace(' ', 'T')}Z"

    is_number = parameter.kind in (Kind.INTEGER, Kind.DECIMAL)
    rules = {"maxLength": parameter.longest, "enum": shown(tuple(dict.fromkeys(parameter.choices))) or None}
    rules |= {"minimum": parameter.lowest, "maximum": parameter.highest} if is_number else {}
    one = _TYPES[parameter.kind] | _without_nones(rules)
    about = _without_nones({"description": parameter.description or None, "default": shown(parameter.default)})
    return (array(one) if parameter.is_list else one) | about


def _reply(definition: Definition, results: Results | None, zone: tzinfo | None, is_native: bool) -> dict[str, Any]:
    typed = [[column.in_zone(zone) for column in columns if column] for columns in results or ()]
    if definition.results is None:
        arrays = [array(row_schema(columns, is_native)) for columns in typed]
        if len(arrays) > 1:
            return array({"anyOf": arrays}) | {"prefixItems": arrays}
        return arrays[0] if arrays else array({"anyOf": [OBJECT, array(OBJECT)]})
    members = result_schemas(definition)
    for (name, shape), columns in zip(definition.results, typed, strict=True) if len(typed) == len(members) else ():
        row = row_schema(columns, is_native)
        single = row | {"type": ["object", "null"]} if shape == "row" else next(iter(row["properties"].values()), {})
        members[name] = array(row) if shape == "rows" else single
    return _object(members, list(members))


def _object(members: dict[str, Any], required: list[str]) -> dict[str, Any]:
    return {"type": "object", "properties": members, "required": required}


def _without_nones(keys: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in keys.items() if value is not None}
