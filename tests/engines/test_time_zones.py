"""A connection's timeZone, through every door."""

import operator
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from tests.support.client import error_of, ok, unique
from tests.support.narrowing import narrowed
from tests.support.sheets import sheets_in
from tests.support.zones import NEW_YORK, ids, in_new_york, stored, zoned_type

COLUMNS = {"id": "int PRIMARY KEY", "at": "timestamp"}
NINE, NINE_IN_UTC = "2025-07-01 09:00", "2025-07-01T13:00:00.000Z"
# Around the hour that is skipped and the one that is repeated, and at the calendar's ends.
ODD_TIMES = [
    "1753-01-01 00:00",
    *(f"2025-03-09 {each}" for each in ("01:30", "02:00", "02:30", "03:00", "03:10", "03:30", "04:00")),
    *(f"2025-11-02 {each}" for each in ("00:59", "01:00", "01:30", "02:00", "02:30")),
    "9999-12-31 23:59",
]
COMPARISONS = {"gt": operator.gt, "gte": operator.ge, "lt": operator.lt, "lte": operator.le, "eq": operator.eq}


def test_a_reply_gives_the_true_instant_and_a_date_does_not_shift(db):
    rows = [[1, NINE, "2025-07-04"], [2, "2025-01-15 23:30:00.25", None], [3, None, None]]
    table, local = db.table(COLUMNS | {"day": "date"}, rows), in_new_york(db)
    expected = [
        {"id": 1, "at": NINE_IN_UTC, "day": "2025-07-04T00:00:00.000Z"},
        {"id": 2, "at": "2025-01-16T04:30:00.250Z", "day": None},
        {"id": 3, "at": None, "day": None},
    ]
    script = f"SELECT * FROM {table} ORDER BY id"
    saved = local.save(script)
    assert local.run("select", table=table, sort="id") == expected
    assert local.run("select", table=table, cursor=True)["rows"] == expected
    assert local.run("batch", operations=[{"op": "query", "statement": script}]) == [expected]
    assert [ok(local.client.get(saved)) for _ in range(3)] == [expected] * 3
    assert local.run("select", table=table, aggregate={"last": "max(at)"}) == [{"last": NINE_IN_UTC}]
    assert local.export(table, "csv", sort="id").splitlines()[1] == f"1,{NINE_IN_UTC},2025-07-04T00:00:00.000Z".encode()
    assert db.run("select", table=table, filter={"id": 1})[0]["at"] == "2025-07-01T09:00:00.000Z"


def test_a_value_with_an_offset_is_converted_and_one_without_is_stored_as_it_stands(db):
    table, local = db.table(COLUMNS), in_new_york(db)
    forms = [NINE, NINE_IN_UTC, "2025-07-01T09:00-04:00", "2025-07-01T15:00:00+02:00", "/Date(1751374800000)/"]
    for at, value in enumerate(forms):
        local.run("insert", table=table, rows=[{"id": at, "at": value}])
    local.run("insert", table=table, rows=[{"id": at, "at": NINE_IN_UTC} for at in range(10, 40)])
    local.run("upsert", table=table, rows=[{"id": at, "at": NINE_IN_UTC} for at in range(30, 100)])
    local.run("update", table=table, filter={"id": 0}, values={"at": NINE_IN_UTC})
    ok(local.load(table, f"id,at\n100,{NINE_IN_UTC}\n101,2025-07-01 09:00:00\n"))
    local.query(f"INSERT INTO {table} VALUES (102, {{at}})", at=NINE_IN_UTC)
    saved = local.save(f"INSERT INTO {table} VALUES (103, {{at}})", params={"at": {"type": "timestamp"}}, writes=True)
    ok(local.client.post(saved, {"at": NINE_IN_UTC}))
    assert stored(db, table) == [NINE] * 99
    assert len(ids(local, table, {"at": NINE_IN_UTC})) == len(ids(local, table, {"at:gte": NINE})) == 99
    assert ids(local, table, {"at:gt": NINE_IN_UTC}) == []


@pytest.mark.parametrize("types", ["v1", "native"])
def test_every_stored_value_reads_out_pages_and_is_found_by_what_a_reply_shows(db, types):
    table, local = db.table(COLUMNS, list(enumerate(ODD_TIMES))), in_new_york(db)
    paged, cursor = [], True
    while cursor:
        page = local.run("select", table=table, sort="at", limit=2, cursor=cursor, types=types)
        paged, cursor = paged + page["rows"], page["next"]
    assert [row["id"] for row in paged] == list(range(len(ODD_TIMES)))
    shown = {row["id"]: datetime.fromisoformat(row["at"]) for row in paged}
    for row in paged:
        assert ids(local, table, {"at": row["at"]}) == [id for id, at in shown.items() if at == shown[row["id"]]]
    if types == "native":
        copy = db.table(COLUMNS)
        local.run("insert", table=copy, rows=paged)
        assert stored(db, copy) == ODD_TIMES


@pytest.mark.once_per_engine
def test_a_comparison_near_a_change_of_the_clocks_agrees_with_the_replies(db):
    table, local = db.table(COLUMNS, list(enumerate(ODD_TIMES))), in_new_york(db)
    shown = {row["id"]: row["at"] for row in local.run("select", table=table, sort="id")}
    times = ("05:00", "05:30", "06:10", "06:30", "07:00", "07:10", "07:30", "08:00")
    for instant in (f"2025-{day}T{time}:00.000Z" for day in ("03-09", "11-02") for time in times):
        for name, holds in COMPARISONS.items():
            expected = [id for id, at in shown.items() if holds(at, instant)]
            assert ids(local, table, {f"at:{name}": instant}) == expected, (name, instant)
            assert ids(local, table, {f"!at:{name}": instant}) == sorted(shown.keys() - expected), (name, instant)


def test_both_passes_of_the_repeated_hour_store_the_same_time_and_find_it(db):
    table, local, passes = db.table(COLUMNS), in_new_york(db), ["2025-11-02T05:30:00Z", "2025-11-02T06:30:00Z"]
    local.run("insert", table=table, fields=["id", "at"], values=list(enumerate(passes)))
    assert stored(db, table) == ["2025-11-02 01:30"] * 2
    assert [ids(local, table, {"at": each}) for each in passes] == [[0, 1]] * 2


def test_a_column_with_a_zone_keeps_its_instant(db):
    table, local = db.table({"id": "int PRIMARY KEY", "at": zoned_type(db)}), in_new_york(db)
    passes = ["2025-11-02T05:30:00.000Z", "2025-11-02T06:30:00.000Z"]
    local.run("insert", table=table, fields=["id", "at"], values=list(enumerate([NINE, NINE_IN_UTC, *passes])))
    expected = [{"id": id, "at": at} for id, at in enumerate([NINE_IN_UTC, NINE_IN_UTC, *passes])]
    for each, types in ((local, "v1"), (local, "native"), (db, "v1")):
        assert each.run("select", table=table, sort="id", types=types) == expected
        assert each.run("query", statement=f"SELECT * FROM {table} ORDER BY id", types=types)[:3] == expected[:3]
    assert [ids(local, table, {"at": each}) for each in (NINE, *passes)] == [[0, 1], [2], [3]]
    assert ids(local, table, {"at:gte": "1970-01-01T00:00:00Z"}) == [0, 1, 2, 3]
    first = local.run("select", table=table, sort="at", limit=3, cursor=True)
    assert local.run("select", table=table, sort="at", cursor=first["next"])["rows"] == expected[3:]


def test_related_rows_join_by_the_stored_time(db):
    days = db.table({"at": "timestamp PRIMARY KEY"}, [[NINE], ["2025-03-09 02:30"], ["2025-03-09 03:30"]])
    table = db.table(COLUMNS, [[1, NINE], [2, "2025-03-09 02:30"]])
    rows = in_new_york(db).run(
        "select", table=table, sort="id", **{"with": {"day": {"table": days, "on": {"at": "at"}}}}
    )
    assert [row["day"] for row in rows] == [{"at": NINE_IN_UTC}, {"at": "2025-03-09T07:30:00.000Z"}]


@pytest.mark.once_per_engine
def test_a_narrow_grant_and_a_returned_row_use_the_zone_too(db):
    table, local = db.table(COLUMNS, [[1, NINE], [2, "2025-07-01 12:00"]]), in_new_york(db)
    scope = {"allow": ["select", "delete"], "filter": {"at:lte": NINE_IN_UTC}}
    deleted = narrowed(local, tables={table: scope}).run("delete", table=table, filter={"id:gt": 0}, returning="at")
    assert deleted == {"Deleted": 1, "rows": [{"at": NINE_IN_UTC}]}


def test_a_workbook_shows_local_time_and_loads_back(db):
    columns, local = COLUMNS | {"instant": zoned_type(db), "day": "date"}, in_new_york(db)
    table, copy = db.table(columns, [[1, NINE, NINE_IN_UTC, "2025-07-04"]]), db.table(columns)
    book, saved = local.export(table, "xlsx"), local.save(f"SELECT * FROM {table}")
    for content in (book, local.client.get(f"{saved}.xlsx").content):
        nine = datetime(2025, 7, 1, 9)
        assert list(sheets_in(content).active.values)[1] == (1, nine, nine, datetime(2025, 7, 4))
    ok(local.load(copy, book))
    assert db.run("select", table=copy) == db.run("select", table=table)


@pytest.mark.engines("postgres", "mysql", "mssql")
def test_a_procedure_takes_and_gives_instants(db):
    name = unique("p")
    db.query(
        db.pick(
            mssql=f"CREATE PROCEDURE {name} @a datetime, @b datetime OUTPUT, @h int OUTPUT AS "
            "BEGIN SET @b = @a; SET @h = DATEPART(hour, @a); END",
            postgres=f"CREATE PROCEDURE {name}(a timestamp, OUT b timestamptz, OUT h int) LANGUAGE plpgsql AS "
            "$$ BEGIN b := a; h := extract(hour FROM a); END $$",
            mysql=f"CREATE PROCEDURE {name}(a datetime, OUT b datetime, OUT h int) BEGIN SET b = a, h = HOUR(a); END",
        )
    )
    reply = in_new_york(db).run(
        "exec", procname=name, params={"a": NINE_IN_UTC}, output={"b": "varchar", "h": "number"}
    )
    assert reply["output"] == {"b": NINE_IN_UTC, "h": 9}


@pytest.mark.engines("postgres", "mysql", "sqlite")
def test_a_default_gets_the_connections_time(db):
    kind, local = db.pick(postgres="timestamp", default="datetime"), in_new_york(db).with_config(translate=True)
    table = db.table({"id": "int PRIMARY KEY", "at": f"{kind} DEFAULT CURRENT_TIMESTAMP"})
    local.run("insert", table=table, rows=[{"id": 1}])
    local.query(f"INSERT INTO {table} (id) VALUES (2)")
    local.run("query", driver="mssql", statement=f"INSERT INTO {table} VALUES (3, GETDATE())")
    now = datetime.now(ZoneInfo(NEW_YORK))
    offsets = [abs(datetime.fromisoformat(each) - now.replace(tzinfo=None)) for each in stored(db, table)]
    assert len(offsets) == 3 and max(offsets) < timedelta(minutes=5)
    (row,) = local.run("query", driver="mssql", statement="SELECT GETDATE() AS at")
    assert abs(datetime.fromisoformat(row["at"]) - now) < timedelta(minutes=5)


@pytest.mark.engines("sqlite")
def test_a_text_that_another_program_stored_with_an_offset_keeps_its_instant(db):
    table, local = db.table(COLUMNS), in_new_york(db)
    db.query(f"INSERT INTO {table} VALUES (1, '2025-07-01T13:00:00Z'), (2, '2025-07-01 10:00:00')")
    assert [row["at"] for row in local.run("select", table=table, sort="at")] == [
        NINE_IN_UTC,
        "2025-07-01T14:00:00.000Z",
    ]
    assert ids(local, table, {"at": NINE_IN_UTC}) == [1]


@pytest.mark.parametrize("name", ["Boston", "-05:00", "../../etc/passwd", "localtime", "America"])
def test_a_bad_zone_is_refused_by_name(service, name):
    body = {"name": unique(), "connectionString": {"driver": "sqlite", "database": "a.db", "timeZone": name}}
    message = error_of(service.owner.post("/v1/connections", body))
    assert "'timeZone'" in message and name in message


@pytest.mark.once_per_engine
def test_an_argument_that_may_be_a_date_is_not_shifted(db):
    local, table = in_new_york(db), db.table({"day": "date"}, [["2025-07-04"]])
    (row,), statement = local.run("select", table=table), f"SELECT 1 AS n FROM {table} WHERE day = {{day}}"
    assert "Write 2025-07-04, or" in local.error("query", statement=statement, args=row)
    assert local.query(statement, day="2025-07-04") == [{"n": 1}]


@pytest.mark.engines("postgres")
@pytest.mark.without_pooler
def test_times_that_a_workbook_holds_as_text_load_as_they_were(db):
    local, columns = in_new_york(db), {"at": "timestamp", "all": "timestamp[]", "zoned": "timestamptz[]"}
    table = local.table(columns, [["1890-07-01 09:00", ["2025-07-01 09:00"], ["2025-07-01 09:00"]]])
    local.run("insert", table=table, rows=[{"at": "2025-07-04 09:00:00.123456"}])
    assert local.load(table, local.export(table, "xlsx", types="native")).ok
    rows = db.run("select", table=table)
    assert rows[:2] == rows[2:]
