"""The body that narrows a grant. Nothing in it is ignored, as whatever was ignored would widen the grant."""

from collections.abc import Mapping
from typing import Any

from dbconnector.access.scope import VERBS, Scope
from dbconnector.api.fields import Lenient, Payload, read_names, read_object
from dbconnector.api.operation_schemas import read_filter
from dbconnector.builder.names import split_list


def _read_allow(value: object) -> list[str]:
    verbs = [verb.lower() for entry in read_names(value) if entry for verb in split_list(entry)]
    if not set(verbs).issubset(VERBS):
        raise ValueError(f"may hold only: {', '.join(VERBS)}")
    return verbs


def _read_fields(value: object) -> list[str]:
    if not (fields := read_names(value)) or not all(fields):
        raise ValueError("must name a column. Leave it out to grant them all")
    return fields


class _TableSchema(Payload):
    allow = Lenient(_read_allow, {}, "", may_be_blank=True)
    columns = Lenient(_read_fields, {}, "", key="fields", may_be_blank=True)
    filter = Lenient(read_filter, {}, "")


_TABLE = _TableSchema()


def _read_tables(value: object) -> dict[str, Any]:
    entries = {name: _TABLE.read(read_object(entry)) for name, entry in read_object(value or {}).items()}
    return {
        name: {"fields" if key == "columns" else key: each for key, each in entry.items()}
        for name, entry in entries.items()
    }


class ScopeSchema(Payload):
    tables = Lenient(
        _read_tables, {"type": "object"}, "For each table: `allow`, `fields` and `filter`", may_be_blank=True
    )
    procedures = Lenient(
        lambda value: [name for entry in read_names(value or []) for name in split_list(entry)],
        {"type": "array", "items": {"type": "string"}},
        "The procedures that may be run",
        may_be_blank=True,
    )

    def read(self, body: Mapping[str, Any]) -> Scope | None:
        """A body with any key narrows, if only to nothing."""
        return Scope.of(super().read(body)) if body else None
