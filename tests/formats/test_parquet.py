"""Parquet as a reply and as a load. DuckDB and pandas judge the files."""

import io
import sys
from datetime import UTC, date, datetime, time
from decimal import Decimal
from uuid import UUID
from zoneinfo import ZoneInfo

import duckdb
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tests.support.client import error_of, ok
from tests.support.in_process import local_owner
from tests.support.zones import NEW_YORK, in_new_york, zoned_type

CODE = "0f8fad5b-d9cb-469f-a165-70867728950e"
# For each column: its type, a value as it is sent, DuckDB's type, and the value as DuckDB gives it.
TYPED = {
    "id": ("int PRIMARY KEY", 1, "INTEGER", 1),
    "big": ("bigint", 2**53 + 1, "BIGINT", 2**53 + 1),
    "zip": ("text", "02134", "VARCHAR", "02134"),
    "fee": (
        "decimal(24, 4)",
        Decimal("12345678901234567890.1234"),
        "DECIMAL(24,4)",
        Decimal("12345678901234567890.1234"),
    ),
    "ratio": ("double", 0.1 + 0.2, "DOUBLE", 0.1 + 0.2),
    "paid": ("boolean", True, "BOOLEAN", True),
    "day": ("date", "2025-07-04", "DATE", date(2025, 7, 4)),
    "clock": ("time", "09:30:00.25", "TIME", time(9, 30, 0, 250000)),
    "seen": ("timestamp", "2025-07-01 09:00:00.123456", "TIMESTAMP", datetime(2025, 7, 1, 9, 0, 0, 123456)),
    "photo": ("binary", "AAH/", "BLOB", b"\0\1\xff"),
    "code": ("uuid", CODE, "UUID", UUID(CODE)),
}
COLUMNS = {name: each[0] for name, each in TYPED.items()}


def typed_table(db):
    return db.table(COLUMNS, [[each[1] for each in TYPED.values()], [2, *[None] * (len(TYPED) - 1)]])


def read_by_duckdb(content, folder):
    (folder / "rows.parquet").write_bytes(content)
    relation = duckdb.connect().read_parquet(str(folder / "rows.parquet"))
    return dict(zip(relation.columns, map(str, relation.types), strict=True)), relation.fetchall()


def file_of(**columns):
    pq.write_table(pa.table(columns), file := io.BytesIO())
    return file.getvalue()


def test_duckdb_reads_the_exact_types_and_values(db, tmp_path):
    table = typed_table(db)
    types, values = ({name: each[at] for name, each in TYPED.items()} for at in (2, 3))
    types |= db.pick(sqlite={"id": "BIGINT"}, mysql_oracle={"code": "VARCHAR"}, default={})
    values |= db.pick(mysql_oracle={"code": CODE}, default={})
    rows = [tuple(values.values()), (2, *[None] * (len(TYPED) - 1))]
    assert read_by_duckdb(db.export(table, "parquet", sort="id"), tmp_path) == (types, rows)
    assert read_by_duckdb(db.export(table, "parquet", filter='{"id": 0}'), tmp_path) == (types, [])
    # In a caller's own SQL, MySQL tells neither a boolean nor a UUID.
    known = [name for name in TYPED if db.engine != "mysql" or name not in ("paid", "code")]
    saved = db.client.get(db.save(f"SELECT {', '.join(known)} FROM {table} WHERE id = 1") + ".parquet")
    assert read_by_duckdb(saved.content, tmp_path) == (
        {name: types[name] for name in known},
        [tuple(map(values.get, known))],
    )


def test_pandas_reads_local_times_and_keeps_a_zip_code(db):
    table = db.table(
        {"zip": "text", "seen": "timestamp", "sent": zoned_type(db)},
        [["02134", "2025-07-01 09:00", "2025-07-01T13:00Z"]],
    )
    frame = pd.read_parquet(io.BytesIO(in_new_york(db).export(table, "parquet")))
    assert [str(frame[name].dt.tz) for name in ("seen", "sent")] == [NEW_YORK] * 2
    assert list(frame.iloc[0]) == ["02134", *[datetime(2025, 7, 1, 13, tzinfo=UTC)] * 2]


def test_an_export_loads_back_to_the_same_rows(db):
    table = typed_table(db)
    for each in (db, in_new_york(db)):
        copy = db.table(COLUMNS)
        assert ok(each.load(copy, each.export(table, "parquet")))["format"] == "parquet"
        assert db.run("select", table=copy, sort="id") == db.run("select", table=table, sort="id")


@pytest.mark.engines("postgres")
def test_documents_arrays_and_numbers_without_a_size(db, tmp_path):
    columns = {"doc": "jsonb", "days": "date[]", "n": "numeric", "ns": "numeric[]"}
    table = db.table(
        columns, [[{"a": [1]}, ["2025-07-04", None], Decimal("1.5"), [1]], ['"x"', None, Decimal("0.125"), []]]
    )
    content = db.export(table, "parquet")
    assert read_by_duckdb(content, tmp_path) == (
        {"doc": "JSON", "days": "DATE[]", "n": "DECIMAL(38,18)", "ns": "DECIMAL(38,18)[]"},
        [('{"a": [1]}', [date(2025, 7, 4), None], Decimal("1.5"), [1]), ('"x"', None, Decimal("0.125"), [])],
    )
    ok(db.load(copy := db.table(columns), content, types="native"))
    assert db.run("select", table=copy, types="native") == db.run("select", table=table, types="native")


@pytest.mark.engines("sqlite")
def test_a_column_without_a_type_gets_that_of_its_values(db, tmp_path):
    reply = db.post(
        "query", {"Accept": "application/vnd.apache.parquet"}, statement="VALUES (1, 1, 1, NULL), (2, 2.5, 'b', NULL)"
    )
    types, rows = read_by_duckdb(reply.content, tmp_path)
    assert (list(types.values()), rows) == (
        ["BIGINT", "DOUBLE", "VARCHAR", "VARCHAR"],
        [(1, 1, "1", None), (2, 2.5, "b", None)],
    )


@pytest.mark.engines("sqlite")
@pytest.mark.parametrize(
    ("kind", "value"), [("int", "1.5"), ("date", "5"), ("boolean", "7"), ("decimal(5, 2)", "1.005")]
)
def test_a_value_that_its_type_cannot_hold_is_refused_and_not_changed(db, kind, value):
    table = db.table({"odd": kind})
    db.query(f"INSERT INTO {table} VALUES ({value})")
    assert "'odd' has a value" in error_of(db.client.get(f"/v1/connections/{db.token}/tables/{table}/rows.parquet"))


@pytest.mark.engines("sqlite")
def test_a_long_result_streams_in_several_row_groups(db):
    table = db.table({"id": "int", "note": "longtext"})
    numbers = "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 40000)"
    db.query(f"INSERT INTO {table} {numbers} SELECT i, hex(randomblob(500)) FROM n")
    reply = db.client.get(f"/v1/connections/{db.token}/tables/{table}/rows.parquet")
    file = pq.ParquetFile(io.BytesIO(reply.content))
    assert "Content-Length" not in reply.headers and file.num_row_groups > 1
    assert file.read(["id"])["id"].to_pylist() == list(range(1, 40001))


@pytest.mark.engines("sqlite")
def test_a_data_frames_file_loads_and_its_bad_rows_are_named(db):
    table = db.table({"n": "int", "kind": "text", "seen": "timestamp"})
    seen = pd.to_datetime(["2025-07-01 00:00", None]).tz_localize(NEW_YORK).as_unit("ns")
    frame = pd.DataFrame({"N": [1.0, None], "kind": pd.Categorical(["a", "b"]), "seen": seen}, index=[7, 3])
    ok(db.load(table, frame.to_parquet(index=True)))
    assert db.run("select", table=table) == [
        {"n": 1, "kind": "a", "seen": "2025-07-01T04:00:00.000Z"},
        {"n": None, "kind": "b", "seen": None},
    ]
    assert "line 2, column 'n'" in error_of(db.load(table, file_of(n=[1.0, 1.5])))
    whole = file_of(n=[1])
    assert "cut short" in error_of(db.load(table, whole[:-5]))
    assert "Parquet" in error_of(db.load(table, whole[:4] + b"\xff" * (len(whole) - 8) + whole[-4:]))


def test_a_small_file_of_one_long_repeated_text_counts_at_its_full_size(tmp_path):
    with local_owner(tmp_path, max_file_bytes=5_000_000) as owner:
        repeated = pa.DictionaryArray.from_arrays([0] * 100_000, ["x" * 100_000])
        rows = f"/v1/connections/{owner.add_people()}/tables/people/rows"
        assert "unpacked" in error_of(owner.post(rows, data=file_of(Name=repeated)), 413)


def test_without_pyarrow_the_error_says_how_to_install_it(tmp_path, monkeypatch):
    file = file_of(Name=["Ines"])
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with local_owner(tmp_path) as owner:
        rows = f"/v1/connections/{owner.add_people()}/tables/people/rows"
        for reply in (owner.get(f"{rows}.parquet"), owner.post(rows, data=file)):
            assert "pip install '.[parquet]'" in error_of(reply)


@pytest.mark.engines("sqlite")
def test_a_moment_is_judged_as_a_date_in_its_own_zone_and_a_map_is_an_object(db):
    def file_at(hour):
        moment = datetime(2025, 7, 4, hour, tzinfo=ZoneInfo("America/New_York"))
        pairs = pa.array([[("a", 1)]], pa.map_(pa.string(), pa.int8()))
        pq.write_table(pa.table({"day": [moment], "doc": pairs}), file := io.BytesIO())
        return file.getvalue()

    table = db.table({"day": "date", "doc": "json"})
    assert "has a time of day" in db.load(table, file_at(20)).text and db.load(table, file_at(0)).ok
    assert db.run("select", table=table, types="native") == [{"day": "2025-07-04", "doc": {"a": 1}}]
