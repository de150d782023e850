"""Upsert."""

from decimal import Decimal

import pytest

from tests.support.crowd import at_once
from tests.support.narrowing import narrowed

COLUMNS = {"id": "int PRIMARY KEY", "name": "text", "n": "int DEFAULT 7"}


def contents(db, table):
    return [list(row.values()) for row in db.run("select", table=table, sort="id", limit=1000)]


def test_existing_rows_change_only_in_the_columns_sent_and_the_rest_are_inserted(db):
    table = db.table(COLUMNS, [[1, "old", 1], [2, "other", 2]])
    assert db.run("upsert", table=table, fields=["id", "name"], values=[[1, "new"], [3, None]]) == {"Upserted": 2}
    assert contents(db, table) == [[1, "new", 1], [2, "other", 2], [3, None, 7]]


def test_many_rows_are_upserted(db):
    table = db.table(COLUMNS, [[n, "old", 0] for n in range(0, 240, 2)])
    rows = [[n, f"Zoë's {n}" if n % 7 else None, n] for n in range(240)]
    assert db.run("upsert", table=table, fields=list(COLUMNS), values=rows) == {"Upserted": 240}
    assert contents(db, table) == rows


# Above 50 rows, an upsert joins them to the table as a set.
MANY = range(1, 131)


@pytest.mark.parametrize("keys", [["id"], ["code"], ["id", "code"]])
def test_a_set_of_rows_stores_what_an_insert_of_them_would(db, keys):
    columns = {"id": "bigint", "code": "varchar(20)", "name": "text", "price": "decimal(20, 4)", "seen": "timestamp"}
    columns |= {"done": "boolean", "ratio": "double"}
    rows = [
        [2**62 + n, f"Zoë {n}", f"'?\\\"\n{n}", Decimal(f"{10**14 + n}.0001"), "2025-07-01T09:00:00.123", n < 9, n / 7]
        if n % 9
        else [-n, f"{n}%", *[None] * 5]
        for n in MANY
    ]
    inserted = db.table(columns, rows)
    table = db.table(columns, [[*row[:2], "old", 1, "2020-01-01", True, 1] for row in rows[:100]])
    assert db.run("upsert", table=table, keys=keys, fields=list(columns), values=rows) == {"Upserted": len(MANY)}
    assert contents(db, table) == contents(db, inserted)


@pytest.mark.engines("sqlite", "postgres", "mssql")
@pytest.mark.parametrize("fields", [["id", "n"], ["id"]])
def test_a_set_of_rows_is_returned_once_each(db, fields):
    table = db.table(COLUMNS, [[n, "old", n] for n in MANY[:100]])
    reply = db.run("upsert", table=table, fields=fields, values=[[n] * len(fields) for n in MANY], returning="id, name")
    assert sorted(tuple(row.values()) for row in reply["rows"]) == [(n, "old" if n <= 100 else None) for n in MANY]


def test_a_key_of_a_set_that_matches_several_rows_is_refused(db):
    stored = [[n, 0] for n in sorted([*MANY, 77])]
    table = db.table({"id": "int", "n": "int"}, stored)
    assert "row 77 matches several" in db.error(
        "upsert", table=table, keys="id", rows=[{"id": n, "n": 1} for n in MANY]
    )
    assert contents(db, table) == stored


@pytest.mark.parametrize("exists", [True, False], ids=["existing", "new"])
@pytest.mark.parametrize("count", [130, 9000], ids=["near", "far apart"])
def test_keys_of_a_set_that_the_database_takes_for_one_are_refused(db, exists, count):
    # Neither difference shows in the service: PostgreSQL's column ignores trailing spaces, and the others' case.
    code, twin = db.pick(
        sqlite=("TEXT COLLATE NOCASE", "K1"), postgres=("char(8)", "k1 "), default=("varchar(8)", "K1")
    )
    table = db.table({"id": code, "n": "int"}, [[f"k{n}", 0] for n in MANY] if exists else [])
    before, values = contents(db, table), [*([f"k{n}", 1] for n in range(1, count)), [twin, 1]]
    assert "takes for one" in db.error("upsert", table=table, keys="id", fields="id, n", values=values)
    assert contents(db, table) == before


@pytest.mark.parametrize("kind", ["text", "uuid"])
def test_odd_keys_of_a_set_find_their_own_rows(db, kind):
    odd = ["o'neil", "a\\b", "Øre", "日本", "?", "%", 'a"b', ""]
    keys = [f"{n:08}-0000-4000-8000-00000000000A" if kind == "uuid" else f"{odd[n % 8]}{n:03}" for n in MANY]
    table = db.table({"code": f"{kind} PRIMARY KEY", "id": "int"}, [[key, 0] for key in keys[:90]])
    rows = [[key, n] for key, n in zip(keys, MANY, strict=True)]
    assert db.run("upsert", table=table, fields="code, id", values=rows) == {"Upserted": len(MANY)}
    assert contents(db, table) == rows


@pytest.mark.engines("mssql")
def test_a_key_that_a_varchar_cannot_hold_does_not_find_the_row_of_a_question_mark(db):
    stored = [[f"{n}?", 0] for n in MANY]
    table = db.table({"code": "varchar(9) PRIMARY KEY", "id": "int"}, stored)
    db.post("upsert", table=table, fields="code, id", values=[[f"{n}日", 1] for n in MANY])
    assert db.run("select", table=table, filter={"id": 0}, aggregate={"n": "count(*)"}) == [{"n": len(MANY)}]


def test_a_set_of_rows_keeps_to_a_grants_row_filter(db):
    table = db.table({"id": "int", "ward": "int", "n": "int"}, [[n, ward, 0] for ward in (1, 2) for n in MANY])
    holder = narrowed(db, tables={table: {"allow": ["upsert"], "filter": {"ward": 1}}})
    request = {"table": table, "keys": "id", "fields": "id, ward, n"}
    assert holder.post("upsert", **request, values=[[n, 2 if n == 99 else 1, 4] for n in MANY]).status_code == 403
    assert holder.run("upsert", **request, values=[[n, 1, 5] for n in MANY]) == {"Upserted": len(MANY)}
    totals = db.run("select", table=table, groupBy="ward", aggregate={"n": "sum(n)"}, sort="ward")
    assert totals == [{"ward": 1, "n": 5 * len(MANY)}, {"ward": 2, "n": 0}]


@pytest.mark.engines("postgres")
def test_a_trigger_may_skip_the_unchanged_rows_of_a_set(db):
    table = db.table(COLUMNS, [[n, "old", 0] for n in MANY])
    skip = "FOR EACH ROW EXECUTE FUNCTION suppress_redundant_updates_trigger()"
    db.query(f"CREATE TRIGGER skip BEFORE UPDATE ON {table} {skip}")
    rows = [{"id": n, "n": n % 2} for n in MANY]
    assert (
        sorted(db.run("upsert", table=table, rows=rows, returning="id, n")["rows"], key=lambda row: row["id"]) == rows
    )


def test_an_unchanged_row_and_a_bare_key_both_count(db):
    table = db.table(COLUMNS, [[1, "same", 1]])
    assert db.run("upsert", table=table, rows=[{"id": 1, "name": "same"}]) == {"Upserted": 1}
    assert db.run("upsert", table=table, rows=[{"id": 1}, {"id": 2}]) == {"Upserted": 2}
    assert contents(db, table) == [[1, "same", 1], [2, None, 7]]


def test_keys_may_name_other_columns(db):
    table = db.table({"id": "identity", "a": "int", "b": "text", "v": "int"}, [[1, "x", 0], [1, "y", 0]])
    db.run("upsert", table=table, keys="A, B", fields="a, b, v", values=[[1, "y", 5], [2, "y", 6]])
    assert contents(db, table) == [[1, 1, "x", 0], [2, 1, "y", 5], [3, 2, "y", 6]]


def test_a_clash_on_another_unique_key_changes_nothing(db):
    table = db.table({"id": "int PRIMARY KEY", "code": "int UNIQUE", "v": "int"}, [[1, 10, 0]])
    assert db.error("upsert", table=table, fields="id, code, v", values=[[1, 10, 5], [2, 10, 6]])
    assert contents(db, table) == [[1, 10, 0]]


def test_an_upserted_identity_moves_the_counter_except_on_postgres(db):
    table = db.table({"id": "identity", "v": "int"}, [[0]])
    db.run("upsert", table=table, rows=[{"id": 5, "v": 1}])
    assert db.run("insert", table=table, rows=[{"v": 2}]) == {"Identity": db.pick(postgres=2, default=6)}


@pytest.mark.parametrize(
    ("keys", "named"),
    [
        ({"rows": [{"name": "x"}]}, "'id'"),
        ({"rows": [{"id": 1, "n": 0}, {"id": None, "n": 0}]}, "row 2"),
        ({"rows": [{"id": 5}, {"id": "5"}]}, "same key"),
        ({"rows": [{"name": "twin", "n": 0}], "keys": "name"}, "several rows"),
        ({"rows": [{"id": 1}], "keys": "missing"}, "missing"),
    ],
)
def test_a_key_that_does_not_name_one_row_is_refused(db, keys, named):
    rows = [[1, "twin", 1], [2, "twin", 2]]
    table = db.table(COLUMNS, rows)
    assert named in db.error("upsert", table=table, **keys)
    assert contents(db, table) == rows


def test_a_table_without_a_key_needs_keys(db):
    assert "keys" in db.error("upsert", table=db.table({"a": "int"}), rows=[{"a": 1}])


@pytest.mark.engines("sqlite")
def test_upsert_needs_the_alter_role(db):
    request = {"table": db.table(COLUMNS), "rows": [{"id": 1}]}
    assert db.as_user(db.service.owner.add_user(1, db.token)).post("upsert", **request).status_code == 403
    assert db.as_user(db.service.owner.add_user(2, db.token)).run("upsert", **request) == {"Upserted": 1}


@pytest.mark.parametrize("key", ["int PRIMARY KEY", "int"], ids=["indexed", "unindexed"])
def test_callers_who_upsert_the_same_keys_at_once_all_succeed(db, key):
    table = db.table({"id": key, "caller": "int"})

    def upsert(caller, number):
        # In opposite orders, which is what makes deadlocks.
        rows = [{"id": n, "caller": number} for n in range(5)][:: 1 if number % 2 else -1]
        return caller.run("upsert", table=table, keys="id", rows=rows)

    assert at_once(db, 8, upsert) == [{"Upserted": 5}] * 8
    rows = contents(db, table)
    assert rows == [[n, rows[0][1]] for n in range(5)]


@pytest.mark.engines("postgres")
def test_a_key_that_has_just_stopped_being_padded_keeps_its_spaces(db):
    table = db.table({"id": "char(8) PRIMARY KEY"})
    for _ in range(6):
        db.run("upsert", table=table, rows=[{"id": "ab"}])
    # Through another connection, whose change this one's cache does not hear of.
    db.with_config().query(f"ALTER TABLE {table} ALTER id TYPE text")
    db.run("upsert", table=table, rows=[{"id": "ab "}])
    assert db.run("select", table=table, sort="id") == [{"id": "ab"}, {"id": "ab "}]
