"""The ways to name a table or a column, and text that names none."""

import pytest

from tests.support.client import unique
from tests.support.samples import pets, skip_on_babelfish, stored

ODD_COLUMNS = ["order", "my col", "a]b", 'a"b', "a.b", "a`b", "a'b", "a?b", "a,b", "a%b", "{a}", "Größe"]


@pytest.mark.parametrize("form", ["{}", "[{}]", '"{}"', "`{}`", "dbo.{}", "[dbo].[{}]", "DBO.[{}]"])
def test_a_table_is_found_bare_quoted_or_under_dbo_in_any_letter_case(db, form):
    for name in (pets(db), pets(db).upper()):
        assert db.run("select", table=form.format(name), fields="ID", filter={"ID": 1}) == [{"ID": 1}]


@pytest.mark.parametrize("odd", ["My Table", "a.b", "a]b", "a'b?"])
def test_a_table_with_an_odd_name_takes_every_operation(db, odd):
    name = db.table({"a": "int"}, name=unique(odd))
    table = f"[dbo].[{name.replace(']', ']]')}]"
    db.run("insert", table=table, fields="a", values=[[1], [2]])
    assert db.run("update", table=table, values={"a": 3}, filter={"a": 1}) == {"Updated": 1}
    assert db.run("delete", table=table, filter={"a": 2}) == {"Deleted": 1}
    assert db.run("select", table=table) == [{"a": 3}]


@pytest.mark.parametrize("name", ODD_COLUMNS)
def test_a_column_with_an_odd_name_works_in_fields_filter_sort_and_values(db, name):
    table = db.table({"ID": "identity", name: "int"}, [[1], [2], [3]])
    assert db.run("update", table=table, values={name: 9}, filter={name: 1}) == {"Updated": 1}
    assert db.run("delete", table=table, filter={name: 2}) == {"Deleted": 1}
    rows = db.run("select", table=table, fields=[name], filter={f"!{name}": None}, sort=[f"{name} DESC"])
    assert rows == [{name: 9}, {name: 3}]


def test_a_column_may_be_written_in_brackets(db):
    rows = db.run("select", table=pets(db), fields="[Name], [Age]", filter={"[Kind]": "dog"}, sort="[Age] DESC")
    assert rows == [{"Name": "rover", "Age": 7}, {"Name": "Rex", "Age": 3}]


def test_sql_in_place_of_a_name_is_refused_and_nothing_runs(db):
    table = db.table({"ID": "int"}, [[1]])
    for keys in (
        {"sort": f"ID; DROP TABLE {table}"},
        {"sort": ["ID DESC --"]},
        {"sort": ["1"]},
        {"fields": ["(SELECT 1)"]},
        {"fields": ["ID AS other"]},
        {"filter": {"1 = 1 OR ID": 5}},
        {"table": f"{table}--"},
        {"table": f"{table}; DROP TABLE {table}"},
        {"table": f"[{table}"},
        {"table": f"{table}\0"},
    ):
        assert db.error("select", **{"table": table, **keys}), keys
    assert stored(db, table, "ID") == [1]


@pytest.mark.parametrize("form", ["no_such_{}", "no_such_schema.{}", "no_such_database.dbo.{}", "a.b.c.{}", "{}."])
def test_a_table_that_is_not_there_is_a_400(db, form):
    assert db.error("select", table=form.format(pets(db)))


def test_a_view_is_filtered_sorted_and_paged(db):
    view = unique("view")
    db.query(f"CREATE VIEW {view} AS SELECT {', '.join(map(db.quote, ('ID', 'Name', 'Age')))} FROM {pets(db)}")
    rows = db.run("select", table=f"dbo.{view}", fields="name", filter={"age": "3"}, sort="id", limit=1, page=1)
    assert rows == [{"Name": "Tom"}]


@pytest.mark.engines("mssql", "postgres", "mysql")
def test_the_schema_of_a_connection_is_where_bare_names_are_looked_for(db):
    schema, table = unique("schema"), db.table({"a": "int"}, [[1]])
    db.query(f"CREATE SCHEMA {schema}")
    db.query(f"CREATE TABLE {schema}.{table} (a int)")
    db.run("insert", table=f"{schema}.{table}", fields="a", values=[[2]])
    elsewhere = db.with_config(schema=schema)
    assert stored(db, table) == [1]
    assert stored(db, f"[{schema.upper()}].[{table}]") == stored(elsewhere, table) == [2]
    assert stored(elsewhere, f"dbo.{table}") == db.pick(mssql=[1], default=[2])


@pytest.mark.engines("postgres")
def test_of_names_that_differ_in_letter_case_alone_the_exact_one_is_meant(db):
    lower = db.table({"a": "int", "A": "int"}, [[1, 2]])
    upper = db.table({"a": "int"}, [[3]], name=lower.upper())
    assert db.run("select", table=lower, fields="A", filter={"a": 1}) == [{"A": 2}]
    assert db.run("select", table=upper) == [{"a": 3}]


@pytest.mark.engines("mssql")
@pytest.mark.parametrize("form", ["{}.dbo.{}", "[{}].[dbo].[{}]", "{}..{}"])
def test_a_table_may_be_named_with_its_database(db, form):
    assert stored(db, form.format(db.config["database"], pets(db)), "ID") == [1, 2, 3, 4, 5, 6]


@pytest.mark.engines("mssql")
def test_a_table_of_another_database_is_read(db):
    assert stored(db.with_config(database="master"), f"{db.config['database']}.dbo.{pets(db)}", "ID")[:2] == [1, 2]


@pytest.mark.engines("mssql")
def test_a_synonym_stands_for_its_table(db):
    skip_on_babelfish(db, "synonyms")
    table, synonym = db.table({"ID": "identity", "a": "int"}), unique("synonym")
    db.query(f"CREATE SYNONYM {synonym} FOR dbo.{table}")
    assert db.run("insert", table=synonym, fields="A", values=[["5"]]) == {"Identity": 1}
    assert db.run("select", table=synonym, sort="id") == [{"ID": 1, "a": 5}]
