"""Ways in which a proxy like this one can give a wrong count, identity or digit."""

import json
from decimal import Decimal

import pytest

from tests.support.client import body_of
from tests.support.logins import login_with
from tests.support.samples import AWKWARD, after_trigger, column, pets, skip_on_babelfish, stored


def test_counts_leave_out_the_rows_that_a_trigger_writes(db):
    table, log = db.table({"a": "int"}, [[1], [2], [3]]), db.table({"a": "int"})
    for event in ("UPDATE", "DELETE"):
        after_trigger(db, table, event, f"INSERT INTO {log} VALUES (1), (2), (3), (4), (5), (6), (7)")
    assert db.run("update", table=table, values={"a": 0}, filter={"a": [1, 2]}) == {"Updated": 2}
    assert db.run("delete", table=table, filter={"a": 0}) == {"Deleted": 2}
    # SQL Server's triggers fire once for a statement, the others' once for a row.
    assert len(stored(db, log)) == db.pick(mssql=14, default=28)


def test_the_identity_is_not_that_of_a_table_that_a_trigger_fills(db):
    log = db.table({"ID": "identity", "a": "int"}, [[0]] * 40)
    counted, plain = db.table({"ID": "identity", "a": "int"}), db.table({"a": "int"})
    for table in (counted, plain):
        after_trigger(db, table, "INSERT", f"INSERT INTO {log} (a) VALUES (1)")
    assert db.run("insert", table=counted, fields="a", values=[[1]]) == {"Identity": 1}
    assert db.run("insert", table=plain, fields="a", values=[[1]]) == {"Identity": None}
    assert stored(db, log, "ID")[-1] == 42


def test_a_row_updated_to_the_values_that_it_has_is_counted(db):
    table = db.table({"a": "int"}, [[1]])
    assert db.run("update", table=table, values={"a": 1}, filter={"a": 1}) == {"Updated": 1}


def test_an_error_after_a_result_is_not_hidden_by_it(db):
    assert "missing" in db.error("query", statement="SELECT 1 AS a; SELECT * FROM missing")


def test_a_duplicate_in_the_last_of_5000_rows_leaves_no_row(db):
    columns = {"a": "int NOT NULL PRIMARY KEY", **dict.fromkeys("bcd", "int"), **dict.fromkeys("efgh", "text")}
    table = db.table(columns)
    rows = [[number % 4999, 1, 2, None, "e", "f", None, "h"] for number in range(5000)]
    assert db.error("insert", table=table, fields=list(columns), values=rows)
    assert stored(db, table) == []


def test_nulls_late_in_a_long_insert_lose_none_of_its_rows(db):
    rows = [[number, *([None] * 3 if number > 1100 else ["x", "AP8Q", "2021-08-10"])] for number in range(1500)]
    table = db.table({"a": "int", "b": "text", "c": "binary", "d": "date"}, rows)
    assert stored(db, table) == list(range(1500))


@pytest.mark.parametrize("kind", ["int", "text"])
def test_a_filter_takes_a_list_of_10000_values(db, kind):
    convert = int if kind == "int" else str
    table = db.table({"ID": "identity", "a": kind}, [[0], [9999], [10_000]])
    many = [convert(number) for number in range(10_000)]
    assert column(db.run("select", table=table, filter={"a": many}, sort="ID")) == [1, 2]
    assert db.run("delete", table=table, filter={"!a": many}) == {"Deleted": 1}


def test_numbers_are_read_back_digit_for_digit(db):
    row = {"a": Decimal("0.087"), "b": Decimal("12345678901234567890.1234"), "c": 2**53 + 1}
    table = db.table({"a": "decimal(5, 3)", "b": "decimal(24, 4)", "c": "bigint"}, [list(row.values())])
    assert db.run("select", table=table, filter=row) == [row]
    assert db.run("select", table=table, filter={"c": 2**53}) == []
    assert db.run("select", table=table, filter={"b": Decimal("12345678901234567890.1235")}) == []
    assert db.query(f"SELECT * FROM {table}") == [row]


def test_awkward_text_is_unchanged_as_a_value_and_as_an_argument(db):
    table = db.table({"a": "text"}, [[AWKWARD]])
    db.query("INSERT INTO {t} VALUES ({a})", t=table, a=AWKWARD, x="not this")
    assert db.run("select", table=table, filter={"a": AWKWARD}) == [{"a": AWKWARD}] * 2
    assert db.query("SELECT a FROM {t} WHERE a = {a}", t=table, a=AWKWARD) == [{"a": AWKWARD}] * 2


def test_of_two_columns_with_one_name_the_first_stays(db):
    key = db.quote("ID")
    statement = f"SELECT a.{key}, b.{key} FROM {pets(db)} a, {pets(db)} b WHERE a.{key} = 1 AND b.{key} = 2"
    reply = db.post("query", statement=statement)
    assert (body_of(reply), reply.text.count("ID")) == ([{"ID": 1}], 1)


@pytest.mark.engines("mssql", "postgres", "mysql")
@pytest.mark.parametrize(
    "password", ["Aa1;b=c d", "Aa1{b}c}}d", "{Aa1bcdef}", "Aa1bcd};x=1", " Aa1bcdef ", "Aa1'\"\\%2B+é"]
)
def test_a_password_with_special_characters_connects_or_the_character_is_named(db, password):
    with login_with(db, password) as name:
        keys = {"user": name, "password": password}
        if db.engine == "mysql" and password.startswith(" "):
            body = {"name": name, "connectionString": {**db.config, **keys}}
            assert "space" in body_of(db.service.owner.post("/v1/connections", body))["error"]
        elif db.label == "mssql-freetds" and "};" in password:
            assert "'}' followed by ';'" in db.with_config(**keys).error("query", statement="SELECT 1 AS a")
        else:
            assert db.with_config(**keys).query("SELECT 1 AS a") == [{"a": 1}]


@pytest.mark.engines("mssql", "postgres", "mysql")
def test_a_wrong_password_is_a_400_that_shows_neither_it_nor_the_host(db):
    with login_with(db, "Right-secret-1") as name:
        error = db.with_config(user=name, password="Wrong-secret-1").error("query", statement="SELECT 1")
    assert "Wrong-secret-1" not in error
    assert db.config["host"] not in error


@pytest.mark.engines("mssql")
def test_a_trigger_that_selects_or_sets_nocount_changes_no_reply(db):
    table = db.table({"ID": "identity", "a": "int"})
    after_trigger(db, table, "INSERT, UPDATE, DELETE", "SET NOCOUNT ON; SELECT 99 AS noise; PRINT 'noise'")
    assert db.run("insert", table=table, fields="a", values=[[1]]) == {"Identity": 1}
    assert db.run("update", table=table, values={"a": 2}, filter={"a": 1}) == {"Updated": 1}
    assert db.run("delete", table=table, filter={"a": 2}) == {"Deleted": 1}


def test_a_trigger_that_refuses_a_write_is_heard_and_nothing_stays(db):
    table = db.table({"a": "int"})
    refusal = db.pick(
        mssql="RAISERROR('not today', 16, 1)",
        postgres="RAISE EXCEPTION 'not today'",
        mysql="SIGNAL SQLSTATE '45000' SET MESSAGE_TEXT = 'not today'",
        sqlite="SELECT RAISE(FAIL, 'not today')",
    )
    after_trigger(db, table, "INSERT", refusal)
    assert "not today" in db.error("insert", table=table, fields="a", values=[[1]])
    assert stored(db, table) == []


@pytest.mark.engines("mssql")
def test_a_datetime_in_ticks_matches_when_it_is_sent_back(db):
    table = db.table({"a": "datetime"}, [["2021-08-10T19:30:20.003Z"], ["2021-08-10T19:30:20.007Z"]])
    rows = db.run("select", table=table, sort="a")
    assert rows == [{"a": "2021-08-10T19:30:20.003Z"}, {"a": "2021-08-10T19:30:20.007Z"}]
    assert [db.run("select", table=table, filter=row) for row in rows] == [[row] for row in rows]


@pytest.mark.engines("mssql")
def test_an_offset_and_microseconds_survive_being_sent(db):
    table = db.table({"a": "datetimeoffset"}, [["2021-08-10T21:30:20.160001+02:00"]])
    assert db.run("select", table=table) == db.query(f"SELECT a FROM {table}") == [{"a": "2021-08-10T19:30:20.160001Z"}]


@pytest.mark.engines("mssql")
def test_long_for_json_text_comes_in_one_piece(db):
    (row,) = db.query("SELECT REPLICATE('x', 5000) AS a FOR JSON PATH")
    assert [json.loads(text) for text in row.values()] == [[{"a": "x" * 5000}]]


@pytest.mark.engines("mssql")
def test_for_json_of_no_rows_is_an_empty_array(db):
    skip_on_babelfish(db, "SQL Server's way of cutting FOR JSON into rows")
    assert db.query("SELECT 1 AS a WHERE 1 = 0 FOR JSON PATH") == []
