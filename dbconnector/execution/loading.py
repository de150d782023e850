"""Runs a load: a file's rows go through the writer of an insert or an upsert, in one transaction."""

from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from functools import partial
from typing import Any

from dbconnector.engines.database_error import DatabaseError
from dbconnector.errors import ApiError, Problem
from dbconnector.execution import upserting
from dbconnector.execution.cascades import find_forbidden_cascade
from dbconnector.execution.catalog import Catalog
from dbconnector.execution.origins import columns_left_out
from dbconnector.execution.presenting import with_presentation
from dbconnector.execution.refused_rows import RefusalSearch, is_row_error
from dbconnector.execution.request import Request
from dbconnector.execution.resolving import resolve_target_table, resolve_write
from dbconnector.execution.seen_keys import SeenKeys
from dbconnector.execution.transaction import Transaction
from dbconnector.execution.writer import Writer
from dbconnector.loading.files.source import Source
from dbconnector.loading.rows import FileRows, TypedRows
from dbconnector.model.filters import NO_FILTER
from dbconnector.model.operations import Delete, Insert, Load, Upsert, Write
from dbconnector.model.results import Result
from dbconnector.model.tables import Table


def load(request: Request, operation: Load, source: Source, transaction: Transaction, catalog: Catalog) -> Result:
    request = request if source.has_documents else with_presentation(request, "v1")
    table = resolve_target_table(request, catalog, operation)
    start = partial(_Load, request, transaction, catalog, table, operation, source)
    with closing(start()) as attempt:
        try:
            return Result(attempt.run())
        except ApiError as error:
            # Naming the refused lines would tell a caller who may not read the table what it holds.
            is_secret = table.is_write_only and (operation.dry_run or operation.mode == "upsert")
            if attempt.can_undo and not is_secret and isinstance(error, DatabaseError) and is_row_error(error):
                # A database does not say which row it has refused. So the load is undone, and tried again in parts.
                with suppress(ApiError), closing(start()) as again:
                    if again.name_refused_lines(error):
                        attempt.lines = ()
            if attempt.lines and (isinstance(error, DatabaseError) or error.problem is Problem.INVALID_UPSERT):
                first, last = attempt.lines[0], attempt.lines[-1]
                error.within(f"In line {first}" if first == last else f"In lines {first} to {last}")
            raise


class _Load:
    """One attempt at loading a file into a table."""

    def __init__(
        self,
        request: Request,
        transaction: Transaction,
        catalog: Catalog,
        table: Table,
        operation: Load,
        source: Source,
    ) -> None:
        self._source = source
        self._request, self._transaction, self._catalog = request, transaction, catalog
        self._table, self._operation = table, operation
        self._session = transaction.session
        self._keys = upserting.keys_of(table, operation.keys) if operation.mode == "upsert" else []
        self._writer = self._writer_for(Upsert(table="") if self._keys else Insert(table=""))
        self.can_undo = self._writer.can_undo
        if self._keys and self._writer.must_precheck:
            raise ApiError(Problem.OUTSIDE_GRANT, name="an upsert from a file that cannot be undone")
        # Not under a narrow grant, whose holder could use up the table's identities with one stray number.
        self._may_set_identity = request.scope is None
        self._identity = self._writer.find_identity()
        self._has_set_identity = False
        self._deleter = self._deleting_writer() if operation.mode == "replace" else None
        self._deleted: int | None = None
        self._loaded = self._updated = 0
        # The lines that are being written.
        self.lines: Sequence[int] = ()
        self._sent_keys, self._stored_keys = SeenKeys(), SeenKeys()

    def close(self) -> None:
        self._sent_keys.close()
        self._stored_keys.close()

    def run(self) -> dict[str, Any]:
        """Loads the file and returns the reply's document."""
        operation = self._operation
        # If a rollback cannot undo the writes, the whole file is checked before any row is written.
        file = self._read_file(self._write if self.can_undo else self._precheck)
        if not (self.can_undo or operation.dry_run):
            self._read_file(self._write)
        if self._deleter and not self._loaded:
            raise ApiError(Problem.UNREADABLE_FILE, reason="it has no rows, so 'replace' would only empty the table")
        self._writer.check_inside()
        if self._session.in_transaction:
            self._session.check_deferred()
        if self._session.in_transaction and operation.dry_run:
            self._session.rollback()
            if audit := self._request.stats.audit:
                audit.forget_rows()
        elif self._identity and self._has_set_identity:
            self._session.advance_identity(self._identity[1])
        self._request.stats.rows = self._loaded
        said = {"mode": operation.mode, "dryRun": operation.dry_run}
        preview = {"preview": file.preview} if operation.options.preview else {}
        return {"Loaded": self._loaded, **self._effects(file), **said, **file.description, **preview}

    def name_refused_lines(self, error: DatabaseError) -> bool:
        """Restates the error with the rows that the database refuses. Returns False if it finds none."""
        self._session.rollback()
        if self._session.rollback_was_incomplete:
            return False
        self._writer.begin()
        self._session.check_deferred()
        self._delete_once()
        foreign_keys = self._catalog.foreign_keys_of(self._table.name)
        refers_to_itself = any(key.target == self._table.true_name for key in foreign_keys)
        search = RefusalSearch(self._session, self._write_rows, refers_to_itself=refers_to_itself)
        file = self._file()
        with closing(self._runs(file)) as runs:
            for rows in runs:
                if not search.write(rows):
                    break
        return search.report(error, file)

    def _effects(self, file: FileRows) -> dict[str, Any]:
        """Returns what a replace or an upsert has done to the rows that were there."""
        if self._operation.mode == "insert":
            return {}
        counts = {"Deleted": self._deleted or 0, "Updated": self._updated, "Inserted": self._loaded - self._updated}
        # A dry run's counts would tell a caller who may not read the table which keys it has.
        is_secret = self._keys and self._operation.dry_run and self._table.is_write_only
        loaded = set(file.description["columns"].values())
        missing = [each.name for each in self._table.columns if not (each.name in loaded or each.is_read_only)]
        missing += (self._deleter and columns_left_out(self._catalog, self._table)) or []
        return {**({} if is_secret else counts), "missing": missing}

    def _file(self) -> FileRows:
        return FileRows(self._session.dialect, self._table, self._source, self._operation.options)

    def _read_file(self, take: Callable[[TypedRows], None]) -> FileRows:
        """Reads the whole file and hands each batch to `take`. Raises if the file has bad values."""
        file = self._file()
        self._loaded = self._updated = 0
        with closing(self._runs(file)) as runs:
            for rows in runs:
                self.lines = rows.lines
                take(rows)
                self._loaded, self.lines = self._loaded + len(rows.lines), ()
        file.findings.raise_if_any(file.description)
        return file

    def _runs(self, file: FileRows) -> Generator[TypedRows, None, None]:
        """Yields the rows to write. After a bad value it yields no more, and reads on to find the others."""
        with closing(_prefetched(self._checked(file))) as batches:
            for rows in batches:
                yield from () if file.findings.total else self._split_by_identity(rows)

    def _checked(self, file: FileRows) -> Iterator[TypedRows]:
        """Yields the file's batches, and notes each row whose upsert key is NULL or repeats an earlier one."""
        for rows in file:
            if missing := next((key for key in self._keys if key not in rows.columns), None):
                reason = f"line {rows.lines[0]} has no value for the key '{missing.name}'"
                raise ApiError(Problem.INVALID_UPSERT, reason=f"{reason}. 'keys' can name other columns")
            values = [rows.stored[rows.columns.index(key)] for key in self._keys]
            for line, key in zip(rows.lines, zip(*values, strict=True), strict=False):
                if None in key:
                    column = self._keys[key.index(None)]
                    # A NULL in any other kind of column has been reported already.
                    if column.nullable or column.identity:
                        file.findings.add(line, column.name, None, "a key needs a value")
                elif (earlier := self._sent_keys.setdefault(key, line)) != line:
                    shown = ", ".join(map(str, key))
                    file.findings.add(line, self._keys[0].name, shown, f"line {earlier} has the same key")
            yield rows

    def _split_by_identity(self, rows: TypedRows) -> list[TypedRows]:
        """Splits off the rows whose identity is NULL and drops that column from them, so that they are given one."""
        identity = self._identity[0] if self._identity else None
        values = rows.stored[rows.columns.index(identity)] if identity in rows.columns else ()
        if None not in values:
            return [rows] if rows.lines else []
        own = [at for at, each in enumerate(values) if each is not None]
        lacking = [at for at, each in enumerate(values) if each is None]
        return [run for run in (rows.only(own), rows.only(lacking, without=identity)) if run.lines]

    def _precheck(self, rows: TypedRows) -> None:
        if self._writer.must_precheck:
            self._writer.precheck_inserts(rows.records)
        if self._keys and self._operation.dry_run:
            self._updated += upserting.count_existing(self._writer, self._keys, rows.records, rows.place)

    def _write(self, rows: TypedRows) -> None:
        self._delete_once()
        if self._identity and self._identity[0] in rows.columns:
            self._has_set_identity = self._may_set_identity
        self._write_rows(rows, self._stored_keys)

    def _write_rows(self, rows: TypedRows, stored_keys: SeenKeys | None = None) -> None:
        """Inserts or upserts the rows, without the delete that a `replace` begins with."""
        if self._keys:
            names = [[column.name for column in each] for each in (rows.columns, self._keys)]
            writer = self._writer_for(Upsert(table="", fields=names[0], keys=names[1]))
            self._updated += upserting.write_rows(writer, self._keys, [rows.records], stored_keys, rows.place)
            return
        writer = self._writer
        writer.begin()
        with writer.explicit_identity(rows.columns, may_overrule=self._may_set_identity):
            inserts = writer.plan.converted_inserts(rows.columns, rows.stored, len(rows.lines), self._may_set_identity)
            for statement in inserts:
                writer.run(statement, inserts=True)

    def _delete_once(self) -> None:
        """Deletes the old rows for a `replace`, unless that has been done."""
        if self._deleter and self._deleted is None:
            # A refusal of the delete is about no line of the file.
            lines, self.lines = self.lines, ()
            self._deleter.begin()
            # Without the lock, two loads at once would each delete the old rows, and both insert.
            self._session.lock_for_upsert(self._table)
            self._writer.note_highest_identity()
            everything = Delete(table="", filter=NO_FILTER)
            self._deleted = self._deleter.run_on_matching(self._deleter.plan.delete(everything), everything)
            self.lines = lines

    def _writer_for(self, write: Write) -> Writer:
        return Writer(self._transaction, resolve_write(self._catalog, self._request.scope, self._table, write), write)

    def _deleting_writer(self) -> Writer:
        """Returns the writer that deletes the old rows, or raises if a `replace` could lose other data."""
        table, writer = self._table, self._writer_for(Delete(table="", filter=NO_FILTER))
        if table.narrowed and (table.has_hidden_columns or columns_left_out(self._catalog, table) != []):
            raise ApiError(Problem.OUTSIDE_GRANT, name="replace", cause="It could wipe columns that are hidden")
        if not writer.can_undo:
            raise _cannot_replace("the table could not get its rows back after a failure")
        if reason := find_forbidden_cascade(self._catalog, table.name, None, lambda name, _: name == table.true_name):
            raise _cannot_replace(reason)
        return writer


def _cannot_replace(reason: str) -> ApiError:
    return ApiError(Problem.INVALID_FIELD, key="mode", reason=f"{reason}. Use upsert, or delete the rows first")


def _prefetched(batches: Iterable[TypedRows]) -> Generator[TypedRows, None, None]:
    """Yields each batch, and reads the next in a thread while the database writes this one."""
    remaining = iter(batches)
    with ThreadPoolExecutor(1) as thread:
        pending = thread.submit(next, remaining, None)
        while (batch := pending.result()) is not None:
            pending = thread.submit(next, remaining, None)
            yield batch
