"""Writes Parquet through pyarrow, a row group at a time. Import it on first use."""

import io
from collections.abc import Iterable, Iterator, Sequence
from datetime import date, datetime, time
from decimal import Decimal
from itertools import accumulate
from types import NoneType
from typing import Any, cast
from uuid import UUID

import pyarrow as pa
import pyarrow.parquet as pq

from dbconnector.builder.values import digits_of
from dbconnector.disk.spool import SpooledBatches
from dbconnector.errors import ApiError, Problem
from dbconnector.model.columns import Column, Kind
from dbconnector.model.results import NO_ROWS, Result, ResultSet, Row
from dbconnector.wire.json_rows import first_of_each_name
from dbconnector.wire.presentation import moment_in
from dbconnector.wire.writing import to_json, to_text

_GROUP_BYTES = 16 * 1024 * 1024
_WIDEST_DECIMAL, _WIDEST_COMMON_DECIMAL = 76, 38
_USUAL_SCALE = 18
_BY_KIND = {
    Kind.BOOLEAN: pa.bool_(),
    Kind.FLOAT: pa.float64(),
    Kind.REAL: pa.float32(),
    Kind.BINARY: pa.binary(),
    Kind.UUID: pa.uuid(),
    Kind.DATE: pa.date32(),
    Kind.TIME: pa.time64("us"),
}
_KINDS_BY_TYPE = {
    bool: Kind.BOOLEAN,
    int: Kind.INTEGER,
    float: Kind.FLOAT,
    bytes: Kind.BINARY,
    date: Kind.DATE,
    time: Kind.TIME,
    datetime: Kind.TIMESTAMP,
}
_INTEGERS = [(pa.int8(), 2**7), (pa.int16(), 2**15), (pa.int32(), 2**31), (pa.int64(), 2**63)]
_REFUSALS = (pa.ArrowException, ValueError, TypeError, OverflowError)


class _Outbox(io.RawIOBase):
    """A file whose bytes are taken out as they are written."""

    def __init__(self) -> None:
        self.chunks: list[bytes] = []

    def writable(self) -> bool:
        return True

    def write(self, data: Any) -> int:
        self.chunks.append(bytes(data))
        return len(data)

    def take(self) -> bytes:
        taken, self.chunks = b"".join(self.chunks), []
        return taken


def parquet_of(result: Result) -> Iterator[bytes]:
    rows = cast(ResultSet, result.tables[0][1]) if result.tables else NO_ROWS
    positions, batches = first_of_each_name(rows.names), rows.batches
    types = {at: _declared_type(rows.columns[at]) for at in positions.values()}
    if unknown := [at for at, each in types.items() if each is None]:
        # The schema comes first in a file, so these columns' values must all be seen before any is written.
        batches = SpooledBatches(batches)
        types |= {at: _type_of_values(rows.columns[at], batches, at) for at in unknown}
    schema, outbox = pa.schema([(name, types[at]) for name, at in positions.items()]), _Outbox()
    # After a failure the footer stays in the outbox, so a cut file cannot be opened.
    with pq.ParquetWriter(outbox, schema) as writer:
        group, size = [], 0
        for batch in filter(None, batches):
            values = list(zip(*batch, strict=True))
            arrays = [_checked_array(name, values[at], types[at]) for name, at in positions.items()]
            group.append(pa.record_batch(arrays, schema=schema))
            if (size := size + group[-1].nbytes) > _GROUP_BYTES:
                writer.write_table(pa.Table.from_batches(group))
                group, size = [], 0
                yield outbox.take()
        if group:
            writer.write_table(pa.Table.from_batches(group))
    yield outbox.take()


def _declared_type(column: Column | None) -> Any:
    """Returns the column's Arrow type, or None if only its values can tell."""
    if column is None or column.kind is Kind.ANY:
        return None
    if column.element:
        return (inner := _declared_type(column.element)) and pa.list_(inner)
    if column.is_json or column.is_shape:
        return pa.json_()
    if column.kind is Kind.INTEGER:
        return next((each for each, limit in _INTEGERS if column.bounds[1] < limit), pa.uint64())
    if column.kind is Kind.DECIMAL:
        is_known = column.precision and column.scale is not None and 0 <= column.scale <= column.precision
        return _decimal_type(column.precision or 0, column.scale or 0) if is_known else None
    if column.kind in (Kind.TIMESTAMP, Kind.INSTANT):
        return pa.timestamp("us", str(column.zone) if column.zone else "UTC" if column.holds_instants else None)
    return pa.string() if column.type_name == "vector" else _BY_KIND.get(column.kind, pa.string())


def _type_of_values(column: Column | None, batches: Iterable[Sequence[Row]], at: int) -> Any:
    """Returns a type that holds all of a column's values: the one that they share, or else text."""
    types, whole, scale, is_array = set[type](), 1, 0, bool(column and column.element)
    for batch in batches:
        values = [each for row in batch for each in row[at] or ()] if is_array else [row[at] for row in batch]
        types |= set(map(type, values))
        for number in (Decimal(each) for each in values if type(each) in (int, Decimal)):
            if number.is_finite():
                whole, scale = max(whole, digits_of(number)[0]), max(scale, -int(number.as_tuple().exponent))
    types.discard(NoneType)
    if types <= {int, Decimal} and (Decimal in types or (column and column.kind is not Kind.ANY)):
        # Spare decimals give each export of a column one type. A table made from the first would round later ones.
        scale = max(scale, min(_USUAL_SCALE, _WIDEST_COMMON_DECIMAL - whole))
        found = _decimal_type(max(whole + scale, _WIDEST_COMMON_DECIMAL), scale)
    elif types == {int, float} and whole < 16:
        found = pa.float64()
    else:
        kind = _KINDS_BY_TYPE.get(types.pop(), Kind.TEXT) if len(types) == 1 else Kind.TEXT
        found = _declared_type(Column("", kind, zone=column.zone if column else None))
    return pa.list_(found) if is_array else found


def _decimal_type(precision: int, scale: int) -> Any:
    if precision > _WIDEST_DECIMAL:
        return pa.string()
    return (pa.decimal128 if precision <= _WIDEST_COMMON_DECIMAL else pa.decimal256)(precision, scale)


def _checked_array(name: str, values: Sequence[Any], type: Any) -> Any:
    try:
        return _array(values, type)
    except _REFUSALS:
        reason = f"'{name}' has a value that is not of the type {type}. Leave it out with 'fields' or 'filter'"
        raise ApiError(Problem.UNFIT_FOR_FORMAT, format="Parquet", reason=reason) from None


def _array(values: Sequence[Any], wanted: Any) -> Any:
    """Returns the values as an array of this type. Raises if that would change one."""
    types = set(map(type, values)) - {NoneType}
    if pa.types.is_list(wanted):
        if types - {list}:
            raise TypeError
        offsets = [0, *accumulate(len(each or ()) for each in values)]
        elements = _array([element for each in values for element in each or ()], wanted.value_type)
        return pa.ListArray.from_arrays(
            offsets, elements, wanted, mask=pa.array([each is None for each in values], pa.bool_())
        )
    if wanted == pa.string():
        try:
            return pa.array(values if types <= {str} else map(to_text, values), wanted)
        except UnicodeError:
            return pa.array([each and each.encode(errors="replace") for each in map(to_text, values)], wanted)
    convert, taken = _reader_for(wanted)
    if convert:
        values = [None if each is None else convert(each) for each in values]
    # pyarrow would take a number for a date, and cut a fraction off for an integer.
    if set(map(type, values)) - {NoneType, *taken}:
        raise TypeError
    if isinstance(wanted, pa.BaseExtensionType):
        return wanted.wrap_array(pa.array(values, wanted.storage_type))
    return pa.array(values, wanted)


def _reader_for(wanted: Any) -> tuple[Any, Sequence[type]]:
    """Returns the function, if any, that prepares a value for this type, and the Python types that it may give."""
    if pa.types.is_timestamp(wanted):
        return lambda value: moment_in(value) or value, [datetime]
    if pa.types.is_date(wanted):
        return lambda value: date.fromisoformat(value.partition("T")[0]) if isinstance(value, str) else value, [date]
    if pa.types.is_time(wanted):
        return lambda value: time.fromisoformat(value) if isinstance(value, str) and value < "24" else value, [time]
    if pa.types.is_decimal(wanted):
        return lambda value: None if type(value) is Decimal and not value.is_finite() else value, [Decimal, int]
    if wanted == pa.uuid():
        return lambda value: UUID(str(value)).bytes, [bytes]
    if wanted == pa.json_():
        return lambda value: to_json(value).decode(), [str]
    if pa.types.is_integer(wanted):
        return None, [int]
    return None, [float, int] if pa.types.is_floating(wanted) else [bool, bytes, bytearray]
