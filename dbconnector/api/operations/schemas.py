"""The schemas that load a request's body as an `Operation`."""

import pickle
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar

from marshmallow import post_load

from dbconnector.errors import ApiError, Problem
from dbconnector.model.filters import NO_FILTER
from dbconnector.model.operations import Batch, Delete, Exec, Insert, Operation, Query, Select, Step, Update, Upsert
from dbconnector.schemas.fields import (
    DEFAULT_LIMITS,
    Lenient,
    LimitsContext,
    checked_name,
    count,
    flag,
    limits,
    names,
    read_array,
    read_filter,
    read_names,
    read_object,
    read_structure,
    read_texts,
    text,
    types_field,
)
from dbconnector.schemas.formats import FORMAT_OPTIONS, FormatOptionsSchema
from dbconnector.schemas.payload import Payload
from dbconnector.schemas.relations import RelationReader, read_with
from dbconnector.settings import Limits
from dbconnector.wire.packed import PackedRows
from dbconnector.wire.reading import read_boolean, read_text

_OBJECT = {"type": "object"}
_OBJECTS = {"type": "array", "items": _OBJECT}
_NAMES = {"type": ["array", "string"], "items": {"type": "string"}}
_OUTPUT_KINDS = ("number", "varchar")
_MOST_KEPT, _LONGEST_KEPT = 1000, 2000


def _read_rows(value: object) -> list[list[Any]]:
    rows = read_array(value)
    for position, row in enumerate(rows):
        if type(row) is not list:
            try:
                rows[position] = read_array(row)
            except ValueError:
                raise ValueError(f"must be an array of rows, and row {position + 1} is no array") from None
    return rows


def _read_objects(value: object) -> list[dict[str, Any]]:
    read = read_structure(value)
    rows = [read] if isinstance(read, dict) else read_array(read)
    for position, row in enumerate(rows, 1):
        if not isinstance(row, dict) and row != []:
            raise ValueError(f"must be an array of objects, and number {position} is no object with keys")
    return [row or {} for row in rows]


def _unless_packed(read: Callable[[object], Any]) -> Callable[[object], Any]:
    return lambda value: value if isinstance(value, PackedRows) else read(value)


def _read_output(value: object) -> dict[str, str]:
    kinds = {name: kind.lower() for name, kind in read_texts(value).items()}
    if not set(kinds.values()).issubset(_OUTPUT_KINDS):
        raise ValueError('must give "number" or "varchar" for each name')
    return kinds


def _read_cursor(value: object) -> bool | str:
    try:
        return read_boolean(value)
    except ValueError:
        return read_text(value)


_filter = partial(Lenient, read_filter, {**_OBJECTS, "type": ["array", "object"]}, "Conditions, folded from the left")
# Declared as `columns`, because every marshmallow schema has `fields` of its own.
_fields = partial(Lenient, read_names, _NAMES, key="fields", attribute="fields")


class OperationSchema(Payload):
    operation: ClassVar[type[Operation]]
    # The keys that may not be empty, each with its error.
    needs: ClassVar[Mapping[str, Problem]] = {}
    token = text("The connToken", missing=Problem.MISSING_CONN_TOKEN)
    types = types_field()

    @post_load
    def _make_operation(self, values: dict[str, Any], **_: Any) -> Operation:
        del values["token"]
        # A door has taken out the options of the format that was asked for.
        if stray := next((key for key in FORMAT_OPTIONS.fields if key in values), None):
            raise ApiError(Problem.INVALID_FIELD, key=stray, reason="it is an option of another format")
        self.check(values)
        if "filter" in values or "related" in values:
            reader = RelationReader()
            values["filter"] = reader.filter(values.get("filter", ()))
            if "related" in values:
                values["related"] = reader.relations(values["related"])
        return self.operation(**values)

    def check(self, values: dict[str, Any]) -> None:
        for key, problem in self.needs.items():
            if not values.get(key):
                raise ApiError(problem)


class TableSchema(OperationSchema):
    table = text("A table, view or synonym", checked_name, missing=Problem.MISSING_TABLE)


class SelectSchema(TableSchema, FormatOptionsSchema):
    operation = Select
    columns = _fields("The columns. All by default")
    filter = _filter()
    sort = Lenient(read_names, _NAMES, "Columns, each with ASC or DESC at will")
    limit = count("Needs `sort` or `cursor`, with which it is 100 by default")
    page = count("From 0")
    count = flag("Adds `total`")
    cursor = Lenient(_read_cursor, {"type": ["boolean", "string"]}, "True, and then the last page's `next`")
    distinct = flag("Distinct rows")
    group_by = names("Columns to group by", key="groupBy")
    aggregate = Lenient(read_texts, _OBJECT, 'Results by name, such as {"n": "count(*)"}')
    related = Lenient(read_with, {"type": ["object", "string"]}, "Related rows, to add to each row by key", key="with")

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self._unfiltered: dict[bytes, tuple[Limits, Select]] = {}

    def read(self, body: Mapping[str, Any], limits: Limits = DEFAULT_LIMITS) -> Any:
        """Loads the body. Most bodies differ from an earlier one in their filter alone, so the rest is loaded once."""
        rest = {**body, "filter": None}
        key = pickle.dumps(rest)
        within, known = self._unfiltered.get(key, (None, None))
        if known and within is limits:
            # The whole load below words the error of a bad filter.
            with LimitsContext(limits), suppress(ValueError):
                keys: dict[str, Any] = {"filter": RelationReader().filter(read_filter(body.get("filter")))}
                return Select(**vars(known) | keys)
        operation = super().read(body, limits)
        # Under another spelling of its key, the filter is a part of the rest.
        if len(key) <= _LONGEST_KEPT and all(name == "filter" for name in body if name.lower() == "filter"):
            if len(self._unfiltered) >= _MOST_KEPT:
                self._unfiltered.clear()
            self._unfiltered[key] = limits, replace(operation, filter=NO_FILTER)
        return operation

    def check(self, values: dict[str, Any]) -> None:
        if values.get("related") and any(values.get(key) for key in ("distinct", "group_by", "aggregate")):
            raise ApiError(
                Problem.INVALID_FIELD, key="with", reason="it does not go with groupBy, aggregate or distinct"
            )
        if values.get("cursor"):
            if values.get("page") or values.get("limit") == 0:
                raise ApiError(Problem.INVALID_CURSOR, reason="it takes no page, and a limit above 0")
        elif not values.get("sort") and values.get("page"):
            raise ApiError(Problem.PAGE_WITHOUT_SORT)
        elif not values.get("sort") and "limit" in values:
            raise ApiError(Problem.PAGED_WITHOUT_SORT)


class WriteSchema(TableSchema):
    returning = names("Columns of the written rows, to come back as `rows`")


class InsertSchema(WriteSchema):
    operation = Insert
    needs: ClassVar = {"fields": Problem.INSERT_WITHOUT_FIELDS, "values": Problem.INSERT_WITHOUT_VALUES}
    columns = _fields("The columns")
    values = Lenient(
        _unless_packed(_read_rows),
        {"type": "array", "items": {"type": "array", "items": {}}},
        "Rows, in the order of `fields`",
    )
    rows = Lenient(_unless_packed(_read_objects), _OBJECTS, "Rows as objects, in place of `fields` and `values`")

    def check(self, values: dict[str, Any]) -> None:
        if not values.get("rows"):
            super().check(values)
        elif values.get("fields") or values.get("values"):
            raise ApiError(Problem.INVALID_FIELD, key="rows", reason="it stands in place of fields and values")


class UpsertSchema(InsertSchema):
    operation = Upsert
    keys = names("The columns that say which row is meant. The primary key by default")


class FilteredWriteSchema(WriteSchema):
    min_affected = count("Fewer rows than this is a 409, and nothing changes", key="minAffected")
    max_affected = count("More rows than this is an error, and nothing changes", key="maxAffected")

    def check(self, values: dict[str, Any]) -> None:
        super().check(values)
        if "max_affected" in values and values.get("min_affected", 0) > values["max_affected"]:
            raise ApiError(Problem.INVALID_FIELD, key="minAffected", reason="it is above maxAffected")


class UpdateSchema(FilteredWriteSchema):
    operation = Update
    needs: ClassVar = {"filter": Problem.UPDATE_WITHOUT_FILTER, "values": Problem.UPDATE_WITHOUT_VALUES}
    filter = _filter(missing=Problem.UPDATE_WITHOUT_FILTER)
    values = Lenient(read_object, _OBJECT, 'New values by column. {"$add": 1} adds to a number')


class DeleteSchema(FilteredWriteSchema):
    operation = Delete
    needs: ClassVar = {"filter": Problem.DELETE_WITHOUT_FILTER}
    filter = _filter(missing=Problem.DELETE_WITHOUT_FILTER)


class QuerySchema(OperationSchema, FormatOptionsSchema):
    operation = Query
    statement = text("SQL, with {name} for each argument", missing=Problem.MISSING_STATEMENT)
    args = Lenient(read_object, _OBJECT, "Arguments by name")


class ExecSchema(OperationSchema):
    operation = Exec
    procname = text("The procedure", checked_name, missing=Problem.MISSING_PROCNAME)
    params = Lenient(read_object, _OBJECT, "Values by parameter")
    output = Lenient(_read_output, _OBJECT, 'Output parameters, each "number" or "varchar"')
    status = flag("Adds `returnValue` and `messages`")


SCHEMAS: dict[str, OperationSchema] = {
    schema.operation.verb: schema()
    for schema in (SelectSchema, InsertSchema, UpsertSchema, UpdateSchema, DeleteSchema, QuerySchema, ExecSchema)
}


def _read_steps(value: object) -> list[Step]:
    # One more than the limit is enough for the batch to be refused.
    entries = _read_objects(value)[: limits().max_operations + 1]
    return [_read_step(position, entry) for position, entry in enumerate(entries)]


def _read_step(position: int, entry: dict[str, Any]) -> Step:
    """Returns a batch's step. Its keys are loaded later, once each `$ref` in them has a value."""
    verbs = [value for key, value in entry.items() if key.lower() == "op"]
    schema = SCHEMAS.get(verbs[0].lower()) if len(verbs) == 1 and isinstance(verbs[0], str) else None
    if schema is None:
        raise ValueError(f"has no known 'op' in operation {position}. They are: {', '.join(SCHEMAS)}")
    keys = {key: value for key, value in entry.items() if key.lower() != "op"}
    if any(key.lower() == "token" for key in keys):
        raise ValueError(f"has a 'token' in operation {position}. A batch runs on one connection")
    within = limits()
    return Step(kind=schema.operation, keys=keys, read=lambda resolved: schema.read({**resolved, "token": "-"}, within))


# A step's keys have no types, because a {"$ref": …} may stand for any value.
_STEP_KEYS = [field.data_key or name for schema in SCHEMAS.values() for name, field in schema.fields.items()]
_STEP = {
    "type": "object",
    "properties": {"op": {"type": "string", "enum": list(SCHEMAS)}}
    | {key: {} for key in _STEP_KEYS if key not in ("token", *FORMAT_OPTIONS.fields)},
    "required": ["op"],
    "additionalProperties": False,
}


class BatchSchema(OperationSchema):
    operation = Batch
    needs: ClassVar = {"operations": Problem.MISSING_OPERATIONS}
    operations = Lenient(
        _read_steps,
        {"type": "array", "items": _STEP},
        "Each has `op` and that route's keys",
        missing=Problem.MISSING_OPERATIONS,
    )
