"""Runs an upsert: under a lock, finds which keys exist, updates those rows and inserts the rest.

The engines' own forms disagree. MySQL's matches on any unique key, PostgreSQL's wants every required
column even for a row that exists, and MERGE needs a lock of its own anyway.
"""

from collections.abc import Iterator, Sequence

from dbconnector.builder.catalog import Column
from dbconnector.builder.records import Records, converted_chunks, distinct_columns, read_records
from dbconnector.builder.requests import Upsert
from dbconnector.builder.values import Value
from dbconnector.errors import ApiError, Problem
from dbconnector.execution.cascades import check_cascades
from dbconnector.execution.work import Work
from dbconnector.execution.writer import Writer

_ROWS_AT_ONCE = 50


def upsert(work: Work, request: Upsert) -> Iterator[bytes]:
    writer = Writer(work, request)
    keys = distinct_columns(writer.table.columns_named(request.keys), "keys") or list(writer.table.key)
    if not keys:
        raise _invalid("the table has no primary key that the caller may see, so 'keys' must name its columns")
    runs = read_records(writer.table, request)
    for records in runs:
        if missing := next((key for key in keys if key not in records.columns), None):
            raise _invalid(f"row {records.first + 1} has no value for the key '{missing.name}'")
    check_cascades(work, writer.table.name, {each.name for run in runs for each in run.columns if each not in keys})
    work.begin_writing()
    work.session.lock_for_upsert(writer.table)
    writer.begin()
    seen: dict[tuple[Value, ...], int] = {}
    for records in runs:
        new_rows = [records.rows[position] for position in _update_existing(work, writer, records, keys, seen)]
        if new_rows:
            with work.session.explicit_identity(writer.table, records.columns):
                for statement in writer.plan.inserts(Records(records.columns, new_rows)):
                    writer.run(statement, inserts=True)
    return writer.reply({"Upserted": len(seen)})


def _update_existing(
    work: Work, writer: Writer, records: Records, keys: Sequence[Column], seen: dict[tuple[Value, ...], int]
) -> list[int]:
    """Gives the positions of the rows whose keys are new."""
    others = [column for column in records.columns if column not in keys]
    keys_first = [records.columns.index(column) for column in (*keys, *others)]
    new, position = [], 0
    for chunk in converted_chunks(work.dialect, records, _ROWS_AT_ONCE):
        rows = list(zip(*(chunk[at] for at in keys_first), strict=True))
        for number, row in enumerate(rows, records.first + position + 1):
            if None in row[: len(keys)]:
                raise _invalid(f"row {number} has a null key")
            if (earlier := seen.setdefault(row[: len(keys)], number)) != number:
                raise _invalid(f"rows {earlier} and {number} have the same key")
        matches = list(work.session.read(writer.plan.count_matches(keys, rows)).rows()[0])
        if max(matches) > 1:
            raise _invalid(
                f"the key of row {records.first + position + matches.index(max(matches)) + 1} matches several rows"
            )
        new += [position + at for at, count in enumerate(matches) if not count]
        existing = [row for row, count in zip(rows, matches, strict=True) if count]
        if existing and others:
            if writer.run(writer.plan.update_each(keys, others, existing)).count != len(existing):
                raise _invalid("two rows have keys that the database takes for one, or a row was deleted meanwhile")
        elif existing and writer.plan.outputs:
            writer.keep(work.session.read(writer.plan.select_each(keys, existing)))
        position += len(rows)
    return new


def _invalid(reason: str) -> ApiError:
    return ApiError(Problem.INVALID_UPSERT, reason=reason)
