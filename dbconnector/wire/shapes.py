"""Converts shapes between the engines' forms and GeoJSON, and between reference systems.

Import it on first use: its libraries are large. Each function raises a ValueError whose text follows "it".
"""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from itertools import pairwise, product
from typing import Any, NamedTuple

import pyproj
import shapely
from pyproj.exceptions import ProjError
from shapely.errors import ShapelyError

from dbconnector.model.columns import Column
from dbconnector.model.values import Shape, split_srid
from dbconnector.wire.reading import read_json
from dbconnector.wire.writing import Document, to_json

WGS84 = 4326
# A shape without a reference system is taken for longitude and latitude too.
_DEGREES = (0, WGS84)
_HEX = re.compile(r"0[01][0-9A-Fa-f]+")
_CRS_NAME = re.compile(r"(?:urn:ogc:def:crs:)?(?:(?:EPSG|ESRI):[\d.]*:?(?<=:)(\d{1,9})|OGC:[\d.]*:?CRS84)", re.ASCII)
_GEOMETRIES = "Point LineString Polygon MultiPoint MultiLineString MultiPolygon GeometryCollection".split()
_UNREADABLE = (ShapelyError, NotImplementedError, TypeError)
# A projection is not trusted further than this many degrees from the area that it is made for.
_MARGIN = 10
_NEAR_POLE = 89.99999


class Located(NamedTuple):
    geometry: Any
    srid: int


def read_shape(column: Column | None, value: object) -> Located:
    """Reads a shape in any form that a database gives: well-known text or binary, or GeoJSON."""
    try:
        if isinstance(value, Document):
            return _read_geojson(value.text)[0]
        if isinstance(value, bytes) and column and column.is_shape:
            # MySQL's own form is the SRID and then well-known binary.
            return Located(shapely.from_wkb(value[4:]), int.from_bytes(value[:4], "little"))
        if isinstance(value, bytes) or _HEX.fullmatch(text := str(value)):
            geometry = shapely.from_wkb(value)
            return Located(geometry, int(shapely.get_srid(geometry)))
        if text.lstrip().startswith("{"):
            return _read_geojson(text)[0]
        srid, text = split_srid(text)
        geometry = shapely.from_wkt(text)
    except _UNREADABLE:
        raise ValueError("is no shape that GeoJSON has a form for") from None
    if srid and column and column.is_latitude_first and _is_latitude_first(srid):
        geometry = shapely.transform(geometry, lambda points: points[:, ::-1])
    return Located(geometry, srid or 0)


def native_form(column: Column, value: object) -> object:
    """Returns a stored shape as GeoJSON in its own coordinates, or unchanged if that would lose a part of it."""
    try:
        geometry, srid = read_shape(column, value)
    except ValueError:
        return value
    if shapely.has_m(geometry):
        return value
    crs = "" if srid in _DEGREES else f',"crs":{{"type":"name","properties":{{"name":"EPSG:{srid}"}}}}'
    return Document(f"{shapely.to_geojson(geometry)[:-1]}{crs}}}")


def in_wgs84(shape: Located) -> Document:
    """Returns the shape as RFC 7946 wants it: in degrees, with its outer rings counterclockwise."""
    return Document(shapely.to_geojson(shapely.orient_polygons(_moved(shape, WGS84))))


def to_store(column: Column, value: object) -> Shape:
    """Returns a caller's GeoJSON in the column's reference system."""
    shape, is_named = _read_geojson(value if isinstance(value, str) else to_json(value).decode())
    if column.srid or is_named:
        srid = column.srid or shape.srid
        return _as_value(_moved(shape, srid), srid)
    usual = column.find_usual_srid and column.find_usual_srid()
    if not _is_in_degrees(shape.geometry):
        stored = _as_value(shape.geometry, 0) if usual in (None, 0) else to_store(replace(column, srid=usual), value)
    else:
        stored = _as_value(_moved(shape, srid := WGS84 if usual is None else usual), srid)
    stored.as_sent = _as_value(shape.geometry, 0)
    return stored


def areas_of_box(box: Sequence[float], srid: int) -> list[Shape]:
    """Returns polygons in this reference system that together cover the box of west, south, east and north."""
    limits: Sequence[float] = (-180, -_NEAR_POLE, 180, _NEAR_POLE)
    used = None if srid in _DEGREES or _crs(srid).is_geographic else _crs(srid).area_of_use
    if used and used.west < used.east:
        near = (used.west - _MARGIN, used.south - _MARGIN, used.east + _MARGIN, used.north + _MARGIN)
        limits = _overlap(limits, near)
    west, south, east, north = _overlap(box, limits)
    areas = []
    for (left, right), (bottom, top) in product(_spans(west, east), _spans(south, north)):
        # Many short sides follow the parallels, where one long side would be a great circle or a chord.
        polygon = shapely.segmentize(
            shapely.box(left, bottom, right, top), max(0.01, (right - left) / 100, (top - bottom) / 100)
        )
        areas.append(_as_value(_moved(Located(polygon, WGS84), srid), srid))
    return areas


def _overlap(one: Sequence[float], other: Sequence[float]) -> tuple[float, ...]:
    return *map(max, one[:2], other[:2]), *map(min, one[2:], other[2:])


def _spans(low: float, high: float) -> list[tuple[float, float]]:
    """Splits a range into parts of at most 90 degrees, as a polygon on a sphere must fit in a hemisphere."""
    count = math.ceil((high - low) / 90)
    return list(pairwise([*(low + (high - low) * step / count for step in range(count)), high]))


def _read_geojson(text: str) -> tuple[Located, bool]:
    """Returns the shape, and whether it names its reference system."""
    try:
        members = read_json(text)
        if members["type"] not in _GEOMETRIES:
            raise ValueError
        geometry = shapely.from_geojson(text)
    except (*_UNREADABLE, ValueError, KeyError):
        raise ValueError(
            'must be a GeoJSON geometry, such as {"type": "Point", "coordinates": [-71.06, 42.36]}'
        ) from None
    if members.get("crs") is None:
        return Located(geometry, 0), False
    try:
        named = _CRS_NAME.fullmatch(members["crs"]["properties"]["name"])
    except (TypeError, KeyError):
        named = None
    if named is None:
        raise ValueError("has a 'crs' without a name such as EPSG:2249")
    return Located(geometry, int(named[1] or WGS84)), True


def _as_value(geometry: Any, srid: int) -> Shape:
    # SQL Server reads a third coordinate only without the letter Z.
    shape = Shape(f"SRID={srid};{shapely.to_wkt(geometry, rounding_precision=50, output_dimension=3, old_3d=True)}")
    shape.wkb, shape.has_height = shapely.to_wkb(geometry), geometry.has_z
    return shape


def _moved(shape: Located, srid: int) -> Any:
    """Returns the geometry in another reference system."""
    if shape.srid in _DEGREES and not _is_in_degrees(shape.geometry):
        raise ValueError("has coordinates that are not longitude and latitude, and no SRID that says what they are")
    source, target = shape.srid or WGS84, srid or WGS84
    if source == target or shape.geometry.is_empty:
        return shape.geometry
    transformer = _transformer(source, target)

    def move(x: Any, y: Any, *height: Any) -> tuple[Any, ...]:
        return *transformer.transform(x, y, errcheck=True), *height

    try:
        return shapely.transform(shape.geometry, move, include_z=None, interleaved=False)
    except ProjError:
        raise ValueError(f"cannot be converted from SRID {source} to {target}") from None


def _is_in_degrees(geometry: Any) -> bool:
    west, south, east, north = geometry.bounds
    return not (west < -180 or east > 180 or south < -90 or north > 90)


@lru_cache(maxsize=64)
def _transformer(source: int, target: int) -> pyproj.Transformer:
    try:
        return pyproj.Transformer.from_crs(_crs(source), _crs(target), always_xy=True)
    except ProjError:
        raise ValueError(f"cannot be converted from SRID {source} to {target}") from None


@lru_cache(maxsize=64)
def _crs(srid: int) -> pyproj.CRS:
    for authority in ("EPSG", "ESRI"):
        with suppress(ProjError):
            return pyproj.CRS.from_authority(authority, srid)
    raise ValueError(f"has the SRID {srid}, which is no reference system of EPSG or Esri")


@lru_cache(maxsize=64)
def _is_latitude_first(srid: int) -> bool:
    return _crs(srid).is_geographic and _crs(srid).axis_info[0].direction == "north"
