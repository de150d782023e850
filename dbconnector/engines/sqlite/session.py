"""SQLite's statements and transactions."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial

from dbconnector.builder.calls import Call
from dbconnector.builder.statement import Statement
from dbconnector.engines.database_error import DatabaseError
from dbconnector.engines.session import Outcome, Session, TransactionKind, Written
from dbconnector.engines.sqlite.connecting import SqliteConnection
from dbconnector.engines.sqlite.dialect import COUNTING, Sqlite
from dbconnector.engines.sqlite.values import column_of, read_as
from dbconnector.errors import ApiError, Problem
from dbconnector.model.columns import Column
from dbconnector.model.names import Name
from dbconnector.model.results import ResultSet
from dbconnector.model.values import Staged
from dbconnector.scripts.statements import Script


class SqliteSession(Session):
    connection: SqliteConnection
    dialect = Sqlite()
    blocks_commits = True
    reads_block_writers = True

    def typed(self, result: ResultSet, columns: Sequence[Column | None], *, is_computed: bool) -> ResultSet:
        if not is_computed:
            return result
        # The driver converts a column by its declared type, which an expression lacks.
        return result.converted([partial(read_as, each.kind) if each else None for each in columns])

    def write(self, statement: Statement, *, wants_identity: bool = False) -> Written:
        if statement.sql.endswith(COUNTING):
            # With RETURNING, some versions accept a write to a view that has no trigger, and do nothing.
            self.rows(f"EXPLAIN {statement.sql.removesuffix(COUNTING)}", *statement.parameters)
        cursor = self.connection.execute(statement.sql, statement.parameters)
        if cursor.description is None:
            return Written(cursor.rowcount, cursor.lastrowid if wants_identity else None)
        # The count is known only once the rows are read.
        result = self.connection.result(cursor)
        rows = result.rows()
        return Written(len(rows), cursor.lastrowid if wants_identity else None, ResultSet(result.names, [rows]))

    def run_script(self, script: Script) -> Iterator[ResultSet]:
        presentation, bindings = self.connection.presentation, script.bindings
        if not (presentation and presentation.needs_exact_types):
            yield from super().run_script(script)
            return
        results = super().run_script(script)
        for piece in script.pieces:
            columns: Sequence[Column | None] = ()
            # Any statement but a query is refused here, and its values then speak for themselves.
            with suppress(DatabaseError):
                columns = self.columns_of(bindings.into(piece.text, inline=True).sql if bindings else piece.text)
            yield replace(next(results), columns=columns)

    def columns_of(self, query: str) -> Sequence[Column | None]:
        # The driver does not tell a result's declared types, and a view has them.
        self.connection.execute(f"CREATE TEMP VIEW dbc_described AS {query}")
        try:
            return [replace(each, nullable=True) for each in self.columns_in(("temp", "dbc_described"))]
        finally:
            self.connection.execute("DROP VIEW temp.dbc_described")

    def columns_in(self, table: Name) -> list[Column]:
        sql = 'SELECT name, type, "notnull", pk, hidden FROM pragma_table_xinfo(?, ?) WHERE hidden <> 1'
        rows = self.rows(sql, table[1], table[0])
        is_single_key = sum(bool(row[3]) for row in rows) == 1
        return [
            replace(
                column_of(name, declared),
                nullable=not (required or (key and is_single_key and declared.upper() == "INTEGER")),
                computed=hidden > 1,
            )
            for name, declared, required, key, hidden in rows
        ]

    def call(self, call: Call, outcome: Outcome) -> Iterator[ResultSet]:
        raise ApiError(Problem.UNSUPPORTED, engine="sqlite", what="stored procedures")

    @contextmanager
    def staged(self, content: bytes) -> Iterator[Staged]:
        self.connection.staged = content
        try:
            yield Staged("dbc_staged()")
        finally:
            self.connection.staged = None

    def begin(self, kind: TransactionKind) -> None:
        # IMMEDIATE takes the write lock now. A reader that asks for it later fails rather than waits.
        self.connection.execute("BEGIN" if kind is TransactionKind.ROLLED_BACK else "BEGIN IMMEDIATE")
        self.connection.in_transaction = True

    def _commit(self) -> None:
        if self.connection.is_still_in_transaction:
            super()._commit()

    def _rollback(self) -> None:
        if self.connection.is_still_in_transaction:
            super()._rollback()

    def lock(self, name: str) -> None:
        """Does nothing: the transaction has locked the whole file already."""
