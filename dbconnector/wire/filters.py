"""Parses a filter as requests and grants write it, such as [{"Age:gte": 18}, {"^Name": "A%"}]."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any

from dbconnector.errors import ApiError, Problem
from dbconnector.model.filters import (
    DEEPEST_GROUP,
    Between,
    Claim,
    ColumnTest,
    Compare,
    Equal,
    Filter,
    Group,
    InBox,
    Invalid,
    Join,
    Like,
    Search,
    Term,
)
from dbconnector.wire.references import DataObject, DataText

_SIGNS = {"gt": ">", "gte": ">=", "lt": "<", "lte": "<="}
_SEARCHES = ("contains", "startswith", "endswith")
_OPERATORS = "eq, gt, gte, lt, lte, between, contains, startsWith, endsWith, bbox"
_PREFIXES = ("", "!", "^", "^!", "!^")


class FilterParser:
    """Parses filters. `check_count` may end the work early, by raising at a number of conditions."""

    def __init__(self, *, has_claims: bool = False, check_count: Callable[[int], None] = lambda _count: None) -> None:
        self._has_claims = has_claims
        self._check_count = check_count
        self._count = 0

    def parse(self, entries: Sequence[Mapping[str, Any]], depth: int = 0) -> Filter:
        terms = [
            # The keys of a row that a $ref stands for are columns, whatever they look like.
            Term(Equal(key, True, value)) if isinstance(entry, DataObject) else self._term(key, value, depth)
            for entry in entries
            for key, value in entry.items()
        ]
        return Filter(tuple(terms), entries)

    def _term(self, key: str, value: Any, depth: int) -> Term:
        readings, term = self._readings(key, value, depth), None
        for prefix, test in reversed(readings):
            test = test._replace(value=value) if type(test) is Invalid else test
            term = Term(test, "!" in prefix, "^" in prefix, term)
        assert term
        self._count += type(readings[-1][1]) is not Group
        self._check_count(self._count)
        return term

    def _readings(self, key: str, value: Any, depth: int) -> list[tuple[str, ColumnTest | Group]]:
        """Returns each prefix and test that the key can mean, with the most literal meaning first."""
        splits = [("", key)]
        if key[:1] in _PREFIXES:
            splits = [(prefix, key[len(prefix) :]) for prefix in _PREFIXES if key.startswith(prefix)]
        operand = _with_claims(value) if self._has_claims else value
        is_pattern = isinstance(value, str) and not isinstance(value, DataText) and "%" in (value[:1], value[-1:])
        readings: list[tuple[str, ColumnTest | Group]] = [
            (prefix, Like(name, value.split("%")) if is_pattern else Equal(name, True, operand))
            for prefix, name in splits
        ]
        for prefix, name in splits if ":" in key else ():
            column, _, operator = name.rpartition(":")
            if column:
                readings.append((prefix, _with_operator(column, operator, operand)))
        prefix, name = splits[-1]
        if name[:1] == "$":
            readings.append((prefix, self._group(name, value, depth + 1)))
        return readings

    def _group(self, name: str, value: Any, depth: int) -> Group | Invalid:
        if name.lower() == "$has":
            if not (isinstance(value, dict) and "table" in value) or isinstance(value, DataObject):
                return Invalid(None, '$has takes an object, such as {"table": "permits"}')
            return Group((self.parse(value.get("filter", ())),), join_of(value))
        if name.lower() not in ("$and", "$or"):
            reason = f"unknown operator '{name}'. The groups are $and and $or, and $has looks at related rows"
            return Invalid(None, reason)
        if depth > DEEPEST_GROUP:
            return Invalid(None, f"groups go {DEEPEST_GROUP} deep at most")
        entries = [type(value)({key: each}) for key, each in value.items()] if isinstance(value, dict) else value
        if not (isinstance(entries, list) and entries and all(isinstance(each, dict) and each for each in entries)):
            return Invalid(None, f"{name} takes an array of conditions, and is never empty")
        # In an $or, the keys of one object belong together, as they do everywhere else.
        parts = [entries] if name.lower() == "$and" else [[entry] for entry in entries]
        return Group(tuple(self.parse(part, depth) for part in parts))


def join_of(keys: Mapping[str, Any]) -> Join:
    """Returns the join that the keys of a $has or of a `with` entry describe."""
    on, through_on = (tuple(keys.get(key, {}).items()) for key in ("on", "throughOn"))
    return Join(keys["table"], on, keys.get("through"), through_on)


def claims_named_in(document: object) -> list[str]:
    """Returns the name in each {"$claim": name} anywhere in a document."""
    # A malformed claim is refused by the parser. Here such a key can also be a column's name.
    with suppress(ApiError):
        if name := _claim_named_by(document):
            return [name]
    members = document.values() if isinstance(document, dict) else document if isinstance(document, list) else ()
    return [name for each in members for name in claims_named_in(each)]


def _with_operator(column: str, operator: str, value: Any) -> ColumnTest:
    name = operator.lower()
    if name == "eq":
        return Equal(column, False, value)
    if name in _SIGNS:
        return Compare(column, _SIGNS[name], value)
    if name == "between":
        return Between(column, value)
    if name == "bbox":
        return InBox(column, value)
    if name in _SEARCHES:
        return Search(column, operator, value)
    return Invalid(column, f"unknown operator '{operator}'. The operators are: {_OPERATORS}")


def _with_claims(value: Any) -> Any:
    if isinstance(value, list):
        return [_with_claims(each) if isinstance(each, dict) else each for each in value]
    name = _claim_named_by(value)
    return Claim(name) if name else value


def _claim_named_by(value: object) -> str | None:
    if not (isinstance(value, dict) and any(key.lower().startswith("$claim") for key in value)):
        return None
    (key, name), *others = value.items()
    if others or key.lower() != "$claim" or not (isinstance(name, str) and name):
        raise ApiError(Problem.INVALID_FILTER, reason='a claim is written as {"$claim": "ward"}')
    return name
