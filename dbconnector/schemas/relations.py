"""Reads `filter` and `with`. A filter's `$has` and an entry of `with` describe a related table with the same keys."""

import re
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

from marshmallow import post_load

from dbconnector.errors import ApiError, Problem
from dbconnector.model.filters import Filter
from dbconnector.model.names import split_list
from dbconnector.model.operations import Relation
from dbconnector.schemas.fields import (
    Lenient,
    checked_name,
    count,
    flag,
    limits,
    names,
    read_filter,
    read_names,
    read_object,
    read_texts,
    text,
)
from dbconnector.schemas.payload import Payload
from dbconnector.wire.filters import FilterParser, join_of
from dbconnector.wire.references import DataObject

_HAS = re.compile(r"[!^]{0,2}\$has", re.IGNORECASE)
_GROUP = re.compile(r"[!^]{0,2}\$(and|or)", re.IGNORECASE)
Entries = Sequence[Mapping[str, Any]]
_LINK_KEYS = ("table", "on", "through", "throughOn")
# The keys that a count cannot have: each as it is loaded, and as the caller spells it.
_ROW_KEYS = {"fields": "fields", "sort": "sort", "limit": "limit", "related": "with", "one": "one"}


def read_with(value: object) -> dict[str, Any]:
    """Returns the entries of `with` by name. In a plain list of names, each gets an empty entry."""
    if isinstance(value, dict) or (isinstance(value, str) and value.lstrip().startswith("{")):
        return read_object(value)
    return {name: {} for entry in read_names(value) for name in split_list(entry)}


def _read_pairs(value: object) -> dict[str, str]:
    try:
        return read_texts(value)
    except ValueError:
        raise ValueError('must pair this table\'s columns with that one\'s, as {"OwnerID": "ID"} does') from None


class _HasSchema(Payload):
    table = text("", checked_name)
    on = Lenient(_read_pairs, {}, "")
    through = text("", checked_name)
    through_on = Lenient(_read_pairs, {}, "", key="throughOn", attribute="throughOn")
    filter = Lenient(read_filter, {}, "")

    @post_load
    def _check(self, values: dict[str, Any], **_: Any) -> dict[str, Any]:
        values = {key: value for key, value in values.items() if value != {}}
        if "throughOn" in values and "through" not in values:
            raise ApiError(Problem.INVALID_FIELD, key="throughOn", reason="it needs 'through'")
        return values


class _RelationSchema(_HasSchema):
    columns = names("", key="fields", attribute="fields")
    sort = names("")
    limit = count("")
    related = Lenient(read_with, {}, "", key="with")
    one = flag("")
    count = flag("")


_HAS_SCHEMA, _RELATION_SCHEMA = _HasSchema(), _RelationSchema()


class RelationReader:
    """Reads one request's filters and relations.

    Running an operation checks all its limits. Two are checked here too, so that a huge body is not read to its end.
    """

    def __init__(self) -> None:
        self._relation_count = 0

    def relations(self, sent: Mapping[str, Any]) -> list[Relation]:
        return [self._relation(name, entry) for name, entry in sent.items()]

    def filter(self, entries: Entries) -> Filter:
        return self._parsed(self._normalized(entries))

    def _parsed(self, entries: Entries) -> Filter:
        check_count = partial(limits().enforce, "max_conditions", what="The number of conditions in the filter")
        return FilterParser(check_count=check_count).parse(entries)

    def _normalized(self, entries: Entries) -> Entries:
        """Returns the entries with the keys of each `$has` checked, and spelt as the parser expects them."""
        return [
            entry
            if isinstance(entry, DataObject)
            else {key: self._normalized_value(key, value) if "$" in key else value for key, value in entry.items()}
            for entry in entries
        ]

    def _normalized_value(self, key: str, value: Any) -> Any:
        if isinstance(value, DataObject):
            return value
        if _HAS.fullmatch(key) and isinstance(value, dict):
            values = self._load(_HAS_SCHEMA, "$has", value)
            if "table" not in values:
                raise ApiError(Problem.INVALID_FILTER, reason="$has needs a 'table'")
            return values
        if _GROUP.fullmatch(key) and isinstance(value, dict):
            return self._normalized([value])[0]
        if _GROUP.fullmatch(key) and isinstance(value, list):
            return [self._normalized([each])[0] if isinstance(each, dict) else each for each in value]
        return value

    def _relation(self, name: str, entry: object) -> Relation:
        values = self._load(_RELATION_SCHEMA, name, {} if entry in (None, "", True, "true") else entry)
        row_keys = [spelt for key, spelt in _ROW_KEYS.items() if values.get(key, False) is not False]
        if values.get("count") and row_keys:
            raise ApiError(Problem.INVALID_RELATION, reason=f"'{name}' is a count, and so takes no '{row_keys[0]}'")
        join = join_of({"table": name} | {key: values.pop(key) for key in _LINK_KEYS if key in values})
        filter, related = self._parsed(values.pop("filter", ())), self.relations(values.pop("related", {}))
        return Relation(name=name, join=join, filter=filter, related=related, **values)

    def _load(self, schema: Payload, name: str, entry: object) -> dict[str, Any]:
        self._relation_count += 1
        limits().enforce("max_relations", self._relation_count, "The number of relations")
        try:
            values: dict[str, Any] = schema.load(read_object(entry))
        except ValueError as error:
            raise ApiError(Problem.INVALID_RELATION, reason=f"'{name[:200]}' {error}") from None
        except ApiError as error:
            raise error.within(f"In '{name[:200]}'") from None
        return values | ({"filter": self._normalized(values["filter"])} if "filter" in values else {})
