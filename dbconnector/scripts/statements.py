"""Splits a script into its statements, and tells from their keywords what they may do."""

from array import array
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from itertools import pairwise
from operator import attrgetter

from dbconnector.builder.syntax import Syntax
from dbconnector.errors import ApiError, Problem
from dbconnector.model.values import Value
from dbconnector.scripts.bindings import Bindings
from dbconnector.scripts.boundaries import defines_routine, spans_of
from dbconnector.scripts.tokens import Type, scan


def word_set(text: str) -> frozenset[str]:
    return frozenset(text.split())


# T-SQL needs no semicolon, so any of these, anywhere, may begin a statement that does more than read.
NON_READ_KEYWORDS = word_set(
    "ALTER BACKUP BEGIN BULK CALL CHECKPOINT CLOSE COMMIT CREATE DBCC DEALLOCATE DECLARE DELETE DENY DISABLE DROP "
    "ENABLE EXEC EXECUTE GOTO GRANT INSERT INTO KILL LOCK MERGE NEXTVAL OPEN RECEIVE RECONFIGURE RESTORE REVERT "
    "REVOKE ROLLBACK SAVE SEND SET SETUSER SHARE SHUTDOWN TRUNCATE UPDATE UPDATETEXT USE WRITETEXT :="
)
_WRITES = word_set(
    "ALTER CALL COPY CREATE DELETE DENY DO DROP EXEC EXECUTE GRANT INSERT INTO MERGE REPLACE REVOKE TRUNCATE UPDATE"
)
_DEFINITIONS = word_set("ALTER CALL CREATE DO DROP EXEC EXECUTE GRANT RENAME REVOKE SP_RENAME")
_READ_STARTS = word_set("SELECT WITH VALUES TABLE (")
# Keywords that a parenthesis may follow, and built-in functions that change nothing.
_HARMLESS = word_set(
    "ALL AND ANY ARRAY AS BETWEEN BY CASE DISTINCT ELSE EXCEPT EXISTS FILTER FROM GROUP HAVING ILIKE IN INTERSECT "
    "JOIN LATERAL LIKE LIMIT NOT OFFSET ON OR OVER ROW SELECT THEN UNION USING VALUES WHEN WHERE "
    "CHAR DECIMAL NUMERIC VARCHAR ABS ARRAY_AGG AVG CAST CEIL CEILING CHAR_LENGTH COALESCE CONCAT CONCAT_WS CONVERT "
    "COUNT CURDATE DATE DATE_ADD DATE_FORMAT DATE_PART DATE_SUB DATE_TRUNC DATEDIFF DAY DENSE_RANK EXTRACT FLOOR "
    "GENERATE_SERIES GREATEST GROUP_CONCAT IF IFNULL LAG LEAD LEAST LEFT LENGTH LOWER LPAD LTRIM MAX MD5 MIN MOD "
    "MONTH NOW NULLIF RANK REPEAT REPLACE RIGHT ROUND ROW_NUMBER RPAD RTRIM STRING_AGG SUBSTR SUBSTRING SUM "
    "TO_CHAR TRIM UPPER YEAR FIRST_VALUE INSTR LAST_VALUE LOCATE NTILE REGEXP_REPLACE SIGN STRPOS TRUNC"
)
_CACHED_LENGTH = 4000
_IS_PLAIN_READ, _KEYS = attrgetter("is_plain_read"), attrgetter("keys")


@dataclass(frozen=True)
class Piece:
    """One statement. `start` and `end` leave out the comments and the semicolon around it."""

    text: str
    start: int
    end: int
    # The `Token.key` of each of its tokens.
    keys: tuple[str, ...]
    is_plain_read: bool
    parameters: Sequence[Value] = ()

    @property
    def controls_transaction(self) -> bool:
        first, second = (*self.keys, "")[:2]
        if first == "BEGIN":
            return second != "NOT"
        if first == "PRAGMA":
            # SQLite ignores these inside a transaction, so the script must run outside one.
            return not {"JOURNAL_MODE", "FOREIGN_KEYS"}.isdisjoint(self.keys)
        if first in ("ROLLBACK", "COMMIT", "END", "ABORT"):
            return "TO" not in self.keys
        return (first, second) in (("START", "TRANSACTION"), ("PREPARE", "TRANSACTION"), ("XA", "START"))


@dataclass(frozen=True)
class Script:
    text: str
    pieces: Sequence[Piece]
    runs_as_batch: bool
    # The parts between T-SQL's GO lines, where it has any.
    batches: Sequence["Script"] = ()
    # Arguments that must reach an EXEC as variables: each one's name, and its value in SQL.
    variables: Mapping[str, str] = field(default_factory=dict)
    # A saved statement's values.
    bindings: Bindings | None = None

    def with_bindings(self, bindings: Bindings) -> "Script":
        return Script(self.text, self.pieces, self.runs_as_batch, self.batches, self.variables, bindings)

    @property
    def is_plain_read(self) -> bool:
        """Returns whether the script only reads, so that it can be retried and leaves nothing on its connection."""
        return all(map(_IS_PLAIN_READ, self.pieces))

    @cached_property
    def may_write(self) -> bool:
        return any(not _WRITES.isdisjoint(piece.keys) for piece in self.pieces)

    @property
    def may_change_tables(self) -> bool:
        return not all(map(_DEFINITIONS.isdisjoint, map(_KEYS, self.pieces)))

    @property
    def ends_in_transaction(self) -> bool:
        """Returns whether the script leaves a transaction open. Keywords alone show that where there is no IF."""
        controls = [piece.keys for piece in self.pieces if piece.controls_transaction and piece.keys[0] != "PRAGMA"]
        return bool(controls) and (controls[-1][0] in ("BEGIN", "START") or controls[-1][-2:] == ("AND", "CHAIN"))

    @cached_property
    def controls_transaction(self) -> bool:
        if not self.runs_as_batch:
            return any(piece.controls_transaction for piece in self.pieces)
        return any(
            key in ("COMMIT", "ROLLBACK") or (key == "BEGIN" and following in ("TRAN", "TRANSACTION", "DISTRIBUTED"))
            for piece in self.pieces
            if not defines_routine(piece.keys)
            for key, following in pairwise((*piece.keys, ""))
        )


def read_script(text: str, syntax: Syntax) -> Script:
    return (_cached_script if len(text) <= _CACHED_LENGTH else _script)(text, syntax)


def _script(text: str, syntax: Syntax) -> Script:
    # For a long text, a list of tokens would take several times the memory of these three.
    keys, types, edges = list[str](), list[Type](), array("L")
    for kind, start, end, key in scan(text, syntax):
        keys.append(key)
        types.append(kind)
        edges.append(start)
        edges.append(end)
    breaks = [at for at, kind in enumerate(types) if kind is Type.BREAK] if Type.BREAK in types else []
    pieces, batches = list[Piece](), list[Script]()
    for before, after in pairwise([-1, *breaks, len(keys)]):
        part = []
        for first, last in spans_of(keys[before + 1 : after], is_batch=syntax.runs_batches):
            own = slice(before + 1 + first, before + 1 + last)
            start, end = edges[2 * own.start], edges[2 * own.stop - 1]
            is_read = _is_plain_read(keys[own], types[own], syntax)
            part.append(Piece(text[start:end], start, end, tuple(keys[own]), is_read))
        pieces += part
        if part and breaks and syntax.runs_batches:
            start = edges[2 * before + 1] if before >= 0 else 0
            end = edges[2 * after] if after < len(keys) else len(text)
            moved = [replace(piece, start=piece.start - start, end=piece.end - start) for piece in part]
            batches.append(Script(text[start:end], moved, runs_as_batch=True))
    if not pieces:
        raise ApiError(Problem.MISSING_STATEMENT)
    return Script(text, pieces, syntax.runs_batches, batches)


_cached_script = lru_cache(maxsize=512)(_script)


def _is_plain_read(keys: Sequence[str], types: Sequence[Type], syntax: Syntax) -> bool:
    """Returns whether a statement only reads. Where functions may write, a call of an unknown one counts as a write."""
    if keys[0] not in _READ_STARTS or Type.LIVE_COMMENT in types or not NON_READ_KEYWORDS.isdisjoint(keys):
        return False
    if "NEXT" in keys and ("NEXT", "VALUE") in pairwise(keys):
        return False
    if not syntax.functions_may_write:
        return True
    called = (
        keys[at] for at, following in enumerate(keys[1:]) if following == "(" and types[at] in (Type.WORD, Type.NAME)
    )
    return all(name in _HARMLESS or name in syntax.idle_functions for name in called)
