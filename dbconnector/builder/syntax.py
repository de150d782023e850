"""Describes how a dialect writes strings, quoted names and comments, for the lexer in `scripts`."""

from dataclasses import dataclass

SINGLE = r"'(?:[^']|'')*+'"
DOUBLE = r'"(?:[^"]|"")*+"'
BACKTICK = r"`(?:[^`]|``)*+`"
SINGLE_WITH_BACKSLASHES = r"'(?:[^'\\]|\\.|'')*+'"
DOUBLE_WITH_BACKSLASHES = r'"(?:[^"\\]|\\.|"")*+"'
NEVER = r"(?!)"


@dataclass(frozen=True, kw_only=True, eq=False)
class Syntax:
    """A dialect's lexical rules. The patterns are regular expressions."""

    string: str = SINGLE
    # A string in which a backslash escapes.
    escaping: str = NEVER
    quoted_name: str
    # The characters that open a string or a quoted name. One that is never closed is an error.
    openers: str
    word: str
    line_comment: str
    nests_comments: bool = False
    # The prefixes of comments whose content the server runs, such as MySQL's /*!.
    live_comments: tuple[str, ...] = ()
    has_dollar_quotes: bool = False
    # Whether the server runs the whole text as one batch, whose statements share variables.
    runs_batches: bool = False
    # Whether a function called in a SELECT can change anything.
    functions_may_write: bool = False
    # The engine's own functions that only pass time.
    idle_functions: frozenset[str] = frozenset()
    # Whether a name in double quotes is taken for a text if nothing has that name.
    quotes_texts_as_names: bool = False
    # A client program's command, such as GO or DELIMITER: its first word, and a pattern for its line. The pattern's
    # group `count` is how often to repeat, and `mark` is the new delimiter.
    break_word: str | None = None
    break_line: str = NEVER
