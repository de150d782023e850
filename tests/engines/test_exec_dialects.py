"""What is peculiar to each engine's procedures and functions."""

import pytest

from tests.support.client import unique
from tests.support.samples import configured, skip_on_babelfish, stored

A1, A2 = [{"a": 1}], [{"a": 2}]


def create(db, kind, definition, name=None):
    name = name or unique("p")
    db.query(f"CREATE {kind} {name} {definition}")
    return name


@pytest.mark.engines("mssql")
def test_a_row_count_is_an_empty_result_with_driver_18_alone(db):
    table = db.table({"a": "int"})
    name = create(db, "PROCEDURE", f"AS INSERT {table} VALUES (1); SELECT a FROM {table}")
    assert db.run("exec", procname=name) == ([[], A1] if db.label == "mssql-driver18" else A1)


@pytest.mark.engines("mssql")
def test_a_default_is_used_unless_null_is_sent(db):
    name = create(db, "PROCEDURE", "@x int = 1, @y int = 2 AS SELECT @x AS x, @y AS y")
    assert db.run("exec", procname=name, params={"y": None}) == [{"x": 1, "y": None}]


@pytest.mark.engines("mssql")
def test_prints_temp_tables_and_a_return_code_add_no_result(db):
    body = "AS SET NOCOUNT ON; PRINT 'working'; SELECT 1 AS a INTO #t; SELECT a FROM #t; RETURN 5"
    name = create(db, "PROCEDURE", body)
    assert db.run("exec", procname=name) == A1
    assert configured(db, execResult="nested").run("exec", procname=f"{db.config['database']}.dbo.{name}") == [A1]


@pytest.mark.engines("mssql")
def test_a_procedure_that_leaves_a_transaction_open_is_undone(db):
    table = db.table({"a": "int"})
    assert db.error("exec", procname=create(db, "PROCEDURE", f"AS BEGIN TRAN; INSERT {table} VALUES (1)"))
    assert stored(db, table) == []


@pytest.mark.engines("mssql")
def test_a_system_procedure_runs(db):
    table = db.table({"a": "int"})
    assert [row["COLUMN_NAME"] for row in db.run("exec", procname="sp_columns", params={"table_name": table})] == ["a"]


@pytest.mark.engines("mssql")
def test_a_synonym_stands_for_its_procedure(db):
    skip_on_babelfish(db, "synonyms")
    name = create(db, "PROCEDURE", "@x int AS SELECT @x AS a")
    assert db.run("exec", procname=create(db, "SYNONYM", f"FOR dbo.{name}"), params={"x": 1}) == A1


@pytest.mark.engines("postgres", "mysql")
def test_a_scalar_function_gives_one_row_under_its_name(db):
    name = create(db, "FUNCTION", "(x int) RETURNS int RETURN x + 1")
    assert db.run("exec", procname=name, params={"x": "1"}) == [{name: 2}]


@pytest.mark.engines("postgres")
def test_a_table_function_gives_its_rows_and_uses_its_defaults(db):
    definition = "(low int DEFAULT 1, high int DEFAULT 2) RETURNS TABLE (a int) AS 'SELECT generate_series(low, high)'"
    name = create(db, "FUNCTION", f"{definition} LANGUAGE sql")
    assert db.run("exec", procname=name) == A1 + A2
    assert db.run("exec", procname=name, params={"high": 0}) == []
    assert db.run("exec", procname=name, params={"high": 3000}) == [{"a": number} for number in range(1, 3001)]


@pytest.mark.engines("postgres")
def test_the_out_parameters_of_a_function_are_its_row_or_its_outputs(db):
    name = create(db, "FUNCTION", "(x int, OUT a int, OUT b text) LANGUAGE sql AS $$ SELECT x, 'b' $$")
    assert db.run("exec", procname=name, params={"x": 1}) == [{"a": 1, "b": "b"}]
    assert db.run("exec", procname=name, params={"x": 1}, output={"b": "varchar"})["output"] == {"b": "b"}


@pytest.mark.engines("postgres")
@pytest.mark.parametrize(("returns", "value"), [("void", ""), ("timestamptz", "now()")])
def test_a_function_that_writes_does_so_once(db, returns, value):
    table = db.table({"a": "int"})
    body = f"BEGIN INSERT INTO {table} VALUES (1); RETURN {value}; END"
    reply = db.run("exec", procname=create(db, "FUNCTION", f"() RETURNS {returns} LANGUAGE plpgsql AS '{body}'"))
    assert len(reply) == (returns != "void")
    assert stored(db, table) == [1]


@pytest.mark.engines("postgres")
def test_the_cursors_that_a_function_returns_are_its_results(db):
    opening = "c := NULL; OPEN c FOR SELECT {} AS a; RETURN NEXT c;"
    body = f"DECLARE c refcursor; BEGIN {opening.format(1)} {opening.format(2)} END"
    several = create(db, "FUNCTION", f"() RETURNS SETOF refcursor LANGUAGE plpgsql AS '{body}'")
    assert db.run("exec", procname=several) == [A1, A2]
    body = "DECLARE c refcursor; BEGIN OPEN c FOR SELECT 1 AS a; RETURN c; END"
    assert db.run("exec", procname=create(db, "FUNCTION", f"() RETURNS refcursor LANGUAGE plpgsql AS '{body}'")) == A1


@pytest.mark.engines("postgres")
def test_of_overloads_the_one_that_takes_the_params_is_called(db):
    name = create(db, "FUNCTION", "(x int) RETURNS int RETURN 1")
    create(db, "FUNCTION", "(x int, y int) RETURNS int RETURN 2", name)
    create(db, "FUNCTION", "(x date) RETURNS int RETURN 3", name)
    calls = [{"x": 0}, {"x": 0, "y": 0}, {"x": "2021-08-10"}]
    assert [db.run("exec", procname=name, params=params)[0][name] for params in calls] == [1, 2, 3]


@pytest.mark.engines("mysql")
def test_an_error_in_the_middle_of_a_later_result_is_heard(db):
    table = db.table({"a": "int"}, [[1], [2]])
    failing = f"SELECT (SELECT y.a FROM {table} y WHERE y.a <= x.a) AS a FROM {table} x"
    assert "more than 1 row" in db.error("exec", procname=create(db, "PROCEDURE", f"() BEGIN SELECT 1; {failing}; END"))


@pytest.mark.engines("mysql")
def test_an_error_that_a_procedure_handles_is_no_failure(db):
    body = "() BEGIN DECLARE CONTINUE HANDLER FOR SQLEXCEPTION SELECT 2 AS a; SELECT 1 AS a; SELECT * FROM missing; END"
    assert db.run("exec", procname=create(db, "PROCEDURE", body)) == [A1, A2]
