from dataclasses import replace
from decimal import Decimal

import pytest
from sqlglot import exp

from dbconnector.builder.selects import SelectPlan, SelectStatements
from dbconnector.model.columns import Column, Kind
from dbconnector.model.operations import Select
from dbconnector.model.tables import JsonInput, Table
from dbconnector.wire.filters import FilterParser
from tests.engines.mssql.tsql import AGE, DIALECT, NAME, PEOPLE, checked, parsed, table_of

FROM = "FROM [dbo].[people]"


def plan(table=PEOPLE, filter=(), **keys):
    planned = SelectPlan(DIALECT, table, Select(table="t", **keys), linker=None)
    return SelectStatements(planned, FilterParser().parse(filter), linker=None)


def select(table=PEOPLE, offset=0, **keys):
    return checked(plan(table, **keys).rows(offset))


def where(entries, table=PEOPLE):
    sql, parameters = select(table, filter=entries)
    return sql.partition(" WHERE ")[2], parameters


@pytest.mark.parametrize(
    ("keys", "sql"),
    [
        ({}, f"SELECT * {FROM}"),
        ({"fields": ["name, AGE"]}, f"SELECT [Name], [Age] {FROM}"),
        ({"sort": ["Name"]}, f"SELECT TOP (100) * {FROM} ORDER BY [Name], [ID]"),
        ({"sort": ["Age desc"], "limit": 5}, f"SELECT TOP (5) * {FROM} ORDER BY [Age] DESC, [ID] DESC"),
        (
            {"sort": ["Name"], "limit": 5, "offset": 10},
            f"SELECT * {FROM} ORDER BY [Name], [ID] OFFSET 10 ROWS FETCH NEXT 5 ROWS ONLY",
        ),
    ],
)
def test_fields_sort_and_paging(keys, sql):
    assert select(**keys) == (sql, [])


def test_a_limit_of_0_is_no_fetch_next_0():
    assert select(sort=["ID"], limit=0, offset=10)[0] == f"SELECT TOP (0) * {FROM} ORDER BY [ID]"


def test_no_column_is_sorted_by_twice():
    assert select(sort=["ID DESC", "id", "Name", "[name]"])[0].endswith(" ORDER BY [ID] DESC, [Name]")


def test_without_a_key_every_column_breaks_ties_in_a_form_that_can_be_sorted():
    heap = Table(("t",), (AGE, Column("Notes", Kind.TEXT, "ntext", "ntext")))
    assert select(heap, sort=["Age"])[0].endswith(" ORDER BY [Age], CAST([Notes] AS nvarchar(max))")


def test_awkward_names_are_quoted():
    table = Table(("my db", "", "a]b"), tuple(replace(AGE, name=name) for name in ("order", "x]y", "a.b")))
    assert select(table, fields=["order", "x]y", "a.b"])[0] == 'SELECT [order], "x]y", [a.b] FROM [my db].."a]b"'


def test_types_that_a_driver_cannot_fetch_are_read_as_text():
    table = table_of(Column("V", Kind.OPAQUE, "sql_variant"), Column("G", Kind.OPAQUE, "geography"))
    srid = "CASE [G].STSrid WHEN 4326 THEN N'' ELSE N'SRID=' + CAST([G].STSrid AS nvarchar(10)) + N';' END"
    shape = f"({srid} + [G].AsTextZM())"
    assert select(table)[0] == f"SELECT [ID], CAST([V] AS nvarchar(max)) AS dbc_1, {shape} AS dbc_2 FROM [dbo].[t]"


@pytest.mark.parametrize(
    ("entry", "sql", "parameters"),
    [
        ({"Name": "O'Neil"}, "[Name] = ?", ["O'Neil"]),
        ({"!Age": "21"}, "[Age] <> ?", [21]),
        ({"Name": None}, "[Name] IS NULL", []),
        ({"!Name": None}, "[Name] IS NOT NULL", []),
        ({"Age": [1, 2, None]}, "([Age] IN (?, ?) OR [Age] IS NULL)", [1, 2]),
        ({"!Age": [1, 2, None]}, "([Age] NOT IN (?, ?) AND [Age] IS NOT NULL)", [1, 2]),
        ({"Age": []}, "1 = 0", []),
        ({"Active": "false"}, "[Active] = ?", [0]),
        ({"Code": "abc"}, "[Code] = CAST(? AS varchar(8000))", ["abc"]),
        ({"Code": "é"}, "[Code] = ?", ["é"]),
        ({"Price": Decimal("0.087")}, "[Price] = CAST(? AS decimal(3, 3))", ["0.087"]),
        ({"Name": "%a_[b%"}, "[Name] LIKE ?", ["%a[_][[]b%"]),
        ({"!Name": "a%"}, "NOT ([Name] LIKE ?)", ["a%"]),
        ({"Code": "a%"}, "LOWER([Code]) LIKE LOWER(CAST(? AS varchar(8000)))", ["a%"]),
        ({"Name:contains": "5%"}, "[Name] LIKE ?", ["%5[%]%"]),
        ({"Age:between": [18, 65]}, "([Age] >= ? AND [Age] <= ?)", [18, 65]),
        ({"$or": [{"Age:lt": 1}, {"Name": "x"}]}, "([Age] < ? OR [Name] = ?)", [1, "x"]),
    ],
)
def test_conditions(entry, sql, parameters):
    assert where([entry]) == (sql, parameters)


def test_conditions_fold_from_the_left():
    assert where([{"ID": 1}, {"^Age": 2}, {"Name": "c"}]) == ("(([ID] = ? OR [Age] = ?) AND [Name] = ?)", [1, 2, "c"])


def test_a_datetime_is_rounded_to_its_columns_ticks():
    sql, parameters = where([{"Seen": "2021-08-10T19:30:20.003Z"}])
    assert sql == "[Seen] = CAST(CAST(? AS datetime2) AS datetime)"
    assert "19:30:20.003" in parameters[0]


def test_a_long_list_travels_as_one_json_parameter():
    sql, parameters = where([{"Age": list(range(10_000))}])
    assert sql == "[Age] IN (SELECT c0 FROM OPENJSON(CAST(? AS nvarchar(max))) WITH (c0 bigint '$[0]'))"
    assert parameters[0].startswith("[[0],[1],")


def test_without_openjson_a_long_list_stays_under_2100_parameters():
    sql, parameters = where([{"Age": list(range(2200))}], replace(PEOPLE, json_input=JsonInput.NONE))
    assert len(parameters) < 2100
    assert sql.endswith(", 2198, 2199)")


def test_a_long_alternation_nests_case_no_deeper_than_the_ten_levels_allowed():
    entries = [{"^Age" if number % 2 else "Age": number} for number in range(200)]
    (tree,) = parsed(select(filter=entries)[0])

    def depth(node):
        return 0 if node is None else 1 + depth(node.find_ancestor(exp.Case))

    assert 0 < max(map(depth, tree.find_all(exp.Case))) <= 10


@pytest.mark.parametrize(
    ("sort", "after", "sql", "parameters"),
    [
        ("ID", [7], "[ID] > ? ORDER BY [ID]", [7]),
        ("Age", [30, 7], "(([Age] > ? OR [ID] > ?) AND [Age] >= ?) ORDER BY [Age], [ID]", [30, 7, 30]),
        ("Age", [None, 7], "([Age] IS NOT NULL OR [ID] > ?) ORDER BY [Age], [ID]", [7]),
    ],
)
def test_a_keyset_page_seeks_past_the_last_row(sort, after, sql, parameters):
    text, bound = checked(plan(fields=["Name"], sort=[sort], limit=10, cursor=True).rows_and_next(0, after))
    assert text.startswith("SELECT TOP (11) [Name], ")
    assert (text.partition(" WHERE ")[2], bound) == (sql, parameters)


def test_a_keyset_page_selects_no_name_twice_which_would_make_order_by_ambiguous():
    (tree,) = parsed(plan(table_of(NAME), sort=["Name"], cursor=True).rows_and_next(0, ()).sql)
    assert len(set(tree.named_selects)) == len(tree.named_selects), tree.sql("tsql")


def test_aggregates_neither_overflow_nor_drop_a_fraction():
    aggregate = {"n": "count(*)", "total": "sum(Age)", "mean": "avg(Age)", "top": "max(Price)"}
    assert select(group_by=["Name"], aggregate=aggregate, sort=["n DESC"])[0] == (
        "SELECT TOP (100) [Name], COUNT_BIG(*) AS dbc_1, SUM(CAST([Age] AS decimal(38, 0))) AS dbc_2, "
        "CAST(AVG(CAST([Age] AS decimal(38, 12))) AS decimal(38, 10)) AS dbc_3, MAX([Price]) AS dbc_4 "
        f"{FROM} GROUP BY [Name] ORDER BY COUNT_BIG(*) DESC, [Name] DESC"
    )


def test_a_total_has_no_order_by_and_names_its_derived_column():
    assert checked(plan(filter=[{"Age": 1}], sort=["Name"]).total()) == (
        f"SELECT COUNT_BIG(*) {FROM} WHERE [Age] = ?",
        [1],
    )
    assert checked(plan(fields=["Name"], distinct=True).total())[0] == (
        f"SELECT COUNT_BIG(*) FROM (SELECT COUNT_BIG(*) AS n {FROM} GROUP BY [Name]) AS counted"
    )
