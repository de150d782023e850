"""T-SQL as people write it, through query."""

import pytest

from tests.support.client import unique
from tests.support.samples import demo, skip_on_babelfish, stored

pytestmark = pytest.mark.engines("mssql")

A1, A2 = [{"a": 1}], [{"a": 2}]
BATCHES = {
    "declare": ("DECLARE @x int = 5; SELECT @x AS x", [[], [{"x": 5}]]),
    "declare_without_semicolons": ("DECLARE @x int\nSET @x = 1\nSELECT @x AS a", A1),
    "select_into_a_variable": ("DECLARE @x int; SELECT @x = 2; SELECT @x AS a;", [[], [], A2]),
    "two_selects_without_a_semicolon": ("SELECT 1 AS a SELECT 2 AS a", [A1, A2]),
    "some_semicolons": ("SELECT 1 AS a\nSELECT 2 AS a; SELECT 1 AS a", [A1, A2, A1]),
    "if_block": ("IF 1 = 1 BEGIN DECLARE @x int = 1; SELECT @x AS a; END", A1),
    "if_block_with_two_results": ("IF 1 = 1 BEGIN SELECT 1 AS a; SELECT 2 AS a; END", [A1, A2]),
    "if_not_taken": ("IF 1 = 0 BEGIN SELECT 1 AS a; END; SELECT 2 AS a", [[], A2]),
    "else_after_a_semicolon": ("IF 1 = 0 SELECT 1 AS a; ELSE SELECT 2 AS a;", A2),
    "case_in_a_block": ("BEGIN SELECT CASE WHEN 1 = 1 THEN 1 END AS a; END; SELECT 2 AS a", [A1, A2]),
    "while": ("DECLARE @i int = 0; WHILE @i < 2 BEGIN SET @i += 1; SELECT @i AS a; END", [[], A1, A2]),
    "return": ("SELECT 1 AS a; RETURN; SELECT 2 AS a", [A1, [], []]),
    "nocount": ("SET NOCOUNT ON; SELECT 1 AS a", [[], A1]),
    "nocount_without_a_semicolon": ("SET NOCOUNT ON\nSELECT 1 AS a", A1),
    "print": ("PRINT 'one; two'; SELECT 1 AS a; PRINT 'three'", [[], A1, []]),
    "print_alone": ("PRINT 'hello'", []),
    "mild_raiserror": ("RAISERROR('just so you know', 10, 1); SELECT 1 AS a", [[], A1]),
    "cte_after_a_semicolon": ("DECLARE @x int = 1\n;WITH c AS (SELECT @x AS a) SELECT a FROM c", [[], A1]),
    "recursive_cte": ("WITH c(a) AS (SELECT 1 UNION ALL SELECT a + 1 FROM c WHERE a < 2) SELECT a FROM c", A1 + A2),
    "nested_comment": ("/* a /* b; */ it's; */ SELECT 1 AS a", A1),
    "bracketed_name": ("SELECT 1 AS [it's; --]", [{"it's; --": 1}]),
    "backslash_ends_a_string": ("SELECT 'c:\\' AS p; SELECT 1 AS a", [[{"p": "c:\\"}], A1]),
    "select_into_temp": ("SELECT 1 AS a INTO #t; SELECT a FROM #t; DROP TABLE #t", [[], A1, []]),
    "temp_without_semicolons": ("CREATE TABLE #t (a int)\nINSERT #t VALUES (1)\nSELECT a FROM #t", A1),
    "table_variable": ("DECLARE @t TABLE (a int); INSERT @t VALUES (2); SELECT a FROM @t", [[], [], A2]),
    "dynamic_sql": ("EXEC('SELECT 1 AS a; SELECT 2 AS a')", [A1, A2]),
    "sp_executesql": ("EXEC sp_executesql N'SELECT @p AS a', N'@p int', @p = 2; SELECT 1 AS a", [A2, A1]),
    "try_catch": ("BEGIN TRY THROW 50001, 'x', 1; END TRY BEGIN CATCH SELECT 2 AS a; END CATCH", A2),
}


@pytest.mark.parametrize("name", BATCHES)
def test_a_batch_keeps_its_meaning(db, name):
    batch, expected = BATCHES[name]
    assert db.query(batch) == expected


def test_a_doubled_bracket_does_not_end_a_name(db):
    skip_on_babelfish(db, "]] in a name")
    assert db.query("SELECT 1 AS [a]]; b]") == [{"a]; b": 1}]


def test_a_report_of_several_lines_runs(db):
    report = """
        -- The oldest of each sex; ties go to the lower ID.
        WITH [ranked people] AS (
            SELECT [Name], [Age], ROW_NUMBER() OVER (PARTITION BY [Sex] ORDER BY [Age] DESC, [ID]) AS [rank]
            FROM [dbo].[testTable] WITH (NOLOCK) /* it's only a report */
        )
        SELECT TOP (5) [Name] AS [Full name], Years = [Age]
        FROM [ranked people]
        WHERE [rank] = 1
        ORDER BY [Age] DESC;
    """
    assert demo(db).query(report) == [
        {"Full name": "Elif Marsh", "Years": 67},
        {"Full name": "Bruno Okafor", "Years": 58},
    ]


def test_rowcount_and_scope_identity_see_the_statement_before_them(db):
    table = db.table({"ID": "identity", "a": "int"}, [[1], [2]])
    assert db.query(f"UPDATE {table} SET a = 0; SELECT @@ROWCOUNT AS n") == [[], [{"n": 2}]]
    assert db.query(f"INSERT {table} VALUES (3); SELECT SCOPE_IDENTITY() AS id") == [[], [{"id": 3}]]
    batch = f"DELETE {table} WHERE a = 9; IF @@ROWCOUNT = 0 SELECT 1 AS a; SELECT 2 AS a"
    assert db.query(batch) == [[], A1, A2]


def test_a_procedure_is_created_whole_and_called_with_or_without_exec(db):
    name = unique("p")
    definition = f"-- Why.\nCREATE PROCEDURE dbo.{name} @a int AS\nSET NOCOUNT ON;\nSELECT @a AS a;\nSELECT 2 AS a;"
    assert db.query(definition) == []
    assert db.query(f"EXEC dbo.{name} @a = 1") == db.query(f"{name} 1") == [A1, A2]
    assert db.query(f"{name} 1; SELECT 1 AS a") == [A1, A2, A1]


def test_a_function_and_a_view_are_created(db):
    function, view = unique("f"), unique("v")
    db.query(f"CREATE FUNCTION dbo.{function}(@a int) RETURNS int AS BEGIN DECLARE @b int = 1; RETURN @a + @b; END;")
    db.query(f"CREATE VIEW dbo.{view} AS SELECT dbo.{function}(1) AS a;")
    assert db.run("select", table=view) == A2


@pytest.mark.parametrize("raising", ["RAISERROR('not today', 16, 1)", "THROW 50001, 'not today', 1"])
def test_a_raised_error_fails_the_batch_and_undoes_it(db, raising):
    table = db.table({"a": "int"})
    error = db.error("query", statement=f"INSERT {table} VALUES (1); {raising}; INSERT {table} VALUES (2)")
    assert error.startswith("Statement 2 failed: not today")
    assert stored(db, table) == []


def test_an_error_after_many_prints_is_still_heard(db):
    batch = "DECLARE @i int = 0 WHILE @i < 50 BEGIN PRINT 'working' SET @i += 1 END RAISERROR('not today', 16, 1)"
    assert "not today" in db.error("query", statement=batch)


def test_a_cursor_loop_runs(db):
    batch = """
        DECLARE @age int, @sum int = 0
        DECLARE ages CURSOR LOCAL FOR SELECT Age FROM dbo.testTable WHERE ID <= 2;
        OPEN ages;
        FETCH NEXT FROM ages INTO @age;
        WHILE @@FETCH_STATUS = 0 BEGIN SET @sum += @age; FETCH NEXT FROM ages INTO @age; END;
        CLOSE ages;
        SELECT @sum AS total"""
    assert demo(db).query(batch) == [[], [], [], [], [], [{"total": 92}]]
