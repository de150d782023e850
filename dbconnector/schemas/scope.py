"""The body that narrows a grant. Nothing in it is ignored, because ignoring a part could widen the grant."""

from collections.abc import Mapping
from typing import Any, cast

from marshmallow import post_load

from dbconnector.execution.limits import check_relations
from dbconnector.model.names import split_list
from dbconnector.schemas.fields import Lenient, limits, names, read_filter, read_listed_names, read_object
from dbconnector.schemas.payload import Payload
from dbconnector.schemas.relations import Entries, RelationReader
from dbconnector.store.records import read_statement_name
from dbconnector.store.scope import VERBS, Scope
from dbconnector.wire.filters import claims_named_in


def _read_allow(value: object) -> list[str]:
    verbs = [verb.lower() for entry in read_listed_names(value) if entry for verb in split_list(entry)]
    if not set(verbs).issubset(VERBS):
        raise ValueError(f"may hold only: {', '.join(VERBS)}")
    return verbs


def _read_fields(value: object) -> list[str]:
    if not (fields := read_listed_names(value)) or not all(fields):
        raise ValueError("must name a column. Leave it out to grant them all")
    return fields


def _read_hidden(value: object) -> list[str]:
    if not all(hidden := read_listed_names(value)):
        raise ValueError("must name columns")
    return hidden


def _read_row_filter(value: object) -> Entries:
    entries = read_filter(value)
    # Raises for a malformed claim now. Once stored, it would block every request to the table.
    claims_named_in(entries)
    filter = RelationReader().filter(entries)
    check_relations(limits(), filter)
    return cast(Entries, filter.written)


class _TableSchema(Payload):
    allow = Lenient(_read_allow, {}, "", may_be_blank=True)
    columns = Lenient(_read_fields, {}, "", key="fields", attribute="fields", may_be_blank=True)
    hide = Lenient(_read_hidden, {}, "", may_be_blank=True)
    filter = Lenient(_read_row_filter, {}, "")


_TABLE = _TableSchema()


def _read_tables(value: object) -> dict[str, Any]:
    return {name: _TABLE.load(read_object(entry)) for name, entry in read_object(value or {}).items()}


def _read_procedures(value: object) -> list[str]:
    return [name for entry in read_listed_names(value or []) for name in split_list(entry)]


def _read_statements(value: object) -> list[str]:
    return [read_statement_name(name.strip()) for entry in read_listed_names(value or []) for name in entry.split(",")]


class ScopeSchema(Payload):
    tables = Lenient(
        _read_tables,
        {"type": "object"},
        "For each table, and for `*`: `allow`, `fields`, `hide` and `filter`",
        may_be_blank=True,
    )
    procedures = names("The procedures that may be run", _read_procedures, may_be_blank=True)
    statements = names("The saved statements that may be run", _read_statements, may_be_blank=True)

    @post_load(pass_original=True)
    def _make_scope(self, values: dict[str, Any], body: Mapping[str, Any], **_: Any) -> Scope | None:
        """Returns None, a full grant, only for an empty body. Any key narrows the grant, even to nothing."""
        return Scope.of(values) if body else None
