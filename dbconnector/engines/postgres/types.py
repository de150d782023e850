"""PostgreSQL's types as columns, from their names in SQL."""

import re
from dataclasses import replace

from dbconnector.engines.catalog_rows import integer_bounds
from dbconnector.model.columns import Column, Kind

_KINDS = {
    "boolean": Kind.BOOLEAN,
    **dict.fromkeys(("smallint", "integer", "bigint", "oid"), Kind.INTEGER),
    **dict.fromkeys(("numeric", "money"), Kind.DECIMAL),
    "double precision": Kind.FLOAT,
    "real": Kind.REAL,
    **dict.fromkeys(("text", "character varying", "character", "bpchar"), Kind.TEXT),
    "bytea": Kind.BINARY,
    "uuid": Kind.UUID,
    "date": Kind.DATE,
    "time without time zone": Kind.TIME,
    "timestamp without time zone": Kind.TIMESTAMP,
    "timestamp with time zone": Kind.INSTANT,
}
_BOUNDS = {"smallint": integer_bounds(16), "integer": integer_bounds(32), "oid": integer_bounds(32, unsigned=True)}
# PostGIS may be in a schema off the search path.
_SHAPE = re.compile(r"(?:.+\.)?(geometry|geography)")


def column_of(name: str, type_name: str, declared: str, *, is_ordered: bool = True) -> Column:
    """Returns the column for a type's name, without and with its sizes."""
    kind = _KINDS.get(type_name) or (Kind.OTHER if is_ordered else Kind.OPAQUE)
    column = Column(name, kind, type_name, declared, bounds=_BOUNDS.get(type_name, integer_bounds(64)))
    sizes = [int(size) for size in re.findall(r"(?<=[(,])-?\d+", declared)]
    if type_name.endswith("[]"):
        element = column_of(name, type_name.removesuffix("[]"), declared.removesuffix("[]"))
        # In an array, money is written with its currency.
        return replace(column, element=replace(element, kind=Kind.TEXT) if type_name == "money[]" else element)
    if shape := _SHAPE.fullmatch(type_name):
        return replace(
            column, kind=Kind.OPAQUE, is_shape=True, srid=sizes[0] if sizes else 4326 * (shape[1] == "geography")
        )
    if kind is Kind.TEXT and sizes:
        return replace(column, length=sizes[0])
    return replace(column, precision=sizes[0], scale=sizes[1]) if kind is Kind.DECIMAL and sizes else column
