"""Refuses an operation that exceeds the limits on its size."""

from collections.abc import Mapping, Sequence
from typing import Any

from dbconnector.model.filters import NO_FILTER, Filter, Group, Like
from dbconnector.model.operations import Operation, Relation
from dbconnector.settings import Limits

_NAME_LISTS = ("fields", "sort", "group_by", "keys", "returning", "ignore", "null")
_NAME_PAIRS = ("aggregate", "output", "columns", "on", "through_on")


def check_limits(limits: Limits, operation: Operation) -> None:
    """Checks each of the operation's fields that has a limit. Fields of one name have the same one in every kind."""
    keys = vars(operation)
    if "filter" in keys or "related" in keys:
        check_relations(limits, keys.get("filter", NO_FILTER), keys.get("related", ()))
    _check_names(limits, keys | vars(keys["options"]) if "options" in keys else keys)
    if "args" in keys or "arguments" in keys:
        for name, value in keys["args" if "args" in keys else "arguments"].items():
            if type(value) is list:
                what = "A list in args" if "args" in keys else f"The list '{name}'"
                limits.enforce("max_list_values", len(value), what)
    if "statement" in keys:
        limits.enforce("max_statement_bytes", len(keys["statement"].encode()), "The statement")
    if "operations" in keys:
        limits.enforce("max_operations", len(keys["operations"]), "The number of operations")


def check_relations(limits: Limits, filter: Filter, related: Sequence[Relation] = ()) -> None:
    """Checks a filter and related rows, in which each `with` and each $has counts as a relation."""
    depths: list[int] = []
    _check_level(limits, filter, related, 1, depths)
    if depths:
        limits.enforce("max_relations", len(depths), "The number of relations")
        limits.enforce("max_relation_depth", max(depths), "The depth of relations")


def _check_level(limits: Limits, filter: Filter, related: Sequence[Relation], depth: int, depths: list[int]) -> int:
    """Adds each relation's depth to `depths`. Returns the number of conditions, with those inside each $has."""
    size = 0
    for test in filter.tests():
        if type(test) is Group:
            depths.append(depth)
            _check_names(limits, test.join._asdict() if test.join else {})
            size += _check_level(limits, test.filters[0], (), depth + 1, depths)
            continue
        size += 1
        if type(test) is not Like and type(value := test[-1]) is list:
            limits.enforce("max_list_values", len(value), "A list in the filter")
    limits.enforce("max_conditions", size, "The number of conditions in the filter")
    for relation in related:
        depths.append(depth)
        _check_names(limits, vars(relation) | relation.join._asdict())
        _check_level(limits, relation.filter, relation.related, depth + 1, depths)
    return size


def _check_names(limits: Limits, keys: Mapping[str, Any]) -> None:
    for key, value in keys.items():
        if value and key in _NAME_LISTS:
            limits.enforce("max_list_values", len(value), "A list of names")
        elif value and key in _NAME_PAIRS:
            limits.enforce("max_conditions", len(value), "The number of keys")
