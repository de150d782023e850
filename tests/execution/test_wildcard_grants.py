"""The "*" and `hide` of a narrow grant."""

import pytest

from tests.support.client import ok, unique
from tests.support.narrowing import EVERY_VERB, discover, is_forbidden, narrowed


def residents_of(db):
    return db.table({"id": "int PRIMARY KEY", "name": "text", "ssn": "text"}, [[1, "Ada", "078"]])


def test_it_covers_the_other_base_tables_and_nothing_that_could_show_the_hidden(db):
    residents, shut, other, view = residents_of(db), db.table({"n": "int"}), db.table({"n": "int"}, [[1]]), unique()
    db.query(f"CREATE VIEW {view} AS SELECT * FROM {residents}")
    user = narrowed(
        db, tables={"*": {}, residents.upper(): {"hide": ["SSN"], "allow": EVERY_VERB}, shut: {"allow": []}}
    )
    assert (user.run("select", table=residents), user.run("select", table=other)) == (
        [{"id": 1, "name": "Ada"}],
        [{"n": 1}],
    )
    assert user.run("select", table=db.table({"later": "int"})) == []
    catalog = db.pick(
        postgres="pg_stats", mysql="information_schema.columns", mssql="sys.objects", sqlite="sqlite_master"
    )
    for table in (shut, view, catalog, "nowhere"):
        assert is_forbidden(user.post("select", table=table)), table
    for keys in ({"fields": "ssn"}, {"filter": {"ssn": "078"}}, {"sort": "ssn"}):
        assert is_forbidden(user.post("select", table=residents, **keys))
    assert is_forbidden(user.post("update", table=residents, filter={"id": 1}, values={"ssn": "x"}))
    assert is_forbidden(user.post("insert", table=other, rows=[{"n": 2}]))
    related = {"with": {"r": {"table": residents, "on": {"n": "id"}}}}
    assert user.run("select", table=other, **related) == [{"n": 1, "r": {"id": 1, "name": "Ada"}}]
    listed = {each["name"] for each in ok(discover(user, "tables"))}
    assert {residents, other} <= listed and listed.isdisjoint([shut, view])


def test_a_named_table_gets_no_verb_from_it_and_a_missing_column_shuts_the_table(db):
    residents = residents_of(db)
    writer = narrowed(db, tables={"*": {"allow": EVERY_VERB}, residents: {"hide": "ssn"}})
    assert is_forbidden(writer.post("delete", table=residents, filter={"id": 1}))
    user, scope = db.service.owner.add_user(1), {"tables": {"*": {}, residents: {"hide": ["tax_id"]}}}
    granted = ok(db.service.owner.post(f"/v1/connections/{db.token}/user/{user.id}", scope), 201)
    assert granted == {"warnings": [f"'{residents}' is shut, as it has no column 'tax_id' to hide"]}
    assert is_forbidden(db.as_user(user).post("select", table=residents, fields="id"))


@pytest.mark.once_per_engine
def test_a_cascade_cannot_reach_a_table_with_a_hidden_column(db):
    parent = db.table({"id": "int PRIMARY KEY"}, [[1]])
    child = db.table(
        {"p": "int", "ssn": "text"}, [[1, "x"]], [f"FOREIGN KEY (p) REFERENCES {parent} (id) ON DELETE CASCADE"]
    )
    everything = {"*": {"allow": EVERY_VERB}}
    hiding = narrowed(db, tables={**everything, child: {"allow": EVERY_VERB, "hide": ["ssn"]}})
    assert is_forbidden(hiding.post("delete", table=parent, filter={"id": 1}))
    assert narrowed(db, tables=everything).run("delete", table=parent, filter={"id": 1}) == {"Deleted": 1}


@pytest.mark.engines("postgres")
def test_partitions_their_parents_and_other_schemas_stay_shut(db):
    whole, part, schema = unique(), unique(), unique()
    db.query(
        f"CREATE TABLE {whole} (ssn text) PARTITION BY LIST (ssn); CREATE TABLE {part} PARTITION OF {whole} DEFAULT; "
        f"CREATE SCHEMA {schema}; CREATE TABLE {schema}.t (n int)"
    )
    user = narrowed(db, tables={"*": {}})
    assert [user.post("select", table=each).status_code for each in (whole, part, f"{schema}.t")] == [200, 403, 403]
    assert is_forbidden(narrowed(db, tables={"*": {}, part: {"allow": []}}).post("select", table=whole))


@pytest.mark.engines("sqlite")
def test_a_full_text_index_stays_shut(db):
    index = unique()
    db.query(f"CREATE VIRTUAL TABLE {index} USING fts5(ssn)")
    user = narrowed(db, tables={"*": {}})
    assert all(is_forbidden(user.post("select", table=each)) for each in (index, f"{index}_content"))
