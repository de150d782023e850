"""One row by its key: reading, changing and deleting it, and its ETag."""

from collections import Counter
from decimal import Decimal

import pytest

from tests.support.client import error_of, ok, unique
from tests.support.crowd import at_once
from tests.support.narrowing import EVERY_VERB, is_forbidden, narrowed
from tests.support.one_row import Row

COLUMNS = {"ID": "identity", "Status": "text", "Ward": "int", "Secret": "text", "Seen": "timestamp", "Photo": "binary"}
ROWS = [["open", 1, "a", "2025-07-04 09:00:00.000001", "AAEC"], ["open", 2, "b", None, None]]


def tickets(db):
    return db.table(COLUMNS, ROWS)


def test_a_row_is_read_changed_and_deleted(db):
    table = tickets(db)
    row = Row(db, table, 1)
    first = row.get()
    assert ok(first) == db.run("select", table=table, filter={"ID": 1})[0]
    changed = row.patch({"status": "closed"}, first.headers["ETag"])
    assert ok(changed) == {**ok(first), "Status": "closed"} == ok(row.get())
    assert first.headers["ETag"] != changed.headers["ETag"] == row.tag()
    assert ok(row.delete(changed.headers["ETag"]), 204) is None
    assert [each["ID"] for each in db.run("select", table=table)] == [2]
    for reply in (row.get(), row.patch({"Ward": 1}), row.delete(), row.delete("*"), row.put("Photo", b"x")):
        assert error_of(reply, 404) == "No row has that key"


def test_a_stale_tag_changes_nothing(db):
    table = tickets(db)
    row = Row(db, table, 1)
    changes = [{"Status": "OPEN"}, {"Status": "OPEN "}, {"Status": ""}, {"Status": None}, {"Photo": "AAED"}]
    for values in [*changes, {"Seen": "2025-07-04 09:00:00.000002"}]:
        tag = row.tag(fields="Ward", types="native")
        assert tag == row.tag()
        db.run("update", table=table, filter={"ID": 1}, values=values)
        before = ok(row.get())
        for reply in (row.patch({"Ward": 9}, tag), row.delete(tag), row.put("Photo", b"x", tag), row.get(tag=tag)):
            assert error_of(reply, 412), values
        assert ok(row.get()) == before
    assert ok(row.patch({"Ward": 9}, f'"other", W/{row.tag()}', fields="Ward")) == {"Ward": 9}
    assert ok(row.patch({"Ward": 8}, "*", fields="Ward")) == {"Ward": 8}


def race(db, table, spell=str):
    tag = Row(db, table, 1).tag()
    replies = at_once(db, 20, lambda db, number: Row(db, table, spell(number)).patch({"Ward": 100 + number}, tag))
    codes = Counter(each.headers.get("X-Error-Code") for each in replies)
    # Babelfish tries a held lock only once a second, so a writer behind the queue can find no free connection.
    assert (codes[None], codes["precondition_failed"] + codes["pool_exhausted"] * (db.engine == "mssql")) == (1, 19)
    assert [ok(each) for each in replies if each.ok] == [ok(Row(db, table, 1).get())]


def test_of_twenty_writers_with_one_tag_one_wins(db):
    table = tickets(db)
    for _ in range(3):
        db.run("update", table=table, filter={"ID": 1}, values={"Ward": 0})
        race(db, table, lambda number: "0" * (number % 3) + "1")


@pytest.mark.engines("mysql")
def test_one_wins_where_rows_cannot_be_locked(db):
    table = tickets(db)
    db.query(f"ALTER TABLE {table} ENGINE = MyISAM")
    race(db, table, lambda _number: 1)


@pytest.mark.engines("postgres", "mysql")
@pytest.mark.without_pooler
def test_the_tag_is_compared_after_another_programs_write_has_ended(db):
    table, sleep = tickets(db), db.pick(postgres="pg_sleep(1)", mysql="SLEEP(1)")
    tag, ward = Row(db, table, 1).tag(), db.quote("Ward")

    def act(db, number):
        if number:
            return db.query(f"UPDATE {table} SET {ward} = 7; SELECT {sleep}")
        db.query(f"SELECT {sleep.replace('1', '0.4')}")
        return Row(db, table, 1).patch({"Ward": 8}, tag).status_code

    assert (at_once(db, 2, act)[0], ok(Row(db, table, 1).get())["Ward"]) == (412, 7)


def test_a_key_is_a_value(db):
    keys = ["a%", "ab", "*", "null", "1,2", '["ab"]', "", "é &+"]
    table = db.table({"Code": "varchar(20) PRIMARY KEY", "N": "int"}, [[key, n] for n, key in enumerate(keys)])
    assert [ok(Row(db, table, key).get())["N"] for key in keys] == list(range(len(keys)))
    for key in ("%", "a_", "a*"):
        assert Row(db, table, key).delete().status_code == 404
    assert "one value" in error_of(Row(db, table, ["ab", "*"]).delete())
    assert error_of(Row(db, table, {}).delete()) == "Missing key in the query string"
    assert "Unknown key 'filter'" in error_of(Row(db, table, "ab").delete(filter="x"))
    assert len(db.run("select", table=table)) == len(keys)


def test_a_key_of_several_columns_is_given_whole(db):
    columns, key = {"Parcel": "varchar(9)", "Year": "int", "Tax": "int"}, f"{db.quote('Parcel')}, {db.quote('Year')}"
    table = db.table(columns, [["01", 2024, 1], ["01", 2025, 2], ["1", 2025, 3]], [f"PRIMARY KEY ({key})"])
    assert ok(Row(db, table, {"year": 2025, "Parcel": "01"}).get())["Tax"] == 2
    for key in ("01", {"Parcel": "01"}, {"Parcel": "01", "Tax": 1}, {"Parcel": "01", "Year": 2025, "year": 2024}):
        assert "key[Parcel]=…&key[Year]=…" in error_of(Row(db, table, key).delete())
    moved = Row(db, table, {"Parcel": "01", "Year": 2025}).patch({"Year": 2026})
    assert ok(moved) == {"Parcel": "01", "Year": 2026, "Tax": 2}
    assert moved.headers["ETag"] == Row(db, table, {"Parcel": "01", "Year": 2026}).tag()
    assert "no primary key" in error_of(Row(db, db.table({"a": "int"}), 1).get())


def test_a_row_can_be_sent_back_whole(db):
    row = Row(db, tickets(db), 1)
    read = row.get(types="native")
    assert ok(row.patch({**ok(read), "Ward": 3}, read.headers["ETag"], types="native")) == {**ok(read), "Ward": 3}
    assert ok(row.patch({"ID": 1}))["Ward"] == 3
    assert error_of(row.patch({})) == "Update must have field values defined"
    assert "Invalid value for 'Ward'" in error_of(row.patch({"Status": "lost", "Ward": "x"}))
    assert "Invalid column name" in error_of(row.patch({"Status": "lost"}, fields="nope"))
    assert ok(row.get())["Status"] == "open"


def test_related_rows_come_along_and_are_never_taken_for_unchanged(db):
    table = tickets(db)
    notes = db.table({"Ticket": "int", "Note": "text"}, [[1, "first"]])
    row, related = Row(db, table, 1), {"with[notes][table]": notes, "with[notes][on][ID]": "Ticket"}
    known = {"If-None-Match": row.tag()}
    assert row.get(headers=known).status_code == 304
    assert ok(row.get(headers=known, fields="ID", **related)) == {"ID": 1, "notes": [{"Ticket": 1, "Note": "first"}]}


def test_a_grant_limits_the_row_and_its_tag(db):
    table = tickets(db)
    entry = {"allow": EVERY_VERB, "fields": ["ID", "Status", "Ward"], "filter": {"Ward": 1}}
    clerk = narrowed(db, tables={table: entry})
    own, other = Row(clerk, table, 1), Row(clerk, table, 2)
    tag = own.tag()
    db.run("update", table=table, filter={"ID": 1}, values={"Secret": "changed", "Photo": None})
    assert ok(own.patch({"Status": "closed"}, tag)) == {"ID": 1, "Status": "closed", "Ward": 1}
    for tag in (None, "*", '"stale"'):
        assert [each.status_code for each in (other.get(), other.patch({"Ward": 1}, tag), other.delete(tag))] == [
            404
        ] * 3
    for reply in (
        own.patch({"Ward": 2}),
        own.patch({"Secret": "x"}),
        own.get(column="Photo"),
        own.get(fields="Secret"),
    ):
        assert is_forbidden(reply)
    assert "no primary key" in error_of(Row(narrowed(db, tables={table: {"fields": ["Ward"]}}), table, 1).get())


def test_without_select_no_tag_is_given_or_compared(db):
    table = tickets(db)
    row, tag = Row(narrowed(db, tables={table: {"allow": ["update", "delete"]}}), table, 1), Row(db, table, 1).tag()
    for reply in (row.get(), row.patch({"Ward": 1}), row.put("Photo", b"x", tag), row.delete(tag)):
        assert is_forbidden(reply)
    stored = row.put("Photo", b"x")
    assert (stored.status_code, stored.headers.get("ETag"), row.delete().status_code) == (204, None, 204)


@pytest.mark.once_per_engine
def test_a_retried_edit_gets_its_first_reply_and_tag(db):
    table = tickets(db)
    row, headers = Row(db, table, 1), {"Idempotency-Key": unique()}
    tag = row.tag()
    first, again = (row.patch({"Ward": {"$add": 1}}, tag, headers=headers) for _ in range(2))
    assert (ok(first)["Ward"], ok(again), again.headers["ETag"]) == (2, ok(first), row.tag())
    assert Row(db, table, 2).patch({"Ward": {"$add": 1}}, tag, headers=headers).status_code == 422


def test_too_few_rows_undo_a_whole_batch(db):
    table = tickets(db)
    before, insert = db.run("select", table=table), {"op": "insert", "table": table, "rows": [{"Ward": 3}]}
    for write in ({"op": "update", "values": {"Status": "x"}}, {"op": "delete"}):
        reply = db.post(
            "batch", operations=[insert, {**write, "table": table, "filter": {"Ward": 1}, "minAffected": 2}]
        )
        assert "1 rows match, and minAffected is 2" in error_of(reply, 409) and "Retry-After" not in reply.headers
    assert db.run("select", table=table) == before
    # A row that matches counts even if it holds the values already.
    assert db.run("update", table=table, filter={"ID": 1}, values={"Ward": 1}, minAffected=1) == {"Updated": 1}
    assert "above maxAffected" in db.error("delete", table=table, filter={"ID": 1}, minAffected=2, maxAffected=1)


@pytest.mark.engines("mysql")
def test_too_few_rows_are_counted_first_where_nothing_can_be_undone(db):
    table = tickets(db)
    db.query(f"ALTER TABLE {table} ENGINE = MyISAM")
    db.error("delete", 409, table=table, filter={"ID": 1}, minAffected=2)
    assert len(db.run("select", table=table)) == 2


def test_no_addition_is_lost(db):
    table = tickets(db)
    at_once(db, 20, lambda db, _: db.run("update", table=table, filter={"ID": 1}, values={"Ward": {"$add": 1}}))
    assert [row["Ward"] for row in db.run("select", table=table, sort="ID")] == [21, 2]


def test_an_addition_is_exact_or_refused(db):
    columns = {
        "ID": "identity",
        "n": "bigint",
        "d": "decimal(6, 2)",
        "wide": "decimal(26, 6)",
        "f": "double",
        "t": "text",
    }
    wide = Decimal("12345678901234567890.000001")
    table = db.table(columns, [[2**53, Decimal("0.10"), wide, 0.5, "7"], [None] * 5])

    def added(**amounts):
        values = {name: {"$add": amount} for name, amount in amounts.items()}
        return db.post("update", table=table, filter={"ID": [1, 2]}, values=values)

    ok(added(n=1, d=Decimal("-0.305"), wide="0.000001", f=0.25))
    expected = [
        {"ID": 1, "n": 2**53 + 1, "d": Decimal("-0.21"), "wide": wide + Decimal("0.000001"), "f": 0.75, "t": "7"},
        {"ID": 2} | dict.fromkeys(list(columns)[1:]),
    ]
    for amounts in ({"n": 2**63 - 1}, {"d": 99999}, {"n": 0.5}, {"n": None}, {"n": "x"}, {"t": 1}, {"n": [1]}):
        assert error_of(added(**amounts)), amounts
    assert db.run("select", table=table, sort="ID") == expected


def test_an_addition_cannot_leave_the_grant_or_come_from_data(db):
    table = tickets(db)
    clerk = narrowed(db, tables={table: {"allow": EVERY_VERB, "filter": {"Ward:lt": 3}}})
    assert is_forbidden(clerk.post("update", table=table, filter={"ID": [1, 2]}, values={"Ward": {"$add": 1}}))
    assert ok(Row(clerk, table, 1).patch({"Ward": {"$add": 1}}))["Ward"] == 2
    read = {"op": "query", "statement": f"SELECT 1 AS {db.quote('$add')}"}
    write = {"op": "update", "table": table, "filter": {"ID": 1}, "values": {"Ward": {"$ref": "0.0"}}}
    assert "Invalid value for 'Ward'" in db.error("batch", operations=[read, write])


@pytest.mark.without_pooler
def test_a_computed_column_can_be_sent_back_but_not_changed(db):
    computed = db.pick(mssql="AS (n * 2) PERSISTED", default="int GENERATED ALWAYS AS (n * 2) STORED")
    table = db.table({"ID": "identity", "n": "int", "twice": computed})
    db.run("insert", table=table, rows=[{"n": 1}])
    row = Row(db, table, 1)
    assert ok(row.patch({**ok(row.get()), "n": 2})) == {"ID": 1, "n": 2, "twice": 4}
    assert error_of(row.patch({"twice": 5}))


@pytest.mark.engines("sqlite")
def test_a_trigger_that_takes_over_is_no_missing_row(db):
    table = tickets(db)
    mark = f"UPDATE {table} SET Status = 'gone' WHERE ID = old.ID"
    db.query(f"CREATE TRIGGER {unique()} BEFORE DELETE ON {table} BEGIN {mark}; SELECT RAISE(IGNORE); END")
    db.query(f"CREATE TRIGGER {unique()} BEFORE UPDATE OF Ward, Photo ON {table} BEGIN SELECT RAISE(IGNORE); END")
    row = Row(db, table, 1)
    ok(row.delete(), 204)
    assert ok(row.patch({"Ward": 5}, fields="Status,Ward")) == {"Status": "gone", "Ward": 1}
    assert "skipped" in error_of(row.put("Photo", b"x"))
