"""The routes that list tables and procedures."""

from urllib.parse import quote

import pytest

from tests.support.client import error_of, ok, unique
from tests.support.narrowing import add_doubler, discover, narrowed


def test_tables_and_views_are_listed_and_system_tables_are_not(db):
    table, view = db.table({"a": "int"}), unique("v")
    db.query(f"CREATE VIEW {view} AS SELECT a FROM {table}")
    listed = ok(discover(db, "tables"))
    types = {each["name"]: each["type"] for each in listed}
    assert (types[table], types[view]) == ("table", "view")
    assert not {each["schema"].lower() for each in listed} & {"sys", "pg_catalog", "information_schema", "mysql"}
    assert not [name for name in types if name.startswith("sqlite_")]


def test_a_listed_name_can_be_selected_from(db):
    table = db.table({"a": "int"}, [[1]])
    [entry] = [each for each in ok(discover(db, "tables")) if each["name"] == table]
    assert db.run("select", table=".".join(filter(None, [entry["schema"], entry["name"]]))) == [{"a": 1}]


def test_a_table_shows_its_columns_key_and_identity(db):
    table = db.table({"ID": "identity", "Name": "varchar(30) NOT NULL", "Price": "decimal(8, 2)"}, name=unique("a b/c"))
    shown = ok(discover(db, f"tables/{quote(table.upper(), safe='')}"))
    assert (shown["name"], shown["key"], shown["identity"]) == (table, ["ID"], "ID")
    assert [(each["name"], each["nullable"], each["key"], each["identity"]) for each in shown["columns"]] == [
        ("ID", False, True, True),
        ("Name", False, False, False),
        ("Price", True, False, False),
    ]
    assert [each["type"].lower().replace(" ", "") for each in shown["columns"][1:]] == db.pick(
        postgres=["charactervarying(30)", "numeric(8,2)"], default=["varchar(30)", "decimal(8,2)"]
    )


def test_a_key_is_shown_in_its_own_order(db):
    table = db.table({"a": "int NOT NULL", "b": "int NOT NULL"}, constraints=["PRIMARY KEY (b, a)"])
    shown = ok(discover(db, f"tables/{table}"))
    assert (shown["key"], shown["identity"]) == (["b", "a"], None)


def test_an_unknown_table_is_named(db):
    assert "nowhere" in error_of(discover(db, "tables/nowhere"))


@pytest.mark.engines("mssql", "postgres", "mysql")
def test_a_procedure_is_listed_with_its_parameters_for_those_who_may_run_it(db):
    name = add_doubler(db)
    [shown] = [each for each in ok(discover(db, "procedures")) if each["name"] == name]
    modes = [(each["name"].lstrip("@"), each["mode"]) for each in shown["parameters"]]
    assert modes == [("a", "in"), ("b", db.pick(mssql="inout", default="out"))]
    assert ok(discover(db.as_user(db.service.owner.add_user(1, db.token)), "procedures")) == []


@pytest.mark.engines("sqlite")
def test_sqlite_has_no_procedures(db):
    assert ok(discover(db, "procedures")) == []


@pytest.mark.engines("sqlite")
@pytest.mark.parametrize("path", ["tables", "tables/anything", "procedures"])
def test_discovery_needs_a_grant(db, path):
    response = discover(db.as_user(db.service.owner.add_user(4)), path)
    assert (response.status_code, response.json()) == (403, {})


@pytest.mark.engines("mssql", "postgres", "mysql")
def test_the_databases_own_comments_are_shown(db):
    table, said = db.table({"id": "int", "secret": "int", "plain": "int"}), ["Ward's é", "A key", "Hidden"]
    prop = f"EXEC sp_addextendedproperty 'MS_Description', {{0}}, 'SCHEMA', 'dbo', 'TABLE', '{table}'"
    script = db.pick(
        mssql=f"{prop}; {prop.replace('{0}', '{1}')}, 'COLUMN', 'id'; {prop.replace('{0}', '{2}')}, 'COLUMN', 'secret'",
        postgres=f"COMMENT ON TABLE {table} IS {{0}}; COMMENT ON COLUMN {table}.id IS {{1}}; "
        f"COMMENT ON COLUMN {table}.secret IS {{2}}",
        mysql=f"ALTER TABLE {table} COMMENT {{0}}, MODIFY id int COMMENT {{1}}, MODIFY secret int COMMENT {{2}}",
    )
    db.query(script.format(*(db.pick(mssql="N", default="") + "'" + each.replace("'", "''") + "'" for each in said)))
    user = narrowed(db, tables={table: {"fields": ["id", "plain"]}})
    described = ok(discover(user, f"tables/{table}"))
    assert [each.get("description") for each in (described, *described["columns"])] == [*said[:2], None]
    assert [each["description"] for each in ok(discover(user, "tables"))] == said[:1]


def test_a_columns_kind_is_the_same_on_every_engine(db):
    kinds = {"int": "integer", "decimal(9, 2)": "decimal", "double": "float", "longtext": "text"}
    kinds |= {each: each for each in ("boolean", "text", "binary", "date", "time", "timestamp")}
    kinds |= db.pick(
        mssql={}, postgres={"jsonb": "json", "bytea[]": "array", "point": "other"}, default={"json": "json"}
    )
    computed = db.pick(mssql="AS c0 + 1", default="int GENERATED ALWAYS AS (c0 + 1) STORED")
    table = db.table({f"c{at}": type for at, type in enumerate(kinds)} | {"next": computed})
    columns = ok(db.client.get(f"/v1/connections/{db.token}/tables/{table}"))["columns"]
    assert [each["kind"] for each in columns[:-1]] == [*kinds.values()]
    assert [each["name"] for each in columns if each.get("readOnly")] == ["next"]


@pytest.mark.engines("postgres", "mysql")
def test_an_enum_shows_its_choices_and_a_timestamp_its_zone(db):
    labels, type = "('open', 'Won''t, fix', 'Closed')", unique()
    if db.engine == "postgres":
        db.query(f"CREATE TYPE {type} AS ENUM {labels}")
    table = db.table({"state": db.pick(postgres=type, default=f"enum{labels}"), "at": "timestamp"})
    state, at = ok(discover(db.with_config(timeZone="America/New_York"), f"tables/{table}"))["columns"]
    assert (state["choices"], at["timeZone"]) == (["open", "Won't, fix", "Closed"], "America/New_York")
