"""PostgreSQL's statements, scripts, calls and transactions, which also work behind a pooler such as PgBouncer.

A pooler keeps a client on one server session only while a transaction is open. So after a caller's own SQL each COMMIT
or ROLLBACK is sent together with a BEGIN, and the session is held until it has been cleared.
"""

import time
from base64 import b64encode
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from operator import itemgetter
from typing import Any

from dbconnector.builder.calls import Call
from dbconnector.builder.selects import SelectStatements
from dbconnector.builder.statement import Statement
from dbconnector.engines.fetching import FIRST_BATCH, bytes_in, resuming
from dbconnector.engines.postgres.autocommit import CHECK_NOW, Autocommit
from dbconnector.engines.postgres.connecting import PostgresConnection
from dbconnector.engines.postgres.exact import casts_for, exact_query, types_query, without_placeholders
from dbconnector.engines.postgres.json_rows import JsonQueries, json_queries
from dbconnector.engines.postgres.lengths import MOST_ROWS, note_cost, note_length, noting_length, was_short
from dbconnector.engines.postgres.short_scripts import ShortScripts
from dbconnector.engines.postgres.types import column_of
from dbconnector.engines.session import Outcome, Session, TransactionKind, Written
from dbconnector.errors import ApiError, Problem
from dbconnector.model.columns import Column, Kind
from dbconnector.model.results import NO_ROWS, ResultSet, Row
from dbconnector.model.tables import Mode, Table
from dbconnector.model.values import Staged
from dbconnector.scripts.statements import Piece, Script

_CURSOR = "dbc_cursor"
# A multiple of three, so that the parts in base64 can be joined.
_STAGED_BYTES = 3 * 512 * 1024
_QUERY_STARTS = ("SELECT", "WITH", "VALUES", "TABLE", "(")
_NOT_IN_CURSORS = frozenset({"INSERT", "UPDATE", "DELETE", "MERGE", "INTO", "SHARE"})
# Moves a column's sequence up to its greatest value: never backwards, and only if the login may.
_CATCH_UP = """SELECT setval(s.seqrelid, top) FROM pg_sequence s, (SELECT max({column}) AS top FROM {table}) AS rows
WHERE s.seqrelid = CAST(pg_get_serial_sequence(?, ?) AS regclass) AND s.seqincrement > 0 AND top <= s.seqmax
    AND CASE WHEN has_sequence_privilege(s.seqrelid, 'UPDATE') AND has_sequence_privilege(s.seqrelid, 'SELECT, USAGE')
    THEN top > COALESCE(pg_sequence_last_value(s.seqrelid), s.seqstart - 1) END"""


class PostgresSession(Session):
    connection: PostgresConnection
    dialect = PostgresConnection.dialect
    blocks_commits = True
    # Valid only while `connection.in_autocommit` is set.
    _autocommit: Autocommit

    def __init__(self, connection: PostgresConnection) -> None:
        super().__init__(connection)
        self._short_scripts = ShortScripts(connection)

    def begin(self, kind: TransactionKind) -> None:
        self.connection.begin(for_script=kind is TransactionKind.MAY_COMMIT or self.is_dirty)

    def begin_autocommit(self) -> None:
        self.is_dirty = True
        self._autocommit = Autocommit(self.connection)

    def check_deferred(self) -> None:
        self.connection.send(CHECK_NOW)

    def _commit(self) -> None:
        self.connection.send(f"{CHECK_NOW}; COMMIT; BEGIN" if self.is_dirty else "COMMIT")

    def _rollback(self) -> None:
        self.connection.roll_back(keeps_session=self.is_dirty)

    def read(self, statement: Statement) -> ResultSet:
        sql, parameters = statement.sql, statement.parameters
        if statement.most_rows is not None:
            is_short = statement.most_rows <= MOST_ROWS + 1
            return self.connection.select(sql, parameters) if is_short else self._through_cursor(sql, parameters)
        if was_short(sql):
            first = self.connection.select(f"{sql} LIMIT {MOST_ROWS + 1}", parameters)
            if len(rows := first.rows()) <= MOST_ROWS:
                return ResultSet(first.names, [rows])
        result = self._through_cursor(sql, parameters)
        return replace(result, batches=noting_length(sql, result.batches, len))

    def read_json(self, select: SelectStatements, offset: int) -> Iterator[tuple[str, int]] | None:
        if (queries := json_queries(select)) is None:
            return None
        plain, has_related = select.plain_rows(offset), bool(select.plan.related)
        sql, most_rows = plain.sql, plain.most_rows
        # With its related rows, even one parent can be of any size. So they come as one block, or another way.
        is_likely_short = was_short(sql) is not False if has_related else was_short(sql)
        if is_likely_short if most_rows is None else most_rows <= MOST_ROWS:
            limited = sql if most_rows is not None else f"{sql} LIMIT {MOST_ROWS + 1}"
            ((block, count),) = self.connection.select(queries.in_one_block(limited), plain.parameters).rows()
            if not count or (block and count <= MOST_ROWS):
                return iter([(block, count)] if count else [])
            note_length(sql, is_short=False)
        if has_related:
            return None
        return noting_length(sql, self._json_blocks(plain, queries, select.is_whole_table), itemgetter(1))

    def _json_blocks(self, rows: Statement, queries: JsonQueries, is_whole_table: bool) -> Iterator[tuple[str, int]]:
        if is_whole_table and self.rows(queries.can_go_by_page()):
            # One block at a time: compressed values can make a block a hundred times as long as the one before.
            result = self._through_cursor(queries.page_by_page(), rows.parameters, singly=True)
        else:
            result = self._through_cursor(queries.row_by_row(rows.sql), rows.parameters)
        for batch in filter(None, result.batches):
            yield "\n".join([block for block, _ in batch]), sum([count for _, count in batch])

    def write(self, statement: Statement, *, wants_identity: bool = False) -> Written:
        cursor = self.connection.execute(statement.sql, statement.parameters)
        result = self.connection.result(cursor)
        if not wants_identity:
            return Written(cursor.rowcount, None, result)
        # No row comes back if a trigger has put it in another table.
        rows = result.rows()
        return Written(cursor.rowcount, rows[0][-1] if rows else None, ResultSet(result.names, [rows]))

    @contextmanager
    def staged(self, content: bytes) -> Iterator[bytes | Staged]:
        """Sends the bytes in parts, as settings that end with the transaction."""
        parts: list[str] = []
        for start in range(0, len(content), _STAGED_BYTES) if len(content) > _STAGED_BYTES else ():
            name, text = f"dbconnector.part{len(parts)}", b64encode(content[start : start + _STAGED_BYTES]).decode()
            self.rows(f"SELECT set_config('{name}', ?, true) IS NULL", text)
            parts.append(f"current_setting('{name}')")
        yield Staged(f"decode(array_to_string(ARRAY[{', '.join(parts)}], ''), 'base64')") if parts else content

    def run_script(self, script: Script) -> Iterator[ResultSet]:
        if any(piece.keys[0] == "COPY" and {"STDOUT", "STDIN"}.intersection(piece.keys) for piece in script.pieces):
            # The driver would wait for ever for the end of the data.
            what = "COPY with STDOUT or STDIN here. Select the rows with Accept: text/csv, or insert them"
            raise ApiError(Problem.UNSUPPORTED, engine=self.dialect.name, what=what)
        return super().run_script(script)

    def read_script(self, script: Script) -> Iterator[ResultSet]:
        presentation = self.connection.presentation
        if was_short(script.text) and not (self.in_transaction or (presentation and presentation.needs_exact_types)):
            bindings, self.statement_number = script.bindings, 1 if len(script.pieces) == 1 else None
            queries = [bindings.into(piece.text).sql if bindings else piece.text for piece in script.pieces]
            if results := self._short_scripts.run(script.text, queries):
                return iter(results)
        return self._read_and_measure(script)

    def _read_and_measure(self, script: Script) -> Iterator[ResultSet]:
        """Runs a script a statement at a time, and notes whether it is small enough for one round trip next time."""
        started, sizes = time.monotonic(), list[int]()

        def measured(result: ResultSet) -> Iterator[Sequence[Row]]:
            for batch in noting_length(script.text, result.batches, len):
                sizes.append(bytes_in(batch))
                yield batch

        has_mark = any("?" in piece.keys for piece in script.pieces)
        try:
            yield from (replace(result, batches=measured(result)) for result in super().read_script(script))
        finally:
            note_cost(script.text, sum(sizes), started)
            if has_mark:
                note_length(script.text, is_short=False)

    def _follow_zone(self) -> None:
        self.connection.follow_zone()

    def _run_piece(self, piece: Piece) -> Iterator[ResultSet]:
        run = partial(self._result_of, piece)
        yield from self._autocommit.run(piece, run) if self.connection.in_autocommit else [run()]

    def _result_of(self, piece: Piece) -> ResultSet:
        is_query = piece.keys[0] in _QUERY_STARTS and _NOT_IN_CURSORS.isdisjoint(piece.keys)
        if "?" in piece.keys and not is_query and "RETURNING" not in piece.keys:
            self.connection.execute(self._as_block(f"BEGIN EXECUTE {self.dialect.literal(piece.text)}; END"))
            result = NO_ROWS
        elif is_query or "?" in piece.keys:
            result = self._through_cursor(piece.text, recast=is_query, has_mark="?" in piece.keys)
        else:
            result = self.connection.result(self.connection.execute(piece.text))
        return replace(result, names=without_placeholders(result.names))

    def _through_cursor(
        self,
        sql: str,
        parameters: Sequence[Any] = (),
        *,
        recast: bool = False,
        has_mark: bool = False,
        singly: bool = False,
    ) -> ResultSet:
        """Runs a statement through a server-side cursor, and returns its result.

        `recast` casts the columns that the driver gets wrong, `has_mark` says that the SQL holds the operator ?, and
        `singly` fetches one row at a time.
        """
        opens_transaction = not self.connection.is_set_up
        declaration = self._declaration(sql, has_mark=has_mark, is_query=recast or not has_mark)
        # The first rows come in the same round trip, unless they may need casts.
        opening = f"{declaration}; FETCH {0 if recast else 1 if singly else FIRST_BATCH} FROM {_CURSOR}"
        cursor = self.connection.execute_in_transaction(opening, parameters, skip=1)
        description = cursor.description or ()
        first = None if recast else self.connection.fetch(cursor, FIRST_BATCH)
        converters = () if recast else self.connection.converters_for(cursor)
        presentation = self.connection.presentation
        columns = self.connection.columns_of(cursor) if presentation else []
        if recast and presentation and presentation.needs_exact_types and not has_mark:
            columns = self._with_exact_types(columns, sql, parameters)
        if recast and any(casts := casts_for(description)):
            anew = (f"CLOSE {_CURSOR}", self._declaration(exact_query(sql, casts), has_mark=has_mark, is_query=True))
            self.connection.run_soon(*anew, parameters=parameters)
        names = [column[0] for column in description]
        batches = self._fetch_cursor(_CURSOR, first, opens_transaction, singly)
        return ResultSet(names, batches, columns).converted(converters)

    def _with_exact_types(self, columns: Sequence[Column], sql: str, parameters: Sequence[Any] = ()) -> list[Column]:
        """Asks the server for the types of a query's columns that the driver takes for text, if there are any."""
        if not any(each.kind is Kind.TEXT and each.type_name not in ("varchar", "char", "bpchar") for each in columns):
            return list(columns)
        (names,) = self.rows(types_query(sql, len(columns)), *parameters)
        pairs = zip(columns, names, strict=True)
        return [column_of(each.name, name, name) if each.kind is Kind.TEXT else each for each, name in pairs]

    def columns_of(self, query: str) -> Sequence[Column]:
        described = self.connection.columns_of(self.connection.execute(f"SELECT * FROM ({query}) AS q LIMIT 0"))
        named = zip(described, without_placeholders([each.name for each in described]), strict=True)
        return self._with_exact_types([replace(each, name=name) for each, name in named], query)

    @contextmanager
    def in_utc(self) -> Iterator[None]:
        zone, self.connection.zone = self.connection.zone, None
        try:
            if zone:
                if not self.in_transaction:
                    self.begin(TransactionKind.ROLLED_BACK)
                self.connection.run_soon("SET LOCAL TimeZone = 'UTC'")
            yield
        finally:
            self.connection.zone = zone

    def _declaration(self, sql: str, *, has_mark: bool, is_query: bool) -> str:
        declaration = f"DECLARE {_CURSOR} NO SCROLL CURSOR FOR {sql}"
        if not has_mark:
            return declaration
        # The driver takes the operator ? for a parameter and has no escape for it, except inside a string.
        if is_query:
            return self._as_block(f"BEGIN EXECUTE {self.dialect.literal(declaration)}; END")
        opening = f"OPEN c NO SCROLL FOR EXECUTE {self.dialect.literal(sql)}"
        return self._as_block(f"DECLARE c refcursor := '{_CURSOR}'; BEGIN {opening}; END")

    def _as_block(self, body: str) -> str:
        return f"DO {self.dialect.literal(body)}"

    def _fetch_cursor(
        self, name: str, first: Sequence[Row] | None = None, then_commit: bool = False, singly: bool = False
    ) -> Iterator[Sequence[Row]]:
        """Yields a server-side cursor's rows and closes it. `first` is its first batch, if that has been fetched."""

        def fetch_more(size: int) -> Sequence[Row]:
            return self.connection.fetch(self.connection.execute(f"FETCH {size} FROM {name}", continues=True), size)

        fetch = fetch_more if first is None else resuming(first, fetch_more)
        yield from iter(partial(fetch, 1), []) if singly else self.connection.batches(fetch)
        if then_commit:
            self.connection.execute("COMMIT")
            self.connection.in_transaction = False
        else:
            self.connection.run_soon(f"CLOSE {name}")

    def call(self, call: Call, outcome: Outcome) -> Iterator[ResultSet]:
        if outcome.messages is not None:
            # Sent with the call, postponed statements would take the first result, which alone has messages.
            self.connection.send_postponed()
        with self.connection.collecting_messages(outcome.messages):
            yield from self._call(call, outcome.outputs)

    def _call(self, call: Call, outputs: list[Any]) -> Iterator[ResultSet]:
        procedure, statement = call.procedure, self.dialect.call(call)
        if procedure.is_function:
            result = self._through_cursor(statement.sql, statement.parameters, recast=True)
        elif self.connection.in_autocommit:
            result = self._autocommit.run_alone(partial(self.connection.read_whole, statement))
        else:
            result = self.connection.read_whole(statement)
        returned = [argument for argument in call.arguments if argument.parameter.mode is not Mode.IN]
        types = [argument.parameter.column.type_name for argument in returned] or [procedure.returns]
        if procedure.is_function and not call.outputs and "refcursor" not in types and types != ["void"]:
            yield result
            return
        rows = result.rows()
        first_row = rows[0] if rows else [None] * len(returned)
        outputs += [value for argument, value in zip(returned, first_row, strict=False) if argument.output is not None]
        for row in rows:
            for type_name, value in zip(types, row, strict=False):
                if type_name == "refcursor" and value is not None:
                    name = self.dialect.quote(value)
                    cursor = self.connection.execute(f"FETCH 0 FROM {name}")
                    yield self.connection.described(cursor, self._fetch_cursor(name))

    def lock(self, name: str) -> None:
        self.rows("SELECT pg_advisory_xact_lock(1684169571, hashtext(CAST(? AS text)))", name)

    def advance_identity(self, table: Table) -> None:
        assert table.identity
        name, column = self.dialect.qualified(table.name), table.identity.name
        self.rows(_CATCH_UP.format(table=name, column=self.dialect.quote(column)), name, column)
