"""Shows SQL without its values."""

from contextlib import suppress

from dbconnector.builder.syntax import Syntax
from dbconnector.errors import ApiError
from dbconnector.scripts.bindings import MARKER
from dbconnector.scripts.tokens import Type, scan

_LONGEST = 2000
_SHOWN = (Type.WORD, Type.SIGN, Type.NAME, Type.BREAK)


def without_values(sql: str, syntax: Syntax) -> str:
    """Returns the beginning of the SQL, with ? for each constant and without its comments."""
    shown, last_end = "", 0
    with suppress(ApiError):
        for token in scan(sql, syntax):
            text = sql[token.start : token.end]
            is_value = token.type not in _SHOWN or text[0].isdigit() or text.startswith(MARKER)
            is_value |= syntax.quotes_texts_as_names and text[0] == '"'
            shown += " " * (0 < last_end < token.start) + ("?" if is_value else text)
            last_end = token.end
            if len(shown) > _LONGEST:
                return shown[:_LONGEST] + "…"
    return shown
