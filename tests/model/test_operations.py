from dataclasses import dataclass

import pytest

from dbconnector.api.operations.schemas import SCHEMAS
from dbconnector.model.operations import Operation


def shape(**keys):
    return SCHEMAS["select"].read({"token": "-", "table": "t", **keys}).shape


def test_selects_that_differ_in_their_filter_and_page_alone_have_one_shape():
    assert shape(filter={"a": 1}, sort="a", page=1) == shape(filter={"b": "x%"}, sort="a", page=2)
    assert shape(cursor=True) == shape(cursor="next")


def test_any_other_difference_gives_another_shape():
    others = [{"fields": "a"}, {"sort": "a"}, {"sort": "a", "limit": 5}, {"with": "u"}, {}, {"cursor": True}]
    others += [{"with": {"u": {"on": {"a": "b"}}}}, {"table": "u"}, {"distinct": True}, {"groupBy": "a"}]
    others += [{"with": {"u": {"filter": {"a": each}}}} for each in (1, True, "1", 2, None, [1], "1%")]
    shapes = [shape(**each) for each in others]
    assert len(set(shapes)) == len(shapes)


def test_a_long_select_has_no_shape_to_keep():
    assert shape(**{"with": {"u": {"filter": {"a": list(range(5000))}}}}) is None


def test_an_operation_that_does_not_say_what_it_needs_cannot_be_made():
    @dataclass(frozen=True)
    class Forgetful(Operation):
        verb = "forget"

    with pytest.raises(TypeError, match=r"verbs.*writes"):
        Forgetful()
