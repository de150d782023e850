"""Asks an ODBC driver for the types of a result's columns.

pyodbc's description gives only Python's types, which do not tell a timestamp with a zone from one without. For such
questions it offers the statement's handle.
"""

import ctypes
from functools import cache
from typing import Any

from dbconnector.engines.catalog_rows import integer_bounds
from dbconnector.model.columns import Column, Kind

# The fields that SQLColAttribute can be asked for.
TYPE_NAME, BASE_COLUMN, BASE_TABLE, CATALOG = 14, 22, 23, 17
_CONCISE_TYPE, _UNSIGNED = 2, 8
_INTEGER_BITS = {-6: 8, 5: 16, 4: 32, -5: 64}
_KINDS = {
    -7: Kind.BOOLEAN,
    **dict.fromkeys(_INTEGER_BITS, Kind.INTEGER),
    **dict.fromkeys((2, 3), Kind.DECIMAL),
    **dict.fromkeys((6, 8), Kind.FLOAT),
    7: Kind.REAL,
    **dict.fromkeys((-2, -3, -4), Kind.BINARY),
    -11: Kind.UUID,
    **dict.fromkeys((9, 91), Kind.DATE),
    **dict.fromkeys((10, 92, -154), Kind.TIME),
    **dict.fromkeys((11, 93), Kind.TIMESTAMP),
    -155: Kind.INSTANT,
}


def column_at(cursor: Any, position: int) -> Column:
    name, _, _, _, precision, scale, _ = cursor.description[position]
    code = _attribute(cursor, position, _CONCISE_TYPE)[1]
    kind, type_name = _KINDS.get(code, Kind.TEXT), text_attribute(cursor, position, TYPE_NAME).lower()
    if kind is Kind.INTEGER:
        bounds = integer_bounds(_INTEGER_BITS[code], unsigned=bool(_attribute(cursor, position, _UNSIGNED)[1]))
        return Column(name, kind, type_name, bounds=bounds)
    sizes = {"precision": precision, "scale": scale} if kind is Kind.DECIMAL else {}
    return Column(name, kind, type_name, **sizes)


def text_attribute(cursor: Any, position: int, field: int) -> str:
    return _attribute(cursor, position, field)[0].decode("utf-16-le", "replace").partition("\0")[0]


def _attribute(cursor: Any, position: int, field: int) -> tuple[bytes, int]:
    """Returns a field's text and its number, of which it has one."""
    text, length, number = ctypes.create_string_buffer(1024), ctypes.c_short(), ctypes.c_ssize_t()
    _ask()(cursor.hstmt, position + 1, field, text, len(text) - 2, ctypes.byref(length), ctypes.byref(number))
    # Some drivers fill only the lower half of the number.
    return text.raw, ctypes.c_short(number.value).value


@cache
def _ask() -> Any:
    """Returns SQLColAttributeW of the very driver manager that pyodbc has loaded."""
    import pyodbc

    return ctypes.CDLL(pyodbc.__file__).SQLColAttributeW
