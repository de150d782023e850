"""Adds related rows to a select's, with one statement for each relation and batch of parents.

A session reads one result at a time. So each level's rows wait in a file while the next level is read, and the related
rows of a batch wait in another until their parents are written.
"""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from functools import partial
from itertools import accumulate, pairwise
from tempfile import SpooledTemporaryFile
from typing import IO

from dbconnector.builder.outputs import Output
from dbconnector.builder.related import Key, RelationPlan
from dbconnector.builder.selects import SelectStatements
from dbconnector.disk.spool import SpooledBatches
from dbconnector.engines.session import Session
from dbconnector.errors import ApiError, Problem
from dbconnector.execution.logged_keys import KeyLog
from dbconnector.execution.nested_rows import CellStyle, JsonStyle, Member, Shape, as_lines, flattened
from dbconnector.execution.request import Request
from dbconnector.model.results import JsonRows, ResultSet, Rows
from dbconnector.settings import variable_of

_PARENTS_AT_ONCE = 2000
_BATCH_BYTES = 2 * 1024 * 1024
_IN_MEMORY = 512 * 1024
_CHUNK = 64 * 1024

# Part of an encoded row: the index of its parent's key, whether a row begins here, and the bytes.
Piece = tuple[int, bool, bytes]
# A row that awaits its related rows: the index of its parent's key, its bytes so far, and its key for each relation.
Waiting = tuple[int, bytes, list[Key]]


def with_related(request: Request, session: Session, result: ResultSet, select: SelectStatements) -> Rows:
    """Adds related rows, nested as JSON or else as further columns. Each given row ends with the relations' keys."""
    related = select.plan.related
    numbered = _Nesting(request, session, select.written_filter).pieces(result, related, is_numbered=False)
    pieces = (piece[1:] for piece in numbered)
    if request.format.takes_json_rows:
        return JsonRows(as_lines(pieces))
    return flattened(Shape("", result.names, result.columns, [_shape_of(each) for each in related]), pieces)


class _RelatedRows:
    """One relation's encoded rows for a batch of parents. `spans` says where each key's rows lie in `file`."""

    def __init__(self, file: IO[bytes], member: Member) -> None:
        self.file = file
        self.member = member
        self.spans: dict[Key, tuple[int, int]] = {}

    def pieces(self, key: Key) -> Iterator[bytes]:
        if key not in self.spans:
            yield self.member.absent
            return
        start, end = self.spans[key]
        self.file.seek(start)
        yield self.member.before
        for position in range(start, end, _CHUNK):
            yield self.file.read(min(_CHUNK, end - position))
        yield self.member.after


class _Nesting:
    def __init__(self, request: Request, session: Session, filter: object) -> None:
        self._key_log = partial(KeyLog.of, request.stats.audit, session, filter=filter)
        self._session, self._present = session, request.presented
        self._style = JsonStyle() if request.format.takes_json_rows else CellStyle()
        self._most_bytes = request.settings.read_ahead_bytes

    def pieces(self, result: ResultSet, related: Sequence[RelationPlan], *, is_numbered: bool) -> Iterator[Piece]:
        """Yields the encoded rows and their related rows. If `is_numbered`, a row ends with its parent's index."""
        row_end = self._style.row_end
        if not related:
            for rows in result.batches:
                for row, start in zip(rows, self._style.row_starts(result.names, rows), strict=True):
                    yield row[-1], True, start + row_end
            return
        for batch in SpooledBatches(_in_batches(self._waiting(result, related, is_numbered))):
            with ExitStack() as files:
                found = []
                for at, plan in enumerate(related):
                    file = files.enter_context(SpooledTemporaryFile(_IN_MEMORY))
                    found.append(self._find(plan, [keys[at] for _, _, keys in batch], file))
                for number, start, keys in batch:
                    yield number, True, start
                    for each, key in zip(found, keys, strict=True):
                        for piece in each.pieces(key):
                            yield number, False, piece
                    yield number, False, row_end

    def _waiting(self, result: ResultSet, related: Sequence[RelationPlan], is_numbered: bool) -> Iterator[Waiting]:
        places = list(pairwise(accumulate((len(each.link.keys) for each in related), initial=len(result.names))))
        for rows in result.batches:
            for row, start in zip(rows, self._style.row_starts(result.names, rows), strict=True):
                yield row[-1] if is_numbered else 0, start, [tuple(row[first:last]) for first, last in places]

    def _find(self, plan: RelationPlan, wanted: Iterable[Key], file: IO[bytes]) -> _RelatedRows:
        """Reads one relation's rows for the wanted keys into `file`."""
        found = _RelatedRows(file, self._style.member(_shape_of(plan)))
        # Only identical keys are merged. Which other keys are equal is for the database to say.
        keys = [key for key in dict.fromkeys(wanted) if None not in key]
        size = 0
        for number, begins_row, piece in self._related_pieces(plan, keys) if keys else ():
            key = keys[number]
            start = found.spans.get(key, (size, 0))[0]
            if begins_row and key in found.spans:
                if plan.is_one:
                    reason = f"'{plan.name}' is to-one, and a row has two matches"
                    raise ApiError(Problem.INVALID_RELATION, reason=reason)
                size += file.write(b",")
            size += file.write(piece)
            found.spans[key] = start, size
            if size > self._most_bytes:
                what, setting = f"The size of '{plan.name}'", variable_of("read_ahead_bytes")
                raise ApiError(Problem.LIMIT_EXCEEDED, what=what, limit=self._most_bytes, setting=setting)
        return found

    def _related_pieces(self, plan: RelationPlan, keys: Sequence[Key]) -> Iterator[Piece]:
        result = self._session.read(plan.statement(keys))
        if plan.is_count:
            return ((number, True, self._style.count(count)) for count, number in result.rows())
        if log := self._key_log(plan.table):
            start = len(plan.outputs) + sum(len(each.link.keys) for each in plan.related)
            result = log.taken_from(result, start, len(plan.logged))
        named = ResultSet(_names_of(plan.outputs), result.batches, [each.column for each in plan.outputs])
        typed = self._session.typed(named, named.columns, is_computed=False)
        return self.pieces(self._present(typed), plan.related, is_numbered=True)


def _in_batches(rows: Iterable[Waiting]) -> Iterator[list[Waiting]]:
    batch, size = list[Waiting](), 0
    for row in rows:
        batch.append(row)
        size += len(row[1])
        if len(batch) == _PARENTS_AT_ONCE or size > _BATCH_BYTES:
            yield batch
            batch, size = [], 0
    yield batch


def _shape_of(plan: RelationPlan) -> Shape:
    types = [output.column for output in plan.outputs]
    return Shape(plan.name, _names_of(plan.outputs), types, [_shape_of(each) for each in plan.related], plan.is_one)


def _names_of(outputs: Sequence[Output]) -> list[str]:
    return [output.column.name for output in outputs]
