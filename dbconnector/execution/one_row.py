"""Runs the operations on one row. Each finds the row's tag, and leaves the rest to a select, an update or a delete.

A tag is a hash of all the values that the caller may select from the row. It is the `digest` of the result's body.
"""

import hashlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import nullcontext
from typing import Any

from dbconnector.builder.one_row import RowStatements, invalid_key, key_filter, read_key
from dbconnector.builder.statement import Statement
from dbconnector.disk.spool import Spool
from dbconnector.engines.database_error import DatabaseError, Retry
from dbconnector.engines.session import TransactionKind
from dbconnector.errors import ApiError, Problem
from dbconnector.execution.batches import Perform
from dbconnector.execution.catalog import Catalog
from dbconnector.execution.holding import read_back
from dbconnector.execution.logged_keys import KeyLog
from dbconnector.execution.request import Request
from dbconnector.execution.resolving import links_for, resolve_table, resolve_target_table
from dbconnector.execution.transaction import Transaction
from dbconnector.model.columns import Column, Kind
from dbconnector.model.operations import (
    Delete,
    Operation,
    ReadBytes,
    ReadRow,
    RowOperation,
    Select,
    Update,
    UpdateRow,
    WriteBytes,
)
from dbconnector.model.results import Body, Result, Row
from dbconnector.model.tables import Table
from dbconnector.model.tags import require_match
from dbconnector.wire.json_rows import json_document, json_lines
from dbconnector.wire.writing import to_text

# A driver holds several copies of what it fetches, so a long value is read in parts of this size.
_PART_BYTES = 2 * 1024 * 1024


class OneRow:
    def __init__(
        self, request: Request, operation: RowOperation, perform: Perform, transaction: Transaction, catalog: Catalog
    ) -> None:
        self._request = request
        self._operation = operation
        self._perform: Callable[[Operation], Result] = lambda inner: perform(request, inner, transaction, catalog)
        self._transaction = transaction
        self._session = transaction.session
        self._catalog = catalog
        self._table = resolve_target_table(request, catalog, operation)
        self._key = read_key(self._table, operation.key)

    def run(self) -> Result:
        operation = self._operation
        if operation.writes:
            self._transaction.is_atomic = True
            self._require_unchanged()
            self._transaction.begin()
        elif self._catalog.may_call_functions:
            self._transaction.begin(TransactionKind.ROLLED_BACK)
        match operation:
            case ReadRow():
                return self._read(operation)
            case ReadBytes():
                return self._read_bytes(operation.column)
            case UpdateRow():
                return self._update_and_read(operation)
            case WriteBytes():
                return self._write_bytes(operation)
        return self._delete()

    def _read(self, operation: ReadRow | UpdateRow) -> Result:
        # The tag comes first. If the row changes in between, the tag is the older, and a write with it is refused.
        tag, filter = self._tag(), key_filter(self._key)
        select = Select(table=operation.table, fields=operation.fields, related=operation.related, filter=filter)
        lines = Spool(json_lines(self._perform(select).document))
        if not lines.size:
            raise ApiError(Problem.ROW_NOT_FOUND)
        return _reply(lines, tag)

    def _read_bytes(self, name: str) -> Result:
        statements, column = self._statements(self._table), _binary_column(self._table, name)
        state = self._one(statements.state())
        if (stored := state[statements.columns.index(column)]) is None:
            raise ApiError(Problem.NO_BYTES, name=column.name)
        content = Spool(self._parts(statements, column, stored) if statements.hash_of(column) else [bytes(stored)])
        self._request.stats.add_rows(1)
        if log := KeyLog.of(self._request.stats.audit, self._session, self._table):
            log.note(1, [self._one(statements.logged_key())])
        return Result(body=Body(content, content.size, digest=_tag_of(state)))

    def _parts(self, statements: RowStatements, column: Column, expected: bytes) -> Iterator[bytes]:
        """Yields a long value. Raises at the end, for another try, unless the parts have the expected hash."""
        read = hashlib.sha256()
        for statement in statements.parts(column, _PART_BYTES):
            read.update(part := self._one(statement)[0] or b"")
            yield part
            if len(part) < _PART_BYTES:
                break
        if read.digest() != expected:
            raise DatabaseError("The value changed while it was read", retry=Retry.AFTER_PAUSE)

    def _update_and_read(self, operation: UpdateRow) -> Result:
        values = self._without_unchanged(operation.values)
        by_column = ((self._table.column(name), value) for name, value in values.items())
        new_key = {column.name: value for column, value in by_column if column.name in self._key}
        if computed := next((name for name, value in new_key.items() if isinstance(value, dict | list)), None):
            raise ApiError(Problem.INVALID_VALUE, name=computed, reason="a key takes one plain value here")
        # A trigger may skip the update. The reply then shows what it has left.
        if not (values and self._update(values)):
            self._require_row()
            return self._read(operation)
        self._key = {**self._key, **new_key}
        try:
            return self._read(operation)
        except ApiError as error:
            if error.problem is not Problem.ROW_NOT_FOUND:
                raise
            raise invalid_key("the database would store the row under another key, or hide it. Use update") from None

    def _without_unchanged(self, values: Mapping[str, Any]) -> Mapping[str, Any]:
        """Leaves out what the database generates, if it is as a reply shows it. So a row can be sent back whole."""
        columns = {name: self._table.column(name) for name in values}
        generated = {name: each.name for name, each in columns.items() if each.identity or each.is_read_only}
        if not generated:
            return values
        select = Select(table=self._operation.table, fields=[*generated.values()], filter=key_filter(self._key))
        rows = read_back(json_document(self._perform(select).document), self._request.settings, "The row")
        same = {name for row in rows for name, own in generated.items() if to_text(row[own]) == to_text(values[name])}
        return {name: value for name, value in values.items() if name not in same}

    def _write_bytes(self, operation: WriteBytes) -> Result:
        column = _binary_column(self._table, operation.column)
        # A column with a length gets the plain bytes, which are checked against that.
        with nullcontext(operation.content) if column.length else self._session.staged(operation.content) as value:
            if not self._update({column.name: value}):
                self._require_row()
                raise DatabaseError("A trigger has skipped the update")
        return _reply([], None if self._table.is_write_only else self._tag_if_visible())

    def _delete(self) -> Result:
        # The count cannot tell, as a trigger may mark the row as deleted in place of deleting it.
        self._require_row()
        self._write(Delete(table=self._operation.table, filter=key_filter(self._key), max_affected=1))
        return _reply([], None)

    def _update(self, values: Mapping[str, Any]) -> bool:
        """Updates the row, and returns whether the database has counted it."""
        update = Update(table=self._operation.table, filter=key_filter(self._key), values=values, max_affected=1)
        return bool(self._write(update)["Updated"])

    def _write(self, write: Update | Delete) -> Any:
        try:
            return self._perform(write).document
        except ApiError as error:
            raise _ambiguous() if error.problem is Problem.TOO_MANY_AFFECTED else error from None

    def _require_row(self) -> None:
        self._one(self._statements(self._table).presence())

    def _require_unchanged(self) -> None:
        """Locks the row until the transaction ends, and raises unless it has a tag that the caller expects."""
        if self._operation.if_match is None:
            return
        # A writer whose tag is stale already does not queue for the lock.
        require_match(self._operation.if_match, self._tag())
        self._transaction.begin()
        # The named lock keeps the service's own writers apart where rows cannot be locked, as in a MyISAM table.
        values = [self._session.dialect.convert(self._table.column(name), value) for name, value in self._key.items()]
        spelt = [str(value).casefold().rstrip() for value in values]
        self._session.lock(f"row {_tag_of([*self._table.true_name, *spelt])}")
        require_match(self._operation.if_match, self._tag(locked=True))

    def _tag(self, *, locked: bool = False) -> str:
        # Whatever the operation, the tag goes by what a select would show.
        table = resolve_table(self._catalog, self._request.scope, self._operation.table, ("select",))
        return _tag_of(self._one(self._statements(table).state(locked=locked)))

    def _tag_if_visible(self) -> str | None:
        try:
            return self._tag()
        except ApiError as error:
            if error.problem not in (Problem.ROW_NOT_FOUND, Problem.OUTSIDE_GRANT):
                raise
            return None

    def _statements(self, table: Table) -> RowStatements:
        return RowStatements(self._session.dialect, table, self._key, links_for(self._catalog, self._request.scope))

    def _one(self, statement: Statement) -> Row:
        self._request.stats.sql = statement.sql
        rows = self._session.read(statement).rows()
        if len(rows) != 1:
            raise _ambiguous() if rows else ApiError(Problem.ROW_NOT_FOUND)
        return rows[0]


def _binary_column(table: Table, name: str) -> Column:
    if (column := table.column(name)).kind is not Kind.BINARY:
        raise ApiError(Problem.INVALID_FIELD, key="column", reason=f"'{column.name}' does not hold bytes")
    return column


def _tag_of(values: Row) -> str:
    return hashlib.sha256(ascii(tuple(values)).encode()).hexdigest()[:32]


def _reply(chunks: Iterable[bytes], tag: str | None) -> Result:
    body = Spool(chunks)
    return Result(body=Body(body, body.size, digest=tag))


def _ambiguous() -> ApiError:
    return invalid_key("several rows have it")
