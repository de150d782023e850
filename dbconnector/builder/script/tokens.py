"""Cuts SQL text into tokens.

Arguments are safe only if this agrees with the server on where each string and comment ends. sqlglot's
tokenizer does not quite: it takes `{# … #}` for a comment, and misses a nested one that opens at once.
"""

import re
from enum import Enum
from functools import cache
from typing import NamedTuple

from dbconnector.builder.script.syntax import SYNTAXES
from dbconnector.errors import ApiError, Problem

PLACEHOLDER = re.compile(r"\{([\w.-]{1,100}+)\}")
_COMMENT_EDGE = re.compile(r"/\*|\*/")


class Type(Enum):
    STRING = "string"
    ESCAPING = "escaping"
    DOLLAR = "dollar"
    NAME = "name"
    # May hold {placeholders}.
    WORD = "word"
    SIGN = "sign"
    # MySQL runs what stands in /*! … */.
    LIVE_COMMENT = "live"


class Token(NamedTuple):
    type: Type
    start: int
    end: int
    # A word in upper case, or a sign. Empty for anything quoted.
    key: str


def tokenize(text: str, dialect_name: str) -> list[Token]:
    """Comments and white space are the gaps between the tokens."""
    if "\0" in text:
        raise _malformed("it holds the character U+0000", text, text.index("\0"))
    syntax, pattern = SYNTAXES[dialect_name], _pattern_of(dialect_name)
    tokens, position = [], 0
    while match := pattern.match(text, position):
        kind = match.lastgroup or ""
        start, position = match.span(kind)
        if kind == "comment":
            position = _end_of_comment(text, start, syntax.nests_comments)
            if dialect_name == "mysql" and text.startswith(("/*!", "/*M!"), start):
                tokens.append(Token(Type.LIVE_COMMENT, start, position, ""))
        elif kind == "dollar":
            closing = text.find(match[kind], position)
            if closing < 0:
                raise _malformed("a dollar quote is never closed", text, start)
            position = closing + len(match[kind])
            tokens.append(Token(Type.DOLLAR, start, position, ""))
        elif kind == "sign" and match[kind] in syntax.openers:
            raise _malformed(f"a {match[kind]} is never closed", text, start)
        elif kind != "line":
            tokens.append(Token(Type(kind), start, position, match[kind].upper() if kind in ("word", "sign") else ""))
    return tokens


@cache
def _pattern_of(dialect_name: str) -> re.Pattern[str]:
    syntax = SYNTAXES[dialect_name]
    dollar = r"\$(?:[A-Za-z_\x80-\U0010ffff][\w\x80-\U0010ffff]*+)?\$" if syntax.has_dollar_quotes else "(?!)"
    return re.compile(
        rf"\s*+(?:(?P<line>{syntax.line_comment})|(?P<comment>/\*)|(?P<dollar>{dollar})"
        rf"|(?P<escaping>{syntax.escaping})|(?P<string>{syntax.string})|(?P<name>{syntax.quoted_name})"
        rf"|(?P<word>(?:{syntax.word}|\{{[\w.-]{{1,100}}+\}})++)|(?P<sign>[<>!=:]=|<>|->>?|\S))",
        re.DOTALL,
    )


def _end_of_comment(text: str, start: int, nests: bool) -> int:
    if nests:
        depth = 0
        for edge in _COMMENT_EDGE.finditer(text, start):
            depth += 1 if edge[0] == "/*" else -1
            if depth == 0:
                return edge.end()
    elif (closing := text.find("*/", start + 2)) >= 0:
        return closing + 2
    raise _malformed("a comment is never closed", text, start)


def _malformed(what: str, text: str, position: int) -> ApiError:
    line = text.count("\n", 0, position) + 1
    return ApiError(Problem.MALFORMED_STATEMENT, reason=f"{what}, at line {line}")
