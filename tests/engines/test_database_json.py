"""Where the database writes a select's JSON, the reply is the same, byte for byte."""

import base64
from decimal import Decimal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support.client import ok
from tests.support.database import Database
from tests.support.service import Service

TEXTS = st.text(st.characters(codec="utf-8", exclude_characters="\0"), max_size=8) | st.text(
    '"\\\n\x01\x7f?{/', max_size=4
)
MOMENTS = st.datetimes().map(str) | st.sampled_from(["infinity", "0044-03-15 BC", "2021-08-10T19:30:20.160Z"])
NOT_FINITE = st.sampled_from(["NaN", "Infinity", "-Infinity"])
VALUES = {
    "bigint": st.integers(-(2**63), 2**63 - 1),
    "boolean": st.booleans(),
    "numeric(20, 4)": st.decimals(-(10**15), 10**15, places=4) | st.just("NaN"),
    "numeric": st.decimals(-(10**20), 10**20, places=7) | NOT_FINITE,
    "money": st.decimals(-1000, 1000, places=2),
    "longtext": TEXTS,
    "char(8)": TEXTS,
    "bytea": st.binary(max_size=90).map(lambda data: base64.b64encode(data).decode()),
    "uuid": st.uuids().map(str),
    "date": MOMENTS,
    "time": st.times().map(str),
    "timestamp": MOMENTS,
    "timestamptz": MOMENTS,
    "jsonb": st.dictionaries(TEXTS, st.integers(0, 9), max_size=2),
    "interval": st.just("1 day 02:03:04.5"),
}
COLUMNS = {f"{kind} \"'\\?é": kind for kind in VALUES}
ROWS = st.lists(st.tuples(*(st.none() | each for each in VALUES.values())), max_size=12)


@pytest.fixture(scope="module")
def pair(tmp_path_factory, postgres, service):
    with Service(tmp_path_factory.mktemp("plain"), database_json="false", workers=1) as plain:
        yield [Database(each, postgres.config(), "postgres") for each in (service, plain)]


def same_reply(pair, accept="application/json", **keys):
    fast, plain = (db.post("select", headers={"Accept": accept}, **keys) for db in pair)
    assert fast.status_code == 200, fast.text
    assert fast.content == plain.content
    return fast


@pytest.fixture(scope="module")
def table(pair):
    return pair[0].table({"ID": "identity", **COLUMNS})


@settings(max_examples=60)
@given(rows=ROWS, fields=st.lists(st.sampled_from(list(COLUMNS)), max_size=4), limit=st.sampled_from([None, 10, 5000]))
def test_both_ways_give_the_same_bytes(pair, table, rows, fields, limit):
    pair[0].run("delete", table=table, filter={"ID:gt": 0})
    if rows:
        pair[0].run("insert", table=table, fields=list(COLUMNS), values=rows)
    paging = {"sort": "ID DESC", "limit": limit} if limit else {}
    assert len(ok(same_reply(pair, table=table, **paging))) == min(len(rows), limit or len(rows))
    same_reply(pair, table=table, fields=fields, count=True, **paging)
    same_reply(pair, "application/x-ndjson", table=table, fields=fields, **paging)


def test_long_results_are_the_same_by_page_and_by_row(pair):
    table = pair[0].table({"ID": "identity", "a": "decimal(9, 2)", "b": "text"}, [[Decimal("1.5"), "x" * 90]] * 20_000)
    # Leaves whole runs of pages empty.
    pair[0].run("delete", table=table, filter={"ID:between": [3000, 12_999]})
    for keys in ({}, {"filter": {"ID:gt": 0}, "fields": "a, b"}):
        assert len(ok(same_reply(pair, table=table, **keys))) == 10_000
        assert same_reply(pair, "application/x-ndjson", table=table, **keys).text.count("\n") == 10_000


def test_the_database_does_write_it_unless_the_setting_or_a_float_forbids(pair):
    view = f"{pair[0].table({'a': 'int'})}_view"
    pair[0].query(f"CREATE VIEW {view} AS SELECT current_query() AS running, float8 '0.1' AS ratio")
    # With a limit there is no cursor, which would show only its FETCH.
    page = {"table": view, "sort": "ratio", "limit": 1}
    fast, plain = (db.with_config().run("select", **page, fields="running")[0]["running"] for db in pair)
    (with_float,) = pair[0].with_config().run("select", **page)
    assert ["string_agg" in each for each in (fast, plain, with_float["running"])] == [True, False, False]


def test_a_column_that_changes_type_behind_a_worker_cannot_break_the_json(pair, postgres):
    table = pair[0].table({"a": "int"}, [[1]])
    for _ in range(3):
        assert pair[0].run("select", table=table) == [{"a": 1}]
    postgres.sql(f"""ALTER TABLE {table} ALTER a TYPE text USING '1,"b":2'""")
    assert pair[0].run("select", table=table) == [{"a": '1,"b":2'}]


@pytest.mark.parametrize("keys", [{}, {"filter": {"ID": 1}}, {"filter": {"ID": 1}, "fields": "ID, a"}])
@pytest.mark.parametrize(
    ("before", "after", "stored", "shown"),
    [
        ("time", "timestamp", "2024-03-14 10:20:30", "2024-03-14T10:20:30.000Z"),
        ("date", "timestamp", "2024-03-14 10:20:30", "2024-03-14T10:20:30.000Z"),
        ("int", "date", "infinity", "infinity"),
        ("jsonb", "int", "7", 7),
        ("text", "date", "0044-03-15 BC", "0044-03-15 BC"),
    ],
)
def test_a_changed_type_is_read_as_what_it_is_now(pair, postgres, keys, before, after, stored, shown):
    table = pair[0].table({"ID": "identity", "a": before})
    postgres.sql(f"INSERT INTO {table} (a) VALUES (NULL)")
    for db in pair * 3:
        assert db.run("select", table=table, **keys) == [{"ID": 1, "a": None}]
    postgres.sql(f"ALTER TABLE {table} ALTER a TYPE {after} USING '{stored}'")
    for db in pair:
        assert db.run("select", table=table, **keys) == [{"ID": 1, "a": shown}]
