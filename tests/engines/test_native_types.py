"""Values in their native forms, through every door, and written back."""

from decimal import Decimal

import pytest

from tests.support.client import error_of, ok
from tests.support.zones import in_new_york

UUID = "0f8fad5b-d9cb-469f-a165-70867728950e"
COLUMNS = {"id": "int PRIMARY KEY", "day": "date", "at": "timestamp", "code": "uuid"}
ROW = {"id": 1, "day": "2025-07-04", "at": "2025-07-01T09:00:00.000", "code": UUID}
DOCUMENTS = [
    {"long": Decimal("12345678901234567890.123456789"), "list": [1, None, {"é": "😀\n"}]},
    [1, [2]],
    "plain",
    '{"looks like": "a document"}',
    "12",
    12,
    True,
    None,
]
ARRAYS = {
    "int[]": [[1, None], [3, 4]],
    "text[]": ["a b", "NULL", None, 'say "{hi}",\\', ""],
    "numeric(30, 5)[]": [Decimal("12345678901234567890.12345")],
    "boolean[]": [True, False],
    "date[]": ["2025-07-04", "infinity"],
    "timestamp[]": ["2025-07-01T09:00:00.000-04:00"],
    "timestamptz[]": ["2025-07-01T13:00:00.000Z"],
    "uuid[]": [UUID],
    "bytea[]": ["AAH/"],
    "jsonb[]": [{"a": 1}, [1], "text"],
    "varchar(9)[]": [],
}


def through_every_door(db, table):
    """Yields the table's rows, as each door gives them when asked for native types."""
    script, native = f"SELECT * FROM {table} ORDER BY id", {"types": "native"}
    yield db.run("select", table=table, sort="id", **native)
    yield ok(db.client.get(f"/v1/connections/{db.token}/tables/{table}/rows?types=native&sort=id"))
    yield db.run("query", statement=script, **native)
    yield db.run("batch", operations=[{"op": "select", "table": table, "sort": "id"}], **native)[0]
    yield db.run("batch", operations=[{"op": "query", "statement": script, **native}])[0]
    yield ok(db.client.get(db.save(script), params=native))
    saved = db.save(script, **native)
    yield from (ok(db.client.get(saved)) for _ in range(3))
    related = {"with": {"same": {"table": table, "on": {"id": "id"}}}}
    yield [row["same"] for row in db.run("select", table=table, sort="id", **native, **related)]


def copies_of(db, table, columns):
    """Yields tables that were filled from the native forms, as JSON and from files."""
    inserted = db.table(columns)
    db.run("insert", table=inserted, rows=db.run("select", table=table, types="native"), types="native")
    yield inserted
    for suffix in ("ndjson", "csv"):
        ok(db.load(loaded := db.table(columns), db.export(table, suffix, types="native"), types="native"))
        yield loaded


def test_dates_timestamps_and_uuids(db):
    table = db.table(COLUMNS, [list(ROW.values())])
    for rows in through_every_door(db, table):
        assert rows == [ROW]
    for rows in through_every_door(in_new_york(db), table):
        assert rows == [ROW | {"at": "2025-07-01T09:00:00.000-04:00"}]
    for copy in copies_of(in_new_york(db), table, COLUMNS):
        assert db.run("select", table=copy) == db.run("select", table=table)


@pytest.mark.once_per_engine
def test_a_connection_can_make_them_the_default_and_a_request_can_ask_for_the_old_forms(db):
    table, native = db.table(COLUMNS, [list(ROW.values())]), db.with_config(types="native")
    plain = db.run("select", table=table)
    assert plain == [ROW | {"day": "2025-07-04T00:00:00.000Z", "at": f"{ROW['at']}Z", "code": UUID.upper()}]
    assert (native.run("select", table=table), native.run("select", table=table, types="v1")) == ([ROW], plain)
    cached = native.save(f"SELECT day FROM {table}", cache=60)
    days = [ok(native.client.get(cached, params=each))[0]["day"] for each in ({}, {"types": "v1"}, {})]
    assert days == [ROW["day"], plain[0]["day"], ROW["day"]]
    assert native.run("delete", table=table, filter={"day": ROW["day"]}, returning="*")["rows"] == [ROW]


@pytest.mark.engines("postgres", "mysql", "sqlite")
def test_a_document_is_itself_and_can_be_written_back(db):
    columns = {"id": "int PRIMARY KEY", "doc": db.pick(postgres="jsonb", default="json")}
    # Oracle's MySQL keeps a number in a document as a double.
    documents = DOCUMENTS[db.label == "mysql-oracle" :]
    table, expected = db.table(columns), [{"id": id, "doc": doc} for id, doc in enumerate(documents)]
    db.run("insert", table=table, rows=expected, types="native")
    for rows in through_every_door(db, table):
        assert rows == expected
    for copy in copies_of(db, table, columns):
        assert db.run("select", table=copy, sort="id", types="native") == expected
    assert db.run("select", table=table, filter={"id": documents.index("plain")})[0]["doc"] == '"plain"'


@pytest.mark.engines("postgres", "sqlite")
def test_a_document_with_line_breaks_stays_on_its_line(db):
    table = db.table({"id": "int PRIMARY KEY", "doc": "json"}, [[1, '{\r\n "a":\n 1}']])
    assert db.export(table, "ndjson", types="native") == b'{"id":1,"doc":{   "a":  1}}\n'


@pytest.mark.engines("sqlite")
def test_text_that_is_no_json_stays_text(db):
    texts = ['1}, {"id": 2', "NaN", ""]
    table = db.table({"id": "int PRIMARY KEY", "doc": "json"}, list(enumerate(texts)))
    assert [row["doc"] for row in db.run("select", table=table, sort="id", types="native")] == texts


@pytest.mark.engines("postgres")
def test_an_array_is_an_array_of_native_values(db):
    columns = {"id": "int PRIMARY KEY"} | {f"c{at}": each for at, each in enumerate(ARRAYS)}
    table, local, row = db.table(columns), in_new_york(db), dict(zip(columns, [1, *ARRAYS.values()], strict=True))
    local.run("insert", table=table, rows=[row], types="native")
    for rows in through_every_door(local, table):
        assert rows == [row]
    for copy in copies_of(local, table, columns):
        assert db.run("select", table=copy) == db.run("select", table=table)
    assert db.run("select", table=table, fields="c5") == [{"c5": '{"2025-07-01 09:00:00"}'}]


@pytest.mark.engines("sqlite")
def test_the_guard_can_be_left_out_of_csv(db):
    table = db.table({"note": "text"}, [["-5 degrees"]])
    saved = db.save(f"SELECT * FROM {table}", cache=60)
    assert db.export(table, "csv") == db.client.get(f"{saved}.csv").content == b"note\r\n'-5 degrees\r\n"
    unguarded = [
        db.export(table, "csv", guard="false"),
        db.client.get(f"{saved}.csv?guard=false").content,
        db.post("select", {"Accept": "text/csv"}, table=table, guard=False).content,
    ]
    assert unguarded == [b"note\r\n-5 degrees\r\n"] * 3
    assert "'guard'" in db.error("select", table=table, guard=False)


@pytest.mark.engines("sqlite")
def test_a_parameter_keeps_its_name_and_bad_types_are_refused(db):
    saved = db.save("SELECT {types} AS a, {guard} AS b", params={"types": {}, "guard": {}})
    assert db.client.get(f"{saved}.csv?types=x&guard=y").text == "a,b\r\nx,y\r\n"
    assert db.error("select", table="t", types="new") == "Invalid 'types': it must be one of: v1, native"
    body = {"name": "bad types", "connectionString": db.config | {"types": "new"}}
    assert "'types' must be native or v1" in error_of(db.service.owner.post("/v1/connections", body))


@pytest.mark.engines("sqlite", "postgres", "mysql")
@pytest.mark.once_per_engine
def test_a_filter_on_a_document_means_the_same_in_a_write(db):
    table = db.table({"id": "int", "doc": "json"}, [[1, '{"a":1}'], [2, '{"a":2}']])
    keys = {"table": table, "filter": {"!doc": '{"a":1}'}, "types": "native"}
    assert len(db.run("select", **keys)) == db.run("update", **keys, values={"id": 3})["Updated"] == 1


@pytest.mark.engines("postgres")
def test_an_array_keeps_what_is_no_number(db):
    table = db.table({"n": "float8[]"}, [["{1.5,NaN,-Infinity,NULL}"]])
    (row,) = db.run("select", table=table, types="native")
    db.run("insert", table=table, rows=[row], types="native")
    assert db.run("select", table=table) == [{"n": "{1.5,NaN,-Infinity,NULL}"}] * 2
