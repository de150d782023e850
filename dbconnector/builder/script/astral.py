"""Writes MySQL's SQL without characters above U+FFFF, such as emoji.

MariaDB's driver miscounts them, and sends whatever follows the statement in memory along with it.
"""

import re

from dbconnector.builder.script.tokens import Type, tokenize
from dbconnector.errors import ApiError, Problem

_ASTRAL = re.compile("[\U00010000-\U0010ffff]")
_ESCAPES = {"0": "\0", "b": "\b", "n": "\n", "r": "\r", "t": "\t", "Z": "\x1a", "%": "\\%", "_": "\\_"}


def without_astral(sql: str) -> str:
    if sql.isascii() or not _ASTRAL.search(sql):
        return sql
    pieces, position, last = [], 0, ""
    for token in tokenize(sql, "mysql"):
        source = sql[token.start : token.end]
        if _ASTRAL.search(source):
            if token.type is not Type.ESCAPING:
                raise ApiError(Problem.UNSUPPORTED, engine="mysql", what="a character above U+FFFF outside a string")
            introducer = "" if last.startswith("_UTF") else " _utf8mb4"
            pieces += [sql[position : token.start], f"{introducer} X'{_content(source).encode().hex()}' "]
            position = token.end
        last = token.key
    # Those that are left stand in comments.
    return _ASTRAL.sub("_", "".join(pieces) + sql[position:])


def _content(literal: str) -> str:
    quote = literal[-1]
    inside = literal[literal.index(quote) + 1 : -1]
    return re.sub(rf"(?s)\\(.)|{quote}{quote}", lambda match: _ESCAPES.get(match[1], match[1] or quote), inside)
