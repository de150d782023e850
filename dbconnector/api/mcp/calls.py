"""Runs a tool through the pipeline, and fits its reply to the limits."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from orjson import Fragment

from dbconnector.api.mcp.guides import error_text
from dbconnector.api.mcp.protocol import Message
from dbconnector.api.mcp.tools import SKIP, Tool, tools_of
from dbconnector.api.operations.schemas import SCHEMAS
from dbconnector.errors import ApiError, Problem
from dbconnector.execution.holding import read_back
from dbconnector.execution.request import Request
from dbconnector.formats.excerpt import Excerpt
from dbconnector.formats.registry import JSON
from dbconnector.model.operations import DescribeTable, ListProcedures, ListTables, Operation, RunStatement, Select
from dbconnector.model.results import Format, Result
from dbconnector.schemas.fields import count, text
from dbconnector.schemas.payload import OpenPayload
from dbconnector.store.records import Connection, name_key
from dbconnector.store.snapshot import Snapshot
from dbconnector.web.errors import note_failure
from dbconnector.web.exchange import current
from dbconnector.web.running import body_of, current_request, run
from dbconnector.web.services import services
from dbconnector.wire.writing import to_json

Output = dict[str, Any]


class _OwnArguments(OpenPayload):
    """The arguments that this module reads itself, rather than through an operation's schema."""

    connection = text("")
    skip = count("", key=SKIP)
    table = text("")


_OWN = _OwnArguments()
_KINDS: dict[str, type[Operation]] = {"list_tables": ListTables, "describe_table": DescribeTable}


def call_tool(message: Message) -> dict[str, Any]:
    """Answers `tools/call`. An ApiError becomes a result with `isError`, so that the model can read it."""
    name, arguments = message.params.get("name"), message.params.get("arguments") or {}
    if not (isinstance(name, str) and isinstance(arguments, dict)):
        raise message.invalid("A call has a name, and its arguments as an object")
    directory = services().directory
    tools = _tools(directory.recent())
    # An unknown tool may have been granted a moment ago.
    tools = tools if name in tools else _tools(directory.latest())
    if name not in tools:
        raise message.invalid(f"Unknown tool: {name[:128]}. tools/list gives those that you may use")
    current().event.tool = name
    try:
        written = _run(tools[name], arguments, tools)
    except ApiError as error:
        note_failure(error)
        message_text = error_text(error, may_have_written=current().event.stats.may_have_written)
        return {"content": [{"type": "text", "text": message_text}], "isError": True}
    content = [{"type": "text", "text": written.decode()}]
    return {"content": content, "structuredContent": Fragment(written), "isError": False}


def _tools(snapshot: Snapshot) -> dict[str, Tool]:
    """Returns the caller's tools under every name that calls them."""
    listed = tools_of(snapshot, current().caller, services().settings)
    return listed | {tool.alias: tool for tool in listed.values() if tool.alias}


def _run(tool: Tool, arguments: Mapping[str, Any], tools: Mapping[str, Tool]) -> bytes:
    """Returns the tool's output as JSON."""
    own, sent = _split_arguments(tool, arguments)
    connection = _connection(tool, own.get("connection"))
    format, statement = _format_for(tool, own.get("skip", 0)), tool.statement.name if tool.statement else None
    kind = RunStatement if statement else _KINDS.get(tool.name) or SCHEMAS[tool.name].operation
    is_cached = bool(tool.statement and tool.statement.definition.cache_seconds)
    context = current_request(kind, connection.token, JSON if is_cached else format, statement=statement, sent=sent)
    if kind is Select:
        return to_json(_page(context, _select_of(sent, context)))
    if kind is ListTables:
        listed = {"tables": run(context, ListTables()).document}
        if "exec" in tools and connection in tools["exec"].connections:
            listed["procedures"] = run(context, ListProcedures()).document
        result = Result(listed)
    elif kind is DescribeTable:
        result = run(context, DescribeTable(table=_OWN.read(sent)["table"]))
    elif kind is RunStatement:
        result = run(context, RunStatement(arguments=sent, is_writing=tool.writes))
        if is_cached:
            # All pages are cut from the one reply that the cache keeps as bytes, or a row could fall between two.
            result = Result(read_back(body_of(result, JSON).chunks, context.settings, "A cached reply"))
    else:
        result = run(context, SCHEMAS[tool.name].read({**sent, "token": connection.token}, context.settings))
    return b"".join(body_of(result, format).chunks)


def _format_for(tool: Tool, skipped: int) -> Format:
    """Returns a format that gives as much of a result as a tool's output may hold."""
    return replace(
        JSON,
        # Stored replies are keyed by the format's name, and the bytes differ for each tool and starting row.
        name=f"{tool.name} from row {skipped}",
        encode=lambda result: iter([to_json(_truncated_output(tool, result, skipped))]),
    )


def _select_of(sent: dict[str, Any], context: Request) -> Select:
    if sent.get("limit") in (0, "0"):
        raise ApiError(Problem.INVALID_FIELD, key="limit", reason="it must be 1 or more. To count rows, use aggregate")
    body = {**sent, "cursor": sent.get("cursor") or True, "token": context.connection.token}
    select: Select = SCHEMAS[Select.verb].read(body, context.settings)
    return replace(select, cursor=select.cursor or True)


def _split_arguments(tool: Tool, arguments: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Checks the arguments' names. Returns `connection` and `skip` in one dict, and the operation's in another."""
    parameters = {name.lower() for name in tool.statement.definition.parameters} if tool.statement else set()
    spellings = {key.lower(): key for key in ("connection", *tool.properties)}
    own: dict[str, Any] = {}
    sent: dict[str, Any] = {}
    for written, value in arguments.items():
        if (key := spellings.get(written.lower())) is None:
            known = ", ".join(tool.properties) or "none"
            raise ApiError(Problem.INVALID_ARGUMENT, name=written, reason=f"the tool takes: {known}")
        target = own if key in ("connection", SKIP) and key.lower() not in parameters else sent
        if target.setdefault(key, value) is not value:
            raise ApiError(Problem.INVALID_ARGUMENT, name=written, reason="it stands twice")
    # A saved statement checks its own arguments, some of which may be blank.
    for key in () if tool.statement else tool.required:
        if key != "connection" and sent.get(key) in (None, "", [], {}):
            about = tool.properties[key]["description"]
            raise ApiError(Problem.INVALID_ARGUMENT, name=key, reason=f"it is required, and may not be empty ({about})")
    return _OWN.read(own), sent


def _connection(tool: Tool, name: str | None) -> Connection:
    """Returns the tool's connection of that name. The name is optional if the tool has only one."""
    named = [each for each in tool.connections if name is None or name_key(each.name) == name_key(name)]
    if len(named) != 1:
        names = ", ".join(each.name for each in tool.connections)
        raise ApiError(Problem.INVALID_ARGUMENT, name="connection", reason=f"it must be one of: {names}")
    return named[0]


def _page(context: Request, select: Select) -> Output:
    """Returns one page of a select.

    A page with too many bytes is selected again with a lower limit, so that its cursor follows the last row shown.
    """
    settings = services().settings
    limit = min(select.limit or settings.mcp_max_rows, settings.mcp_max_rows)
    while True:
        excerpt = Excerpt(limit, settings.mcp_max_bytes, stops_when_full=True)
        result = run(context, replace(select, limit=limit))
        page = excerpt.of(result.document)
        if result.stream:
            result.stream.close()
        if not excerpt.is_full or excerpt.shown == limit:
            break
        if audit := context.stats.audit:
            audit.forget_rows()
        if not (limit := excerpt.shown):
            raise ApiError(Problem.TOO_LARGE_FOR_TOOL, limit=settings.mcp_max_bytes)
    if "next" not in page:
        raise ApiError(Problem.INVALID_FIELD, key="sort", reason="its values are too long for a cursor. Sort by others")
    if to_json(page["next"]) == b"null":
        del page["next"]
    elif limit != select.limit:
        page["truncated"] = (
            f"Cut after {limit} rows. For more, call again with the same arguments, and `next` as `cursor`."
        )
    return dict(page)


def _truncated_output(tool: Tool, result: Result, skipped: int) -> Output:
    """Returns the result as an object that is cut to the limits, with a notice under `truncated` if it was cut."""
    settings = services().settings
    excerpt = Excerpt(settings.mcp_max_rows, settings.mcp_max_bytes, skipped)
    kept = excerpt.of(result.document)
    output = kept if isinstance(kept, dict) else {"results" if kept and isinstance(kept[0], list) else "rows": kept}
    if notice := _truncation_notice(tool, excerpt):
        # A statement may have a result of that name.
        key = "truncated"
        while key in output:
            key = f"_{key}"
        output[key] = notice
    return output


def _truncation_notice(tool: Tool, excerpt: Excerpt) -> str:
    """Returns a text that tells the model what was cut and how to get it, or "" if nothing was."""
    sentences = [f"'{key}' is left out, as it is too long." for key in excerpt.left_out]
    last, total = excerpt.skipped + excerpt.shown, f" of {excerpt.total}"
    if excerpt.shown and excerpt.is_full:
        sentences.append(f"Cut after row {last}{total}, counting through all of the reply's arrays.")
    elif excerpt.is_full:
        sentences.append(f"Row {last + 1}{total} is too long to show.")
    if sentences and tool.writes:
        sentences.append("It has run in full, so do not repeat a change. Read the rest with select, in fewer columns.")
    elif excerpt.is_full and SKIP in tool.properties:
        sentences.append(f"For more, call again with the same arguments and {SKIP}: {last + (not excerpt.shown)}.")
    elif sentences:
        sentences.append("Only the service's HTTP API can give it whole.")
    return " ".join(sentences)
