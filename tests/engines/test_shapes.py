"""Shapes as GeoJSON: in replies, in writes, as a file, and under a box. GDAL judges the files."""

import json
import subprocess
from functools import cache

import pytest

from tests.support.client import error_of, ok
from tests.support.database import Database
from tests.support.narrowing import narrowed
from tests.support.needs import program
from tests.support.zones import ids

# Boston's City Hall in degrees, and in the feet of Massachusetts' state plane, as PostGIS converts them.
HALL, HALL_IN_FEET = [-71.058, 42.3603], [775618.3, 2956645.7]
FENWAY = [-71.0972, 42.3467]
DOWNTOWN = [-71.07, 42.35, -71.05, 42.37]
STATE_PLANE = {"type": "name", "properties": {"name": "EPSG:2249"}}
RING = [[-71.1, 42.3], [-71.0, 42.3], [-71.0, 42.4], [-71.1, 42.3]]
SHAPES = [
    {"type": "Point", "coordinates": [-71.05800000000001, 0.30000000000000004]},
    {"type": "MultiPoint", "coordinates": [HALL, FENWAY]},
    {"type": "LineString", "coordinates": [HALL, FENWAY]},
    {"type": "MultiPolygon", "coordinates": [[RING]]},
    {"type": "GeometryCollection", "geometries": [{"type": "Point", "coordinates": HALL}]},
    {"type": "Point", "coordinates": HALL_IN_FEET, "crs": STATE_PLANE},
    None,
]
spatial = pytest.mark.engines("postgres", "mysql", "mssql")


def point(coordinates):
    return {"type": "Point", "coordinates": coordinates}


@cache
def with_shapes(db):
    if db.engine == "mssql" and "Babelfish" in db.query("SELECT @@VERSION AS v")[0]["v"]:
        pytest.skip("Babelfish has only a part of the spatial types")
    if db.engine != "postgres":
        return db
    if not db.query("SELECT 1 FROM pg_available_extensions WHERE name = 'postgis'"):
        pytest.skip("PostGIS is missing. On Debian: apt install postgresql-postgis")
    if not db.query("SELECT 1 FROM pg_database WHERE datname = 'maps'"):
        db.query("CREATE DATABASE maps")
    maps = Database(db.service, db.config | {"database": "maps"}, db.label)
    maps.query("CREATE EXTENSION IF NOT EXISTS postgis")
    return maps


def places(db, kind="geometry", rows=None):
    rows = rows or [[1, "Hall", point(HALL)], [2, "Fenway", point(FENWAY)], [3, "Nowhere", None]]
    return db.table({"id": "int PRIMARY KEY", "name": "text", "geom": kind}, rows)


def read_by_gdal(content, folder):
    """Each feature's ID and name, and its point in degrees."""
    (folder / "in.geojson").write_bytes(content)
    options = [
        "-f",
        "CSV",
        "/vsistdout/",
        "-t_srs",
        "EPSG:4326",
        "-lco",
        "GEOMETRY=AS_XY",
        "-sql",
        'SELECT FID AS f, name FROM "in"',
    ]
    done = subprocess.run(
        [program("ogr2ogr", "gdal-bin"), *options, folder / "in.geojson"], capture_output=True, text=True, check=True
    )
    rows = (line.replace('"', "").split(",") for line in done.stdout.splitlines()[1:])
    return [(int(id), name, [round(float(x), 4), round(float(y), 4)] if x else None) for x, y, id, name in rows]


@spatial
@pytest.mark.without_pooler
def test_each_kind_of_shape_reads_as_it_was_written_and_can_be_written_back(db):
    db = with_shapes(db)
    table = places(db, rows=[[id, "", each] for id, each in enumerate(SHAPES)])
    before = db.run("select", table=table, sort="id")
    read = db.post("select", table=table, sort="id", types="native").json()
    assert [row["geom"] for row in read] == SHAPES
    if db.engine != "mssql":
        assert db.post("query", statement=f"SELECT * FROM {table} ORDER BY id", types="native").json() == read
    db.run("upsert", table=table, rows=read)
    for suffix in ("csv", "parquet"):
        ok(db.load(table, db.export(table, suffix, types="native"), mode="upsert"))
    assert db.run("select", table=table, sort="id") == before


@spatial
@pytest.mark.without_pooler
def test_a_row_without_an_srid_keeps_none_beside_rows_that_have_one(db):
    db = with_shapes(db)
    table = places(db, rows=[[1, "", "SRID=2249;POINT(775618.3 2956645.7)"], [2, "", "POINT(1 2)"]])
    before = db.run("select", table=table, sort="id")
    for row in db.post("select", table=table, types="native").json():
        db.run("update", table=table, filter={"id": row["id"]}, values={"geom": row["geom"]})
    assert db.run("select", table=table, sort="id") == before


@spatial
@pytest.mark.without_pooler
@pytest.mark.parametrize("first", [point(HALL), "SRID=2249;POINT(775618.3 2956645.7)"], ids=["degrees", "feet"])
def test_gdal_finds_every_feature_in_its_place_and_a_box_finds_those_inside(db, first, tmp_path):
    db = with_shapes(db)
    table = places(db, rows=[[1, "Hall", first]])
    db.run(
        "insert", table=table, rows=[{"id": 2, "name": "Fenway", "geom": point(FENWAY)}, {"id": 3, "name": "Nowhere"}]
    )
    expected = [(1, "Hall", HALL), (2, "Fenway", FENWAY), (3, "Nowhere", None)]
    assert read_by_gdal(db.export(table, "geojson", sort="id"), tmp_path) == expected
    assert read_by_gdal(db.export(table, "geojson", sort="id", fields="name"), tmp_path) == expected
    assert ids(db, table, {"geom:bbox": DOWNTOWN}) == [1]
    assert ids(db, table, {"!geom:bbox": DOWNTOWN}) == [2]
    assert ids(db, table, {"geom:bbox": [-180, -90, 180, 90]}) == [1, 2]
    assert ids(db, table, {"geom:bbox": [100, -40, 120, -20]}) == []
    assert ids(narrowed(db, tables={table: {"filter": {"geom:bbox": DOWNTOWN}}}), table, {}) == [1]
    if db.engine != "mssql":
        saved = db.client.get(db.save(f"SELECT name, geom FROM {table} ORDER BY id") + ".geojson").content
        assert [each[1:] for each in read_by_gdal(saved, tmp_path)] == [each[1:] for each in expected]


@pytest.mark.engines("postgres")
@pytest.mark.without_pooler
@pytest.mark.parametrize("kind", ["geometry(Point, 2249)", "geometry(Point, 4326)", "geography"])
def test_postgis_agrees_on_the_place_and_uses_its_index(db, kind):
    db = with_shapes(db)
    table = places(db, kind)
    (row,) = db.query(f"SELECT ST_AsText(ST_Transform(CAST(geom AS geometry), 4326), 4) AS p FROM {table} WHERE id = 1")
    assert row["p"] == "POINT(-71.058 42.3603)"
    fill = f"SELECT n, '', geom FROM {table}, generate_series(10, 20000) n WHERE id = 2"
    db.query(f"INSERT INTO {table} {fill}; CREATE INDEX {table}_map ON {table} USING gist (geom); ANALYZE {table}")
    scans = {"op": "query", "statement": f"SELECT pg_stat_get_xact_numscans(CAST('{table}_map' AS regclass)) AS n"}
    select = {"op": "select", "table": table, "fields": "id", "filter": {"geom:bbox": DOWNTOWN}}
    before, found, after = db.run("batch", operations=[scans, select, scans])
    assert found == [{"id": 1}] and after[0]["n"] > before[0]["n"]
    assert ids(db, table, {"geom:bbox": [-180, -90, 180, 90]}, limit=2) == [1, 2]


@pytest.mark.engines("mysql")
def test_mysql_uses_its_index(db):
    rows = [
        [1, "", point(HALL)],
        *([id, "", point([FENWAY[0] - id % 50 / 10, FENWAY[1] - id // 50 / 10])] for id in range(2, 3000)),
    ]
    table = places(db, db.pick(mysql_oracle="point NOT NULL SRID 4326", default="point NOT NULL"), rows)
    db.query(f"CREATE SPATIAL INDEX map ON {table} (geom); ANALYZE TABLE {table}")
    reads = {"op": "query", "statement": "SHOW SESSION STATUS LIKE 'Handler_read_rnd_next'"}
    select = {"op": "select", "table": table, "fields": "id", "filter": {"geom:bbox": DOWNTOWN}}
    _, before, found, after = db.run("batch", operations=[select, reads, select, reads])
    assert found == [{"id": 1}] and int(after[0]["Value"]) - int(before[0]["Value"]) < 500


@pytest.mark.once_per_engine
def test_two_columns_or_a_text_can_give_the_place(db, tmp_path):
    columns = {"id": "int PRIMARY KEY", "name": "text", "x": "decimal(9, 6)", "y": "double", "wkt": "text"}
    table = db.table(
        columns, [[7, "Hall", *HALL, "SRID=2249;POINT(775618.3 2956645.7)"], [8, "None", None, None, None]]
    )
    for options in ({"lon": "x", "lat": "Y"}, {"shape": "wkt"}):
        content = db.export(table, "geojson", fields="name", sort="id", **options)
        assert read_by_gdal(content, tmp_path) == [(7, "Hall", HALL), (8, "None", None)]
        assert [each["properties"] for each in json.loads(content)["features"]] == [{"name": "Hall"}, {"name": "None"}]
    saved = db.client.get(db.save(f"SELECT * FROM {table} WHERE id = 7") + ".geojson?lon=x&lat=y")
    assert (saved.headers["Content-Type"], saved.json()["features"][0]["geometry"]) == (
        "application/geo+json",
        point(HALL),
    )
    empty = db.export(table, "geojson", lon="x", lat="y", filter='{"id": 0}')
    assert json.loads(empty) == {"type": "FeatureCollection", "features": []}


@pytest.mark.engines("sqlite")
@pytest.mark.parametrize(
    ("query", "words"),
    [
        ("", "no column of shapes"),
        ("lon=x", "goes with 'lat'"),
        ("lon=x&lat=hidden", "no column 'hidden'"),
        ("lon=x&lat=x", "no number from -180 to 180"),
        ("shape=feet", "no SRID that says what they are"),
        ("shape=unknown", "SRID 999123"),
        ("shape=x", "is no shape"),
    ],
)
def test_what_has_no_place_on_a_map_is_refused(db, query, words):
    columns = {"x": "int", "hidden": "int", "feet": "text", "unknown": "text"}
    table = db.table(columns, [[775618, 1, "POINT(775618 2956645)", "SRID=999123;POINT(1 2)"]])
    holder = narrowed(db, tables={table: {"fields": ["x", "feet", "unknown"]}}).client
    assert words in error_of(holder.get(f"/v1/connections/{db.token}/tables/{table}/rows.geojson?{query}"))


@pytest.mark.engines("mysql")
@pytest.mark.once_per_engine
def test_a_bad_box_or_shape_is_refused_by_name(db):
    table = places(db)
    for box in ([1, 2, 3], "downtown", [0, 5, 1, 4], [5, 0, 4, 1], [190, 0, 200, 1], [0, 0, 1, None], None):
        assert "'geom:bbox'" in db.error("select", table=table, filter={"geom:bbox": box})
    assert "needs a column of shapes" in db.error("select", table=table, filter={"name:bbox": DOWNTOWN})
    for shape in ({"type": "Feature"}, {"type": "Point", "coordinates": "here"}, point(HALL) | {"crs": "mine"}):
        assert "'geom'" in db.error("insert", table=table, rows=[{"id": 9, "geom": shape}])


@pytest.mark.engines("mysql")
def test_a_height_that_cannot_be_stored_is_refused(db):
    rows = [{"geom": point([-71, 42, 5])}]
    assert "third coordinate" in db.error("insert", table=db.table({"geom": "geometry"}), rows=rows)
