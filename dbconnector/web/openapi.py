"""Makes the OpenAPI document from the routes, their guards and their marshmallow schemas."""

import re
from collections.abc import Mapping
from typing import Any

from apispec import APISpec
from apispec.ext.marshmallow import MarshmallowPlugin
from flask import Flask
from marshmallow import fields

from dbconnector import __version__
from dbconnector.engines.registry import DEFAULT_ENGINE, ENGINES
from dbconnector.formats.registry import FORMATS
from dbconnector.model.roles import Role
from dbconnector.web.marks import JsonSchema, move_to_description, rewritten, shape

_ERROR = shape("Error", error=fields.String())
_JSON = "application/json"
_TEXT = {"schema": {"type": "string"}}
_ROLE_NAME = {"type": "string", "enum": [role.name for role in Role]}
_BYTES = {"type": "string", "format": "binary"}
_FILE = {
    "multipart/form-data": {"schema": {"type": "object", "properties": {"file": _BYTES}, "required": ["file"]}},
    "application/octet-stream": {"schema": _BYTES},
}
IDEMPOTENCY_KEY = {"in": "header", "name": "Idempotency-Key", "description": "Makes a retry safe", **_TEXT}
_ARGUMENTS = {
    "in": "query",
    "name": "arguments",
    "description": 'The arguments, such as `{"ward": 3}`. Each is sent as a key of the query string',
    "style": "form",
    "explode": True,
    "schema": {"type": "object", "additionalProperties": True},
    "example": {},
}
_DESCRIPTION = (
    "A SQL-over-REST proxy. These are the tidy forms: the service also takes form bodies, keys in any letter "
    "case, and numbers, lists and objects as strings. Each route under `/v1/connections` also answers under "
    "`/v1/connection`."
)
_PATH_PARAMETERS = {
    "driver": (
        "The dialect that the caller speaks",
        {"type": "string", "enum": list(ENGINES), "default": DEFAULT_ENGINE.name},
    ),
    "token": ("A connToken", {"type": "string"}),
    "user": ("An ID or a username", {"type": "string"}),
    "name": ("A name", {"type": "string"}),
    "column": ("A binary column", {"type": "string"}),
    "connection": ("A connection's name or connToken", {"type": "string"}),
    "id": ("An ID", {"type": "string"}),
    "format": ("The reply's format", {"type": "string", "enum": [each.name.lower() for each in FORMATS]}),
}
_FAILURES = {
    400: "The request, or the database, says no",
    401: "The token is missing, expired or bad, or the user is disabled",
    403: "The role, address or grant does not allow it. The cause is in the log",
    404: "No such route or row",
    409: "Fewer rows match than minAffected, or a request with this Idempotency-Key is running or has no known outcome",
    412: "It is not as If-Match expects",
    413: "The body is too large",
    422: "This Idempotency-Key was used with another body",
    429: "Flooding. On the old service's routes, only where the setting asks for this status",
    503: "A database or the store cannot be reached",
    504: "The statement ran past its time limit",
}


def new_spec(title: str, description: str) -> APISpec:
    spec = APISpec(title, __version__, "3.1.0", [MarshmallowPlugin()], info={"description": description})
    about = "An authToken, an API key, or an identity provider's token"
    spec.components.security_scheme("authToken", {"type": "http", "scheme": "bearer", "description": about})
    return spec


def openapi_document(app: Flask) -> dict[str, Any]:
    spec = new_spec("DBConnector", _DESCRIPTION)
    for rule in app.url_map.iter_rules():
        # Leaves out pages, MCP, and the copies of routes under /v1/connection.
        if re.match(r"(docs|mcp|console)\.|\w+_connection\.", rule.endpoint):
            continue
        (method,) = set(rule.methods or ()) - {"HEAD"}
        path = re.sub(r"<(?:\w+:)?(\w+)>", r"{\1}", rule.rule)
        operation = _operation(rule.endpoint, app.view_functions[rule.endpoint], re.findall(r"{(\w+)}", path))
        spec.path(path, operations={method.lower(): operation})
    for keys in (each["properties"] for each in spec.components.schemas.values()):
        # A role is sent by number or by name.
        if "enum" in (role := keys.get("role", {})):
            number = {"type": "integer", "enum": role["enum"]}
            keys["role"] = {"anyOf": [number, _ROLE_NAME], "description": role["description"]}
    return document_of(spec)


def document_of(spec: APISpec) -> dict[str, Any]:
    """Returns the document, with every schema in a form that client generators read as it is meant."""
    document = spec.to_dict()
    named = document["components"].get("schemas", {})
    named.update({name: rewritten(each, _for_generators) for name, each in named.items()})
    return document | {"paths": _with_schemas_rewritten(document["paths"])}


def _with_schemas_rewritten(part: Any) -> Any:
    if isinstance(part, list):
        return [_with_schemas_rewritten(each) for each in part]
    if not isinstance(part, dict):
        return part
    if "schema" in part:
        return part | {"schema": rewritten(part["schema"], _for_generators)}
    return {key: _with_schemas_rewritten(each) for key, each in part.items()}


def _for_generators(schema: JsonSchema) -> JsonSchema:
    types = schema["type"] if isinstance(schema.get("type"), list) else [schema.get("type")]
    # openapi-typescript takes a bare object for one that must be empty.
    if "object" in types and "properties" not in schema:
        schema.setdefault("additionalProperties", True)
    # openapi-python-client drops whatever holds a bare array, or an enum of decimals.
    if "array" in types:
        schema.setdefault("items", {})
    if "number" in types and "enum" in schema:
        return move_to_description(schema, "enum", "One of:")
    # That generator also names an enum's members by their letters and digits, which "A+" and "A-" have in common.
    words = [re.sub(r"[\W_]", "", each.upper()) for each in schema.get("enum", ()) if isinstance(each, str)]
    if len(set(words)) < len(words):
        schema["x-enum-varnames"] = [f"VALUE_{position}" for position in range(len(words))]
    return schema


def _operation(endpoint: str, view: object, path_names: list[str]) -> dict[str, Any]:
    blueprint, _, name = endpoint.partition(".")
    marks = vars(view)
    parameters: list[dict[str, Any]] = [
        {"in": "path", "name": each, "description": _PATH_PARAMETERS[each][0], "schema": _PATH_PARAMETERS[each][1]}
        for each in path_names
    ]
    if "query_schema" in marks:
        parameters.append({"in": "query", "schema": marks["query_schema"]})
    if marks.get("takes_arguments"):
        parameters.append(dict(_ARGUMENTS))
    if marks.get("is_idempotent"):
        parameters.append(dict(IDEMPOTENCY_KEY))
    if marks.get("is_conditional"):
        parameters.append({"in": "header", "name": "If-Match", "description": "The ETag that was read", **_TEXT})
    operation: dict[str, Any] = {
        "operationId": name,
        "tags": [blueprint.removesuffix("_connections")],
        "summary": view.__doc__,
        "description": f"Needs the role {marks['role'].name} or a higher one." if marks["role"] else "",
        "security": [{"authToken": []}] if marks["role"] or marks.get("wants_bearer") else [],
        "parameters": parameters,
        "responses": _responses(marks),
    }
    if marks.get("body_schema"):
        content = {"schema": marks["body_schema"]} | ({} if marks["example"] is None else {"example": marks["example"]})
        operation["requestBody"] = {"required": not marks["body_is_optional"], "content": {_JSON: content}}
    if marks.get("takes_file"):
        operation["requestBody"] = {"required": True, "content": _FILE}
    if marks.get("takes_bytes"):
        operation["requestBody"] = {"required": True, "content": {"application/octet-stream": {"schema": _BYTES}}}
    return operation


def _responses(marks: Mapping[str, Any]) -> dict[int, Any]:
    """Returns a view's responses by status. Without `floods_with_429`, a 200 may also be the rate limit's error."""
    status, shape = marks["status"], marks["shape"]
    if marks.get("never_fails"):
        return {status: {"description": "Serving", "content": {_JSON: {"schema": shape}}}}
    responses = failures(is_idempotent=marks.get("is_idempotent", False), is_conditional="is_conditional" in marks)
    if marks.get("is_cacheable"):
        responses[304] = {"description": "It is still as If-None-Match says"}
    if "also_status" in marks:
        responses[marks["also_status"]] = {"description": "Done"}
    other_types = dict.fromkeys(marks["other_types"], _TEXT)
    if "flood_status" in marks:
        files = {each: {"schema": _BYTES} for each in other_types}
        content = {_JSON: {"schema": shape}} | other_types if shape else files
        responses[status] = {"description": "Done"} | ({"content": content} if content else {})
    elif status == 200:
        content = {_JSON: {"schema": {"anyOf": [shape, _ERROR]} if shape else _ERROR}} | other_types
        responses[200] = {"description": "The reply, or the error `No Data` when flooding", "content": content}
    else:
        responses[200] = {"description": 'Flooding: `{"error": "No Data"}`', "content": {_JSON: {"schema": _ERROR}}}
        responses[status] = {"description": "Done"} | ({"content": {_JSON: {"schema": shape}}} if shape else {})
    return dict(sorted(responses.items()))


def failures(*, is_idempotent: bool, is_conditional: bool = False) -> dict[int, Any]:
    header = {"X-Error-Code": {"description": "A stable code for the error", **_TEXT}}
    return {
        code: {
            "description": text,
            "headers": header,
            "content": {_JSON: {"schema": _ERROR if code != 403 else {"type": "object"}}},
        }
        for code, text in _FAILURES.items()
        if (is_idempotent or code not in (409, 422)) and (is_conditional or code != 412)
    }
