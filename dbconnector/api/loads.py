"""The route that loads a file into a table."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from flask import Blueprint, Response
from marshmallow import fields

from dbconnector.errors import ApiError, Problem
from dbconnector.loading.files.encodings import read_encoding
from dbconnector.model.files import FileOptions
from dbconnector.model.names import split_list
from dbconnector.model.operations import Load
from dbconnector.schemas.fields import (
    Lenient,
    checked_name,
    count,
    names,
    one_of,
    read_names,
    read_texts,
    text,
    types_field,
)
from dbconnector.schemas.payload import Payload
from dbconnector.web.bodies import read_query_string
from dbconnector.web.guards import requires
from dbconnector.web.marks import floods_with_429, gives, marked, optional, shape
from dbconnector.web.replies import operation_reply
from dbconnector.web.running import current_request
from dbconnector.web.services import services
from dbconnector.web.uploads import receive_upload
from dbconnector.wire.reading import read_boolean, read_integer, read_text

blueprint = Blueprint("loads", __name__, url_prefix="/v1/connections")

_MOST_PREVIEWED = 100
_CHARACTERS_BY_NAME = {
    "comma": ",",
    "semicolon": ";",
    "tab": "\t",
    "\\t": "\t",
    "bar": "|",
    "pipe": "|",
    "point": ".",
    "dot": ".",
}
_LOADED = shape(
    "Loaded",
    Loaded=fields.Integer(),
    Deleted=optional(fields.Integer),
    Updated=optional(fields.Integer),
    Inserted=optional(fields.Integer),
    missing=optional(fields.List, cls_or_instance=fields.String()),
    mode=fields.String(),
    dryRun=fields.Boolean(),
    format=fields.String(),
    gzip=optional(fields.Boolean),
    encoding=optional(fields.String),
    separator=optional(fields.String),
    sheet=optional(fields.String),
    header=optional(fields.Integer),
    columns=fields.Dict(),
    ignored=fields.List(fields.String()),
    dateOrder=optional(fields.Dict),
    decimal=optional(fields.Dict),
    totalRows=optional(fields.List, cls_or_instance=fields.Integer()),
    emptyRows=fields.Integer(),
    preview=optional(fields.List, cls_or_instance=fields.Dict()),
)


def _character(is_allowed: Callable[[str], bool], choices: str) -> Callable[[str], str]:
    """Returns a reader of one character, which may also be given by its name, such as `tab`."""

    def read(written: str) -> str:
        if len(sign := _CHARACTERS_BY_NAME.get(written.lower(), written)) != 1 or not is_allowed(sign):
            raise ValueError(f"must be {choices}")
        return sign

    return read


def _read_ignored(value: object) -> list[str]:
    """Returns each entry both whole and split at its commas, because a heading may itself hold a comma."""
    return [name for entry in read_names(value) for name in dict.fromkeys([entry, *split_list(entry)])]


def _read_nulls(value: object) -> list[str]:
    return [read_text(each) for each in (value if isinstance(value, list) else [value])]


def _read_percent(written: str) -> str:
    return "fraction" if written.lower() == "true" else one_of(("fraction", "number"))(written)


def _read_century(value: object) -> int:
    year = read_integer(value)
    if not (year in (19, 20) or 1000 <= year <= 9900):
        raise ValueError("must be the earliest year that two digits can mean, such as 2000 or 1950")
    return year * 100 if year < 100 else year


class LoadSchema(Payload):
    mode = text("`insert` by default, `upsert` or `replace`", one_of(("insert", "upsert", "replace")))
    keys = names("For an upsert, the columns that say which row is meant. The primary key by default")
    dry_run = Lenient(
        lambda value: value == "" or read_boolean(value),
        {"type": "boolean"},
        "Checks everything, and changes nothing",
        key="dryRun",
        may_be_blank=True,
    )
    types = types_field()
    columns = Lenient(read_texts, {"type": "object"}, "Columns by heading")
    ignore = names("Headings to leave out", _read_ignored)
    sheet = text("Its name, or its number from 1")
    header = count("The header's line, from 1")
    separator = text(
        "One character, or `tab`",
        _character(lambda sign: sign not in '"\r\n\0' and not sign.isalnum(), "one sign, or tab"),
    )
    encoding = text("Such as `windows-1252`", read_encoding)
    date_order = text("`mdy` or `dmy`", one_of(("mdy", "dmy")), key="dateOrder")
    decimal = text("`.` or `,`", _character(".,".__contains__, "'.' or ','"))
    null = names("Texts that mean NULL", _read_nulls)
    percent = text("`fraction` stores 45% as 0.45, and `number` as 45", _read_percent)
    century = Lenient(_read_century, {"type": "integer"}, "The earliest year that a year of two digits can mean")
    preview = count(f"How many of the first rows the reply shows as they were read, up to {_MOST_PREVIEWED}")


_OPTIONS = LoadSchema()


@blueprint.post("/<token>/tables/<path:name>/rows")
@requires(Load.lowest_role)
@floods_with_429
@gives(200, _LOADED)
@marked(query_schema=_OPTIONS, is_idempotent=True, takes_file=True)
def load_rows(token: str, name: str) -> Response:
    """Load a CSV, xlsx, Parquet, NDJSON or JSON file, all or nothing. `replace` needs FULL."""
    pipeline, context, in_query = services().pipeline, current_request(Load, token), read_query_string()
    # Checks the caller's rights before the upload, which may take long.
    pipeline.allowed(context, _load_of(name, in_query))
    with receive_upload() as upload:
        if twice := {each.lower() for each in in_query}.intersection(map(str.lower, upload.fields)):
            raise ApiError(Problem.INVALID_FIELD, key=min(twice), reason="it stands twice")
        options = in_query | upload.fields
        load = replace(_load_of(name, options), file=upload.file, bounds=upload.bounds)
        sent = {} if context.idempotency_key is None else {**options, "table": name, "file": upload.digest()}
        return operation_reply(pipeline.renewed(replace(context, deadline=upload.deadline, sent=sent)), load)


def _load_of(table: str, sent: Mapping[str, Any]) -> Load:
    values = _OPTIONS.read(sent, services().settings)
    own = {key: values.pop(key) for key in ("mode", "keys", "dry_run", "types") if key in values}
    if "keys" in own and own.get("mode") != "upsert":
        raise ApiError(Problem.INVALID_FIELD, key="keys", reason="it needs mode=upsert")
    if values.get("header") == 0:
        raise ApiError(Problem.INVALID_FIELD, key="header", reason="lines count from 1, and a file needs a header")
    if values.get("preview", 0) > _MOST_PREVIEWED:
        raise ApiError(Problem.INVALID_FIELD, key="preview", reason=f"must be at most {_MOST_PREVIEWED}")
    return Load(table=checked_name(table), options=FileOptions(**values), **own)
