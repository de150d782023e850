"""Writes rows as CSV, a column at a time, so that the common types take no Python call for each value."""

import codecs
import re
from collections.abc import Iterator, Sequence
from types import NoneType
from typing import Any, cast

from dbconnector.model.results import Format, Result, ResultSet, Row
from dbconnector.wire.formulas import FORMULA
from dbconnector.wire.json_rows import TEXT_TYPES, Values, first_of_each_name, json_of_all
from dbconnector.wire.writing import Document, to_text

_SPECIAL_CHARACTERS = '",;\t\r\n'
_NEEDS_QUOTES = re.compile(f"[{_SPECIAL_CHARACTERS}]|^$")
# Finds an empty text or a possible formula, among texts that are joined and surrounded by line breaks.
_EMPTY_OR_FORMULA = re.compile(r"\n[\s'=+\-@＝＋－＠]")


def _encode(result: Result, guard: bool = True, bom: bool = False) -> Iterator[bytes]:
    if bom:
        yield codecs.BOM_UTF8
    for rows in (cast(ResultSet, rows) for _, rows in result.tables):
        columns = first_of_each_name(rows.names)
        yield ",".join(csv_cell(name, guard) for name in columns).encode(errors="replace") + b"\r\n"
        for batch in rows.batches:
            yield "\r\n".join([*csv_lines(list(columns.values()), batch, guard), ""]).encode(errors="replace")


FORMAT = Format(name="CSV", content_type="text/csv; charset=utf-8", encode=_encode, option_names=("guard", "bom"))


def csv_lines(positions: Sequence[int], rows: Sequence[Row], guard: bool = True) -> list[str]:
    """Returns a line, without its ending, for each row. The csv module would write NULL and empty text alike."""
    columns = list(zip(*rows, strict=True))
    return list(map(",".join, zip(*[_csv_cells(columns[at], guard) for at in positions if rows], strict=True)))


def csv_cell(value: Any, guard: bool = True) -> str:
    """Returns one value as a cell: quoted where needed, and guarded if a spreadsheet would run it as a formula."""
    text = to_text(value)
    # Bytes are guarded like text, as base64 can begin with a plus.
    if text is None or not isinstance(value, str | bytes | bytearray | list | Document):
        return text or ""
    if guard and FORMULA.match(text):
        text = "'" + text
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def _csv_cells(values: Values, guard: bool) -> Sequence[str]:
    types = set(map(type, values))
    has_null, types = NoneType in types, types - {NoneType}
    if types <= TEXT_TYPES:
        return _csv_texts(values, has_null, guard)
    if listed := json_of_all(types, values):
        return listed.replace(b'"', b"").replace(b"null", b"").decode().split(",")
    return [csv_cell(each, guard) for each in values]


def _csv_texts(values: Values, has_null: bool, guard: bool) -> Sequence[str]:
    present = [each for each in values if each is not None] if has_null else values
    run = "".join(present)
    if _EMPTY_OR_FORMULA.search("\n".join(["", *present, ""])) or '"' in run:
        return [csv_cell(each, guard) for each in values]
    if any(sign in run for sign in _SPECIAL_CHARACTERS):
        needs_quotes = _NEEDS_QUOTES.search
        return ["" if each is None else f'"{each}"' if needs_quotes(each) else each for each in values]
    return [each or "" for each in values] if has_null else values
