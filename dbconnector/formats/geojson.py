"""Rows as a GeoJSON FeatureCollection, in WGS 84."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from decimal import Decimal
from typing import Any, cast

from dbconnector.errors import ApiError, Problem
from dbconnector.model.columns import Column
from dbconnector.model.results import Format, Result, ResultSet, Row
from dbconnector.model.tables import Table, index_by_name
from dbconnector.wire.json_rows import first_of_each_name, json_objects
from dbconnector.wire.reading import read_number
from dbconnector.wire.writing import to_json, to_text

Geometry = Callable[[Row], Any]


def _encode(result: Result, shape: str = "", lon: str = "", lat: str = "") -> Iterator[bytes]:
    rows = cast(ResultSet, result.tables[0][1]) if result.tables else ResultSet((), ())
    positions = first_of_each_name(rows.names)
    if lon:
        shape_at, geometry_of = None, _points(rows, _position(positions, "lon", lon), _position(positions, "lat", lat))
    else:
        shape_at = _position(positions, "shape", shape) if shape else _first_shape(rows)
        geometry_of = _shapes(rows, shape_at)
    key = [positions[name] for name in result.key]
    listed = {name: at for name, at in positions.items() if at != shape_at and name not in result.unlisted}
    opening = b'{"type":"FeatureCollection","features":['
    separator = opening
    for batch in filter(None, rows.batches):
        values = [[row[at] for at in listed.values()] for row in batch]
        properties = json_objects(list(listed), values, b"\n").splitlines()
        yield separator + b",".join(
            b'{"type":"Feature",%b"geometry":%b,"properties":%b}' % (_id(row, key), to_json(geometry_of(row)), own)
            for row, own in zip(batch, properties, strict=True)
        )
        separator = b","
    yield opening + b"]}" if separator is opening else b"]}"


def _needed_columns(
    table: Table, listed: Sequence[Column], shape: str = "", lon: str = "", lat: str = ""
) -> list[Column]:
    named = [column for name in (shape, lon, lat) if name and (column := table.find(name))]
    shapes = [] if shape or lon else [column for column in (*listed, *table.columns) if column.is_shape]
    return [*table.key, *named, *shapes[:1]]


FORMAT = Format(
    name="GeoJSON",
    content_type="application/geo+json",
    encode=_encode,
    needs_exact_types=True,
    needed_columns=_needed_columns,
    option_names=("shape", "lon", "lat"),
)


def _position(positions: dict[str, int], option: str, name: str) -> int:
    by_name = index_by_name(positions.items())
    if (found := by_name.get(name, by_name.get(name.casefold()))) is None:
        raise ApiError(Problem.INVALID_FIELD, key=option, reason=f"the result has no column '{name}'")
    return found


def _first_shape(rows: ResultSet) -> int:
    found = next((at for at, column in enumerate(rows.columns) if column and column.is_shape), None)
    if found is None:
        raise _unfit("it has no column of shapes. Name two columns in 'lon' and 'lat', or a text of shapes in 'shape'")
    return found


def _shapes(rows: ResultSet, at: int) -> Geometry:
    from dbconnector.wire.shapes import in_wgs84, read_shape

    def geometry_of(row: Row) -> Any:
        try:
            return None if row[at] is None else in_wgs84(read_shape(rows.columns[at], row[at]))
        except ValueError as error:
            raise _unfit(f"a value of '{rows.names[at]}' {error}") from None

    return geometry_of


def _points(rows: ResultSet, lon: int, lat: int) -> Geometry:
    def degrees(row: Row, at: int, most: int) -> Any:
        with suppress(ValueError):
            if abs(number := row[at] if isinstance(row[at], float) else read_number(row[at])) <= most:
                return number
        raise _unfit(f"a value of '{rows.names[at]}' is no number from -{most} to {most}")

    def geometry_of(row: Row) -> Any:
        if to_text(row[lon]) in (None, "") or to_text(row[lat]) in (None, ""):
            return None
        return {"type": "Point", "coordinates": [degrees(row, lon, 180), degrees(row, lat, 90)]}

    return geometry_of


def _id(row: Row, key: Sequence[int]) -> bytes:
    """Returns a feature's `id`, which must be a number or a text. A key of several columns is the text of an array."""
    if not key:
        return b""
    value = row[key[0]] if len(key) == 1 else [row[at] for at in key]
    is_number = type(value) in (int, float, Decimal)
    return b"" if value is None else b'"id":%b,' % to_json(value if is_number else to_text(value))


def _unfit(reason: str) -> ApiError:
    return ApiError(Problem.UNFIT_FOR_FORMAT, format="GeoJSON", reason=reason)
