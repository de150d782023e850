"""No name, value or argument changes the structure of the SQL, whatever its text."""

from functools import cache

import pytest
import sqlglot
from hypothesis import given, settings
from hypothesis import strategies as st

from dbconnector.builder.selects import SelectPlan, SelectStatements
from dbconnector.engines.registry import ENGINES
from dbconnector.model.columns import Column, Kind
from dbconnector.model.operations import Select
from dbconnector.model.tables import Table
from dbconnector.wire.filters import FilterParser
from tests.support.client import ok

_AWKWARD = [*"'\"`[]\\;?%_{}(),.:$@#\n aé", "--", "/*", "*/", "$$", "{x}", "''", "\\'", " OR 1=1", "ʼ", "＇"]
_PIECES = st.sampled_from(_AWKWARD)
TEXTS = st.lists(_PIECES | st.characters(codec="utf-8", exclude_characters="\0"), max_size=8).map("".join)
# Within what every engine takes for a name.
NAMES = st.lists(_PIECES.filter(lambda piece: piece != "\n"), max_size=6).map(lambda pieces: f"c{''.join(pieces)}z")


def tokens_of(dialect, sql):
    return sqlglot.tokenize(sql, read=dialect.sqlglot_name)


def shape_of(dialect, sql):
    return [token.token_type for token in tokens_of(dialect, sql)]


def select_sql(dialect, name, value):
    # Not T-SQL's varchar, where an ASCII value rightly gets a cast that others do not.
    type_name = "nvarchar" if dialect.name == "mssql" else "varchar"
    key, column = Column("the key", Kind.INTEGER), Column(name, Kind.TEXT, type_name, f"{type_name}(200)")
    table = Table(("s", name), (key, column), (key,))
    entries = [{f"{name}:eq": value}, {f"{name}:contains": f"é{value}"}]
    request = Select(table="t", fields=[name], filter=FilterParser().parse(entries), sort=[name])
    return SelectStatements(SelectPlan(dialect, table, request, linker=None), request.filter, linker=None).rows(0).sql


@pytest.mark.parametrize("engine", ENGINES)
@given(name=NAMES, value=TEXTS)
def test_a_select_has_the_same_tokens_whatever_its_names_and_values(engine, name, value):
    dialect = ENGINES[engine].dialect
    sql = select_sql(dialect, name, value)
    assert shape_of(dialect, sql) == shape_of(dialect, select_sql(dialect, "plain", "plain"))
    assert name in [token.text for token in tokens_of(dialect, sql)]


@pytest.mark.parametrize("engine", ENGINES)
@given(text=TEXTS)
def test_a_literal_is_one_token_that_holds_its_text(engine, text):
    dialect = ENGINES[engine].dialect
    tokens = tokens_of(dialect, f"SELECT {dialect.text_literal(text)}, 1")
    assert [token.text for token in tokens] == ["SELECT", text, ",", "1"]


@settings(max_examples=60)
@given(text=TEXTS)
def test_an_argument_reads_back_as_its_text(db, text):
    national = db.pick(mssql="N", default="")
    statement = (
        f"SELECT {national}'<{{x}}>' AS a, v AS b /* {{x}} */ FROM (SELECT 1 AS v) t WHERE 'no' <> {{x}} -- {{x}}"
    )
    assert db.query(statement, x=text) == [{"a": f"<{text}>", "b": 1}]


@cache
def notes(db):
    return db.table({"id": "identity", "v": "text"})


@settings(max_examples=40)
@given(text=TEXTS)
def test_a_value_is_stored_as_its_text(db, text):
    table = notes(db)
    first = db.run("insert", table=table, fields=["v"], values=[[text]])["Identity"]
    db.run("insert", table=table, fields=["v"], values=[[text]] * 20)
    db.query(f"INSERT INTO {table} (v) VALUES ({{x}})", x=text)
    assert db.run("select", table=table, fields="v", filter={"id:gte": first, "v:eq": text}) == [{"v": text}] * 22


@settings(max_examples=40)
@given(name=NAMES)
def test_an_argument_in_a_quoted_name_is_that_name(db, name):
    assert db.query(f"SELECT 1 AS {db.quote('{x}')}, 2 AS b", x=name) == [{name: 1, "b": 2}]


@settings(max_examples=60)
@given(text=TEXTS)
def test_a_bare_argument_gives_one_column_or_an_error(db, text):
    response = db.post("query", statement="SELECT {x} AS a, 2 AS b", args={"x": f"'{text}"})
    if response.status_code != 400:
        assert ok(response) == [{"a": f"'{text}", "b": 2}]


@settings(max_examples=15)
@given(name=NAMES)
def test_a_column_of_any_name_works_everywhere(db, name):
    table = db.table({"id": "int PRIMARY KEY", name: "int"}, [[n, n] for n in range(25)])
    assert db.run("update", table=table, values={name: 99}, filter={name: 3}) == {"Updated": 1}
    rows = db.run("select", table=table, fields=[name], filter={f"{name}:gt": 23}, sort=[f"{name} DESC"])
    assert rows == [{name: 99}, {name: 24}]


@settings(max_examples=60)
@given(name=NAMES, key=st.sampled_from(["table", "fields", "sort", "filter", "groupBy", "aggregate"]))
def test_a_name_that_does_not_exist_is_refused(db, name, key):
    value = {"filter": {name: 1}, "aggregate": {"n": f"max({name})"}}.get(key, name)
    assert db.error("select", **{"table": notes(db), key: value})


@pytest.mark.engines("mysql")
def test_awkward_characters_do_not_make_the_driver_read_past_the_statement(db):
    for count in range(1, 80):
        text = "😘Ø" * count + "'\\n"
        statement = 'SELECT {x} AS a, /* 😀 */ "😀\\t""" AS b FROM (SELECT 1) t WHERE 1 = 1'
        assert db.query(statement, x=text) == [{"a": text, "b": '😀\t"'}]
    table = db.table({"v": "text"}, [["Ø" * count] for count in range(1, 80)])
    assert db.run("select", table=table, filter={"v": "Ø" * 9}) == [{"v": "Ø" * 9}]
