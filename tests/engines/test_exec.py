"""exec on every engine that has procedures."""

from decimal import Decimal

import pytest

from tests.support.client import unique
from tests.support.samples import AWKWARD, configured, skip_on_babelfish, stored

A1, A2 = [{"a": 1}], [{"a": 2}]
with_procedures = pytest.mark.engines("mssql", "postgres", "mysql")


def procedure(db, parameters, body):
    """Both are written with @ before a parameter. A parameter is `@name type`, and then OUT or INOUT."""
    name, declared = unique("p"), []
    for parameter in parameters:
        variable, kind, *mode = parameter.split()
        words = db.pick(
            mssql=[variable, db.type(kind), *["OUTPUT"] * len(mode)], default=[*mode, variable, db.type(kind)]
        )
        declared.append(" ".join(words))
    listed = ", ".join(declared)
    definition = db.pick(
        mssql=f"{listed} AS BEGIN SET NOCOUNT ON; {body}; END",
        postgres=f"({listed}) LANGUAGE plpgsql AS $$ BEGIN {body.replace('SET @', '@')}; END $$".replace("@", ""),
        mysql=f"({listed}) BEGIN {body}; END".replace("@", ""),
    )
    db.query(f"CREATE PROCEDURE {name} {definition}")
    return name


def selecting(db, *selects):
    """A procedure that gives these results. PostgreSQL's way to do that is a cursor for each."""
    if db.engine != "postgres":
        return procedure(db, [], "; ".join(selects))
    cursors = [f"@c{position}" for position in range(len(selects))]
    body = "; ".join(f"OPEN {cursor} FOR {select}" for cursor, select in zip(cursors, selects, strict=True))
    return procedure(db, [f"{cursor} refcursor INOUT" for cursor in cursors], body)


@with_procedures
def test_params_come_in_any_order_and_letter_case_with_or_without_an_at_sign(db):
    table = db.table({"a": "int", "b": "text"})
    name = procedure(db, ["@x int", "@y text"], f"INSERT INTO {table} VALUES (@x, @y)")
    assert db.run("exec", procname=name, params={"y": AWKWARD, "@X": "1"}) == []
    assert db.run("exec", procname=f"[dbo].[{name.upper()}]", params='{"x": 2, "y": null}') == []
    assert db.run("select", table=table, sort="a") == [{"a": 1, "b": AWKWARD}, {"a": 2, "b": None}]


@with_procedures
def test_one_result_is_an_array_of_rows(db):
    assert db.run("exec", procname=selecting(db, "SELECT 1 AS a"), params=[]) == A1
    assert db.run("exec", procname=selecting(db, "SELECT 1 AS a WHERE 1 = 0")) == []


@with_procedures
def test_several_results_are_an_array_of_arrays(db):
    name = selecting(db, "SELECT 1 AS a", "SELECT 1 AS a WHERE 1 = 0", "SELECT 2 AS a")
    assert db.run("exec", procname=name) == [A1, [], A2]


@with_procedures
def test_a_connection_may_ask_for_nested_results_always(db):
    nested = configured(db, execResult="nested")
    assert nested.run("exec", procname=selecting(db, "SELECT 1 AS a")) == [A1]
    assert nested.run("exec", procname=selecting(db, "SELECT 1 AS a WHERE 1 = 0")) == [[]]
    assert nested.run("exec", procname=selecting(db, "SELECT 1 AS a", "SELECT 2 AS a")) == [A1, A2]


@with_procedures
def test_outputs_come_by_name_and_may_be_inputs_too(db):
    parameters = ["@x int INOUT", "@y text", "@echo text OUT", "@unset int OUT"]
    name = procedure(db, parameters, "SET @x = @x + 1; SET @echo = @y")
    output = {"unset": "number", "@Echo": "varchar", "x": "number"}
    reply = db.run("exec", procname=name, params={"x": 41, "y": AWKWARD}, output=output)
    assert reply == {"result": [], "output": {"unset": None, "Echo": AWKWARD, "x": 42}}


@with_procedures
def test_an_output_is_of_the_kind_asked_for(db):
    name = procedure(db, ["@x int OUT", "@y text OUT"], "SET @x = 7; SET @y = '8'")
    assert db.run("exec", procname=name, output={"x": "varchar", "y": "number"})["output"] == {"x": "7", "y": 8}


@with_procedures
def test_an_output_that_is_not_asked_for_may_be_left_out(db):
    name = procedure(db, ["@x int OUT", "@y int OUT"], "SET @x = 7; SET @y = 8")
    if db.engine == "mssql":
        # A T-SQL output is an input as well, and without a default it is required.
        assert "@x" in db.error("exec", procname=name, output={"y": "number"})
    else:
        assert db.run("exec", procname=name, output={"y": "number"}) == {"result": [], "output": {"y": 8}}


@with_procedures
@pytest.mark.parametrize(
    ("kind", "value"),
    [
        ("decimal(24,4)", Decimal("12345678901234567890.1234")),
        ("bigint", 2**53 + 1),
        ("longtext", "é😀" * 6000),
        ("timestamp", "2021-08-10T19:30:20.160Z"),
    ],
    ids=["decimal", "bigint", "long_text", "timestamp"],
)
def test_a_value_goes_in_and_comes_out_whole(db, kind, value):
    if kind in ("longtext", "timestamp"):
        skip_on_babelfish(db, "outputs of the types nvarchar(max) and datetime2(n)")
    name = procedure(db, [f"@x {kind}", f"@y {kind} OUT"], "SET @y = @x")
    output = {"y": "varchar" if isinstance(value, str) else "number"}
    assert db.run("exec", procname=name, params={"x": value}, output=output)["output"] == {"y": value}


@pytest.mark.engines("mssql", "mysql")
def test_results_and_outputs_come_together(db):
    name = procedure(db, ["@x int OUT"], "SELECT 1 AS a; SELECT 2 AS a; SET @x = 3")
    assert db.run("exec", procname=name, output={"x": "number"}) == {"result": [A1, A2], "output": {"x": 3}}


@with_procedures
def test_what_does_not_fit_the_procedure_is_named_and_nothing_runs(db):
    table = db.table({"a": "int"})
    name = procedure(db, ["@amount int"], f"INSERT INTO {table} VALUES (@amount)")
    assert "amuont" in db.error("exec", procname=name, params={"amuont": 1})
    assert "amount" in db.error("exec", procname=name, params={"amount": "much"})
    assert "amount" in db.error("exec", procname=name)
    assert "amount" in db.error("exec", procname=name, params={"amount": 1}, output={"amount": "number"})
    assert "output" in db.error("exec", procname=name, params={"amount": 1}, output={"amount": "colour"})
    assert db.error("exec", procname=name, params={"amount = 1 --": 1})
    assert db.error("exec", procname=f"{name} 1")
    assert "no_such" in db.error("exec", procname="no_such")
    assert stored(db, table) == []


@with_procedures
def test_an_error_after_a_write_and_a_result_undoes_the_write(db):
    table = db.table({"a": "int NOT NULL PRIMARY KEY"})
    insert, select = f"INSERT INTO {table} VALUES (1)", db.pick(postgres="PERFORM 1", default="SELECT 1 AS a")
    assert "duplicate" in db.error("exec", procname=procedure(db, [], f"{insert}; {select}; {insert}")).lower()
    assert stored(db, table) == []


@with_procedures
def test_a_procedure_may_commit_and_roll_back_for_itself(db):
    table = db.table({"a": "int"})
    begin = db.pick(mssql="BEGIN TRAN;", mysql="START TRANSACTION;", postgres="")
    body = f"{begin} INSERT INTO {table} VALUES (1); COMMIT; {begin} INSERT INTO {table} VALUES (2); ROLLBACK"
    assert db.run("exec", procname=procedure(db, [], body)) == []
    assert stored(db, table) == [1]


@pytest.mark.engines("sqlite")
def test_sqlite_says_that_it_has_no_procedures(db):
    assert db.error("exec", procname="anything") == "sqlite does not support stored procedures"
