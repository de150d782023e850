"""Lists the MCP tools that a caller may use: the built-in ones, and one for each saved statement."""

import hashlib
import re
from collections import ChainMap, Counter
from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from dbconnector.access.caller import Caller
from dbconnector.access.rules import usable_connections
from dbconnector.access.statements import runnable_statements
from dbconnector.api.described.statements import arguments_schema, result_schemas
from dbconnector.api.mcp.guides import DESCRIPTIONS
from dbconnector.api.operations.schemas import SCHEMAS
from dbconnector.errors import ApiError
from dbconnector.schemas.formats import FORMAT_OPTIONS
from dbconnector.scripts.saved.parameters import from_claim
from dbconnector.settings import Settings
from dbconnector.store.records import Connection, SavedStatement
from dbconnector.store.scope import Scope
from dbconnector.store.snapshot import Snapshot
from dbconnector.web.marks import OBJECT, JsonSchema, array, move_to_description, rewritten
from dbconnector.web.services import services

SKIP = "skipRows"
_READ_ONLY_TOOLS = ("list_tables", "describe_table", "select")
_TEXT, _NUMBER, _ROWS = {"type": "string"}, {"type": "integer"}, array(OBJECT)
_SKIP = {SKIP: {**_NUMBER, "minimum": 0, "description": "Only to go on after a reply that says that it was cut"}}
# The select tool always pages by cursor.
_FOR_SELECT = {
    "cursor": {**_TEXT, "description": "The `next` of the reply before"},
    "limit": {**_NUMBER, "minimum": 1, "description": "The most rows to give"},
}
_OUTPUTS: dict[str, dict[str, Any]] = {
    "list_tables": {"tables": _ROWS, "procedures": _ROWS},
    "describe_table": {"name": _TEXT, "description": _TEXT, "columns": _ROWS, "key": array(_TEXT), "relations": _ROWS},
    "select": {"rows": _ROWS, "total": _NUMBER, "next": _TEXT},
    "insert": {"Identity": {}, "result": _TEXT, "rows": _ROWS},
    "update": {"Updated": _NUMBER, "rows": _ROWS},
    "upsert": {"Upserted": _NUMBER, "rows": _ROWS},
    "delete": {"Deleted": _NUMBER, "rows": _ROWS},
}
_RESULTS = {"rows": _ROWS, "results": array(_ROWS)}
_LONGEST_PREFIX = 27
# Models take names of up to 64 characters, and a client puts the server's name in front of the tool's.
_LONGEST_NAME = 48
_SCALARS = [{"type": each} for each in ("string", "number", "boolean", "null")]
_ANY_VALUE = {"anyOf": [*_SCALARS, OBJECT, array({"anyOf": [*_SCALARS, OBJECT]})]}


@dataclass(frozen=True)
class Tool:
    name: str
    description: str
    # The connections on which the caller may use the tool.
    connections: Sequence[Connection]
    properties: Mapping[str, Any]
    required: Sequence[str]
    outputs: Mapping[str, Any]
    writes: bool
    statement: SavedStatement | None = None
    # The original name, if clients would refuse it and `name` was changed. It calls the tool too, but is not listed.
    alias: str | None = None

    def listing(self) -> dict[str, Any]:
        """Returns the tool's entry in `tools/list`."""
        inputs = {"type": "object", "properties": self.properties, "required": self.required}
        # Nothing is required, as a reply that is cut may lack any of it.
        outputs = {"type": "object", "properties": {"truncated": _TEXT, **self.outputs}}
        return {
            "name": self.name,
            "description": self.description,
            "inputSchema": rewritten({**inputs, "additionalProperties": False}, _portable_input),
            "outputSchema": rewritten(outputs, _portable_output),
            "annotations": {
                "readOnlyHint": not self.writes,
                "destructiveHint": self.writes and self.name != "insert",
                "idempotentHint": not self.writes,
                "openWorldHint": False,
            },
        }


def _portable_input(schema: JsonSchema) -> JsonSchema:
    """Rewrites what some models' APIs refuse, because one such keyword fails the whole list of tools."""
    if "type" not in schema:
        return _ANY_VALUE | schema
    if isinstance(schema["type"], list):
        # The first type is the preferred form. A call may still send the others.
        schema["type"] = schema["type"][0]
    if schema["type"] == "array":
        schema.setdefault("items", _ANY_VALUE)
    if "enum" in schema and schema["type"] != "string":
        schema = move_to_description(schema, "enum", "One of:")
    return move_to_description(schema, "format", "Format:") if "format" in schema else schema


def _portable_output(schema: JsonSchema) -> JsonSchema:
    """Turns a list of types into `anyOf`. None may be left out, because clients check each output against it."""
    types = schema.get("type")
    return {"anyOf": [schema | {"type": each} for each in types]} if isinstance(types, list) else schema


def tools_of(snapshot: Snapshot, caller: Caller, settings: Settings) -> dict[str, Tool]:
    """Returns the caller's tools by name. A statement whose name is not unique gets its connection's as a prefix."""
    held, tools = usable_connections(snapshot, caller), dict[str, Tool]()
    for name in DESCRIPTIONS:
        if name in _READ_ONLY_TOOLS or (settings.mcp_writes and caller.role >= SCHEMAS[name].operation.lowest_role):
            connections = [connection for connection, scope in held if scope is None or _covers(scope, name)]
            tools |= {name: _built_in_tool(name, connections)} if connections else {}
    statements = [
        (connection, saved)
        for connection, _ in held
        for saved in runnable_statements(snapshot, caller, connection)
        if (settings.mcp_writes or not saved.definition.writes) and _has_claims(caller, saved)
    ]
    uses = Counter([*DESCRIPTIONS, *(saved.name.lower() for _, saved in statements)])
    for connection, saved in statements:
        name = saved.name
        if uses[name.lower()] > 1:
            name = f"{re.sub(r'[^A-Za-z0-9-]+', '_', connection.name)[:_LONGEST_PREFIX]}_{saved.name}"
            while uses[name.lower()]:
                name += f"_{connection.id}"
            uses[name.lower()] += 1
        tools[name] = _statement_tool(name, connection, saved)
    listed = dict[str, Tool]()
    for name, tool in tools.items():
        if len(name) > _LONGEST_NAME or not re.match(r"[A-Za-z_]", name):
            tool = replace(tool, name=_portable_name(name, ChainMap(tools, listed)), alias=name)
        listed[tool.name] = tool
    return listed


def _portable_name(name: str, taken: Container[str]) -> str:
    """Returns a name that is short enough and begins with a letter or _. A digest of the full name keeps it unique."""
    digest = hashlib.sha256(name.encode()).hexdigest()[:8]
    start = (name if re.match(r"[A-Za-z_]", name) else f"_{name}")[: _LONGEST_NAME - len(digest) - 1]
    return _portable_name(f"{name}_", taken) if f"{start}_{digest}" in taken else f"{start}_{digest}"


def _covers(scope: Scope, name: str) -> bool:
    """Returns whether a narrow grant gives the built-in tool of this name anything to work on."""
    if name in ("exec", "query"):
        return name == "exec" and bool(scope.procedures)
    return any(table.allows(name) if name in SCHEMAS else table.allow for table in scope.entries)


def _has_claims(caller: Caller, saved: SavedStatement) -> bool:
    """Returns whether the caller's token has valid claims for all the parameters that the statement fills from them."""
    try:
        for parameter in saved.definition.parameters.values():
            if parameter.claim:
                from_claim(parameter, caller.claims)
    except ApiError:
        return False
    return True


def _built_in_tool(name: str, connections: Sequence[Connection]) -> Tool:
    about = "; ".join(map(_describe_connection, connections))
    choice = {**_TEXT, "enum": [each.name for each in connections], "description": f"The database: {about}"}
    properties, required = _inputs_of(name)
    required = ["connection"] * (len(connections) > 1) + required
    inputs, outputs = {"connection": choice, **properties}, _OUTPUTS.get(name, _RESULTS)
    return Tool(name, DESCRIPTIONS[name], connections, inputs, required, outputs, writes=name not in _READ_ONLY_TOOLS)


def _describe_connection(connection: Connection) -> str:
    config = services().pipeline.secrets.known(connection.config)
    engine = config.driver if config else None
    return f"{connection.name} ({', '.join(filter(None, [engine, connection.description[:200]]))})"


def _inputs_of(name: str) -> tuple[dict[str, Any], list[str]]:
    """Returns the JSON schemas of a built-in tool's arguments, and the names of the required ones."""
    if name == "list_tables":
        return _SKIP, []
    fields = {field.data_key or key: field for key, field in SCHEMAS.get(name, SCHEMAS["select"]).fields.items()}
    if name == "describe_table":
        return {"table": fields["table"].metadata, **_SKIP}, ["table"]
    kept = {key: field for key, field in fields.items() if key not in ("token", "page", *FORMAT_OPTIONS.fields)}
    also_required = ("maxAffected", "values") if name == "update" else ("maxAffected",)
    required = [key for key, field in kept.items() if field.required or key in also_required]
    return {key: field.metadata for key, field in kept.items()} | (_FOR_SELECT if name == "select" else {}), required


def _statement_tool(name: str, connection: Connection, saved: SavedStatement) -> Tool:
    definition, config = saved.definition, services().pipeline.secrets.known(connection.config)
    inputs = arguments_schema(definition, config.zone if config else None)
    can_skip = not definition.writes and SKIP.lower() not in map(str.lower, definition.parameters)
    return Tool(
        name,
        definition.description or f"Run the saved statement {saved.name} on {connection.name}.",
        [connection],
        inputs["properties"] | (_SKIP if can_skip else {}),
        inputs["required"],
        _RESULTS if definition.results is None else result_schemas(definition),
        definition.writes,
        saved,
    )
