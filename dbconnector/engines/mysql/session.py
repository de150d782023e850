"""MySQL's and MariaDB's statements and transactions."""

import hashlib
import re
import secrets
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace

from dbconnector.builder.calls import Call
from dbconnector.builder.statement import Statement
from dbconnector.disk.spool import SpooledBatches
from dbconnector.engines.database_error import DatabaseError, Retry
from dbconnector.engines.mysql.connecting import MySqlConnection
from dbconnector.engines.mysql.values import read_vector
from dbconnector.engines.session import Outcome, Session, TransactionKind, Written
from dbconnector.errors import ApiError
from dbconnector.model.columns import Column, Kind
from dbconnector.model.names import Name
from dbconnector.model.results import NO_ROWS, Converter, ResultSet, Row
from dbconnector.model.tables import Table
from dbconnector.scripts.statements import Piece, Script

# The driver holds a whole result in memory, so a longer one is copied to a temporary table and read in pages.
_BUFFERED_ROWS = 5000
_NO_LIMIT = 2**62
_TEMP_TABLE = "dbc_parked"
_LIMIT = re.compile(r"\bLIMIT\s+(?:\d+\s*,\s*)?(\d{1,20})(?:\s+OFFSET\s+\d+)?\Z", re.IGNORECASE)
_COMPOUND_STARTS = ("CALL", "BEGIN", "IF", "CASE", "WHILE", "LOOP", "REPEAT", "FOR", "EXECUTE")
COMMITTING_STARTS = frozenset(
    "ALTER ANALYZE CACHE CHANGE CHECK CREATE DROP FLUSH GRANT INSTALL LOCK OPTIMIZE RENAME REPAIR RESET REVOKE "
    "TRUNCATE UNINSTALL".split()
)
# Statements that cannot commit, even through the functions and triggers that they run.
_NON_COMMITTING_STARTS = frozenset("SELECT WITH TABLE VALUES ( INSERT REPLACE UPDATE DELETE DO SHOW SAVEPOINT".split())
_TAKING_PARAMETERS = frozenset("SELECT WITH VALUES ( INSERT REPLACE UPDATE DELETE".split())
_ALWAYS_ROWS = ("SHOW", "CHECK", "HELP", "CACHE")
_NOT_ROLLED_BACK = 1196
_CHECKS = "SELECT check_clause FROM information_schema.check_constraints WHERE constraint_schema = ? AND table_name = ?"
_JSON_CHECK = re.compile(r"json_valid\(`((?:[^`]|``)+)`\)")
_IN_UTC = re.compile(r"'\d{4}-\d\d-\d\dT[\d:.]{8,15}Z'")


class MySqlSession(Session):
    connection: MySqlConnection
    dialect = MySqlConnection.dialect
    _holds_locks = False
    _stores_zero = False
    _keeps_utc = False
    _xid: str | None = None

    @property
    def returning_verbs(self) -> frozenset[str]:
        return frozenset({"insert", "delete"} if self.connection.is_mariadb else ())

    def typed(self, result: ResultSet, columns: Sequence[Column | None], *, is_computed: bool) -> ResultSet:
        return result.converted([self._converter_for(column) if column else None for column in columns])

    def _converter_for(self, column: Column) -> Converter | None:
        if column.type_name == "vector":
            return read_vector
        # A BOOLEAN is a TINYINT(1), which can hold other numbers too.
        return (lambda number: bool(number) if number in (0, 1) else number) if column.kind is Kind.BOOLEAN else None

    def begin(self, kind: TransactionKind) -> None:
        if kind is TransactionKind.COMMIT_BLOCKED:
            self._begin_xa()
            return
        if kind is TransactionKind.REPEATABLE_READ:
            self.connection.execute("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ")
        # With autocommit off, a transaction starts again after each statement that commits by itself.
        self.connection.execute("SET autocommit = 0" if kind is TransactionKind.MAY_COMMIT else "START TRANSACTION")
        self.is_dirty |= kind is TransactionKind.MAY_COMMIT
        self.connection.in_transaction = True

    def _begin_xa(self) -> None:
        """Begins an XA transaction, the only kind in which the server refuses a procedure's COMMIT or DDL."""
        if not self.connection.is_mariadb:
            # Else MySQL refuses temporary tables too. Before 8.0.29 there is no such setting.
            with suppress(DatabaseError):
                self.connection.execute("SET xa_detach_on_prepare = OFF")
        self._xid = secrets.token_hex(16)
        self.connection.execute(f"XA START '{self._xid}'")
        self.connection.in_transaction = True

    def _commit(self) -> None:
        if self._xid:
            self._end_xa("COMMIT '{}' ONE PHASE")
        else:
            super()._commit()

    def _end_xa(self, ending: str) -> None:
        xid, self._xid = self._xid, None
        self.connection.execute(f"XA END '{xid}'")
        self.connection.execute(f"XA {ending.format(xid)}")

    def _rollback(self) -> None:
        # A deadlock has rolled back already, so any warning of writes that were not undone came with it.
        had_warned = self.connection.met_deadlock and self._warned_of_kept_writes()
        self.connection.met_deadlock = False
        if self._xid:
            self._end_xa("ROLLBACK '{}'")
        else:
            super()._rollback()
        self.rollback_was_incomplete = had_warned or self._warned_of_kept_writes()

    def end_callers_transaction(self, script: Script) -> bool:
        was_open = super().end_callers_transaction(script)
        self.rollback_was_incomplete &= was_open
        return was_open

    def _warned_of_kept_writes(self) -> bool:
        return any(number == _NOT_ROLLED_BACK for _, number, _ in self._conditions())

    def _conditions(self) -> Sequence[Row]:
        """Returns the level, number and text of the last statement's errors and warnings. MySQL gives only the last."""
        if self.connection.is_mariadb:
            return self.rows("SHOW WARNINGS")
        # MySQL cannot prepare SHOW WARNINGS, and so not every driver can read it.
        self.connection.execute("GET DIAGNOSTICS @dbc_count = NUMBER")
        self.connection.execute(
            "GET DIAGNOSTICS CONDITION @dbc_count @dbc_number = MYSQL_ERRNO, @dbc_text = MESSAGE_TEXT"
        )
        self.connection.execute("SET @dbc_errors = @@error_count")
        level = "IF(@dbc_errors, 'Error', 'Warning')"
        return self.rows(f"SELECT {level}, @dbc_number, CAST(@dbc_text AS CHAR) FROM DUAL WHERE @dbc_count")

    def may_commit(self, script: Script) -> bool:
        return not all(
            piece.keys[0] in _NON_COMMITTING_STARTS or _sets_user_variables(piece) for piece in script.pieces
        )

    def would_end_transaction(self, script: Script) -> bool:
        return script.controls_transaction or any(
            (piece.keys[0] in COMMITTING_STARTS and "TEMPORARY" not in piece.keys[:2])
            or (piece.keys[0] == "SET" and _names_autocommit(piece))
            for piece in script.pieces
        )

    def lock(self, name: str) -> None:
        name = "dbc_" + hashlib.sha256(name.encode()).hexdigest()[:40]
        self._holds_locks = True
        if not self.rows("SELECT GET_LOCK(?, ?)", name, int(self.connection.timeout) + 2)[0][0]:
            raise self.connection.timed_out()

    @contextmanager
    def explicit_identity(self, table: Table, *, may_overrule: bool) -> Iterator[None]:
        # Else 0 would ask for a new identity.
        if not self._stores_zero:
            self._stores_zero = True
            self.connection.execute(
                "SET @dbc_mode = @@sql_mode, sql_mode = CONCAT(@@sql_mode, ',NO_AUTO_VALUE_ON_ZERO')"
            )
        yield
        self.connection.execute("SET sql_mode = @dbc_mode, @dbc_mode = NULL")
        self._stores_zero = False

    def clean(self) -> bool:
        is_fit = super().clean() and not self._stores_zero
        if is_fit and self._holds_locks:
            # Named locks outlast the transaction.
            self._holds_locks = False
            try:
                self.connection.execute("DO RELEASE_ALL_LOCKS()")
            except ApiError:
                return False
        return is_fit

    @contextmanager
    def in_utc(self) -> Iterator[None]:
        self._keeps_utc = True
        try:
            yield
        finally:
            self._keeps_utc = False

    def run_script(self, script: Script) -> Iterator[ResultSet]:
        # MariaDB ignores the Z of a timestamp in a reply's form, and takes it to be in the session's zone.
        is_utc = self._keeps_utc or (not self.config.zone and _IN_UTC.search(script.text))
        self.connection.zone.use_utc() if is_utc else self.connection.zone.use_rules()
        return super().run_script(script)

    def _follow_zone(self) -> None:
        self.connection.zone.follow()

    def read(self, statement: Statement) -> ResultSet:
        self.connection.zone.use_offset()
        return self._read(statement)

    def _read(self, statement: Statement) -> ResultSet:
        if statement.sql.endswith(self.dialect.for_update):
            return self.connection.read_whole(statement)
        if statement.is_buffered and not self.connection.is_mariadb:
            hinted = statement.sql.replace("SELECT", f"SELECT {self.connection.zero_dates_hint}", 1)
            statement = replace(statement, sql=hinted)
        first = self.connection.read_whole(_limited(statement, _BUFFERED_ROWS + 1))
        # Counted here, as a driver's own count is not to be trusted.
        if len(rows := first.rows()) <= _BUFFERED_ROWS:
            return replace(first, batches=[rows])
        del rows
        whole = _limited(statement, _NO_LIMIT)
        try:
            self._copy_to_temp_table(whole, len(first.names))
        except DatabaseError as error:
            if error.retry is Retry.AFTER_PAUSE:
                raise
            # The login may not make temporary tables.
            return self.connection.read_whole(whole)
        return replace(first, batches=self._temp_table_rows(len(first.names)))

    def _copy_to_temp_table(self, statement: Statement, width: int) -> None:
        # The columns are renamed, as a result's own names may be too long for a table, or repeated.
        names = ", ".join(f"c{position}" for position in range(width))
        self.connection.execute(
            f"CREATE TEMPORARY TABLE {_TEMP_TABLE} (dbc_row BIGINT AUTO_INCREMENT PRIMARY KEY) "
            f"WITH dbc_source({names}) AS ({statement.sql}) SELECT * FROM dbc_source",
            statement.parameters,
        )

    def _temp_table_rows(self, width: int) -> Iterator[Sequence[Row]]:
        names = ", ".join(f"c{position}" for position in range(width))
        last = 0

        def fetch(size: int) -> Sequence[Row]:
            nonlocal last
            sql = f"SELECT {names}, dbc_row FROM {_TEMP_TABLE} WHERE dbc_row > ? ORDER BY dbc_row LIMIT ?"
            rows = self.connection.result(self.connection.execute(sql, (last, size), continues=True)).rows()
            last, self.connection.has_unread_rows = rows[-1][-1] if rows else last, True
            return [row[:-1] for row in rows]

        yield from self.connection.batches(fetch)
        self.connection.execute(f"DROP TEMPORARY TABLE {_TEMP_TABLE}")

    def write(self, statement: Statement, *, wants_identity: bool = False) -> Written:
        self.connection.zone.use_offset()
        cursor = self.connection.execute(statement.sql, statement.parameters)
        result = self.connection.result(cursor)
        rows = result.rows()
        count = len(rows) if result.names else cursor.rowcount
        identity = self.rows("SELECT LAST_INSERT_ID()")[0][0] if wants_identity else None
        return Written(count, identity, ResultSet(result.names, [rows]))

    def _takes_parameters(self, piece: Piece) -> bool:
        return piece.keys[0] in _TAKING_PARAMETERS

    def _run_piece(self, piece: Piece) -> Iterator[ResultSet]:
        limit = _LIMIT.search(piece.text[-100:])
        if piece.keys[0] == "EXECUTE" and self.connection.reads_only_prepared and not self.connection.is_mariadb:
            self.connection.execute(piece.text)
            try:
                # If the EXECUTE gave rows, the driver has not seen them, and they now come in place of this row.
                is_in_step = self.rows("SELECT 'in step'")[0][0] == "in step"
            except (ApiError, LookupError):
                is_in_step = False
            if not is_in_step:
                raise self.connection.unreadable_rows_error()
            yield NO_ROWS
        elif piece.keys[0] in _COMPOUND_STARTS and len(piece.keys) > 1:
            gave_rows = False
            for result in self._all_results(self._runnable(piece)):
                gave_rows = True
                yield result
            if not gave_rows:
                yield NO_ROWS
        elif piece.is_plain_read and (limit or {"LIMIT", "FETCH"}.isdisjoint(piece.keys[-8:])):
            yield self._with_documents(self._read(Statement(piece.text, piece.parameters)))
        else:
            # Asked for a further result after other statements, the driver can crash.
            result = self.connection.result(self.connection.execute(piece.text, piece.parameters))
            gives_rows = piece.keys[0] in _ALWAYS_ROWS or piece.keys[:2] in (("XA", "RECOVER"), ("LOAD", "INDEX"))
            if gives_rows and not result.names:
                raise self.connection.unreadable_rows_error()
            yield self._with_documents(result)

    def _with_documents(self, result: ResultSet) -> ResultSet:
        """Marks the result's columns that come straight from a JSON column, which to MariaDB's driver is any text."""
        presentation = self.connection.presentation
        if not (
            presentation and presentation.needs_exact_types and any(each and each.origin for each in result.columns)
        ):
            return result
        whole = result.batches if type(result.batches) is list else SpooledBatches(result.batches)
        return ResultSet(result.names, whole, self._marking_json(result.columns))

    def columns_of(self, query: str) -> Sequence[Column | None]:
        cursor = self.connection.execute(f"{_LIMIT.sub('', query)} LIMIT ?", [0])
        columns = self.connection.columns_of(cursor)
        self.connection.result(cursor).rows()
        return self._marking_json(columns)

    def _marking_json(self, columns: Sequence[Column | None]) -> list[Column | None]:
        tables = {each.origin[:2] for each in columns if each and each.origin}
        known = {(*table, name) for table in tables for name in self.json_columns(table)}
        return [replace(each, type_name="json") if each and each.origin in known else each for each in columns]

    def json_columns(self, table: Name) -> list[str]:
        """Returns the names of a table's JSON columns on MariaDB, where each is a longtext with a check."""
        try:
            checks = (_JSON_CHECK.fullmatch(row[0]) for row in self.rows(_CHECKS, *table))
        except DatabaseError:
            return []
        return [check[1].replace("``", "`") for check in checks if check]

    def _runnable(self, piece: Piece) -> str:
        """Returns the statement's text, with an EXECUTE wrapped in a block on MariaDB.

        The driver prepares each statement, and an EXECUTE can be prepared only inside a block.
        """
        needs_block = piece.keys[0] == "EXECUTE" and self.connection.is_mariadb
        return f"BEGIN NOT ATOMIC {piece.text}; END" if needs_block else piece.text

    def _all_results(self, sql: str) -> Iterator[ResultSet]:
        cursor = self.connection.execute(sql)
        while cursor.description is not None:
            yield self.connection.result(cursor)
            if not self.connection.timed(self.connection.next_result, cursor):
                # The driver swallows an error that comes in the middle of a later result.
                for level, number, text in self._conditions():
                    if level == "Error":
                        raise DatabaseError(text, number=number, retry=self.connection.retry_for("", number))
                return

    def call(self, call: Call, outcome: Outcome) -> Iterator[ResultSet]:
        self.connection.zone.use_rules()
        prepare, invocation, read_outputs = self.dialect.call(call)
        if prepare:
            self.connection.execute(prepare)
        if call.procedure.is_function:
            yield self.connection.result(self.connection.execute(invocation))
        else:
            yield from self._all_results(invocation)
        if read_outputs:
            outcome.outputs += self.rows(read_outputs)[0]


def _names_autocommit(piece: Piece) -> bool:
    return not {"AUTOCOMMIT", "@@AUTOCOMMIT"}.isdisjoint(piece.keys)


def _sets_user_variables(piece: Piece) -> bool:
    is_own = piece.keys[0] == "SET" and re.fullmatch(r"@\w+", "".join(piece.keys[1:2]))
    return bool(is_own) and "autocommit" not in piece.text.lower()


def _limited(statement: Statement, most_rows: int) -> Statement:
    """Returns the statement with a LIMIT of at most `most_rows`.

    Inside a WITH, an ORDER BY without a LIMIT is ignored. The number is a parameter, which makes the server prepare the
    statement. Only then does it send all digits of a float.
    """
    sql, tail = statement.sql, statement.sql[-100:]
    if limit := _LIMIT.search(tail):
        sql = f"{sql[: -len(tail)]}{tail[: limit.start(1)]}?{tail[limit.end(1) :]}"
        return Statement(sql, [*statement.parameters, min(most_rows, int(limit[1]))])
    return Statement(f"{sql} LIMIT ?", [*statement.parameters, most_rows])
