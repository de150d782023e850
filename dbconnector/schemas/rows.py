"""The query strings of the routes for one row."""

from collections.abc import Mapping
from typing import Any

from marshmallow import post_load

from dbconnector.errors import Problem
from dbconnector.schemas.fields import Lenient, names, types_field
from dbconnector.schemas.payload import Payload
from dbconnector.schemas.relations import RelationReader, read_with


def _read_key(value: object) -> str | Mapping[str, str]:
    if isinstance(value, str) or (isinstance(value, dict) and all(isinstance(each, str) for each in value.values())):
        return value
    raise ValueError("must be one value, or one for each column as key[column]=value")


class KeySchema(Payload):
    key = Lenient(
        _read_key,
        {"type": "string"},
        "The row's primary key. For one of several columns, send key[column]=value for each",
        missing=Problem.MISSING_KEY,
        may_be_blank=True,
    )


class RowSchema(KeySchema):
    columns = names("The columns. All by default", key="fields", attribute="fields")
    related = Lenient(read_with, {"type": ["object", "string"]}, "Related rows, to add by key", key="with")
    types = types_field()

    @post_load
    def _read_relations(self, values: dict[str, Any], **_: Any) -> dict[str, Any]:
        return values | {"related": RelationReader().relations(values["related"])} if "related" in values else values


KEY, ROW = KeySchema(), RowSchema()
